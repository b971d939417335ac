"""The sections of a report that give results by regime."""

import itertools
from typing import Any

from smarterlearn.inference import Estimates, build_estimates, contents
from smarterlearn.report._analysis import RESULTS, TrialAnalysis
from smarterlearn.report._assumptions import SHAPES, adjustment, conditions, gain_from_adjusting
from smarterlearn.report._blocks import Block, Figure, Text
from smarterlearn.report._describe import observational, participants
from smarterlearn.report._engine import MAX_SIMULTANEOUS, ReportedEstimates
from smarterlearn.report._groups import joined
from smarterlearn.report._methods import learner_name
from smarterlearn.report._plan import FOLDS
from smarterlearn.report._tables import level, printed, result_table, wald_text
from smarterlearn.report._wording import Word
from smarterlearn.trial import structure

#: A convention: more intervals than these make an unreadable figure.
_MAX_FOREST = 40
#: A difference with a longer name than this puts each regime on a line of its own.
_LONG_NAME = 40


def lower_first(text: str) -> str:
    return text[:1].lower() + text[1:]


def summary_section(analysis: TrialAnalysis) -> list[Block]:
    plan, words = analysis.plan, analysis.group_words()
    summary = "final" if plan.event is None else "restricted_mean"
    result = analysis.results[RESULTS[summary]]
    cells, ranked = printed(result), result.table["estimate"].dropna().sort_values(kind="stable")
    ends = [f"{cells[name].stated()} under {words.get(name, name)}" for name in ranked.index]
    span = f"ranges from {ends[0]} to {ends[-1]}" if len(ends) > 1 else f"is {''.join(ends)}"
    found = [f"The estimated {lower_first(analysis.quantity(summary))} {span}."]
    if (test := analysis.tests.get(RESULTS[summary])) is not None:
        found.append(f"Test that all regimes are equal: {wald_text(test, plan.alpha)}.")
    adjusted = f"The estimates are {lower_first(adjustment(analysis, summary))}"
    found += [verdict(analysis, summary), adjusted]
    texts = [participants(analysis), " ".join(filter(None, found))]
    if analysis.trajectories is not None:
        texts[-1] += f" The trajectories have {SHAPES[plan.trajectory]}."
    return [
        *(Text(text, detail=True) for text in texts),
        *learned_summary(analysis),
        *cautions(analysis, analysis.warnings),
    ]


def learned_summary(analysis: TrialAnalysis) -> list[Block]:
    if (learned := analysis.results.get("cross-validated value")) is None:
        return []
    stated = next(iter(printed(learned).values())).stated()
    mean = "mean" if analysis.plan.event is None else "restricted mean"
    text = (
        f"An exploratory regime learned from these data has a cross-validated {mean} of {stated}."
    )
    return [Text(text, detail=True)]


def cautions(analysis: TrialAnalysis, warnings: list[Any]) -> list[Block]:
    """What a reader of the summary alone must not miss."""
    blocks = observational(analysis.plan.design, detail=True)
    if count := len(warnings):
        advice = f"Read the {f'{count} warnings' if count > 1 else 'warning'} under Data checks."
        blocks.append(Text(advice, "warning", True))
    return blocks


def verdict(analysis: TrialAnalysis, summary: str) -> str:
    """Which regimes may be the best, if there are several."""
    plan, words = analysis.plan, analysis.group_words()
    if not analysis.best_set:
        return ""
    names = analysis.results[RESULTS[summary]].table.index
    best = [words.get(name, name) for name in analysis.best_set]
    others = [words.get(name, name) for name in names if name not in analysis.best_set]
    if not others:
        found = "no regime can be ruled out as the best"
    elif len(best) == 1:
        found = f"every regime but {best[0]} can be ruled out as the best"
    elif len(others) < len(best):
        found = f"only {joined(others)} can be ruled out as the best"
    else:
        found = f"the best regime is among {joined(best)}"
    direction = "Higher" if plan.greater_is_better else "Lower"
    return f"{direction} is better. With {level(plan.alpha)} confidence, {found}."


