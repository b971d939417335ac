"""A planned analysis by subgroup, as a table and a forest plot with the same digits."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from smarterlearn._analysis import AnalysisResult, keys, present, summary_of
from smarterlearn.inference import SCALES, Estimates, Subgroups, contents, row_decimals
from smarterlearn.report._blocks import Block, Figure, Table, numeric
from smarterlearn.report._sections._assumptions import adjustment
from smarterlearn.report._sections._tables import count_cell, level, p_cell
from smarterlearn.report._sections._wording import effect_words, title, versus


def levels_of(subgroups: AnalysisResult) -> Subgroups:
    """The level and the comparison of each row of a result by subgroup."""
    return present(contents(present(subgroups.effects).estimates).subgroups)


def subgroup_blocks(result: AnalysisResult) -> list[Block]:
    if not result.subgroups:
        return []
    alpha, codebook = result.spec.alpha, result.sample.naming.codebook
    parts = [present(part.effects).estimates for part in result.subgroups.values()]
    rows, indented = _rows(result, parts)
    effect = effect_words(result)
    header = ["Subgroup", "n", effect, f"{level(alpha)} interval", "Interaction p"]
    groups = f", {versus(result, _pairs(result)[0])}" if len(_pairs(result)) == 1 else ""
    caption = f"Planned subgroups of the {result.role} analysis. {title(result)}{groups}"
    settings = {"labels": codebook.labels, "levels": codebook.levels, "alpha": alpha}
    axes, name = {"x": effect + groups}, f"{keys.effects_key(result.spec)} subgroups"
    return [
        Table(caption, header, rows, _note(result), indented=indented, name=name),
        Figure(f"{caption}.", "plot_subgroups", (parts,), settings, axes, name),
    ]


def _pairs(result: AnalysisResult) -> list[tuple[str, str]]:
    """The pairs that are compared within each level, in their order there."""
    subgroups = next(iter(result.subgroups.values()))
    return subgroups.pairs or result.pairs


def _cells(drawn: list[Estimates], alpha: float) -> Iterator[list[str]]:
    """The size, the estimate and the interval of each row, and no p-value."""
    table = pd.concat([part.summary(alpha) for part in drawn])
    sizes = [n for part in drawn for n in ([np.nan] * len(part) if part.n is None else part.n)]
    decimals = row_decimals(table, SCALES[contents(drawn[-1]).scale].null)
    for n, row, d in zip(sizes, table.itertuples(), decimals, strict=True):
        interval = numeric("{} to {}", (row.ci_low, d), (row.ci_high, d))
        yield [count_cell(n), numeric("{}", (row.estimate, d)), interval, ""]


def _rows(result: AnalysisResult, parts: list[Estimates]) -> tuple[list[list[str]], set[int]]:
    """The table's rows, and the positions of those that are indented."""
    alpha, codebook = result.spec.alpha, result.sample.naming.codebook
    first = levels_of(next(iter(result.subgroups.values())))
    cells = _cells(parts if first.overall is None else [first.overall, *parts], alpha)
    comparisons = list(dict.fromkeys(first.comparisons))
    words = dict(zip(comparisons, (versus(result, pair) for pair in _pairs(result)), strict=False))

    def label(start: str, comparison: str) -> str:
        return start if len(comparisons) == 1 else f"{start}, {words.get(comparison, comparison)}"

    rows, indented = [], set()
    if first.overall is not None:
        rows += [[label("Overall", comparison), *next(cells)] for comparison in comparisons]
    for column, part in result.subgroups.items():
        p = np.nan if part.test is None else part.test.p_value
        rows.append([codebook.label(column), "", "", "", p_cell(p, alpha)])
        levels = levels_of(part)
        for text, value, pair in zip(levels.levels, levels.values, levels.comparisons, strict=True):
            indented.add(len(rows))
            name = text.replace("<=", "≤") if value is None else codebook.level(column, value)
            rows.append([label(name, pair), *next(cells)])
    return rows, indented


def _note(result: AnalysisResult) -> str:
    note = f"{adjustment(result)} Nothing allows for the number of subgroups."
    if len(_pairs(result)) > 1:
        note += " Each interval here stands alone, without allowance for the other pairs."
    if result.sample.counts.trial_without_outcome and result.estimation.counts_dropouts:
        note += " n includes those without the outcome."
    if summary_of(result).needs_visits:
        note += (
            f" Subgroups compare each participant's own {result.estimand.summary}, among those "
            "randomized, so the overall row can differ from the main estimate."
        )
    elif result.estimation.impute:
        note += (
            " Dropouts' outcomes are predicted within subgroups here, so the overall row can "
            "differ from the imputed estimate."
        )
    return note
