"""The parts that a report is made of, whether it is shown as text or as a page."""

import itertools
import math
import re
import textwrap
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from smarterlearn.inference import WaldTest
from smarterlearn.report._analysis import ReportedEstimates

#: Conventions for text: the line, the least width of a wrapped name, and its later lines' indent.
WIDTH = 88
_NARROWEST = 30
_INDENT = 3


@dataclass(frozen=True)
class Text:
    """A paragraph, a verbatim piece such as code, or a warning."""

    text: str
    kind: str = "paragraph"
    #: Whether it is left out of the text on screen.
    detail: bool = False


@dataclass(frozen=True)
class Table:
    """Cells as text. The first `labels` columns hold names, and the rest numbers."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    labels: int = 1
    detail: bool = False
    kind: ClassVar[str] = "table"


@dataclass(frozen=True)
class Figure:
    """A function of `smarterlearn.plotting` with its arguments, drawn only for the page."""

    caption: str
    plot: str
    args: tuple[Any, ...]
    settings: dict[str, Any] = field(default_factory=dict)
    detail: ClassVar[bool] = True
    kind: ClassVar[str] = "figure"


Block = Text | Table | Figure
Sections = dict[str, list[Block]]


def level(alpha: float) -> str:
    return f"{100 * (1 - alpha):.6g}%"


def p_text(p: float) -> str:
    return "-" if math.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}"


def wald_text(test: WaldTest) -> str:
    name = f"F({test.df}, {test.df_denominator:.1f})"
    name = f"chi-square({test.df})" if np.isinf(test.df_denominator) else name
    p = p_text(test.p_value)
    return f"{name} = {test.statistic:.2f}, p {p.replace('<', '< ') if '<' in p else f'= {p}'}"


def number_format(errors: pd.Series) -> Callable[[float], str]:
    """A format that shows the smaller standard errors to two digits."""
    positive = errors[np.isfinite(errors) & (errors > 0)]
    size = math.floor(math.log10(positive.quantile(0.25))) if len(positive) else -2
    spec = f"z.{max(0, 1 - size)}f" if -6 < size < 7 else ".4e"
    return lambda value: "-" if math.isnan(value) else format(value, spec)


def result_table(
    caption: str,
    results: ReportedEstimates | list[ReportedEstimates],
    label: str,
    *,
    tests: bool = False,
    rows: Sequence[Any] | None = None,
    names: dict[str, str] | None = None,
    detail: bool = False,
) -> Table:
    """Estimates as a table. A p-value is shown only where a test against 0 means something.

    `rows` chooses among the estimates, and `names` shows some under other words.
    """
    results = results if isinstance(results, list) else [results]
    result, table = results[0], pd.concat([part.table for part in results])
    table = table if rows is None else table.loc[list(rows)]
    show = number_format(table["std_error"])
    columns = {
        label: [(names or {}).get(name, str(name)) for name in table.index],
        "Estimate": [show(value) for value in table["estimate"]],
        "SE": [show(value) for value in table["std_error"]],
        f"{level(result.alpha)} interval": [
            f"{show(low)} to {show(high)}" for low, high in table[["ci_low", "ci_high"]].to_numpy()
        ],
    }
    if np.isfinite(table["df"]).any():
        columns["df"] = [f"{df:.1f}" if math.isfinite(df) else "-" for df in table["df"]]
    if tests:
        columns["p"] = [p_text(p) for p in table["p_value"]]
    count = len(result.table)
    note = {
        None: "",
        "simultaneous": f"Intervals and p-values hold for all {count} comparisons at once.",
        "holm": f"Bonferroni intervals and Holm p-values, allowing for all {count} comparisons.",
    }[result.adjust]
    cells = list(zip(*columns.values(), strict=True))
    return Table(caption, list(columns), cells, note, detail=detail)


def frame_table(caption: str, frame: pd.DataFrame, note: str = "") -> Table:
    """Any table of diagnostics, for the page."""

    def texts(column: pd.Series) -> list[str]:
        if column.dtype.kind != "f":
            return [str(cell) for cell in column]
        if column.name == "p_value" or column.isna().all():
            return [p_text(cell) for cell in column]
        if re.search("share|weight|outside", str(column.name)):
            return ["-" if math.isnan(cell) else f"{cell:.3f}" for cell in column]
        return list(map(number_format(pd.Series([column.abs().max() / 9])), column))

    flat = frame.reset_index()
    header = [_HEADINGS.get(c, str(c).replace("_", " ").capitalize()) for c in flat.columns]
    rows = list(zip(*(texts(column) for _, column in flat.items()), strict=True))
    return Table(caption, header, rows, note, frame.index.nlevels, detail=True)


_HEADINGS = {"p_value": "p", "df": "df", "std_error": "SE", "std_difference": "Std. difference"}


def as_text(sections: Sections) -> str:
    """The sections without their details, for a terminal."""
    parts = []
    for title, blocks in sections.items():
        if shown := ["\n".join(_lines(block)) for block in blocks if not block.detail]:
            parts += [f"{title}\n{'=' * len(title)}\n{shown[0]}", *shown[1:]]
    return "\n\n".join(parts)


def _lines(block: Block) -> Iterator[str]:
    if isinstance(block, Table):
        yield from _wrap(block.caption)
        rows = _fitted([block.header, *block.rows], block.labels)
        widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
        for row in rows:
            gaps = [" " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True)]
            pairs = enumerate(zip(row, gaps, strict=True))
            cells = [cell + gap if j < block.labels else gap + cell for j, (cell, gap) in pairs]
            yield f"  {'  '.join(cells)}".rstrip()
        yield from _wrap(block.note)
    elif isinstance(block, Text) and block.kind == "verbatim":
        yield textwrap.indent(block.text, "  ")
    elif isinstance(block, Text):
        yield from _wrap(block.text)


def _fitted(rows: list[Sequence[str]], labels: int) -> list[Sequence[str]]:
    """The rows as lines, with names wrapped so that the table fits the screen."""
    widths = [
        max(_width(line) for cell in column for line in cell.split("\n"))
        for column in zip(*rows, strict=True)
    ]
    while sum(widths) + 2 * len(widths) > WIDTH and max(widths[:labels]) > _NARROWEST:
        widths[widths.index(max(widths[:labels]))] -= 1
    lines: list[Sequence[str]] = []
    for row in rows:
        cells = [_cell_lines(cell, width) for cell, width in zip(row, widths, strict=True)]
        lines += itertools.zip_longest(*cells, fillvalue="")
    return lines


def _cell_lines(cell: str, width: int) -> list[str]:
    """A cell broken after commas where that is enough, with the later lines indented."""
    lines = []
    for line in cell.split("\n"):
        if all(len(part) < width - _INDENT for part in line.split(", ")):
            line = re.sub("(?<!,) ", "\0", line)
        lines += [part.replace("\0", " ") for part in _wrap(line, width, _INDENT)]
    return lines


def _wrap(text: str, width: int = WIDTH, indent: int = 0) -> list[str]:
    return textwrap.wrap(
        text, width, subsequent_indent=" " * indent, break_on_hyphens=False, break_long_words=False
    )


def _width(text: str) -> int:
    return sum(1 + (unicodedata.east_asian_width(letter) in "WF") for letter in text)