def verdict_blocks(analysis: TrialAnalysis, summary: str) -> list[Block]:
    """The verdict, and why it can go beyond the intervals."""
    if not (text := verdict(analysis, summary)):
        return []
    names = list(analysis.results[RESULTS[summary]].table.index)
    table, behind = analysis.results[f"{RESULTS[summary]} comparisons"].table, set()
    for a, b in itertools.combinations(names, 2):
        row = table.loc[f"{a} - {b}"]
        if row["ci_low"] > 0 or row["ci_high"] < 0:
            behind.add(b if (row["estimate"] > 0) == analysis.plan.greater_is_better else a)
    one_sided = (
        "That verdict comes from one-sided comparisons with the best, so it can rule out a "
        "regime whose two-sided interval above includes 0."
    )
    return [Text(text), *[Text(one_sided)] * bool({*names} - {*analysis.best_set} - behind)]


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
    long = broken and any(len(words[a]) + len(words[b]) + 3 > _LONG_NAME for a, b in pairs)
    gap = "\n" if long else " "
    return {f"{a} {sign} {b}": f"{words[a]}{gap}{sign} {words[b]}" for a, b in pairs}


def omission(findings: Any, part: str, word: Word) -> list[Block]:
    reason = findings.omitted.get(part)
    return [] if reason is None else [Text(f"No {part}: {word(reason)}", "warning", True)]


def renamed(estimates: Estimates, words: dict[str, str]) -> Estimates:
    held = contents(estimates)
    return build_estimates(**held._replace(names=[words.get(n, n) for n in held.names])._asdict())


def forest(
    name: str, caption: str, result: ReportedEstimates, words: Any, axis: str
) -> list[Block]:
    settings = {"alpha": result.alpha, "adjust": result.adjust}
    kind = {"simultaneous": "simultaneous ", "holm": "Bonferroni "}.get(result.adjust or "", "")
    caption += f", with {level(result.alpha)} {kind}intervals."
    estimates = renamed(result.estimates, words)
    figure = Figure(caption, "plot_estimates", (estimates,), settings, {"x": axis}, name)
    return [figure] if len(estimates) <= _MAX_FOREST else []


def leading_pairs(analysis: TrialAnalysis, name: str) -> tuple[list[str] | None, str]:
    """Of very many differences, those with the regime whose estimate is best, and that regime."""
    result = analysis.results[f"{name} comparisons"]
    if len(result.table) <= MAX_SIMULTANEOUS:
        return None, ""
    means = analysis.results[name].table["estimate"]
    best = means.idxmax() if analysis.plan.greater_is_better else means.idxmin()
    pairs = {f"{best} - {o}" for o in means.index} | {f"{o} - {best}" for o in means.index}
    return [row for row in result.table.index if row in pairs], analysis.group_words().get(
        best, best
    )


def comparisons(analysis: TrialAnalysis, name: str, caption: str, word: Word) -> list[Block]:
    blocks = [
        b for part in ("comparisons", "test") for b in omission(analysis, f"{name} {part}", word)
    ]
    if (result := analysis.results.get(f"{name} comparisons")) is not None:
        rows, best = leading_pairs(analysis, name)
        caption += f": those that involve {best}, whose estimate is best" * bool(rows)
        names = pair_words(analysis.group_words(), broken=True)
        table = result_table(
            f"{name} differences", caption, result, "Difference", tests=True, rows=rows, names=names
        )
        blocks.append(table)
    if (test := analysis.tests.get(name)) is not None:
        why = "" if result is None else against_pairs(test.p_value, result)
        blocks.append(
            Text(f"Test that all are equal: {wald_text(test, analysis.plan.alpha)}.{why}")
        )
    return blocks


def regime_blocks(analysis: TrialAnalysis, summary: str, name: str = "") -> list[Block]:
    """Each regime's estimate, as a table and a figure."""
    result, words = analysis.results[RESULTS[summary]], analysis.group_words()
    quantity, name = analysis.quantity(summary), name or RESULTS[summary]
    caption, note = f"{quantity} if everyone followed each regime", conditions(analysis, summary)
    return [
        result_table(name, caption, result, "Regime", names=words, note=note),
        *forest(name, f"{quantity} by regime", result, words, quantity),
    ]


