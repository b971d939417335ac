"""A weighted sum of visits, from an analysis of each visit's values."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import reduce
from operator import add

from smarterlearn._analysis._calls import EstimatorCalls, later_gaps
from smarterlearn._analysis._models._values import VALUES, ValueModel
from smarterlearn._analysis._results import AnalysisResult
from smarterlearn._analysis._sample import Sample
from smarterlearn._analysis._script._expression import Expression, named
from smarterlearn._analysis._spec import AnalysisSpec, Estimand
from smarterlearn._options import Scale
from smarterlearn._types import Column
from smarterlearn.trial import structure


class WindowModel(ValueModel):
    """Each visit is analysed like a final outcome, on the last one's design, and the results are
    added up with their covariances. Without blanks that is the analysis of each person's own sum.
    """

    has_support = False
    gives_ratios = False

    def __init__(self, weights: Callable[[Estimand], dict[Column, float]]) -> None:
        self.weights = weights

    def fit(self, calls: EstimatorCalls) -> Expression:
        """The fit of the last visit."""
        return self._terms(calls)[-1][1]

    def combined(
        self, calls: EstimatorCalls, result: Callable[[Expression], Expression]
    ) -> Expression:
        """The weighted sum of a result over the visits' fits."""
        terms = self._terms(calls)
        return reduce(add, (result(fit) if w == 1 else w * result(fit) for w, fit in terms))

    def _terms(self, calls: EstimatorCalls) -> list[tuple[float, Expression]]:
        """Each fit with its weight."""
        weights, estimation = self.weights(calls.estimand), calls.estimation
        if estimation.impute:
            listed = [weights.get(column, 0.0) for column in calls.outcome.columns]
            return [(1, VALUES.imputed(calls, visit_weights=listed))]
        if estimation.method == "ipw":
            return [(1, VALUES.fit(calls.with_own_summary(weights)))]
        # A visit that the models condition on is no outcome, so it joins the last visit's.
        known = _conditioned_on(calls.spec, calls.sample)
        *earlier, last = weights
        alone = [visit for visit in earlier if visit not in known]
        terms = [(weights[visit], VALUES.fit(_at_visit(calls, visit))) for visit in alone]
        if len(alone) == len(earlier):
            return [*terms, (weights[last], VALUES.fit(calls))]
        joined = {visit: weight for visit, weight in weights.items() if visit not in alone}
        return [*terms, (1, VALUES.fit(calls.with_own_summary(joined)))]

    def option_means(self, calls: EstimatorCalls, by_regime: Expression) -> Expression:
        stage, settings = calls.estimand.stage, calls.group_settings
        return named("means", self.combined(calls, lambda fit: fit.option_means(stage, **settings)))

    def main_effect(self, calls: EstimatorCalls, means: Expression, scale: Scale) -> Expression:
        stage, settings = calls.estimand.stage, calls.group_settings | calls.pair_settings(scale)
        return named(
            "effects", self.combined(calls, lambda fit: fit.main_effect(stage, **settings))
        )

    def method(self, result: AnalysisResult, subject: str) -> list[str]:
        estimation = result.estimation
        *earlier, _ = self.weights(result.estimand)
        one_fit = set(earlier) <= _conditioned_on(result.spec, result.sample)
        if estimation.impute or estimation.method == "ipw" or one_fit:
            own = f"The mean of each participant's own {result.estimand.summary}"
            return super().method(result, own)
        first, *others = super().method(result, "The mean at each visit")
        return [first, "The visits' estimates were combined with their covariances.", *others]


def has_gaps(sample: Sample, visits: Iterable[Column]) -> bool:
    """Whether someone missed one of these visits, and came to a later one."""
    seen = sample.table[list(sample.outcome.columns)].notna()
    came_back = seen.iloc[:, ::-1].cummax(axis=1)
    return any((came_back[visit] & ~seen[visit]).any() for visit in visits if visit in seen)


def _conditioned_on(spec: AnalysisSpec, sample: Sample) -> set[Column]:
    """The columns that the outcome models take as given.

    A mere predictor with gaps is not among them, as no sum could be predicted from its stand-in.
    """
    gaps = later_gaps(spec, sample)
    known = {*(spec.estimation.adjust or ()), *(c for c in spec.estimation.later if c not in gaps)}
    return known | {c for stage in spec.design.stages for c in structure.tailoring(stage)}


def _at_visit(calls: EstimatorCalls, visit: Column) -> EstimatorCalls:
    """The analysis of an earlier visit, on the same design."""
    spec, outcome, estimation = calls.spec, calls.outcome, calls.estimation
    position = outcome.columns.index(visit)
    if estimation.auxiliary is not None:
        earlier = (c for c in estimation.auxiliary if c not in outcome.columns[position:])
        estimation = replace(estimation, auxiliary=tuple(earlier))
    later = tuple(c for c in estimation.later if c not in outcome.columns[position:])
    estimation = replace(estimation, later=later)
    if estimation.keeps_early_leavers is None:
        # Someone who left at a later decision has this visit's outcome under every regime.
        estimation = replace(
            estimation, keeps_early_leavers=outcome.stage_after(visit, spec.design)
        )
    estimand = replace(spec.estimand, outcome=outcome.up_to((outcome.times or ())[position]))
    spec = replace(spec, estimand=estimand, estimation=estimation)
    return EstimatorCalls(spec, calls.sample, calls.recorder)
