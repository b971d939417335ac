"""The table of one role's analyses.

Where they all compare the same two groups, each group has a column. Otherwise each has a row.
"""

from collections.abc import Iterator
from typing import NamedTuple

from smarterlearn._analysis import AnalysisResult, joined, keys, present, summary_of, upper_first
from smarterlearn._options import Role
from smarterlearn.report._blocks import Table, numeric
from smarterlearn.report._sections._assumptions import condition_sentences
from smarterlearn.report._sections._observed import (
    MISSING_COUNT,
    dropouts_counted,
    events_cell,
    size_cell,
)
from smarterlearn.report._sections._regimes import against_pairs, leading_regime, shown_pairs
from smarterlearn.report._sections._tables import (
    count_cell,
    level,
    multiplicity,
    p_cell,
    printed,
    wald_text,
)
from smarterlearn.report._sections._wording import (
    RATIO_DECIMALS,
    are_risks,
    effect_decimals,
    effect_noun,
    effect_words,
    favours,
    margin_words,
    mean_decimals,
    overall_p,
    title,
    versus,
)

_CHECKS = {
    "unadjusted": "Unadjusted",
    "complete": "Complete cases",
    "impute": "Multiple imputation",
    "failure": "Missing is failure",
}
#: A convention: the ratios of more pairs would bury their differences, and get their own table.
_PAIRS_WITH_RATIOS = 3


class _Row(NamedTuple):
    label: str
    indented: bool
    #: By the key of their column.
    cells: dict[str, str]


def results_table(role: Role, results: list[AnalysisResult]) -> Table:
    pairs = {tuple(r.words[name] for name in pair) for r in results for pair in r.pairs}
    groups = next(iter(pairs)) if len(pairs) == 1 else None
    rows = []
    for result in results:
        heading = _heading(result, results)
        rows += _wide_rows(result, heading) if groups else _long_rows(result, heading)
    headings = _headings(results, groups)
    used = [key for key in headings if any(row.cells.get(key) for row in rows)]
    return Table(
        f"Results of the {role} {'analyses' if len(results) > 1 else 'analysis'}",
        ["Outcome", *(headings[key] for key in used)],
        [[row.label, *(row.cells.get(key, "") for key in used)] for row in rows],
        "\n".join(_notes(results)),
        indented={i for i, row in enumerate(rows) if row.indented},
        name=role,
    )


def _heading(result: AnalysisResult, results: list[AnalysisResult]) -> str:
    """An analysis's name, with whatever the columns' headings cannot say for all of them."""
    heading, details = title(result), []
    if sum(title(other) == heading for other in results) > 1:
        stage = result.estimand.stage
        heading += f", by {'regime' if stage is None else result.sample.naming.columns([stage])}"
    mixed = len({effect_words(other) for other in results}) > 1 or any(map(_has_ratios, results))
    is_hazard = result.spec.outcome.censored and result.means is None
    if mixed and (result.entry.name or not is_hazard):  # A hazard ratio's own title says so.
        details.append(effect_noun(result))
    if len({other.spec.alpha for other in results}) > 1:
        details.append(f"{level(result.spec.alpha)} interval")
    if details:
        heading += f" ({', '.join(details)})"
    return heading if len(results) == 1 else f"{result.entry.number}. {heading}"


def _headings(results: list[AnalysisResult], groups: tuple[str, ...] | None) -> dict[str, str]:
    """The heading of each column that a table may have."""
    with_means = [result for result in results if result.means is not None]
    kinds = {"proportion" if are_risks(result) else "mean" for result in with_means}
    if any(result.spec.outcome.censored for result in with_means):
        kinds = {"estimate"}
    what = kinds.pop() if len(kinds) == 1 else "estimate"
    effects = {effect_words(result) for result in results}
    alphas = {result.spec.alpha for result in results}
    cell = f"{what} (SE); n" if with_means else "n"
    first, second = groups or ("", "")
    return {
        "first": f"{first}\n{cell}",
        "second": f"{second}\n{cell}",
        "n": "n (missing)" if any(map(_counts_dropouts, results)) else "n",
        "events": "Events/n (%)",
        "mean": f"{what.capitalize()} (SE)",
        "estimate": "Effect"
        if len(effects) > 1 or any(map(_has_ratios, results))
        else effects.pop(),
        "interval": f"{level(alphas.pop())} interval" if len(alphas) == 1 else "Interval",
        "p": "p",
        "margin": "p for the\nmargin",
        "holm": "Holm p",
    }


