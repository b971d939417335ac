"""What the results are adjusted for and assume, and why two sections of a report can differ."""

import numpy as np

from smarterlearn._analysis import SHAPES, AnalysisResult, present, summary_of
from smarterlearn._messages import Argument, Phrase
from smarterlearn.report._blocks import Block, Text
from smarterlearn.report._sections._tables import printed
from smarterlearn.report._wording import Word

#: Where values print in scientific notation, a gap under this share of a standard error is unseen.
_UNSEEN_GAP = 0.05


def quantity(result: AnalysisResult) -> str:
    """What a result estimates, to start a sentence."""
    return summary_of(result).quantity(result.sample, result.estimand)


def adjustment(result: AnalysisResult) -> str:
    """A sentence on the covariates."""
    if result.adjusted_for:
        return f"Adjusted for {result.sample.naming.columns(result.adjusted_for)}."
    estimation = result.estimation
    if estimation.later or estimation.auxiliary or estimation.censoring_covariates:
        return "Not adjusted for baseline covariates."
    return "Unadjusted."


def condition_sentences(result: AnalysisResult) -> list[str]:
    """All that a reader must know beside a table of estimates."""
    model, understood = summary_of(result).model, result.sample.understood()
    sentences = [adjustment(result), *model.conditions(result), model.blanks_filled(result)]
    if understood:
        of_some = result.spec.compares_later_stage or result.estimand.options is not None
        whose = ", in the whole trial" if of_some else ""
        sentences.insert(0, f"{result.sample.final_name}{whose}: {understood}")
    return [sentence for sentence in sentences if sentence]


def conditions(result: AnalysisResult) -> str:
    return " ".join(condition_sentences(result))


def gain_from_adjusting(result: AnalysisResult, word: Word) -> list[Block]:
    """For unadjusted results, advice if baseline covariates would clearly narrow the intervals."""
    if result.gain is None:
        return []
    advice = Phrase(
        "Adjusting for {} would narrow the interval between first treatments by about {:.0%} ({}). "
        "Choose that in advance, and not by its result.",
        result.sample.naming.columns(result.gain.columns),
        result.gain.narrowing,
        Argument("adjust_baseline", True) if result.role is None else "the plan's key adjust",
    )
    return [Text(word(advice))]


def curves_against_values(curves: AnalysisResult, values: AnalysisResult) -> str:
    """Why the curves do not end at the regimes' values, if they visibly do not."""
    ends, means = curves.model.mean().estimate, present(values.means)
    cells = {name: cell.estimate for name, cell in printed(means).items()}
    gaps = [
        abs(ends[name] - cell.values[0])
        for name, cell in cells.items()
        if name in ends.index and np.isfinite(cell.values[0])
    ]
    largest, decimals = max(gaps, default=0), next(iter(cells.values())).decimals[0]
    if decimals is None:
        visible, size = _UNSEEN_GAP * means.table["std_error"].min(), f"{largest:.2g}"
    else:
        visible, size = 0.5 * 10.0**-decimals, f"{largest:.{decimals}f}"
    if not largest > visible:
        return ""
    reasons = _differences(curves, values) or ["the two models weight the participants differently"]
    return (
        f"The curves end up to {size} from the values under Regime values, because "
        f"{'; '.join(reasons)}. For the last visit alone, report the values."
    )


def _differences(curves: AnalysisResult, values: AnalysisResult) -> list[str]:
    """The ways in which the two models differ."""
    sample, estimation, reasons = curves.sample, curves.estimation, []
    if set(curves.adjusted_for) != set(values.adjusted_for):
        reasons.append(f"the curves are {_adjusted(curves)} and the values {_adjusted(values)}")
    elif curves.adjusted_for:
        reasons.append("the two adjust for covariates through different models")
    if estimation.trajectory != "saturated":
        reasons.append(f"the curves are held to {SHAPES[estimation.trajectory]}")
    if sample.missed_visits.any() and not (estimation.impute and values.estimation.impute):
        reason = "the curves use the observed visits alone"
        if estimation.impute:
            reason = "the curves impute missed visits"
        if sample.counts.trial_without_outcome and values.estimation.method == "ipw":
            reason += " while the values leave dropouts out"
        elif sample.counts.trial_without_outcome:
            reason += " while the values predict dropouts' outcomes"
        reasons.append(reason)
    if sample.counts.enrichment:
        reasons.append("they draw differently on the enrichment sample")
    if estimation.correlation != "independence":
        reasons.append("the working correlation lets earlier visits inform the last")
    return reasons


def _adjusted(result: AnalysisResult) -> str:
    if not result.adjusted_for:
        return "unadjusted"
    return f"adjusted for {result.sample.naming.columns(result.adjusted_for)}"
