"""Summaries of an outcome's means: at one visit, on average, and as a change."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from smarterlearn._analysis._calls import EstimatorCalls
from smarterlearn._analysis._models._base import AnalysisModel
from smarterlearn._analysis._models._trajectories import TRAJECTORIES
from smarterlearn._analysis._models._values import VALUES
from smarterlearn._analysis._models._windows import WindowModel, has_gaps
from smarterlearn._analysis._sample import Sample
from smarterlearn._analysis._script._expression import Expression, named
from smarterlearn._analysis._spec import Estimand
from smarterlearn._analysis._summaries._base import Summary, add_summary
from smarterlearn._types import Column

#: The keys of a plan that go with an analysis of one number for each participant.
_OF_VALUES = ("options", "outcome_model", "auxiliary", "cost")


@add_summary
class FinalValue(Summary):
    """The mean at one visit, by default the last."""

    name, label, key = "final", "The last visit", "value"
    model = VALUES
    can_tip = True
    names_its_mean = False
    scales = ("difference", "ratio", "odds_ratio")
    plan_keys = ("at", *_OF_VALUES)

    def quantity(self, sample: Sample, estimand: Estimand) -> str:
        start = "Mean of" if estimand.outcome.total else sample.outcome_type.mean_words
        return f"{start} {sample.final_name}"

    def title(self, sample: Sample, estimand: Estimand) -> str:
        return sample.final_name

    def by_regime(self, calls: EstimatorCalls) -> Expression:
        return named("values", VALUES.fit(calls).values_)

    def subgroups(self, calls: EstimatorCalls, **groups: object) -> Expression:
        return VALUES.fit(calls).subgroups(calls.subgroup, **groups)


class TrajectorySummary(Summary):
    """A weighted sum of the means at the visits."""

    model: ClassVar[AnalysisModel] = TRAJECTORIES
    needs_visits = True
    plan_keys = ("during", "auxiliary")
    #: What stands before the outcome's name.
    words: ClassVar[str]

    def takes(self, key: str, has_window: bool) -> bool:
        return key in self.plan_keys or (has_window and key in _OF_VALUES)

    def variant(self, estimand: Estimand) -> Summary:
        return self if estimand.during is None else _OVER_WINDOWS[self.name]

    def quantity(self, sample: Sample, estimand: Estimand) -> str:
        times = estimand.during or estimand.outcome.times or (0,)
        period = sample.naming.period(times[0], times[-1])
        return f"{self.words} {estimand.outcome.name or 'the outcome'} {period}"

    @abstractmethod
    def weights(self, visits: dict[Column, float]) -> dict[Column, float]:
        """The weight of each visit that counts, given their times."""

    def visit_weights(self, estimand: Estimand) -> dict[Column, float]:
        outcome = estimand.outcome
        start = -np.inf if estimand.during is None else estimand.during[0]
        visits = zip(outcome.columns, outcome.times or (), strict=True)
        return self.weights({column: time for column, time in visits if time >= start})

    def means(self, calls: EstimatorCalls) -> Expression:
        """The trajectories are those of all regimes, so chosen ones are picked from them."""
        regimes = calls.estimand.regimes
        if regimes is None:
            return super().means(calls)
        return named("means", self.by_regime(calls).contrast({r: {r: 1} for r in regimes}))

    def subgroups(self, calls: EstimatorCalls, **groups: object) -> Expression:
        """From a model of values, whose outcome is each participant's own summary.

        Nobody with a gap has that summary, so nothing would predict theirs. The visits are then
        analysed one by one.
        """
        weights = self.visit_weights(calls.estimand)
        if has_gaps(calls.sample, weights):
            by_visit = WindowModel(self.visit_weights)
            return by_visit.combined(calls, lambda fit: fit.subgroups(calls.subgroup, **groups))
        return VALUES.fit(calls.with_own_summary(weights)).subgroups(calls.subgroup, **groups)


@add_summary
class AverageOverTime(TrajectorySummary):
    """The area under the curve by trapezoids, over its length."""

    name, label, key = "average", "The average over time", "average over time"
    words = "Average of"

    def weights(self, visits: dict[Column, float]) -> dict[Column, float]:
        times = np.array(list(visits.values()), dtype=float)
        trapezoids = np.convolve(np.diff(times), [0.5, 0.5]) / np.ptp(times)
        return dict(zip(visits, trapezoids.tolist(), strict=True))

    def by_regime(self, calls: EstimatorCalls) -> Expression:
        return named("averages", TRAJECTORIES.fit(calls).auc(average=True))


@add_summary
class ChangeOverTime(TrajectorySummary):
    """The last visit less the first."""

    name, label, key = "change", "The change from the first visit to the last", "change over time"
    words = "Change in"
    from_first_visit = True

    def weights(self, visits: dict[Column, float]) -> dict[Column, float]:
        first, *_, last = visits
        return {first: -1.0, last: 1.0}

    def by_regime(self, calls: EstimatorCalls) -> Expression:
        return named("changes", TRAJECTORIES.fit(calls).change())


class OverWindow(TrajectorySummary):
    """The same summary between two visits, from an analysis of each visit's values."""

    model: ClassVar[WindowModel]

    def means(self, calls: EstimatorCalls) -> Expression:
        return Summary.means(self, calls)

    def by_regime(self, calls: EstimatorCalls) -> Expression:
        return named("values", self.model.combined(calls, lambda fit: fit.values_))


class AverageOverWindow(OverWindow, AverageOverTime):
    model = WindowModel(AverageOverTime().visit_weights)


class ChangeOverWindow(OverWindow, ChangeOverTime):
    model = WindowModel(ChangeOverTime().visit_weights)
    from_first_visit = False


_OVER_WINDOWS: dict[str, Summary] = {"average": AverageOverWindow(), "change": ChangeOverWindow()}
