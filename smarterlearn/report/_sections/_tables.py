"""Results as the cells of tables and the figures in sentences, with the same digits in both."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from smarterlearn._analysis import ReportedEstimates
from smarterlearn.inference import (
    SCALES,
    WaldTest,
    contents,
    decimals_for,
    p_value_text,
    row_decimals,
)
from smarterlearn.report._blocks import Numeric, Table, numeric

#: Columns of diagnostics that hold shares, which get three decimals.
_SHARES = ("trial_share", "enrichment_share", "dropout_weight", "outside")
_HEADINGS = {"p_value": "p", "df": "df", "std_error": "SE", "std_difference": "Std. difference"}


def level(alpha: float) -> str:
    return f"{100 * (1 - alpha):.6g}%"


def count_cell(count: float) -> Numeric:
    return numeric("{}", (count, 0))


def p_cell(p: float, alpha: float = 0.05) -> Numeric:
    """A p-value to three decimals, or to as many as show on which side of `alpha` it lies."""
    text = "-" if math.isnan(p) else p_value_text(p, alpha)
    return numeric(text, (p, None if "e" in text else max(3, len(text.partition(".")[2]))))


def p_text(p: float, alpha: float = 0.05) -> str:
    """A p-value in a sentence."""
    cell = p_cell(p, alpha)
    return f"p {cell[0]} {cell[1:]}" if cell[0] in "<>" else f"p = {cell}"


def wald_text(test: WaldTest, alpha: float = 0.05) -> str:
    name = f"F({test.df}, {test.df_denominator:.1f})"
    name = f"chi-square({test.df})" if np.isinf(test.df_denominator) else name
    return f"{name} = {test.statistic:.2f}, {p_text(test.p_value, alpha)}"


class Printed(NamedTuple):
    """One estimate as every part of a report prints it."""

    estimate: Numeric
    std_error: Numeric
    interval: Numeric
    p: Numeric
    alpha: float

    def stated(self, test: bool = False) -> str:
        """The estimate in a sentence."""
        p = f"; {p_text(self.p.values[0], self.alpha)}" if test else ""
        return f"{self.estimate} ({level(self.alpha)} interval {self.interval}{p})"


def printed(
    *results: ReportedEstimates, tests: bool = False, at_least: int = 0
) -> dict[str, Printed]:
    """The cells of each estimate, by name. With `tests`, no limit is rounded to the null value.

    `at_least` gives them the decimals of the numbers that they stand beside.
    """
    table, alpha = pd.concat([result.table for result in results]), results[0].alpha
    null = SCALES[contents(results[0].estimates).scale].null if tests else None
    decimals = [d if d is None else max(d, at_least) for d in row_decimals(table, null)]
    return {
        name: Printed(
            numeric("{}", (row["estimate"], d)),
            numeric("{}", (row["std_error"], d)),
            numeric("{} to {}", (row["ci_low"], d), (row["ci_high"], d)),
            p_cell(row["p_value"], alpha),
            alpha,
        )
        for (name, row), d in zip(table.iterrows(), decimals, strict=True)
    }


def result_table(
    name: str,
    caption: str,
    results: ReportedEstimates | list[ReportedEstimates],
    label: str,
    *,
    tests: bool = False,
    rows: Sequence[str] | None = None,
    names: dict[str, str] | None = None,
    note: str = "",
    detail: bool = False,
) -> Table:
    """Estimates as a table. A p-value is shown only where a test of no effect means something.

    `rows` chooses among the estimates, and `names` shows some under other words.
    """
    results = results if isinstance(results, list) else [results]
    result, cells = results[0], printed(*results, tests=tests)
    shown = list(cells if rows is None else rows)
    df = pd.concat([part.table["df"] for part in results])[shown]
    columns: dict[str, list[str]] = {
        label: [(names or {}).get(row, str(row)) for row in shown],
        "Estimate": [cells[row].estimate for row in shown],
        "SE": [cells[row].std_error for row in shown],
        f"{level(result.alpha)} interval": [cells[row].interval for row in shown],
    }
    if np.isfinite(df).any():
        columns["df"] = [numeric("{}", (value, 1)) for value in df.replace(np.inf, np.nan)]
    if tests:
        columns["p"] = [cells[row].p for row in shown]
    body = list(zip(*columns.values(), strict=True))
    note = f"{note} {multiplicity(result)}".strip()
    return Table(caption, list(columns), body, note, detail=detail, name=name)


def multiplicity(result: ReportedEstimates) -> str:
    """How a result allows for its number of comparisons."""
    count = len(result.table)
    which = "both comparisons" if count == 2 else f"all {count} comparisons"
    return {
        None: "",
        "simultaneous": f"Intervals and p-values hold for {which} at once.",
        "holm": f"Bonferroni intervals and Holm p-values, allowing for {which}. "
        "Holm's is the sharper method, so a small p-value can stand beside an interval that "
        "includes no difference.",
    }[result.adjust]


def frame_table(name: str, caption: str, frame: pd.DataFrame, note: str = "") -> Table:
    """Any table of diagnostics, for the page."""

    def cells(column: pd.Series) -> list[str]:
        if column.name in (*frame.index.names, "index") or column.dtype.kind not in "fiu":
            return [str(cell) for cell in column]
        if column.dtype.kind != "f":
            return list(map(count_cell, column))
        if column.name == "p_value" or column.isna().all():
            return list(map(p_cell, column))
        decimals = decimals_for(pd.Series([column.abs().max() / 9]))
        if column.name in _SHARES:
            decimals = 3
        return [numeric("{}", (cell, decimals)) for cell in column]

    flat = frame.reset_index()
    header = [_HEADINGS.get(c, str(c).replace("_", " ").capitalize()) for c in flat.columns]
    rows = list(zip(*(cells(column) for _, column in flat.items()), strict=True))
    return Table(caption, header, rows, note, frame.index.nlevels, detail=True, name=name)


def table_frame(table: Table) -> pd.DataFrame:
    """A table's text, with each heading on one line and none twice."""
    header: list[str] = []
    for heading in (" ".join(cell.split()) for cell in table.header):
        header.append(f"{header[-1]}, {heading}" if heading in header else heading)
    frame = pd.DataFrame([list(map(str, row)) for row in table.rows], columns=header)
    frame.attrs |= {"caption": table.caption, "note": table.note}
    return frame
