"""Summaries of an ordinal outcome. Each compares a pair of groups directly."""

from typing import ClassVar

from smarterlearn._analysis._calls import EstimatorCalls
from smarterlearn._analysis._models._ordinal import ORDINAL_MODEL
from smarterlearn._analysis._outcome import Outcome
from smarterlearn._analysis._results import present
from smarterlearn._analysis._sample import Sample
from smarterlearn._analysis._script._expression import Expression
from smarterlearn._analysis._spec import Estimand
from smarterlearn._analysis._summaries._base import Summary, add_summary
from smarterlearn._options import Scale


class OrdinalSummary(Summary):
    model = ORDINAL_MODEL
    has_means = False
    has_subgroups = False
    effect_words = "Odds ratio"
    scales = ("odds_ratio",)
    plan_keys: ClassVar[tuple[str, ...]] = ("at", "options", "auxiliary")

    def quantity(self, sample: Sample, estimand: Estimand) -> str:
        return f"Levels of {sample.final_name}"

    def title(self, sample: Sample, estimand: Estimand) -> str:
        return sample.final_name

    def higher_is_better(self, outcome: Outcome) -> bool:
        """The levels are fitted from the worst to the best."""
        return True

    def effects(self, calls: EstimatorCalls, scale: Scale) -> Expression:
        return self.by_regime(calls)

    def test(self, calls: EstimatorCalls) -> Expression:
        return self.by_regime(calls).test_equal()


@add_summary
class OddsRatio(OrdinalSummary):
    """The common odds ratio of a better level, at one visit."""

    name, label, key = "odds_ratio", "Odds ratio of a better level", "odds ratio"

    def by_regime(self, calls: EstimatorCalls) -> Expression:
        return ORDINAL_MODEL.odds_ratios(calls)


@add_summary
class AverageOddsRatio(OrdinalSummary):
    """The same, with its logarithm averaged over the visits after baseline."""

    name, key = "average_odds_ratio", "average odds ratio"
    label = "Odds ratio, averaged over time"
    needs_visits = True
    effect_words = "Average odds ratio"
    plan_keys = ("options", "auxiliary")

    def quantity(self, sample: Sample, estimand: Estimand) -> str:
        return f"Levels of {self.title(sample, estimand)}"

    def title(self, sample: Sample, estimand: Estimand) -> str:
        times = present(estimand.outcome.times)
        first = times[0] if estimand.outcome.baseline_visit(sample.design) is None else times[1]
        return f"{sample.outcome_name} {sample.naming.period(first, times[-1])}"

    def by_regime(self, calls: EstimatorCalls) -> Expression:
        return ORDINAL_MODEL.odds_ratios(calls, time="average")


@add_summary
class WinOdds(OrdinalSummary):
    """The odds that one group's rating is the better, with a tie as half."""

    name, label, key = "win_odds", "Win odds", "win odds"
    effect_words = "Win odds"

    def by_regime(self, calls: EstimatorCalls) -> Expression:
        return ORDINAL_MODEL.win_odds(calls)
