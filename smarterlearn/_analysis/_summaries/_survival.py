"""Summaries of a time to an event."""

from abc import abstractmethod
from itertools import combinations
from typing import Any, ClassVar

from smarterlearn._analysis._calls import EstimatorCalls
from smarterlearn._analysis._models._survival import CURVES
from smarterlearn._analysis._naming import upper_first
from smarterlearn._analysis._outcome import Outcome
from smarterlearn._analysis._sample import Sample
from smarterlearn._analysis._script._expression import Expression, named
from smarterlearn._analysis._spec import Estimand
from smarterlearn._analysis._summaries._base import Summary, add_summary
from smarterlearn._messages import Kind
from smarterlearn._options import Scale


def _reference_last(estimand: Estimand) -> list[str]:
    pairs = list(estimand.comparison.pairs.values())
    return [*(group for group, _ in pairs), pairs[0][1]]


class SurvivalSummary(Summary):
    """A summary of survival curves."""

    model = CURVES
    plan_keys = ("options", "censoring_covariates")
    #: The argument by which `SMARTSurvival.subgroups` takes its time, if it has one.
    time_argument: ClassVar[str | None] = None
    #: Whether it counts a competing event like the event of interest.
    of_any_event: ClassVar[bool] = False

    @abstractmethod
    def words(self, time: str, competes: bool) -> str:
        """What it estimates, given the horizon in words and whether another event competes."""

    def _words(self, sample: Sample, estimand: Estimand) -> str:
        return self.words(sample.naming.time(estimand.horizon or 0), estimand.outcome.competes)

    def quantity(self, sample: Sample, estimand: Estimand) -> str:
        words, name = self._words(sample, estimand), estimand.outcome.name
        return f"{name}: {words}" if name else upper_first(words)

    def compared(self, sample: Sample, estimand: Estimand) -> str:
        return f"{self._words(sample, estimand)} ({sample.outcome_name})"

    def subgroup_settings(self, calls: EstimatorCalls) -> dict[str, object]:
        """Curves are compared in every pair, so the options are listed with the reference last."""
        estimand, settings = calls.estimand, dict[str, object](calls.group_settings)
        if estimand.scale not in (None, self.scales[0]):
            settings["scale"] = estimand.scale
        if estimand.comparison.reference is not None and estimand.stage is not None:
            if not estimand.groups_are_comparable:
                problem = "This stage offers different options to different people."
                raise Kind.UNSUPPORTED.error(problem, "List the options to compare.")
            options = [estimand.comparison.options[name] for name in _reference_last(estimand)]
            settings["options"] = [option.label for option in options]
            if options[0].grouped:
                settings["options"] = {option.label: list(option.labels) for option in options}
        return settings

    def subgroup_pairs(self, estimand: Estimand) -> list[tuple[str, str]]:
        if estimand.comparison.reference is None:
            return super().subgroup_pairs(estimand)
        return list(combinations(_reference_last(estimand), 2))

    def subgroups(self, calls: EstimatorCalls, **groups: object) -> Expression:
        if calls.outcome.competes and self.of_any_event:
            raise Kind.UNSUPPORTED.error(
                "With competing events, subgroups compare the event of interest.",
                'Use summary = "time_lost" or "cumulative_incidence".',
            )
        settings: dict[str, Any] = dict(groups)
        if self.time_argument is not None:
            settings[self.time_argument] = calls.estimand.horizon
        return CURVES.whole_fit(calls).subgroups(calls.subgroup, **settings)


@add_summary
class RestrictedMean(SurvivalSummary):
    """The area under the survival curve, up to the horizon."""

    name, label, key = "restricted_mean", "Mean time, up to the horizon", "restricted mean"
    time_argument = "horizon"
    scales = ("difference", "ratio")
    of_any_event = True

    def words(self, time: str, competes: bool) -> str:
        if competes:
            return f"restricted mean time free of any event, up to {time}"
        return f"restricted mean survival time up to {time}"

    def by_regime(self, calls: EstimatorCalls) -> Expression:
        return CURVES.restricted_means(calls)


@add_summary
class SurvivalProbability(SurvivalSummary):
    """The survival curve at the horizon."""

    name, label, key = "survival", "Share without the event at the horizon", "survival"
    time_argument = "time"
    scales = ("difference", "ratio", "odds_ratio")
    of_any_event = True

    def words(self, time: str, competes: bool) -> str:
        if competes:
            return f"probability of being free of any event at {time}"
        return f"probability of survival at {time}"

    def by_regime(self, calls: EstimatorCalls) -> Expression:
        return CURVES.survival(calls)


@add_summary
class HazardRatio(SurvivalSummary):
    """Each group's hazard over the reference's, from a weighted Cox model."""

    name, label, key = "hazard_ratio", "Hazard ratio", "hazard ratio"
    has_means = False
    needs_reference = True
    scales = ("ratio",)
    effect_words = "Hazard ratio"
    test_words = "Log-rank test"
    method = (
        "Hazard ratios came from a weighted Cox model, and curves were compared by a weighted "
        "log-rank test."
    )

    @property
    def test_key(self) -> str:
        return "log-rank"

    def higher_is_better(self, outcome: Outcome) -> bool:
        """Where a longer time is better, so is a lower hazard."""
        return not outcome.greater_is_better

    def words(self, time: str, competes: bool) -> str:
        return "cause-specific hazard ratio" if competes else "hazard ratio"

    def compared(self, sample: Sample, estimand: Estimand) -> str:
        hazard = "cause-specific hazard" if estimand.outcome.competes else "hazard"
        return f"{hazard} ({sample.outcome_name})"

    def check(self, estimand: Estimand) -> None:
        if not estimand.groups_are_comparable:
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

    def effects(self, calls: EstimatorCalls, scale: Scale) -> Expression:
        return self.by_regime(calls)

    def pairs(self, estimand: Estimand) -> list[tuple[str, str]]:
        groups = estimand.comparison.groups
        reference = estimand.reference or groups[0]
        return [(name, reference) for name in groups if name != reference]

    def test(self, calls: EstimatorCalls) -> Expression:
        return CURVES.fit(calls).logrank()


class IncidenceSummary(SurvivalSummary):
    """A summary of the cumulative incidence of the event of interest (Aalen and Johansen, 1978)."""

    method = (
        "The cumulative incidence of the event came from the weighted Aalen-Johansen estimator, in "
        "which a competing event ends follow-up without being censored."
    )

    def higher_is_better(self, outcome: Outcome) -> bool:
        """Where a longer time is better, so is less of the event."""
        return not outcome.greater_is_better


@add_summary
class TimeLost(IncidenceSummary):
    """The area under the cumulative incidence, up to the horizon."""

    name, label, key = "time_lost", "Mean time lost to the event, up to the horizon", "time lost"
    time_argument = "horizon"
    scales = ("difference", "ratio")

    def words(self, time: str, competes: bool) -> str:
        return f"mean time lost to the event, up to {time}"

    def by_regime(self, calls: EstimatorCalls) -> Expression:
        return named("time_lost", CURVES.fit(calls).time_lost(calls.estimand.horizon))


@add_summary
class CumulativeIncidence(IncidenceSummary):
    """The probability of the event by the horizon."""

    name, key = "cumulative_incidence", "cumulative incidence"
    label = "Share with the event by the horizon"
    time_argument = "time"
    scales = ("difference", "ratio", "odds_ratio")

    def words(self, time: str, competes: bool) -> str:
        return f"cumulative incidence at {time}"

    def by_regime(self, calls: EstimatorCalls) -> Expression:
        return CURVES.incidence(calls)