def _effect_cells(result: AnalysisResult, main: AnalysisResult) -> list[dict[str, str]]:
    effects = present(result.effects)
    cells = printed(effects, tests=True, at_least=effect_decimals(main)).values()
    rows: list[dict[str, str]] = [
        {"estimate": c.estimate, "interval": c.interval, "p": c.p} for c in cells
    ]
    if effects.margin is not None:
        for row, p in zip(rows, effects.table["p_margin"], strict=True):
            row["margin"] = p_cell(p, effects.alpha / 2)
    return rows


def _holm_cell(result: AnalysisResult) -> dict[str, str]:
    return {} if result.holm is None else {"holm": p_cell(result.holm, result.spec.alpha)}


def _mean_numbers(
    result: AnalysisResult, main: AnalysisResult
) -> dict[str, list[tuple[float, int | None]]]:
    """Each group's estimate and standard error, with their decimals."""
    if result.means is None:
        return {}
    cells = printed(result.means, at_least=mean_decimals(main))
    return {
        name: [(part.values[0], part.decimals[0]) for part in (cell.estimate, cell.std_error)]
        for name, cell in cells.items()
    }


def _check_label(result: AnalysisResult, check: str, further: AnalysisResult) -> str:
    if check == "complete" and further.entry.adjust and not further.adjusted_for:
        return f"{_CHECKS[check]}, unadjusted"
    if check == "unadjusted" and result.estimation.censoring_covariates:
        return f"{'Unadjusted, without' if result.adjusted_for else 'Without'} censoring weights"
    return _CHECKS[check]


def _variants(result: AnalysisResult) -> Iterator[tuple[str, AnalysisResult]]:
    for check, further in result.sensitivity.items():
        if further.effects is not None:
            yield _check_label(result, check, further), further


def _has_ratios(result: AnalysisResult) -> bool:
    return (
        are_risks(result)
        and result.estimand.scale is None
        and summary_of(result).model.gives_ratios
    )


def _counts_dropouts(result: AnalysisResult) -> bool:
    return any(dropouts_counted(result, name) for name in result.words)


def _ratio_cells(result: AnalysisResult) -> dict[str, list[dict[str, str]]]:
    """By the name of each ratio, the cells of every pair."""
    found: dict[str, list[dict[str, str]]] = {}
    for scale, name in keys.RATIOS.items():
        cells = [{"estimate": "-", "interval": ""} for _ in result.pairs]
        if scale in result.ratios:
            ratios = printed(result.ratios[scale], tests=True, at_least=RATIO_DECIMALS).values()
            cells = [{"estimate": ratio.estimate, "interval": ratio.interval} for ratio in ratios]
        found[name.capitalize()] = cells
    return found


def _ratio_rows(result: AnalysisResult, i: int) -> list[_Row]:
    """The risk ratio and the odds ratio of pair `i`, if they stand under its difference."""
    if not _has_ratios(result) or len(result.pairs) > _PAIRS_WITH_RATIOS:
        return []
    return [_Row(name, True, cells[i]) for name, cells in _ratio_cells(result).items()]


def ratio_tables(result: AnalysisResult, key: str) -> list[Table]:
    """The risk and odds ratios that `results_table` has no room for."""
    if not _has_ratios(result) or len(result.pairs) <= _PAIRS_WITH_RATIOS:
        return []
    ratios, interval = _ratio_cells(result), f"{level(result.spec.alpha)} interval"
    header = ["Comparison", *(heading for name in ratios for heading in (name, interval))]
    rows = [
        [versus(result, result.pairs[i]), *(c for own in ratios.values() for c in own[i].values())]
        for i in shown_pairs(result)
    ]
    caption = f"{title(result)}: ratios for {result.role} analysis {result.entry.number}"
    note = f"The intervals of each ratio hold for all {len(result.pairs)} comparisons at once."
    return [Table(caption, header, rows, note, detail=True, name=f"{key} ratios")]


def _wide_rows(result: AnalysisResult, heading: str) -> list[_Row]:
    sides = dict(zip(("first", "second"), result.pairs[0], strict=True))

    def cells(variant: AnalysisResult) -> dict[str, str]:
        found, means = _effect_cells(variant, result)[0], _mean_numbers(variant, result)
        for side, name in sides.items():
            size = variant.sizes[name] - dropouts_counted(variant, name)
            found[side] = (
                numeric("{} ({}); {}", *means[name], (size, 0)) if means else count_cell(size)
            )
        return found

    rows = [_Row(heading, False, cells(result) | _holm_cell(result))]
    events = {side: events_cell(result, name) for side, name in sides.items()}
    if any(events.values()):
        rows.append(_Row("Observed events/n (%)", True, events))
    lost = {side: dropouts_counted(result, name) for side, name in sides.items()}
    if any(lost.values()):
        rows.append(_Row("Missing, n", True, {side: count_cell(n) for side, n in lost.items()}))
    rows += _ratio_rows(result, 0)
    return rows + [_Row(label, True, cells(variant)) for label, variant in _variants(result)]


