"""Gives each column of a file its type, guided by the part that it plays in the design."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from smarterlearn._messages import Argument, Identifying, Kind, listing, plain
from smarterlearn._types import Label
from smarterlearn.io._tables import _decimal, _value_labels
from smarterlearn.io._tables._cells import MISSING_WORDS, TRUTH, Cells, readings, spelling
from smarterlearn.io._tables._value_labels import ValueLabels, in_code_order

_YES_NO = {"yes": 1, "no": 0}
#: A convention: more distinct values than this suggest a measurement, and fewer a category.
MAX_LEVELS = 10
#: A convention: the levels of a category have at least this many rows each, on average.
_ROWS_PER_LEVEL = 5
#: The relative error of a number that was stored in four bytes.
_SINGLE_PRECISION = 1e-7
#: A currency sign, a number, and a unit such as "%", "kg" or "mmol/L".
_WITH_UNIT = re.compile(r"([$€£¥]?) ?([-−+]?\d[\d.,]*) ?([$€£¥%]|°?[^\W\d_][^\d\s]*)?")


@dataclass(frozen=True)
class ColumnRole:
    """What a column is for."""

    kind: Literal["label", "number", "covariate", "text", "visit", "identifier", "other"]
    labels: tuple[Label, ...] = ()
    #: Whether the user's missing codes apply. Participant 99 is a participant.
    coded: bool = True
    #: Whether value labels become a `pandas.Categorical`, which keeps the order of their codes.
    categorical: bool = False


@dataclass
class CellSettings:
    """How to read the cells of one file."""

    missing: Sequence[Any]
    decimal: str | None
    value_labels: bool | None
    delimiter: str | None
    #: All the file's columns, whose numbers show its decimal mark.
    columns: list[Cells] = field(default_factory=list)
    #: By column, the codes that were read as missing because their value labels say so.
    labelled_missing: dict[Any, str] = field(default_factory=dict)
    #: By column, the codes and words of those converted so far.
    codebook: dict[Any, ValueLabels] = field(default_factory=dict)

    def announce(self) -> None:
        """Warn of those codes once for the whole file, beginning with the analysed columns."""
        analysed = {column.name for column in self.columns if column.analysed}
        names = sorted(self.labelled_missing, key=lambda name: name not in analysed)
        shown = names[: max(len(analysed & {*names}), 3)]
        if names:
            found = "; ".join(f"{name!r}: {self.labelled_missing[name]}" for name in shown)
            if shown != names:
                found += f"; and others in {listing(names[len(shown) :], 3)}"
            Kind.MISSING_CODE.warn(
                f"These codes were read as missing, as their value labels say. {found}.",
                Argument("value_labels", False) + " keeps them as numbers.",
                column=names[0],
            )


def convert(
    cells: Cells, role: ColumnRole, settings: CellSettings, value_labels: dict[Any, str]
) -> Any:
    """The column's values. What cannot be read stays as it is, for the checks to name."""
    if role.kind == "number" or (role.kind == "covariate" and len(cells.values) > MAX_LEVELS):
        cells = _without_unit(cells, settings.missing)
    numbers = _numbers(cells, role, settings)
    blank = _blanks(cells, numbers, settings.missing if role.coded else ())
    named = [value_labels.get(value) for value in cells.values] if value_labels else []
    absent: list[int] = []
    as_words = False
    if role.kind == "label":
        values, as_words = _labels(cells, numbers, blank, named, role.labels, settings.value_labels)
        unlisted = (i for i in range(len(named)) if values[i] not in (None, *role.labels))
        absent = [i for i in unlisted if _value_labels.says_missing(named[i])]
        values = [None if i in absent else value for i, value in enumerate(values)]
    elif _use_names(role, named, blank, settings.value_labels):
        values = _value_labels.distinct_names(cells, named, blank, announce=role.kind != "other")
        as_words = True
    else:
        if any(named) and role.kind not in ("identifier", "visit"):
            absent = _value_labels.missing_by_label(cells, numbers, blank, named)
        if absent and settings.value_labels is False:
            if cells.analysed:
                _value_labels.warn_kept(cells, absent, named)
            absent = []
        values = _measures(
            cells, numbers, [gap or i in absent for i, gap in enumerate(blank)], role
        )
    if absent:
        settings.labelled_missing[cells.name] = _value_labels.described(cells, absent, named)
    words = dict(value_labels) or _truth_words(cells, values)
    if as_words:
        words |= {c: str(v) for c, v in zip(cells.values, values, strict=True) if v is not None}
    if words:
        settings.codebook[cells.name] = in_code_order(words, as_words=as_words)
    if as_words and role.categorical:
        order = settings.codebook[cells.name].words.values()
        levels = [word for word in dict.fromkeys(order) if word in values]
        return pd.Categorical(_array(values)[cells.codes], levels)
    return _array(values)[cells.codes]


