"""Runs the steps of an analysis, and keeps those that its script is to print."""

from typing import Any, cast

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

    def report(
        self,
        step: Expression,
        alpha: float,
        *,
        joint: bool = False,
        margin: tuple[float | None, float | None] | None = None,
    ) -> ReportedEstimates:
        """The estimates of a step. `joint` allows for looking at all of them at once."""
        estimates, adjust = self.run(step), None
        if joint and len(estimates) > 1:
            adjust = "simultaneous" if len(estimates) <= MAX_SIMULTANEOUS else "holm"
        reported = ReportedEstimates(
            estimates, alpha, cast(MultiplicityAdjustment | None, adjust), margin
        )
        if margin is not None:
            reported.table  # noqa: B018  A margin that does not suit the scale is refused here.
        self.steps.append(summary_step(step, reported))
        return reported


def summary_step(step: Expression, reported: ReportedEstimates) -> Expression:
    """The step that gives the table of some reported estimates."""
    settings = {"adjust": reported.adjust, "margin": reported.margin}
    return step.summary(reported.alpha, **{k: v for k, v in settings.items() if v is not None})
