"""Runs the steps of an analysis, and keeps those that its script is to print."""

from typing import Any

import pandas as pd

from smarterlearn._analysis._results import ReportedEstimates
from smarterlearn._analysis._script._expression import Evaluator, Expression, given
from smarterlearn._options import MultiplicityAdjustment

#: Beyond this many comparisons (eight regimes' worth), Holm's method replaces the exact one.
#: A convention: the exact one gives shorter intervals, but takes longer with each comparison.
MAX_SIMULTANEOUS = 28


class ScriptRecorder:
    """The one way from a step to its value. Whatever it shows, the report's script prints."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.run = Evaluator()
        self.data = given("data", table)
        #: Steps to print, and the comments between them.
        self.steps: list[Expression | str] = []

    def comment(self, text: str) -> None:
        """Start a paragraph of the script."""
        self.steps.append(text)

    def show(self, step: Expression) -> Any:
        """The value of a step, which the script prints."""
        value = self.run(step)
        self.steps.append(step)
        return value

    def report(self, step: Expression, alpha: float, *, joint: bool = False) -> ReportedEstimates:
        """The estimates of a step. `joint` allows for looking at all of them at once."""
        estimates, settings = self.run(step), dict[str, MultiplicityAdjustment]()
        if joint and len(estimates) > 1:
            settings["adjust"] = "simultaneous" if len(estimates) <= MAX_SIMULTANEOUS else "holm"
        self.steps.append(step.summary(alpha, **settings))
        return ReportedEstimates(estimates, alpha, settings.get("adjust"))
