"""The section of each role of a plan's analyses: their table, and what stands behind it."""

from dataclasses import replace

import numpy as np

from smarterlearn._analysis import AnalysisResult, Study, keys, lower_first, present, upper_first
from smarterlearn._options import Role
from smarterlearn.inference import decimals_for
from smarterlearn.report._blocks import Block, Figure, Table, Text, numeric
from smarterlearn.report._sections import _costs, _curves, _levels, _observed, _regimes
from smarterlearn.report._sections._assumptions import gain_from_adjusting, quantity
from smarterlearn.report._sections._results_table import ratio_tables, results_table
from smarterlearn.report._sections._tables import level, p_cell, printed
from smarterlearn.report._sections._wording import (
    RATIO_DECIMALS,
    effect_noun,
    favours,
    is_equivalence,
    is_ratio,
    margin_verdict,
    measure,
    title,
    versus,
)
from smarterlearn.report._wording import Word


def role_section(study: Study, role: Role, word: Word, drawn: set[object]) -> list[Block]:
    """`drawn` holds the figures of the sections before, which are not repeated."""
    results = [result for result in study.results if result.role == role]
    blocks: list[Block] = [results_table(role, results)] if results else []
    for result in results:
        key = keys.effects_key(result.spec)
        if role != "primary" and result.estimand.margin is not None:
            blocks.append(Text(f"{title(result)}. {margin_verdict(result)}"))
        if role == "primary" or result.estimand.margin is not None:
            blocks += _effect_figure(result, key)
        blocks += gain_from_adjusting(result, word) + _tipping_blocks(result, key)
        if result.best_set:
            blocks += _regime_blocks(result, f"{key} regimes") + _regimes.verdict_blocks(result)
        blocks += ratio_tables(result, key)
        blocks += _levels.level_blocks(result, key) + _costs.cost_blocks(result, key)
        blocks += _curves.curve_blocks(study, result, key, drawn)
        blocks += _observed.figure_over_time(study, result, key, drawn)
    return blocks


def _regime_blocks(result: AnalysisResult, name: str) -> list[Block]:
    """The regimes' table and figure, with the sizes that the table of results leaves to them."""
    table, *figure = _regimes.regime_blocks(result, name)
    assert isinstance(table, Table)
    cells = printed(present(result.means))
    lost = any(_observed.dropouts_counted(result, group) for group in cells)
    columns: dict[str, list[str]] = {
        "Regime": [result.words[group] for group in cells],
        "n (missing)" if lost else "n": [_observed.size_cell(result, group) for group in cells],
        "Events/n (%)": [_observed.events_cell(result, group) for group in cells],
        "Estimate": [cell.estimate for cell in cells.values()],
        "SE": [cell.std_error for cell in cells.values()],
        f"{level(result.spec.alpha)} interval": [cell.interval for cell in cells.values()],
    }
    columns = {heading: column for heading, column in columns.items() if any(column)}
    note = (
        f"{table.note} A participant counts for every regime that they never departed from. The "
        "estimates are weighted by the design, and the counts are not."
    )
    rows = list(zip(*columns.values(), strict=True))
    return [replace(table, header=list(columns), rows=rows, note=note), *figure]


def _effect_figure(result: AnalysisResult, key: str) -> list[Block]:
    """The comparison itself, with its margin. Regimes' own figure stands in for many pairs."""
    effects = present(result.effects)
    if len(result.pairs) > _regimes.MAX_PAIRS_DRAWN:
        return []
    words = dict(
        zip(effects.table.index, (versus(result, pair) for pair in result.pairs), strict=True)
    )
    kind = _regimes.INTERVAL_KINDS.get(effects.adjust, "")
    caption = f"{upper_first(measure(result))}, with "
    if len(result.pairs) > 1:
        caption += f"{level(effects.alpha)} {kind}intervals."
    else:
        caption += f"its {level(effects.alpha)} interval."
    caption += f" {upper_first(favours(result))}."
    if effects.margin is not None:
        what = (
            "limits of equivalence are"
            if is_equivalence(result)
            else "margin of non-inferiority is"
        )
        caption += f" The {what} marked."
    settings = {"alpha": effects.alpha, "adjust": effects.adjust, "margin": effects.margin}
    estimates = _regimes.renamed(effects.estimates, words)
    axes = {"x": upper_first(effect_noun(result))}
    return [Figure(caption, "plot_estimates", (estimates,), settings, axes, f"{key} effect")]


def _tipping_blocks(result: AnalysisResult, key: str) -> list[Block]:
    if "tipping_point" not in result.sensitivity:
        return []
    tipping = present(result.sensitivity["tipping_point"].tipping_point)
    found, effects = tipping.sensitivity, present(result.effects)
    decimals = decimals_for(effects.table["std_error"])
    firsts = {result.words[first] for first, _ in result.pairs}
    whose = tipping.shifted or (firsts.pop() if len(firsts) == 1 else "the group named first")

    def cell(value: float) -> str:
        if np.isnan(value):
            return "none"
        return numeric("{}", (value, RATIO_DECIMALS if tipping.by_odds else decimals))

    rows = [
        [
            versus(result, pair),
            p_cell(row.p_value, found.alpha),
            cell(row.tips_below),
            cell(row.tips_above),
        ]
        for pair, row in zip(result.pairs, found.tipping_points.itertuples(), strict=True)
    ]
    crossing = (
        f"against similar participants who stayed, at which the p-value crosses {found.alpha:g}"
    )
    if tipping.by_odds:
        header = ["Comparison", "p without a shift", "Odds ratio below 1", "Odds ratio above 1"]
        note = f"The nearest odds ratio of the event for dropouts from {whose}, {crossing}."
        note += " Ratios from 1/100 to 100 were tried."
    else:
        header = ["Comparison", "p without a shift", "Shift down", "Shift up"]
        tried = cell(found.table["shift"].max())
        note = f"The nearest shift in the outcomes of dropouts from {whose}, {crossing}."
        note += f" Shifts of up to {tried} were tried."
    if effects.adjust:
        note += " These p-values are not adjusted for the number of pairs."
    if result.entry.missing != "model":
        note += " Here dropouts' outcomes are predicted from their history."
    if is_ratio(result):
        note += " The p-values are those of differences."
    caption = f"Tipping points for the {lower_first(quantity(result))}"
    return [Table(caption, header, rows, note, name=f"{key} tipping")]
