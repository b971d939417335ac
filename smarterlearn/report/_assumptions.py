"""What the results are adjusted for and assume, and why two sections of a report can differ."""

from dataclasses import replace
from typing import Any

import numpy as np

from smarterlearn._messages import Argument, InputError, Phrase, recorded
from smarterlearn._types import Column
from smarterlearn.report._analysis import TrialAnalysis, missed_visits
from smarterlearn.report._engine import Engine
from smarterlearn.report._plan import Plan
from smarterlearn.report._prepare import is_category
from smarterlearn.report._tables import printed
from smarterlearn.trial import structure

#: Adjusting clearly pays once it takes a fifth off the variance, as a quarter more participants
#: would. A convention, well beyond what covariates of pure noise achieve.
_CLEAR_GAIN = 0.8
SHAPES = {
    "saturated": "a free mean at every visit",
    "piecewise": "straight lines joined at the starts of the stages",
    "spline": "splines joined at the starts of the stages",
}


def adjusted_for(analysis: TrialAnalysis, summary: str) -> tuple[Column, ...]:
    """The covariates that a summary's comparisons are adjusted for."""
    plan = analysis.plan
    if summary in ("average", "change"):
        return plan.curves_adjusted_for + _through_correlation(analysis)
    if plan.event is not None:
        return plan.adjusted_for
    fitted = getattr(analysis.value_fit, "adjusted_for_", plan.adjusted_for)
    return tuple(column for column in fitted if column not in plan.later)


def _through_correlation(analysis: TrialAnalysis) -> tuple[Column, ...]:
    """The visit at baseline, if the working correlation lets it sharpen the later ones."""
    plan = analysis.plan
    visit = plan.baseline_visit
    return (visit,) if visit is not None and plan.correlation != "independence" else ()


def adjustment(analysis: TrialAnalysis, summary: str) -> str:
    """A sentence on the covariates."""
    columns = adjusted_for(analysis, summary)
    if columns:
        return f"Adjusted for {analysis.naming.columns(columns)}."
    return "Not adjusted for baseline covariates." if analysis.plan.later else "Unadjusted."


def missing_data(analysis: TrialAnalysis, summary: str) -> str:
    """A short sentence on what became of missing outcomes, if any are."""
    plan = analysis.plan
    if plan.event is not None:
        return ""
    if summary != "final":
        if not missed_visits(analysis.trial).any():
            return ""
        if plan.all_visits:
            return "Only those seen at every visit are analysed."
        return f"Missed visits are {'imputed' if plan.impute else 'left out'}."
    if not analysis.counts["trial_without_outcome"]:
        return ""
    if plan.impute_values:
        return f"Missing outcomes are imputed{' from all visits' * plan.repeated}."
    if plan.method == "ipw":
        return "Dropouts are left out."
    later = f"; for this, the models also use {analysis.naming.columns(plan.later)}"
    return f"Dropouts' outcomes are predicted from their history{later * bool(plan.later)}."


def blanks_filled(analysis: TrialAnalysis, summary: str) -> str:
    """A sentence on the blanks of the baseline covariates that were used, with their counts."""
    plan, data = analysis.plan, analysis.data
    imputed = plan.impute_values if summary == "final" else plan.impute
    columns = adjusted_for(analysis, summary)
    if plan.adjust is None and summary == "final" and analysis.counts["trial_without_outcome"]:
        columns = () if plan.method == "ipw" else plan.model_design.stages[0].covariates
    columns = tuple(c for c in columns if c in plan.model_design.stages[0].covariates)
    counts = {c: int(data[c].isna().sum()) for c in columns if data[c].isna().any()}
    if not counts or not (imputed or plan.missing_baseline == "mean"):
        return ""
    ways = {False: "given the mean of all arms", True: "given the commonest level"}
    if plan.adjust is not None:
        ways[True] = "made a category of their own"
    parts = [
        f"{count} of {analysis.naming.codebook.label(column)} "
        + ("imputed" if imputed else ways[is_category(data[column])])
        for column, count in counts.items()
    ]
    return f"Blank baseline values: {'; '.join(parts)}."


