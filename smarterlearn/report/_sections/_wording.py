"""The words and digits that a planned analysis has in every part of a report."""

import numpy as np

from smarterlearn._analysis import AnalysisResult, joined, present, summary_of, upper_first
from smarterlearn.inference import contents, decimals_for
from smarterlearn.report._sections._tables import p_text

RATIO_DECIMALS = 2


def versus(result: AnalysisResult, pair: tuple[str, str]) -> str:
    return " vs ".join(result.words[name] for name in pair)


def title(result: AnalysisResult) -> str:
    """What an analysis estimates."""
    return result.entry.name or summary_of(result).title(result.sample, result.estimand)


def designation(result: AnalysisResult) -> str:
    """Such as "primary analysis 1"."""
    return f"{result.role} analysis {result.entry.number}"


def are_risks(result: AnalysisResult) -> bool:
    """Whether the groups' estimates are probabilities."""
    return result.means is not None and contents(result.means.estimates).scale == "probability"


def is_ratio(result: AnalysisResult) -> bool:
    return (result.estimand.scale or summary_of(result).scales[0]) != "difference"


def effect_words(result: AnalysisResult) -> str:
    """What the effects are, such as "Difference" or "Risk ratio"."""
    summary = summary_of(result)
    if not (summary.has_means and is_ratio(result)):
        return summary.effect_words
    if result.estimand.scale == "odds_ratio":
        return "Odds ratio"
    return "Risk ratio" if are_risks(result) else "Ratio"


def mean_decimals(result: AnalysisResult) -> int:
    return 0 if result.means is None else decimals_for(result.means.table["std_error"]) or 0


def effect_decimals(result: AnalysisResult) -> int:
    """A difference has the decimals of the means that it stands beside."""
    return RATIO_DECIMALS if is_ratio(result) else mean_decimals(result)


def overall_p(result: AnalysisResult) -> float:
    """The p-value of an analysis as a whole, against no difference."""
    if len(result.pairs) > 1 and result.test is not None:
        return result.test.p_value
    return present(result.effects).table["p_value"].min()


def margin_words(result: AnalysisResult) -> str:
    """The limits that an effect must lie within, as in "below 2.5"."""
    low, high = present(result.estimand.margin)
    if low is None:
        return f"below {high:.4g}"
    return f"above {low:.4g}" if high is None else f"between {low:.4g} and {high:.4g}"


def is_equivalence(result: AnalysisResult) -> bool:
    return None not in present(result.estimand.margin)


def within_margin(result: AnalysisResult) -> list[bool]:
    """For each pair, whether its interval lies inside the margin."""
    effects = present(result.effects)
    return list(np.asarray(effects.table["p_margin"] < effects.alpha / 2))


def margin_verdict(result: AnalysisResult) -> str:
    """What the intervals show about the margin, if there is one."""
    if result.estimand.margin is None:
        return ""
    table, alpha = present(result.effects).table, result.spec.alpha
    quality, noun = "non-inferior", "Non-inferiority"
    if is_equivalence(result):
        quality, noun = "equivalent", "Equivalence"
    shown, unshown = [], []
    for (a, b), inside, p in zip(
        result.pairs, within_margin(result), table["p_margin"], strict=True
    ):
        first, second, test = result.words[a], result.words[b], p_text(p, alpha / 2)
        if inside:
            shown.append(f"{first} is {quality} to {second} (one-sided {test})")
        else:
            unshown.append(f"{first} against {second} (one-sided {test})")
    sentences = [f"The margin asks for an interval {margin_words(result)}."]
    if shown:
        sentences.append(f"By that rule, {joined(shown)}.")
    if unshown:
        sentences.append(f"{noun} was not shown for {joined(unshown)}.")
    if shown and result.holm is not None and result.holm >= alpha:
        sentences.append(
            f"{upper_first(noun)} is not shown once Holm's method allows for the other primary "
            "analyses."
        )
    return " ".join(sentences)
