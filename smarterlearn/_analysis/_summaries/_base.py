"""`Summary`: what is compared between groups, and by which estimator's call."""

from abc import ABC, abstractmethod
from typing import ClassVar, TypeVar

from smarterlearn._analysis._calls import EstimatorCalls
from smarterlearn._analysis._models._base import AnalysisModel
from smarterlearn._analysis._naming import lower_first
from smarterlearn._analysis._outcome import Outcome
from smarterlearn._analysis._results import AnalysisResult
from smarterlearn._analysis._sample import Sample
from smarterlearn._analysis._script._expression import Expression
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
    #: Whether its trajectories are those of each visit less the first.
    from_first_visit: ClassVar[bool] = False
    #: Whether its effects are always against one group, by default the last.
    needs_reference: ClassVar[bool] = False
    has_subgroups: ClassVar[bool] = True
    #: The scales that groups can be compared on. The first is the default.
    scales: ClassVar[tuple[Scale, ...]] = ("difference",)
    #: The optional keys of an ``[[analysis]]`` that it takes.
    plan_keys: ClassVar[tuple[str, ...]] = ()

    @property
    def test_key(self) -> str:
        return self.key

    def takes(self, key: str, has_window: bool) -> bool:
        """Whether it takes a key of a plan, with or without a window of visits."""
        return key in self.plan_keys

    def variant(self, estimand: Estimand) -> "Summary":
        """The row that does the work for an estimand."""
        return self

    def higher_is_better(self, outcome: Outcome) -> bool:
        """Whether a pair's first group does better when the effect is higher."""
        return outcome.greater_is_better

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

    def effects(self, calls: EstimatorCalls, scale: Scale) -> Expression:
        """A row for each of `pairs`."""
        if calls.estimand.stage is None:
            return self.means(calls).pairwise(**calls.pair_settings(scale))
        return self.model.main_effect(calls, self.means(calls), scale)

    def pairs(self, estimand: Estimand) -> list[tuple[str, str]]:
        """The groups that each effect compares."""
        return list(estimand.comparison.pairs.values())

    def test(self, calls: EstimatorCalls) -> Expression:
        """The test that all groups are equal."""
        return self.means(calls).test_equal()

    def subgroup_settings(self, calls: EstimatorCalls) -> dict[str, object]:
        """The options, the reference and the scale of the comparison within subgroups."""
        settings = calls.group_settings | calls.pair_settings(calls.estimand.scale or "difference")
        if calls.estimand.stage is None:  # The one pair of regimes is given in its order.
            settings.pop("reference", None)
        return settings

    def subgroup_pairs(self, estimand: Estimand) -> list[tuple[str, str]]:
        """The pairs of a stage's options that are compared within each level."""
        return list(estimand.comparison.pairs.values())

    def subgroups(self, calls: EstimatorCalls, **groups: object) -> Expression:
        """The effects within each level of a column. `groups` says which are compared."""
        raise Kind.UNSUPPORTED.error(f"The summary {self.name!r} has no subgroups.")


SUMMARIES: dict[str, Summary] = {}
AnySummary = TypeVar("AnySummary", bound=type[Summary])


def add_summary(row: AnySummary) -> AnySummary:
    """Enter a subclass of `Summary` in the table."""
    SUMMARIES[row.name] = row()
    return row


def summary_for(estimand: Estimand) -> Summary:
    return SUMMARIES[estimand.summary].variant(estimand)


def summary_of(result: AnalysisResult) -> Summary:
    return summary_for(result.estimand)