def _truth_words(cells: Cells, values: list[Any]) -> dict[Any, str]:
    """The commonest spellings of the words, such as Yes and No, that became 1 and 0."""
    found = [
        i
        for i, value in enumerate(values)
        if value in (0, 1) and _word(cells.values[i]) in TRUTH | _YES_NO
    ]
    found.sort(key=lambda i: cells.counts[i])
    return {int(values[i]): cells.values[i] for i in found if isinstance(cells.values[i], str)}


def _without_unit(cells: Cells, missing: Sequence[object]) -> Cells:
    """The bare numbers, if every value of the column is a number with one and the same unit."""
    blank = _blanks(cells, [point for point, _ in cells.readings], missing)
    values, units = [], set()
    for value, gap in zip(cells.values, blank, strict=True):
        if gap:
            values.append(value)
            continue
        parts = _WITH_UNIT.fullmatch(str(value))
        if parts is None or not (parts[1] or parts[3]):
            return cells
        values.append(parts[2])
        units.add(parts[1] + (parts[3] or ""))
    if len(units) != 1:
        return cells
    Kind.CONVERTED.warn(
        f"Column {cells.name!r} was read as numbers, without its unit {units.pop()!r}.",
        column=cells.name,
    )
    return Cells(
        cells.name, np.array(values, dtype=object)[cells.codes], cells.rows, cells.analysed
    )


def _array(values: list[Any]) -> NDArray[Any]:
    kinds = {type(value) for value in values}
    if kinds <= {int, float, type(None)}:
        array = np.array(values, dtype=float)
        whole = (np.abs(array) < 2**53).all() and (array == array.round()).all()
        return array.astype(np.int64) if whole else array
    return np.array(values, dtype=bool if kinds == {bool} else object)


def _numbers(cells: Cells, role: ColumnRole, settings: CellSettings) -> list[float | None]:
    """The number that each value spells, if any. "1,234" needs the decimal mark to be known."""
    pairs, mark = cells.readings, settings.decimal
    if mark is not None:
        return [comma if mark == "," else point for point, comma in pairs]
    if role.kind == "covariate" and settings.delimiter != ";" and _are_lists(cells, settings):
        Kind.CONVERTED.warn(
            f"Column {cells.name!r} seems to list ticked boxes, and each list is a category.",
            "If its commas are decimal marks, set " + Argument("decimal", ",") + ".",
            column=cells.name,
        )
        return [None] * len(pairs)
    unclear = next((i for i, (p, c) in enumerate(pairs) if p != c and None not in (p, c)), None)
    if unclear is not None and role.kind != "identifier":
        mark = _decimal.decimal_mark(cells, unclear, settings.columns, settings.delimiter)
        if mark is None and role.kind not in ("text", "other"):
            raise _decimal.unclear_error(cells, unclear)
    return [_one_reading(point, comma, mark) for point, comma in pairs]


def _one_reading(point: float | None, comma: float | None, mark: str | None) -> float | None:
    """A cell's only reading, or else the one with this decimal mark."""
    if point is None:
        return comma
    if comma is None or comma == point or mark == ".":
        return point
    return comma if mark == "," else None


def _are_lists(cells: Cells, settings: CellSettings) -> bool:
    """Whether commas separate answers: not only halves, in a file without decimal commas."""
    if not _decimal.lists_answers(cells):
        return False
    halves = all(str(v).endswith(",5") for v in cells.values if "," in str(v))
    others = (c for c in settings.columns if "," in c.marks and not _decimal.lists_answers(c))
    return not halves and not any(others)


def missing_numbers(missing: Sequence[object]) -> set[float]:
    """Those of the user's missing codes that are numbers."""
    return {number for code in missing if (number := readings(spelling(code))[0]) is not None}


def _blanks(cells: Cells, numbers: list[float | None], missing: Sequence[object]) -> list[bool]:
    words = MISSING_WORDS | {spelling(code) for code in missing}
    codes = missing_numbers(missing)
    return [
        value is None or spelling(value) in words if number is None else number in codes
        for value, number in zip(cells.values, numbers, strict=True)
    ]


def _word(cell: object) -> str:
    return spelling(cell).removesuffix(".")


def _match(value: object, number: float | None, labels: Sequence[Label]) -> Label | None:
    """The one label that a cell stands for, if there is one."""
    if value in labels:
        return labels[labels.index(value)]
    word = _word(value)
    alike = [label for label in labels if _word(label) == word]
    if number is None and set(labels) <= {0, 1}:
        number = (TRUTH | _YES_NO).get(word)
    if not alike and number is not None:
        spelt = (readings(label)[0] for label in labels)
        # Stata stores 0.1 in single precision.
        alike = [
            label
            for label, other in zip(labels, spelt, strict=True)
            if other is not None and (number == other or _same_single(number, other))
        ]
    return alike[0] if len(alike) == 1 else None


def _same_single(number: float, label: float) -> bool:
    return not label.is_integer() and math.isclose(number, label, rel_tol=_SINGLE_PRECISION)


