"""The names of a report's estimates and tests. They are made last, and never read back."""

from collections.abc import Iterator

from smarterlearn._analysis._results import AnalysisResult, ReportedEstimates
from smarterlearn._analysis._spec import AnalysisSpec, Output
from smarterlearn._analysis._study import Study
from smarterlearn._analysis._summaries import SUMMARIES, summary_for
from smarterlearn._options import Scale
from smarterlearn.inference import WaldTest

RATIOS: dict[Scale, str] = {"ratio": "risk ratio", "odds_ratio": "odds ratio"}
LEARNED_VALUES, LEARNED_GAINS = "cross-validated value", "cross-validated comparisons"
COEFFICIENTS = "trajectory coefficients"


def effects_key(spec: AnalysisSpec) -> str:
    """Such as "primary 1", "value comparisons" or "main effect of A1"."""
    estimand, summary = spec.estimand, summary_for(spec.estimand)
    if spec.entry is not None:
        return f"{spec.entry.role} {spec.entry.number}"
    if estimand.stage is None:
        return f"{summary.key} comparisons" if summary.has_means else summary.key
    if estimand.reference is None:
        return f"main effect of {estimand.stage}"
    return (
        f"main effect of {estimand.stage}{estimand.comparison.options[estimand.reference].suffix}"
    )


def part_words(spec: AnalysisSpec, output: Output) -> str:
    """The words for an optional output, to say that it is absent."""
    if output is Output.TEST:
        return f"{summary_for(spec.estimand).test_key} test"
    return effects_key(spec)


def for_whom(spec: AnalysisSpec) -> str:
    """Such as "for primary analysis 1 (Weight)"."""
    if spec.entry is None:
        return f"for {effects_key(spec)}"
    return f"for {spec.entry.role} analysis {spec.entry.number} ({spec.outcome.name})"


def _variants(result: AnalysisResult) -> Iterator[tuple[str, AnalysisResult]]:
    """A plan's analysis and those that follow from it, each under its key."""
    key = effects_key(result.spec)
    yield key, result
    for check, further in result.sensitivity.items():
        yield f"{key} {check}", further
    for column, further in result.subgroups.items():
        yield f"{key} by {column}", further


def _estimates(result: AnalysisResult) -> Iterator[tuple[str, ReportedEstimates | None]]:
    if result.spec.entry is None:
        yield summary_for(result.estimand).key, result.means
        if result.survival_table is not None:
            yield SUMMARIES["survival"].key, result.survival_table.survival
        if result.survival_table is not None and result.survival_table.incidence is not None:
            yield SUMMARIES["restricted_mean"].key, result.survival_table.restricted_means
            yield SUMMARIES["cumulative_incidence"].key, result.survival_table.incidence
        yield effects_key(result.spec), result.effects
        yield COEFFICIENTS, result.coefficients
        return
    for key, variant in _variants(result):
        yield key, variant.effects
        yield f"{key} groups", variant.means
        for scale, ratios in variant.ratios.items():
            yield f"{key} {RATIOS[scale]}", ratios
        if variant.levels is not None:
            yield f"{key} probabilities", variant.levels.probabilities
            yield f"{key} odds ratio", variant.levels.odds_ratios
            yield f"{key} win odds", variant.levels.win_odds
            yield f"{key} win probability", variant.levels.win_probability
        if variant.cost_effectiveness is not None:
            yield f"{key} cost", variant.cost_effectiveness.costs.effects
            yield f"{key} cost groups", variant.cost_effectiveness.costs.means
            for worth, benefit in variant.cost_effectiveness.net_benefits.items():
                yield f"{key} net benefit {worth:.12g}", benefit


def estimates_by_key(study: Study) -> dict[str, ReportedEstimates]:
    """Every estimate of a study, under its name in `Report.estimates`."""
    pairs = [pair for result in study.results for pair in _estimates(result)]
    if study.learned is not None:
        pairs += [(LEARNED_VALUES, study.learned.values), (LEARNED_GAINS, study.learned.gains)]
        pairs.append((f"{LEARNED_VALUES}, doubly robust", study.learned.robust_values))
        pairs.append((f"{LEARNED_GAINS}, doubly robust", study.learned.robust_gains))
    return {key: estimates for key, estimates in pairs if estimates is not None}


def tests_by_key(study: Study) -> dict[str, WaldTest]:
    """Every test of several groups, under its name in a report's JSON."""
    tests: dict[str, WaldTest] = {}
    for result in study.results:
        if result.spec.entry is None:
            tests_here = [(summary_for(result.estimand).test_key, result.test)]
        else:
            tests_here = [(key, variant.test) for key, variant in _variants(result)]
        tests |= {key: test for key, test in tests_here if test is not None}
    return tests