def conditions(analysis: TrialAnalysis, summary: str) -> str:
    """All that a reader must know beside a table of estimates."""
    plan, sentences = analysis.plan, [adjustment(analysis, summary)]
    if summary in ("average", "change"):
        sentences.append(f"The trajectories have {SHAPES[plan.trajectory]}.")
    if summary == "final" and plan.borrowing == "adaptive" and analysis.counts["enrichment"]:
        weight = analysis.value_fit.borrowing_weight_
        sentences.append(
            f"Adaptive borrowing gives the enrichment sample a weight of {weight:.2f}."
        )
    sentences += [missing_data(analysis, summary), blanks_filled(analysis, summary)]
    return " ".join(filter(None, sentences))


def gain_from_adjusting(analysis: TrialAnalysis) -> Any:
    """For unadjusted results, advice if baseline covariates would clearly narrow the intervals."""
    plan, stage = analysis.plan, analysis.plan.design.stages[0]
    summary = "final" if plan.event is None else "restricted_mean"
    columns = plan.baseline_columns
    if adjusted_for(analysis, summary) or not columns or not structure.labels(stage):
        return None
    engine = Engine(analysis.data)
    by_option = None if plan.event is None else stage.treatment
    plain = replace(plan, missing_baseline="mean", impute_values=False, by_option=by_option)

    def variance(choices: Plan) -> float:
        recipes = engine.recipes(choices)
        if plan.event is None:
            return np.mean(engine.run(recipes.main_effect(summary, stage.treatment)).std_error ** 2)
        return np.mean(engine.run(recipes.by_regime(summary)).pairwise().std_error ** 2)

    try:
        with recorded(), np.errstate(all="ignore"):
            ratio = variance(replace(plain, method="aipw", adjust=columns)) / variance(plain)
    except InputError:
        return None
    if not ratio < _CLEAR_GAIN:
        return None
    remedy = Argument("adjust_baseline", True) if plan.adjust is None else "the plan's key adjust"
    return Phrase(
        "Adjusting for {} would narrow the interval between first treatments by about {:.0%} ({}). "
        "Choose that in advance, and not by its result.",
        analysis.naming.columns(columns),
        1 - np.sqrt(ratio),
        remedy,
    )


def curves_against_values(analysis: TrialAnalysis) -> str:
    """Why the curves do not end at the regimes' values, if they visibly do not."""
    plan, values = analysis.plan, analysis.results["value"]
    ends = analysis.trajectories.mean().estimate
    cells = printed(values)
    gaps = {
        name: abs(ends[name] - cell.estimate.values[0])
        for name, cell in cells.items()
        if name in ends.index and np.isfinite(cell.estimate.values[0])
    }
    decimals = next(iter(cells.values())).estimate.decimals[0]
    largest = max(gaps.values(), default=0)
    if not largest > (
        0.5 * 10.0**-decimals if decimals is not None else 0.05 * values.table["std_error"].min()
    ):
        return ""
    naming, reasons = analysis.naming, []
    curves, final = adjusted_for(analysis, "average"), adjusted_for(analysis, "final")
    if curves or final:
        words = [
            f"adjusted for {naming.columns(c)}" if c else "unadjusted" for c in (curves, final)
        ]
        same = "the two adjust for covariates through different models"
        reasons.append(
            same if {*curves} == {*final} else "the curves are {} and the values {}".format(*words)
        )
    if plan.trajectory != "saturated":
        reasons.append(f"the curves are held to {SHAPES[plan.trajectory]}")
    if missed_visits(analysis.trial).any() and not (plan.impute and plan.impute_values):
        curves_do = "impute missed visits" if plan.impute else "use the observed visits alone"
        values_do = "leave dropouts out" if plan.method == "ipw" else "predict dropouts' outcomes"
        lost = analysis.counts["trial_without_outcome"]
        reasons.append(f"the curves {curves_do}" + f" while the values {values_do}" * bool(lost))
    if analysis.counts["enrichment"]:
        reasons.append("they draw differently on the enrichment sample")
    if plan.correlation != "independence":
        reasons.append("the working correlation lets earlier visits inform the last")
    reasons = reasons or ["the two models weight the participants differently"]
    size = f"{largest:.2g}" if decimals is None else f"{largest:.{decimals}f}"
    return (
        f"The curves end up to {size} from the values under Regime values, because "
        f"{'; '.join(reasons)}. For the last visit alone, report the values."
    )