def _labels(
    cells: Cells,
    numbers: list[float | None],
    blank: list[bool],
    named: list[str | None],
    labels: Sequence[Label],
    use_names: bool | None,
) -> tuple[list[Any], bool]:
    """Cells in the design's own spelling, and whether their value labels were matched to it.

    A label is never missing, even if it reads "NA".
    """
    as_words = False
    found = [_match(v, n, labels) for v, n in zip(cells.values, numbers, strict=True)]
    shown = [_as_shown(v, n) for v, n in zip(cells.values, numbers, strict=True)]
    if any(named) and use_names is not False:
        by_name = [None if n is None else _match(n, readings(n)[0], labels) for n in named]
        hits = [cells.counts[[m is not None for m in ms]].sum() for ms in (found, by_name)]
        if use_names is None and hits[0] == hits[1] and found != by_name:
            raise Kind.INCONSISTENT.error(
                f"Column {cells.name!r} fits the design both by its codes and by their value "
                "labels, in different ways.",
                "Choose with "
                + Argument("value_labels", True)
                + " or "
                + Argument("value_labels", False)
                + ".",
                column=cells.name,
            )
        if use_names or hits[1] > hits[0]:
            as_words = True
            _value_labels.warn_merged(cells, by_name)
            found, shown = by_name, [name or code for name, code in zip(named, shown, strict=True)]
    for i, value in enumerate(shown):
        if found[i] is None and not blank[i] and value != "None":
            found[i] = value
    return found, as_words


def _as_shown(value: object, number: float | None) -> Any:
    """A cell as an error should quote it: as a number if it is one, and 1 for 1.0."""
    if number is None:
        return value
    return int(number) if number.is_integer() else number


def _use_names(
    role: ColumnRole, named: list[str | None], blank: list[bool], wish: bool | None
) -> bool:
    """Codes that all have a value label are categories; a few labels only annotate a scale."""
    if role.kind == "number" or not any(named):
        return False
    if wish is not None:
        return wish
    return role.kind == "text" or all(name or gap for name, gap in zip(named, blank, strict=True))


def _measures(
    cells: Cells, numbers: list[float | None], blank: list[bool], role: ColumnRole
) -> list[Any]:
    """Numbers if the column is one of numbers, else text."""
    values = [None if gap else value for value, gap in zip(cells.values, blank, strict=True)]
    words = {i: v for i, v in enumerate(values) if v is not None and numbers[i] is None}
    if role.kind in ("identifier", "text", "other"):
        # "007" and "7" may be two people.
        coded = (
            r"0\d.*|\d{16,}"
            if role.kind != "identifier"
            else r"0\d.*|\d{16,}.*|(?!\d+[.,]0\Z).*\D.*"
        )
        if words or any(isinstance(v, str) and re.fullmatch(coded, v) for v in values):
            return _levels(cells, values, merge=role.kind == "identifier")
    truth = TRUTH | _YES_NO if role.kind == "number" else TRUTH
    read: list[Any] = [None if gap else n for n, gap in zip(numbers, blank, strict=True)]
    if {*read} <= {0, 1, None} and all(spelling(word) in truth for word in words.values()):
        return [truth[spelling(words[i])] if i in words else n for i, n in enumerate(read)]
    in_words = cells.counts[list(words)].sum()
    mostly_words = 2 * in_words >= cells.counts[~np.array(blank)].sum()
    graded = len(values) <= MAX_LEVELS and all(re.search(r"\d", str(w)) for w in words.values())
    if words and role.kind in ("covariate", "visit") and (mostly_words or graded):
        levels = _levels(cells, values, merge=True)
        count = len({level for level in levels if isinstance(level, str)})
        if role.kind == "covariate" and count > max(MAX_LEVELS, len(cells.codes) / _ROWS_PER_LEVEL):
            Kind.NOT_A_MEASUREMENT.warn(
                f"Column {cells.name!r} holds {count} different texts, and each counts as a "
                "category.",
                "If they are measurements or dates, turn them into plain numbers.",
                column=cells.name,
            )
        return levels
    return [words.get(i, number) for i, number in enumerate(read)]


def _levels(cells: Cells, values: list[Any], merge: bool) -> list[Any]:
    """Text levels, with those that differ only in letter case under their commonest spelling."""
    values = [spelling(v) if isinstance(v, int | float) else v for v in values]
    if not merge:
        return values
    uses: Counter[Any] = Counter()
    for value, count in zip(values, cells.counts, strict=True):
        uses[value] += plain(count)
    usual = {_word(v): v for v, _ in reversed(uses.most_common()) if isinstance(v, str)}
    merged = [usual[_word(v)] if isinstance(v, str) else v for v in values]
    changed = {v: m for v, m in zip(values, merged, strict=True) if v != m}
    if changed:
        spellings = f": {listing(changed, 5)} read as {listing(changed.values(), 5)}."
        Kind.CONVERTED.warn(
            f"Column {cells.name!r} spells some values in more than one way"
            + Identifying(spellings, ", which were read as one."),
            column=cells.name,
        )
    return merged
