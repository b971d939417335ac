"""Results by regime: their estimates, their differences, and which may be the best."""

import itertools

from smarterlearn._analysis import (
    MAX_SIMULTANEOUS,
    AnalysisResult,
    Omission,
    Output,
    ReportedEstimates,
    Study,
    joined,
    lower_first,
    present,
    summary_of,
)
from smarterlearn.inference import SCALES, Estimates, build_estimates, contents
from smarterlearn.report._blocks import Block, Figure, Text
from smarterlearn.report._sections._assumptions import conditions, gain_from_adjusting, quantity
from smarterlearn.report._sections._tables import level, result_table, wald_text
from smarterlearn.report._wording import Word
from smarterlearn.trial import structure

#: A convention: more intervals than these make an unreadable figure.
_MAX_FOREST = 40
#: Beyond six groups' pairs, a figure of the groups themselves says more.
MAX_PAIRS_DRAWN = 15
INTERVAL_KINDS: dict[str | None, str] = {"simultaneous": "simultaneous ", "holm": "Bonferroni "}
#: Two regimes whose names are longer than this together each get a line of their own.
_LONG_NAMES = 37


def omitted(omission: Omission | None, word: Word) -> list[Block]:
    """The reason why a part is absent, if it is."""
    if omission is None:
        return []
    return [Text(f"No {omission.part}: {word(omission.reason)}", "warning", True)]


def omitted_outputs(result: AnalysisResult, word: Word) -> list[Block]:
    omissions = (result.omissions.get(output) for output in (Output.EFFECTS, Output.TEST))
    return [block for omission in omissions for block in omitted(omission, word)]


def verdict(result: AnalysisResult) -> str:
    """Which regimes may be the best, if there are several."""
    if not result.best_set:
        return ""
    best = [result.words[name] for name in result.best_set]
    others = [words for name, words in result.words.items() if name not in result.best_set]
    if not others:
        found = "no regime can be ruled out as the best"
    elif len(best) == 1:
        found = f"every regime but {best[0]} can be ruled out as the best"
    elif len(others) < len(best):
        found = f"only {joined(others)} can be ruled out as the best"
    else:
        found = f"the best regime is among {joined(best)}"
    return f"{direction(result)} With {level(result.spec.alpha)} confidence, {found}."


def higher_is_better(result: AnalysisResult) -> bool:
    return summary_of(result).higher_is_better(result.spec.outcome)


def direction(result: AnalysisResult) -> str:
    return f"{'Higher' if higher_is_better(result) else 'Lower'} is better."


def verdict_blocks(result: AnalysisResult) -> list[Block]:
    """The verdict, and why it can go beyond the intervals."""
    if not result.best_set:
        return []
    blocks: list[Block] = [Text(verdict(result))]
    behind, higher = set(), higher_is_better(result)
    effects = present(result.effects)
    null = SCALES[contents(effects.estimates).scale].null
    for (a, b), row in zip(result.pairs, effects.table.itertuples(), strict=True):
        if row.ci_low > null or row.ci_high < null:
            behind.add(b if (row.estimate > null) == higher else a)
    if set(result.words) - set(result.best_set) - behind:
        one_sided = (
            "That verdict comes from one-sided comparisons with the best, so it can rule out a "
            "regime whose two-sided interval above includes no difference."
        )
        blocks.append(Text(one_sided))
    return blocks


def against_pairs(p: float, pairs: ReportedEstimates) -> str:
    """Why a joint test and the comparisons of pairs disagree, if they do."""
    if len(pairs.table) < 2 or (p < pairs.alpha) == (pairs.table["p_value"] < pairs.alpha).any():
        return ""
    if p < pairs.alpha:
        return " It pools all differences, and so can be significant when no pair is."
    return " It spreads its power over all differences, and so can miss one that stands out."


def pair_words(words: dict[str, str], sign: str = "-", *, broken: bool = False) -> dict[str, str]:
    """The words for each difference. With `broken`, on two lines if any is long."""
    pairs = list(itertools.permutations(words, 2))
    long = broken and any(len(words[a]) + len(words[b]) > _LONG_NAMES for a, b in pairs)
    gap = "\n" if long else " "
    return {f"{a} {sign} {b}": f"{words[a]}{gap}{sign} {words[b]}" for a, b in pairs}