def compared_regimes(analysis: TrialAnalysis, summary: str, word: Word) -> list[Block]:
    """The regimes' estimates, their differences, and which may be the best."""
    name, blocks = RESULTS[summary], regime_blocks(analysis, summary)
    if advice := gain_from_adjusting(analysis):
        blocks.append(Text(word(advice)))
    blocks += comparisons(analysis, name, "Differences between regimes", word)
    blocks += verdict_blocks(analysis, summary)
    if (pairs := analysis.results.get(f"{name} comparisons")) is not None:
        axis = f"Difference in {lower_first(analysis.quantity(summary))}"
        words = pair_words(analysis.group_words())
        blocks += forest(f"{name} differences", "Differences between regimes", pairs, words, axis)
    return blocks


def main_effects(analysis: TrialAnalysis, word: Word) -> list[Block]:
    plan = analysis.plan
    known = dict.fromkeys([*analysis.results, *analysis.omitted])
    names = [name for name in known if name.startswith("main effect of")]
    blocks = [block for name in names for block in omission(analysis, name, word)]
    if effects := [analysis.results[name] for name in names if name in analysis.results]:
        who = "treated" if observational(plan.design) else "randomized"
        caption = f"Main effects, among those {who} at each stage, each tested on its own"
        label, note = "Difference", ""
        if plan.event is not None:
            label, note = "Hazard ratio", "At a later stage, time runs from that decision."
        pairs = analysis.results.get("value comparisons") or analysis.results.get(
            "restricted mean comparisons"
        )
        found = any((effect.table["p_value"] < plan.alpha).any() for effect in effects)
        if found and pairs is not None and not (pairs.table["p_value"] < plan.alpha).any():
            note += (
                " A main effect pools regimes and is not adjusted for their many comparisons, so "
                "it can be significant when no pair of regimes is."
            )
        blocks.append(result_table("main effects", caption, effects, label, tests=True, note=note))
    return blocks


def _key(analysis: TrialAnalysis, rule: str) -> list[Block]:
    """The user's words for the columns and codes that a rule is written in."""
    codebook, entries = analysis.naming.codebook, []
    for column in structure.columns(analysis.plan.design):
        codes = ", ".join(f"{c} = {name}" for c, name in codebook.levels.get(column, {}).items())
        words = ": ".join(filter(None, [codebook.labels.get(column), codes]))
        if words and str(column) in rule:
            entries.append(f"{column} ({words})")
    return [Text(f"The rule uses the file's columns: {'; '.join(entries)}.")] if entries else []


def learned_section(analysis: TrialAnalysis, word: Word) -> list[Block]:
    if analysis.learner is None:
        return omission(analysis, "learned regime", word)
    aim = analysis.quantity("final" if analysis.plan.event is None else "restricted_mean")
    rule = analysis.learner.describe()
    blocks: list[Block] = [
        Text(
            f"{learner_name(analysis)} gives this rule. It is exploratory, and needs a trial of "
            "its own."
        ),
        Text(rule, "verbatim"),
        *_key(analysis, rule),
        *omission(analysis, "cross-validated value", word),
    ]
    if (values := analysis.results.get("cross-validated value")) is not None:
        caption = f"{aim} under the learned regime, by {FOLDS}-fold cross-validation"
        gains = analysis.results["cross-validated comparisons"]
        names = pair_words({"learned": "learned"} | analysis.group_words())
        against = "The learned regime against the embedded ones"
        blocks += [
            result_table("learned value", caption, values, "Regime", rows=values.table.index[:1]),
            result_table(
                "learned differences", against, gains, "Difference", tests=True, names=names
            ),
            Text(
                "Cross-validation values the embedded regimes by its own estimator, so these "
                "differences need not follow exactly from the values above."
            ),
        ]
    return blocks
