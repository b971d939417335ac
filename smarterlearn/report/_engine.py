"""Runs the steps of an analysis, and keeps those that its script is to print."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import pandas as pd

from smarterlearn._messages import Kind, Phrase, TrialWarning
from smarterlearn._options import MultiplicityAdjustment
from smarterlearn.inference import Estimates
from smarterlearn.report._plan import Plan
from smarterlearn.report._recipes import Recipes
from smarterlearn.report._steps import Expression, Runner, given

#: Beyond this many comparisons (eight regimes' worth), Holm's method replaces the exact one.
#: A convention: the exact one gives shorter intervals, but takes longer with each comparison.
MAX_SIMULTANEOUS = 28
#: What a fold can warn of that the whole trial does not show. Its other warnings are about the
#: data, or about paths that are small only because a fold is.
_OF_FOLDS = (Kind.RANK, Kind.CONVERGENCE, Kind.OVERFITTING)


@dataclass(frozen=True)
class ReportedEstimates:
    """Estimates, with the level and the adjustment that they are reported at."""

    estimates: Estimates
    alpha: float
    adjust: MultiplicityAdjustment | None = None

    @cached_property
    def table(self) -> pd.DataFrame:
        return self.estimates.summary(self.alpha, self.adjust).assign(df=self.estimates.df)


class Engine:
    """The one way from a plan to numbers. Whatever it shows, the report's script prints."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.run = Runner()
        self.data = given("data", table)
        #: Steps to print, and the comments between them.
        self.shown: list[Expression | str] = []

    def recipes(self, plan: Plan, data: Expression | None = None) -> Recipes:
        data = self.data if data is None else data
        return Recipes(plan, data, self.run(data))

    def show(self, step: Expression) -> Any:
        result = self.run(step)
        self.shown.append(step)
        return result

    def report(self, step: Expression, alpha: float, *, joint: bool = False) -> ReportedEstimates:
        """The estimates of a step. `joint` allows for looking at all of them at once."""
        estimates, settings = self.run(step), {}
        if joint and len(estimates) > 1:
            settings["adjust"] = "simultaneous" if len(estimates) <= MAX_SIMULTANEOUS else "holm"
        self.shown.append(step.summary(alpha, **settings))
        adjust = cast(MultiplicityAdjustment | None, settings.get("adjust"))
        return ReportedEstimates(estimates, alpha, adjust)


def _quoted(part: Any) -> Iterable[TrialWarning]:
    """The warnings that a message quotes."""
    for value in part.values if isinstance(part, Phrase) else getattr(part, "_pieces", ()):
        if isinstance(value, TrialWarning):
            yield value
        else:
            yield from _quoted(value)


def each_once(messages: Iterable[Any]) -> list[Any]:
    """The messages without those that repeat or quote another."""
    kept: dict[Any, Any] = {}
    for message in messages:
        inner = list(_quoted(message))
        if getattr(message, "kind", None) == Kind.REPLICATES and inner:
            if all(part.kind == Kind.REPLICATES for part in inner):  # Several, in one sentence.
                kept = {_key(m): m for m in each_once([*kept.values(), *inner])}
                continue
            kinds = {getattr(other, "kind", None) for other in kept.values()}
            if inner[0].kind in kinds or inner[0].kind not in _OF_FOLDS:
                continue
        kept.setdefault(_key(message), message)
    return list(kept.values())


def _key(message: Any) -> Any:
    """Each model that meets a column's blanks or codes names itself or its rows."""
    kind, column = getattr(message, "kind", None), getattr(message, "column", None)
    if column is not None and kind in (Kind.MISSING_CODE, Kind.DUPLICATE_ROWS):
        return kind, column
    return getattr(message, "problem", None) or str(message)
