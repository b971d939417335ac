"""The table of summaries: what is compared between groups, and by which estimator's call."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, TypeVar

import numpy as np

from smarterlearn._analysis._calls import EstimatorCalls
from smarterlearn._analysis._models._base import AnalysisModel, scale_argument
from smarterlearn._analysis._models._survival import CURVES
from smarterlearn._analysis._models._trajectories import TRAJECTORIES
from smarterlearn._analysis._models._values import VALUES
from smarterlearn._analysis._naming import lower_first, upper_first
from smarterlearn._analysis._results import AnalysisResult
from smarterlearn._analysis._sample import Sample
from smarterlearn._analysis._script._expression import Expression, named
from smarterlearn._analysis._spec import Estimand
from smarterlearn._messages import Kind
from smarterlearn._options import Scale


class Summary(ABC):
    """A population-level summary of an outcome. Each subclass is a row of `SUMMARIES`."""

    #: The word in a plan's ``summary``.
    name: ClassVar[str]
    #: The words in the page's menu.
    label: ClassVar[str]
    #: The name of its estimates in a report of `analyze`.
    key: ClassVar[str]
    model: ClassVar[AnalysisModel]
    #: Whether it is only for an outcome with several visits.
    needs_visits: ClassVar[bool] = False
    #: Whether each group has an estimate of its own, so that effects are differences.
    has_means: ClassVar[bool] = True
    #: The heading of a column of its effects.
    effect_words: ClassVar[str] = "Difference"
    #: The name of its test that all groups are equal, if that has one.
    test_words: ClassVar[str | None] = None
    #: A sentence that the methods gain, beside those of its model.
    method: ClassVar[str] = ""
    #: Whether dropouts' outcomes can be shifted, for a tipping point.
    can_tip: ClassVar[bool] = False
    #: Whether its name needs the word "mean" before a group's estimate.
    names_its_mean: ClassVar[bool] = True

    @property
    def test_key(self) -> str:
        return self.key

    @abstractmethod
    def quantity(self, sample: Sample, estimand: Estimand) -> str:
        """What it estimates, to start a sentence."""

    def title(self, sample: Sample, estimand: Estimand) -> str:
        """The name of an analysis of it."""
        return self.quantity(sample, estimand)

    def compared(self, sample: Sample, estimand: Estimand) -> str:
        """What is compared, as in "the ... between the groups"."""
        return lower_first(self.quantity(sample, estimand))

    def check(self, estimand: Estimand) -> None:  # noqa: B027  Most summaries suit any comparison.
        """Refuse a comparison that it cannot make."""

    @abstractmethod
    def by_regime(self, calls: EstimatorCalls) -> Expression:
        """An estimate for each regime that the model was fitted for."""

    def means(self, calls: EstimatorCalls) -> Expression:
        """An estimate for each group."""
        if calls.estimand.stage is None:
            return self.by_regime(calls)
        return self.model.option_means(calls, self.by_regime(calls))

    def effects(self, calls: EstimatorCalls, scale: Scale = "difference") -> Expression:
        """A row for each of `pairs`."""
        if calls.estimand.stage is None:
            return self.means(calls).pairwise(**scale_argument(scale))
        return self.model.main_effect(calls, self.means(calls), scale)

    def pairs(self, estimand: Estimand) -> list[tuple[str, str]]:
        """The groups that each effect compares."""
        return list(estimand.comparison.pairs.values())

    def test(self, calls: EstimatorCalls) -> Expression:
        """The test that all groups are equal."""
        return self.means(calls).test_equal()

    @abstractmethod
    def subgroups(self, calls: EstimatorCalls, **groups: object) -> Expression:
        """The effects within each level of a column. `groups` says which are compared."""


SUMMARIES: dict[str, Summary] = {}
AnySummary = TypeVar("AnySummary", bound=type[Summary])


def add_summary(row: AnySummary) -> AnySummary:
    """Enter a subclass of `Summary` in the table."""
    SUMMARIES[row.name] = row()
    return row


def summary_of(result: AnalysisResult) -> Summary:
    return SUMMARIES[result.estimand.summary]


@add_summary
class FinalValue(Summary):
    """The mean at the last visit."""

    name, label, key = "final", "The last visit", "value"
    model = VALUES
    can_tip = True
    names_its_mean = False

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

    model = TRAJECTORIES
    needs_visits = True
    #: What stands before the outcome's name.
    words: ClassVar[str]

    def quantity(self, sample: Sample, estimand: Estimand) -> str:
        times = estimand.outcome.times or (0,)
        period = sample.naming.period(times[0], times[-1])
        return f"{self.words} {estimand.outcome.name or 'the outcome'} {period}"

    def means(self, calls: EstimatorCalls) -> Expression:
        """The trajectories are those of all regimes, so chosen ones are picked from them."""
        regimes = calls.estimand.regimes
        if regimes is None:
            return super().means(calls)
        return named("means", self.by_regime(calls).contrast({r: {r: 1} for r in regimes}))

    @abstractmethod
    def per_person(self, calls: EstimatorCalls) -> Expression:
        """Each participant's own summary."""

    def subgroups(self, calls: EstimatorCalls, **groups: object) -> Expression:
        """From a model of values, whose outcome is each participant's own summary."""
        y = named("y", self.per_person(calls).rename(self.name))
        model = named("value", VALUES.unfitted(calls).fit(calls.data, y))
        return model.subgroups(calls.subgroup, **groups)


