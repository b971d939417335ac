"""What is public stays as it is, and what is optional is loaded only when used."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.public_interface import interface

HEAVY = ["matplotlib", "jinja2", "cyclopts", "shiny", "smarterlearn.plotting"]
HEAVY += ["smarterlearn.report", "smarterlearn.app", "smarterlearn.cli"]


def test_names_signatures_fitted_attributes_and_flags_are_pinned():
    """A line of the list may gain optional arguments. It must never lose or reorder any."""
    pinned = Path(__file__).with_name("public_interface.txt").read_text("utf-8").splitlines()
    assert interface() == pinned


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("import smarterlearn", [*HEAVY, "pandas", "sklearn"]),
        ("from smarterlearn import *; from smarterlearn import planning, impute", HEAVY),
    ],
)
def test_importing_loads_no_plotting_report_or_app_code(code, absent):
    command = [sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"]
    loaded = subprocess.check_output(command, text=True).split()
    assert "smarterlearn" in loaded
    assert not set(absent) & set(loaded)