def _long_rows(result: AnalysisResult, heading: str) -> list[_Row]:
    top, positions = _holm_cell(result), shown_pairs(result)
    if len(result.pairs) > 1:
        top["p"] = p_cell(overall_p(result), result.spec.alpha)
    rows, means = [_Row(heading, False, top)], _mean_numbers(result, result)
    # The regimes of a search for the best have a table of their own.
    for name in () if result.best_set else result.words:
        cells = {"n": size_cell(result, name), "events": events_cell(result, name)}
        if means:
            cells["mean"] = numeric("{} ({})", *means[name])
        rows.append(_Row(result.words[name], True, cells))
    effects = _effect_cells(result, result)
    for i in positions:
        rows += [_Row(versus(result, result.pairs[i]), True, effects[i]), *_ratio_rows(result, i)]
    for label, variant in _variants(result):
        effects = _effect_cells(variant, result)
        for i in positions:
            pair = result.pairs[i]
            which = f"{label}: {versus(result, pair)}" if len(result.pairs) > 1 else label
            rows.append(_Row(which, True, effects[i]))
    return rows


def _sentences(result: AnalysisResult) -> list[str]:
    """What a reader must know of one analysis."""
    entry, summary, effects = result.entry, summary_of(result), present(result.effects)
    outcome, sentences = result.spec.outcome, condition_sentences(result)
    if _counts_dropouts(result):
        sentences.append(MISSING_COUNT)
    if result.spec.compares_later_stage:
        sentences.append(summary.model.later_stage_note)
    if result.estimand.options is not None:
        sentences.append("Limited to those who could have had any of the options.")
    if result.means is None:
        sentences.append(f"{upper_first(favours(result))}.")
    elif outcome.censored:
        sentences.append("Events are counted over all of follow-up.")
    if outcome.censored and outcome.horizon is None and result.means is not None:
        sentences.append("The plan sets no horizon, so the numbers at risk did.")
    if effects.margin is not None:
        sentences.append(
            f"The margin requires an interval {margin_words(result)}. Its p-value is one-sided "
            f"and judged against {effects.alpha / 2:g}; the other tests for no difference."
        )
    leader = leading_regime(result)
    if leader is not None:
        sentences.append(
            f"Of {len(result.pairs)} pairs, only those with {result.words[leader]} are shown. That "
            "comparator was picked from the results, for having the best estimate."
        )
    if len(result.pairs) > 1:
        whole = "the smallest of those below it."
        if result.test is not None:
            why = against_pairs(result.test.p_value, effects)
            whole = f"that of the test that all groups are equal.{why}"
        sentences += [multiplicity(effects), f"The p-value beside the outcome's name is {whole}"]
    elif result.test is not None:
        sentences.append(f"{summary.test_words}: {wald_text(result.test, result.spec.alpha)}.")
    if _has_ratios(result) and len(result.ratios) < len(keys.RATIOS):
        sentences.append("A risk of 0 or 1 leaves a ratio undefined.")
    if entry.missing == "complete" and entry.adjust and not result.adjusted_for:
        sentences.append("The complete cases are compared without adjustment.")
    if "tipping_point" in entry.sensitivity and not result.sample.counts.trial_without_outcome:
        sentences.append("No outcome is missing, so there is no tipping point.")
    return [sentence for sentence in sentences if sentence]


def _notes(results: list[AnalysisResult]) -> list[str]:
    """Each sentence once, in a line that names the analyses which it is about."""
    own = {result.entry.number: _sentences(result) for result in results}
    about: dict[tuple[int, ...], list[str]] = {}
    for sentence in dict.fromkeys(sentence for each in own.values() for sentence in each):
        about.setdefault(tuple(n for n in own if sentence in own[n]), []).append(sentence)
    lines = [" ".join(about.pop(tuple(own), []))]
    for numbers in sorted(about, key=lambda numbers: (len(numbers), numbers)):
        who = f"{'Analyses' if len(numbers) > 1 else 'Analysis'} {joined(numbers)}"
        lines.append(f"{who}. {' '.join(about[numbers])}")
    adjusted = [result for result in results if result.holm is not None]
    if adjusted:
        line = f"Holm's p-values allow for {len(adjusted)} primary analyses; intervals do not."
        if any(result.estimand.margin is not None for result in adjusted):
            line += " For a margin they start from twice its one-sided p-value."
        lines.append(line)
    if len(results) > 1 and any(result.entry.alpha is not None for result in results):
        lines.append("An analysis with a level of its own is judged at that level alone.")
    elif len(results) > 1 and not adjusted:
        lines.append("Nothing allows for the number of these analyses.")
    return [line for line in lines if line]
