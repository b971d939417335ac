"""The tables of a plan's analyses: one for each role."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from smarterlearn._analysis import AnalysisResult, Study, keys, lower_first, present, summary_of
from smarterlearn._options import Role
from smarterlearn.inference import contents, decimals_for
from smarterlearn.report._blocks import Block, Table, numeric
from smarterlearn.report._sections import _curves, _regimes
from smarterlearn.report._sections._assumptions import conditions, gain_from_adjusting, quantity
from smarterlearn.report._sections._tables import level, multiplicity, p_cell, printed, wald_text
from smarterlearn.report._wording import Word

_CHECKS = {
    "unadjusted": "Unadjusted",
    "complete": "Complete cases",
    "impute": "Multiple imputation",
}
_RATIO_DECIMALS = 2


class _Row(NamedTuple):
    label: str
    indented: bool
    #: By the key of their column.
    cells: dict[str, str]


def versus(result: AnalysisResult, pair: tuple[str, str]) -> str:
    return " vs ".join(result.words[name] for name in pair)


def title(result: AnalysisResult) -> str:
    """What an analysis estimates."""
    return result.entry.name or summary_of(result).title(result.sample, result.estimand)


def of_risks(result: AnalysisResult) -> bool:
    """Whether the groups' means are risks of a binary outcome, which have ratios."""
    risks = contents(present(result.effects).estimates).scale == "risk_difference"
    return risks and summary_of(result).model.gives_ratios


def shared_decimals(result: AnalysisResult) -> int:
    """Those of the groups' means, which all rows of the analysis share."""
    if result.means is None:
        return _RATIO_DECIMALS
    return decimals_for(result.means.table["std_error"]) or 0


def overall_p(result: AnalysisResult) -> float:
    """The p-value of an analysis as a whole."""
    if len(result.pairs) > 1 and result.test is not None:
        return result.test.p_value
    return present(result.effects).table["p_value"].min()


def role_section(study: Study, role: Role, word: Word, drawn: set[object]) -> list[Block]:
    """The table of one role's analyses, and what stands behind them.

    `drawn` holds the figures of the sections before, which are not repeated.
    """
    results = [result for result in study.results if result.role == role]
    blocks: list[Block] = [_role_table(role, results)] if results else []
    for result in results:
        key = keys.effects_key(result.spec)
        blocks += gain_from_adjusting(result, word) + _tipping_blocks(result)
        if result.best_set:
            blocks += _regimes.regime_blocks(result, f"{key} regimes")
            blocks += _regimes.verdict_blocks(result)
        blocks += _curves.curve_blocks(result, key, drawn)
    return blocks


def _pair_rows(
    result: AnalysisResult, start: str, positions: Sequence[int], decimals: int
) -> Iterator[_Row]:
    """A row for each pair of groups, with its ratios under it. `start` begins each label."""
    effects = list(printed(present(result.effects), tests=True, at_least=decimals).values())
    means = {} if result.means is None else printed(result.means, at_least=decimals)
    ratios = {
        scale: list(printed(ratio, tests=True, at_least=_RATIO_DECIMALS).values())
        for scale, ratio in result.ratios.items()
    }
    for i in positions:
        pair, effect = result.pairs[i], effects[i]
        cells: dict[str, str] = {
            "estimate": effect.estimate,
            "interval": effect.interval,
            "p": effect.p,
        }
        for side, name in zip(("first", "second"), pair, strict=True):
            size = result.sizes[name], 0
            cells[side] = numeric("({})", size)
            if means:
                mean = means[name].estimate
                cells[side] = numeric("{} ({})", (mean.values[0], mean.decimals[0]), size)
        groups = versus(result, pair) if len(result.pairs) > 1 else ""
        yield _Row(": ".join(filter(None, [start, groups])), True, cells)
        if start or not of_risks(result):
            continue
        for scale, name in keys.RATIOS.items():
            cells = {"estimate": "-"}
            if scale in ratios:
                cells = {
                    "estimate": ratios[scale][i].estimate,
                    "interval": ratios[scale][i].interval,
                }
            yield _Row(name.capitalize(), True, cells)


def _rows(result: AnalysisResult, number: str, name_groups: bool) -> list[_Row]:
    alpha, positions = result.spec.alpha, _regimes.shown_pairs(result)
    decimals, heading = shared_decimals(result), number + title(result)
    rows = list(_pair_rows(result, "", positions, decimals))
    holm: dict[str, str] = {} if result.holm is None else {"holm": p_cell(result.holm, alpha)}
    if len(result.pairs) > 1:
        rows.insert(0, _Row(heading, False, {"p": p_cell(overall_p(result), alpha), **holm}))
    else:
        if name_groups:
            heading += f"; {versus(result, result.pairs[0])}"
        rows[0] = _Row(heading, False, rows[0].cells | holm)
    for check, further in result.sensitivity.items():
        if further.effects is not None:
            rows += _pair_rows(further, _CHECKS[check], positions, decimals)
    return rows