@add_summary
class AverageOverTime(TrajectorySummary):
    """The area under the curve, over its length."""

    name, label, key = "average", "The average over time", "average over time"
    words = "Average of"

    def by_regime(self, calls: EstimatorCalls) -> Expression:
        return named("averages", TRAJECTORIES.fit(calls).auc(average=True))

    def per_person(self, calls: EstimatorCalls) -> Expression:
        times = np.array(calls.outcome.times, dtype=float)
        trapezoids = np.convolve(np.diff(times), [0.5, 0.5]) / np.ptp(times)
        return calls.data[list(calls.outcome.columns)].dot(trapezoids.tolist())


@add_summary
class ChangeOverTime(TrajectorySummary):
    """The last visit less the first."""

    name, label, key = "change", "The change from the first visit to the last", "change over time"
    words = "Change in"

    def by_regime(self, calls: EstimatorCalls) -> Expression:
        return named("changes", TRAJECTORIES.fit(calls).change())

    def per_person(self, calls: EstimatorCalls) -> Expression:
        first, *_, last = calls.outcome.columns
        return calls.data[last].sub(calls.data[first])


class SurvivalSummary(Summary):
    """A summary of survival curves."""

    model = CURVES
    #: The argument by which `SMARTSurvival.subgroups` takes its time, if it has one.
    time_argument: ClassVar[str | None] = None

    @abstractmethod
    def words(self, time: str) -> str:
        """What it estimates, given the horizon in words."""

    def _words(self, sample: Sample, estimand: Estimand) -> str:
        return self.words(sample.naming.time(estimand.horizon or 0))

    def quantity(self, sample: Sample, estimand: Estimand) -> str:
        words, name = self._words(sample, estimand), estimand.outcome.name
        return f"{name}: {words}" if name else upper_first(words)

    def compared(self, sample: Sample, estimand: Estimand) -> str:
        return f"{self._words(sample, estimand)} ({sample.outcome_name})"

    def subgroups(self, calls: EstimatorCalls, **groups: object) -> Expression:
        settings: dict[str, Any] = dict(groups)
        if self.time_argument is not None:
            settings[self.time_argument] = calls.estimand.horizon
        return CURVES.whole_fit(calls).subgroups(calls.subgroup, **settings)


@add_summary
class RestrictedMean(SurvivalSummary):
    """The area under the survival curve, up to the horizon."""

    name, label, key = "restricted_mean", "Mean time, up to the horizon", "restricted mean"
    time_argument = "horizon"

    def words(self, time: str) -> str:
        return f"restricted mean survival time up to {time}"

    def by_regime(self, calls: EstimatorCalls) -> Expression:
        return CURVES.restricted_means(calls)


@add_summary
class SurvivalProbability(SurvivalSummary):
    """The survival curve at the horizon."""

    name, label, key = "survival", "Share without the event at the horizon", "survival"
    time_argument = "time"

    def words(self, time: str) -> str:
        return f"probability of survival at {time}"

    def by_regime(self, calls: EstimatorCalls) -> Expression:
        return CURVES.survival(calls)


@add_summary
class HazardRatio(SurvivalSummary):
    """Each group's hazard over the reference's, from a weighted Cox model."""

    name, label, key = "hazard_ratio", "Hazard ratio", "hazard ratio"
    has_means = False
    effect_words = "Hazard ratio"
    test_words = "Log-rank test"
    method = (
        "Hazard ratios came from a weighted Cox model, and curves were compared by a weighted "
        "log-rank test."
    )

    @property
    def test_key(self) -> str:
        return "log-rank"

    def words(self, time: str) -> str:
        return "hazard ratio"

    def compared(self, sample: Sample, estimand: Estimand) -> str:
        return f"hazard ({sample.outcome_name})"

    def check(self, estimand: Estimand) -> None:
        if not estimand.compares_every_pair:
            raise Kind.UNSUPPORTED.error(
                f"Stage {estimand.stage!r} offers different options to different people, so it "
                "has no one hazard ratio.",
                'Use summary = "restricted_mean".',
            )

    def by_regime(self, calls: EstimatorCalls) -> Expression:
        """Against the reference, since a hazard has no one value."""
        reference = calls.estimand.reference
        curves = CURVES.fit(calls)
        return curves.hazard_ratios() if reference is None else curves.hazard_ratios(reference)

    def effects(self, calls: EstimatorCalls, scale: Scale = "difference") -> Expression:
        return self.by_regime(calls)

    def pairs(self, estimand: Estimand) -> list[tuple[str, str]]:
        groups = estimand.comparison.groups
        reference = estimand.reference or groups[0]
        return [(name, reference) for name in groups if name != reference]

    def test(self, calls: EstimatorCalls) -> Expression:
        return CURVES.fit(calls).logrank()
