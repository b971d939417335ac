"""Progress bars are for a person who is watching."""

import io
import sys

import pytest

from smarterlearn._models import _parallel


@pytest.mark.parametrize("terminal", [True, False])
def test_a_bar_goes_to_a_terminal_and_not_to_a_file(monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(_parallel, "_PROGRESS_DELAY", 0)
    assert _parallel.run_parallel(abs, [-1, 2], n_jobs=None, description="Working") == [1, 2]
    assert ("Working" in stream.getvalue()) == terminal