def _note(result: AnalysisResult) -> str:
    entry, summary, effects = result.entry, summary_of(result), present(result.effects)
    outcome, sentences = result.spec.outcome, [conditions(result)]
    if result.spec.compares_later_stage:
        sentences.append(summary.model.later_stage_note)
    if outcome.censored and outcome.horizon is None and result.means is not None:
        sentences.append("The plan sets no horizon, so the numbers at risk did.")
    if len(result.pairs) > 1:
        whole = "the smallest of those below it."
        if result.test is not None:
            why = _regimes.against_pairs(result.test.p_value, effects)
            whole = f"of the test that all groups are equal.{why}"
        sentences += [multiplicity(effects), f"The first p-value is {whole}"]
    elif result.test is not None:
        sentences.append(f"{summary.test_words}: {wald_text(result.test, result.spec.alpha)}.")
    if of_risks(result) and len(result.ratios) < len(keys.RATIOS):
        sentences.append("A risk of 0 or 1 leaves a ratio undefined.")
    complete = result.sensitivity.get("complete", result if entry.missing == "complete" else None)
    if complete is not None and entry.adjust and not complete.adjusted_for:
        sentences.append("The complete cases are compared without adjustment.")
    if "tipping_point" in entry.sensitivity and not result.sample.counts.trial_without_outcome:
        sentences.append("No outcome is missing, so there is no tipping point.")
    return " ".join(filter(None, sentences))


def _headings(results: list[AnalysisResult], groups: tuple[str, ...]) -> dict[str, str]:
    """The heading of each column that a table may have."""
    scales = {contents(r.means.estimates).scale for r in results if r.means is not None}
    if not scales:
        what, estimate = "", summary_of(results[0]).effect_words
    else:
        what = "proportion " if scales == {"probability"} else "mean "
        ratios = any(result.ratios or result.means is None for result in results)
        estimate = "Difference\nor ratio" if ratios else "Difference"
    return {
        "first": f"{groups[0]}\n{what}(n)",
        "second": f"{groups[1]}\n{what}(n)",
        "estimate": estimate,
        "interval": f"{level(results[0].spec.alpha)} interval",
        "p": "p",
        "holm": "Holm p",
    }


def _role_table(role: Role, results: list[AnalysisResult]) -> Table:
    """The analyses of one role, a row each, with their sensitivity analyses under them."""
    pairs = {tuple(r.words[name] for name in pair) for r in results for pair in r.pairs}
    groups = next(iter(pairs)) if len(pairs) == 1 else ("First group", "Second group")
    numbers_by_note: dict[str, list[str]] = {}
    for number, result in enumerate(results, 1):
        numbers_by_note.setdefault(_note(result), []).append(str(number))
    numbered, rows = len(numbers_by_note) > 1, []
    for number, result in enumerate(results, 1):
        rows += _rows(result, f"{number}. " if numbered else "", name_groups=len(pairs) > 1)
    headings = _headings(results, groups)
    used = [key for key in headings if any(row.cells.get(key) for row in rows)]
    note = next(iter(numbers_by_note))
    if numbered:
        note = " ".join(f"{', '.join(own)}. {text}" for text, own in numbers_by_note.items())
    if "holm" in used:
        note += f" Holm's p-values allow for the {len(results)} primary analyses; intervals do not."
    elif len(results) > 1:
        note += " Nothing allows for the number of these analyses."
    return Table(
        f"Results of the {role} {'analyses' if len(results) > 1 else 'analysis'}",
        ["Outcome", *(headings[key] for key in used)],
        [[row.label, *(row.cells.get(key, "") for key in used)] for row in rows],
        note,
        indented={i for i, row in enumerate(rows) if row.indented},
        name=role,
    )


def _tipping_blocks(result: AnalysisResult) -> list[Block]:
    if "tipping_point" not in result.sensitivity:
        return []
    tipping = present(result.sensitivity["tipping_point"].tipping_point)
    found, effects = tipping.sensitivity, present(result.effects)
    decimals = decimals_for(effects.table["std_error"])

    def shift(value: float) -> str:
        return "none" if np.isnan(value) else numeric("{}", (value, decimals))

    rows = [
        [
            versus(result, pair),
            p_cell(row.p_value, found.alpha),
            shift(row.tips_below),
            shift(row.tips_above),
        ]
        for pair, row in zip(result.pairs, found.tipping_points.itertuples(), strict=True)
    ]
    note = (
        f"The nearest shift in the outcomes of dropouts with {tipping.shifted}, against similar "
        f"participants who stayed, at which the p-value crosses {found.alpha:g}. Shifts of up to "
        f"{shift(found.table['shift'].max())} were tried."
    )
    if effects.adjust or result.entry.missing != "model":
        note += " Here each comparison stands alone, and dropouts' outcomes are predicted."
    caption = f"Tipping points for the {lower_first(quantity(result))}"
    header = ["Comparison", "p without a shift", "Shift down", "Shift up"]
    return [Table(caption, header, rows, note, name=f"{keys.effects_key(result.spec)} tipping")]
