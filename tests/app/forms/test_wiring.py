"""What the page shows when a result fails."""

import pytest

pytest.importorskip("shiny", reason="the app extra is not installed")

from smarterlearn.app._forms._wiring import result_or_problems


def test_an_unforeseen_error_is_logged_and_not_shown(caplog):
    page = str(result_or_problems(lambda: 1 / 0))
    assert "could not be worked out" in page
    assert "ZeroDivisionError" in caplog.text
    assert "ZeroDivisionError" not in page
