"""The words and digits that a planned analysis has in every part of a report."""

from collections.abc import Sequence

import numpy as np

from smarterlearn._analysis import AnalysisResult, joined, lower_first, present, summary_of
from smarterlearn.inference import contents, decimals_for
from smarterlearn.report._sections._tables import p_text

RATIO_DECIMALS = 2


def who_chose(result: AnalysisResult, group: str) -> tuple[str, str]:
    """A group's own words, and who was offered it if others were offered other options."""
    option, words = result.estimand.comparison.options.get(group), result.words[group]
    if option is None or not option.among_others:
        return words, ""
    stage = option.design.stages[option.k]
    who = f" ({result.sample.naming.histories(stage, option.option_set.branches)})"
    return words.removesuffix(who), who


def versus(result: AnalysisResult, pair: tuple[str, str]) -> str:
    """Such as "Add vs Switch (Non-responders)". Only options of the same people are paired."""
    return f"{who_chose(result, pair[0])[0]} vs {result.words[pair[1]]}"


def title(result: AnalysisResult) -> str:
    """What an analysis estimates."""
    return result.entry.name or summary_of(result).title(result.sample, result.estimand)


def designation(results: Sequence[AnalysisResult], among: Sequence[AnalysisResult]) -> str:
    """Some analyses of a plan, as in "the primary analysis and secondary analyses 1 and 3"."""
    parts = []
    for role in dict.fromkeys(result.role for result in results):
        numbers = [result.entry.number for result in results if result.role == role]
        noun = f"{role} {'analyses' if len(numbers) > 1 else 'analysis'}"
        whole = len(numbers) == sum(result.role == role for result in among)
        parts.append(f"the {noun}" if whole else f"{noun} {joined(numbers)}")
    return joined(parts)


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


def effect_noun(result: AnalysisResult) -> str:
    """The same within a sentence, where a difference of risks is called that."""
    if are_risks(result) and not is_ratio(result) and not result.spec.outcome.censored:
        return "risk difference"
    return lower_first(effect_words(result))


def measure(result: AnalysisResult) -> str:
    """The effect with its outcome, as in "difference in the mean of Weight at 6 months"."""
    summary, sample, estimand = summary_of(result), result.sample, result.estimand
    noun = effect_noun(result)
    if result.spec.outcome.censored and not summary.has_means:
        kind = "cause-specific " if result.spec.outcome.competes else ""
        return f"{kind}{noun} for {sample.outcome_name}"
    if not summary.has_means or (are_risks(result) and not summary.names_its_mean):
        return f"{noun} for {summary.title(sample, estimand)}"
    link = "for" if is_ratio(result) else "in"
    return f"{lower_first(effect_words(result))} {link} the {summary.compared(sample, estimand)}"


def favours(result: AnalysisResult) -> str:
    """Which way an effect points, as in "a ratio above 1 favours CBT"."""
    side = "above" if summary_of(result).higher_is_better(result.spec.outcome) else "below"
    effect = f"a ratio {side} 1" if is_ratio(result) else f"a difference {side} 0"
    if len(result.pairs) > 1:
        return f"{effect} favours the group named first"
    return f"{effect} favours {who_chose(result, result.pairs[0][0])[0]}"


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
    sentences = [f"{noun} requires the interval to lie {margin_words(result)}."]
    if shown:
        sentences.append(f"By that rule, {joined(shown)}.")
    if unshown:
        sentences.append(f"{noun} was not shown for {joined(unshown)}.")
    if shown and result.holm is not None and result.holm >= alpha:
        sentences.append(
            f"{noun} is not shown once Holm's method allows for the other primary analyses."
        )
    return " ".join(sentences)