def renamed(estimates: Estimates, words: dict[str, str]) -> Estimates:
    held = contents(estimates)
    return build_estimates(**held._replace(names=[words.get(n, n) for n in held.names])._asdict())


def forest(
    name: str, caption: str, result: ReportedEstimates, words: dict[str, str], axis: str
) -> list[Block]:
    if len(result.estimates) > _MAX_FOREST:
        return []
    settings = {"alpha": result.alpha, "adjust": result.adjust}
    kind = INTERVAL_KINDS.get(result.adjust, "")
    caption += f", with {level(result.alpha)} {kind}intervals."
    estimates = renamed(result.estimates, words)
    return [Figure(caption, "plot_estimates", (estimates,), settings, {"x": axis}, name)]


def leading_regime(result: AnalysisResult) -> str | None:
    """The regime with the best estimate, if only its differences, of very many, are shown."""
    if not result.estimand.compares_all_regimes and result.role is not None:
        return None
    if result.means is None or len(result.pairs) <= MAX_SIMULTANEOUS:
        return None
    if result.estimand.comparison.reference is not None:
        return None
    means = result.means.table["estimate"]
    return means.idxmax() if higher_is_better(result) else means.idxmin()


def shown_pairs(result: AnalysisResult) -> list[int]:
    """The positions of the effects that a table shows."""
    leader = leading_regime(result)
    return [i for i, pair in enumerate(result.pairs) if leader is None or leader in pair]


def comparisons(result: AnalysisResult, caption: str, word: Word) -> list[Block]:
    """The differences between regimes, and the test that all are equal."""
    blocks, effects = omitted_outputs(result, word), result.effects
    if effects is not None:
        leader = leading_regime(result)
        if leader is not None:
            caption += f": those that involve {result.words[leader]}, "
            caption += "which was picked for having the best estimate"
        table = result_table(
            f"{summary_of(result).key} differences",
            caption,
            effects,
            "Difference",
            tests=True,
            rows=effects.table.index[shown_pairs(result)],
            names=pair_words(result.words, broken=True),
        )
        blocks.append(table)
    if result.test is not None:
        why = "" if effects is None else against_pairs(result.test.p_value, effects)
        test = wald_text(result.test, result.spec.alpha)
        blocks.append(Text(f"Test that all are equal: {test}.{why}"))
    return blocks


def regime_blocks(result: AnalysisResult, name: str) -> list[Block]:
    """Each regime's estimate, as a table and a figure."""
    means, what = present(result.means), quantity(result)
    caption = f"{what} if everyone followed each regime"
    return [
        result_table(name, caption, means, "Regime", names=result.words, note=conditions(result)),
        *forest(name, f"{what} by regime", means, result.words, what),
    ]


def compared_regimes(result: AnalysisResult, word: Word) -> list[Block]:
    """The regimes' estimates, their differences, and which may be the best."""
    name, caption = summary_of(result).key, "Differences between regimes"
    blocks = regime_blocks(result, name) + gain_from_adjusting(result, word)
    blocks += comparisons(result, caption, word) + verdict_blocks(result)
    if result.effects is not None:
        axis = f"Difference in {lower_first(quantity(result))}"
        words = pair_words(result.words)
        blocks += forest(f"{name} differences", caption, result.effects, words, axis)
    return blocks


def main_effects(study: Study, word: Word) -> list[Block]:
    """The options of every stage, in one table."""
    results = [result for result in study.results if result.estimand.stage is not None]
    blocks = [block for result in results for block in omitted_outputs(result, word)]
    effects = [result.effects for result in results if result.effects is not None]
    if not effects:
        return blocks
    lead, alpha = study.lead, study.lead.spec.alpha
    who = "treated" if structure.observational(lead.spec.design) else "randomized"
    caption = f"Main effects, among those {who} at each stage, each tested on its own"
    note = "At a later stage, time runs from that decision." if lead.spec.outcome.censored else ""
    found = any((effect.table["p_value"] < alpha).any() for effect in effects)
    if found and lead.effects is not None and not (lead.effects.table["p_value"] < alpha).any():
        note += (
            " A main effect pools regimes and is not adjusted for their many comparisons, so "
            "it can be significant when no pair of regimes is."
        )
    label = summary_of(results[0]).effect_words
    return [*blocks, result_table("main effects", caption, effects, label, tests=True, note=note)]
