"""The table of baseline characteristics."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from smarterlearn._analysis import Naming
from smarterlearn._messages import Kind, listing, must_be, suggestion, warn
from smarterlearn._options import COLUMN_KIND, ColumnKind
from smarterlearn._types import Column, ColumnOrColumns, Floats, Mask, TableLike
from smarterlearn.report._blocks import Table, numeric
from smarterlearn.trial import (
    Codebook,
    SMARTDesign,
    Stage,
    as_frame,
    as_number,
    check_design,
    column_names,
    distinct,
    get_column,
    is_blank,
    looks_coded,
    missing_codes,
    read_numbers,
    read_trial,
    structure,
)

#: A convention: a few whole numbers, such as 1 to 5, are more often codes or grades than amounts.
_FEW_NUMBERS = 5
#: A convention: more categories fill a page, and unless asked for are only counted.
_MAX_LEVELS = 20
#: A convention: a longer account of who was offered a treatment does not fit over its column.
_LONGEST_HISTORY = 40

_MEAN, _MEDIAN, _SHARE, _DISTINCT = "mean (SD)", "median (quartiles)", "n (%)", "distinct values"
_NOTES = {
    _MEAN: "SD: standard deviation.",
    _SHARE: "Percentages are of those with a value.",
    _DISTINCT: "Values that few people share are counted, not listed.",
}


class _Row(NamedTuple):
    characteristic: str
    statistic: str
    level: str
    #: One for each group.
    cells: list[str]

    @property
    def heading(self) -> str:
        return ", ".join(filter(None, [self.characteristic, self.statistic]))


def baseline_table(
    design: SMARTDesign,
    data: TableLike,
    columns: ColumnOrColumns,
    stage: Column | None = None,
    *,
    labels: Mapping[Any, str] | None = None,
    levels: Mapping[Any, Mapping[Any, str]] | None = None,
    kinds: Mapping[Any, ColumnKind] | None = None,
) -> pd.DataFrame:
    """Describe the participants of each arm, and all of them, as a paper's first table does.

    There are no p-values: in a randomized trial any difference at baseline arose by chance.

    Parameters
    ----------
    design : SMARTDesign
        The trial.
    data : DataFrame
        One row per participant.
    columns : list of str
        The characteristics, whether or not the design names them.
    stage : str, optional
        The treatment column of a stage. The table is of those randomized there, by that
        treatment. By default it is the first stage.
    labels : dict, optional
        Words for columns, such as ``{"age": "Age in years"}``.
    levels : dict, optional
        Words for their values, such as ``{"sex": {1: "Male", 2: "Female"}}``, in the order wanted.
    kinds : dict, optional
        By column, "category" for n (%), "number" for the mean (SD), or "skewed" for the median
        and quartiles. By default a category is text, a column with `levels`, one of at most five
        whole numbers, or one that looks like site codes.

    Returns
    -------
    DataFrame
        Text, indexed by characteristic and level, with a column for each arm and "Overall".
        Percentages are of those with a value, and blanks are counted in a row "Missing".

    See Also
    --------
    harms_table : Harms by the treatments received.
    smarterlearn.plotting.plot_flow : The flow of participants.

    Examples
    --------
    >>> import pandas as pd
    >>> from smarterlearn import SMARTDesign, Stage
    >>> design = SMARTDesign([Stage("arm", ["CBT", "drug"])])
    >>> data = pd.DataFrame({"arm": ["CBT", "drug"] * 2, "age": [31.5, 44, 58, 47]})
    >>> baseline_table(design, data, ["age"]).loc["age, mean (SD)", "Overall"].item()
    '45.1 (10.9)'
    """
    headings, rows = _cells(design, data, columns, stage, Codebook(labels, levels), kinds)
    index = pd.MultiIndex.from_tuples(
        [(row.heading, row.level) for row in rows], names=["characteristic", "level"]
    )
    return pd.DataFrame([list(map(str, row.cells)) for row in rows], index=index, columns=headings)


def baseline_block(
    design: SMARTDesign,
    data: TableLike,
    columns: ColumnOrColumns,
    stage: Column | None = None,
    *,
    codebook: Codebook | None = None,
    kinds: Mapping[Any, ColumnKind] | None = None,
) -> Table:
    """`baseline_table` as a report's table, with levels indented under their characteristic."""
    codebook = codebook or Codebook()
    headings, rows = _cells(design, data, columns, stage, codebook, kinds)
    k = _stage_with_arms(design, stage)
    headings[:-1] = _arm_headings(design.stages[k], codebook)
    body: list[list[str]] = []
    indented, above = set(), None
    for row in rows:
        heading, level, cells = row.heading, row.level, row.cells
        if level and heading != above:
            body.append([heading, *[""] * len(cells)])
        if level:
            indented.add(len(body))
        body.append([level or heading, *cells])
        above = heading
    by = codebook.label(design.stages[k].treatment)
    caption, name = f"Baseline characteristics, by {by}", "baseline"
    if stage is not None:
        verb = "treated" if stage in structure.observational(design) else "randomized"
        caption = f"Baseline characteristics of those {verb} at a later stage, by {by}"
        name = f"baseline {stage}"
    used = {row.statistic for row in rows}
    note = " ".join(text for statistic, text in _NOTES.items() if statistic in used)
    return Table(caption, ["Characteristic", *headings], body, note, indented=indented, name=name)


def _arm_headings(stage: Stage, codebook: Codebook) -> list[str]:
    """Each treatment, with who was offered it if some who were randomized were not."""
    offers = {b: each.labels for b, each in enumerate(structure.branches(stage)) if each.randomized}
    headings = []
    for option in structure.labels(stage):
        heading = codebook.option(stage.treatment, option)
        offered = [b for b, labels in offers.items() if option in labels]
        if 0 < len(offered) < len(offers):
            who = Naming(codebook).histories(stage, offered)
            heading += f"\n({who})" if len(who) <= _LONGEST_HISTORY else ""
        headings.append(heading)
    return headings


def _cells(
    design: SMARTDesign,
    data: TableLike,
    columns: ColumnOrColumns,
    stage: Column | None,
    codebook: Codebook,
    kinds: Mapping[Any, ColumnKind] | None,
) -> tuple[list[str], list[_Row]]:
    frame = as_frame(data, "data")
    names = column_names("columns", columns)
    if not isinstance(kinds, Mapping | None):
        raise must_be("kinds", "a dict by column, such as {'cost': 'skewed'}", kinds)
    for name, kind in (kinds or {}).items():
        COLUMN_KIND.check(kind)
        if name not in frame.columns:
            problem = f"kinds names {name!r}, which is not among {listing(frame.columns, 12)}."
            raise Kind.NO_COLUMN.error(problem, suggestion(name, frame.columns), column=name)
    headings, groups, cluster = _arms(check_design(design), frame, stage, codebook)
    rows = [_Row("Participants", "", "", [_count(group.sum()) for group in groups])]
    if cluster is not None:
        rows.append(
            _Row("Clusters", "", "", [_count(len(set(cluster[group]))) for group in groups])
        )
    everyone = groups[-1]
    groups = [group[everyone] for group in groups]
    for name in names:
        series = get_column(frame, name, "a baseline characteristic")[everyone]
        rows += _describe(series, (kinds or {}).get(name), groups, codebook)
    return headings, rows


def _stage_with_arms(design: SMARTDesign, stage: Column | None) -> int:
    """The position of a stage, by default the first that has options."""
    with_arms = [k for k, each in enumerate(design.stages) if structure.labels(each)]
    k = with_arms[0] if stage is None else structure.position(design, stage)
    if k not in with_arms:
        raise Kind.ARGUMENT.error(f"Nobody is randomized at stage {stage!r}, so it has no arms.")
    return k


def _arms(
    design: SMARTDesign, frame: pd.DataFrame, stage: Column | None, codebook: Codebook
) -> tuple[list[str], list[Mask], Any]:
    """The headings and members of each arm and of all together, and everyone's cluster."""
    k, trial = _stage_with_arms(design, stage), read_trial(design, frame)
    arrays, options = trial.stages[k], structure.labels(design.stages[k])
    groups = [arrays.randomized & (arrays.treatment == j) for j in range(len(options))]
    headings = [codebook.level(design.stages[k].treatment, option) for option in options]
    overall = "All arms" if "Overall" in headings else "Overall"
    return [*headings, overall], [*groups, arrays.randomized], trial.cluster


def _describe(
    series: pd.Series, kind: str | None, groups: list[Mask], codebook: Codebook
) -> Iterator[_Row]:
    name, label = series.name, codebook.label(series.name)
    codes, values = distinct(series)
    blank = np.array([*map(is_blank, values), True])[codes]
    present = [value for value in values if not is_blank(value)]
    if not all(isinstance(value, str) or as_number(value) is not None for value in present):
        raise Kind.NOT_A_MEASUREMENT.error(
            f"Column {name!r} holds dates, durations or other objects.",
            "A characteristic must hold numbers or text; turn a date into an age or into days.",
            column=name,
        )
    if (kind or _usual_kind(series, present, codebook)) != "category":
        numbers = read_numbers(series, f"Column {name!r}")
        warn(*missing_codes(name, numbers))
        statistic, cells = _summary([numbers[group & ~blank] for group in groups], kind == "skewed")
        yield _Row(label, statistic, "", cells)
    # Values that few people share may be names or ids, and are never listed.
    elif len(present) > max(_MAX_LEVELS, (~blank).sum() / 2 if kind else 0) or (
        len(present) == (~blank).sum() > _FEW_NUMBERS
    ):
        statistic = _DISTINCT
        yield _Row(label, statistic, "", [_count(len(set(codes[g & ~blank]))) for g in groups])
    else:
        statistic = _SHARE
        shown = np.array([*(codebook.level(name, value) for value in values), ""], dtype=object)
        cells_of, totals = shown[codes], [(group & ~blank).sum() for group in groups]
        for level in dict.fromkeys(
            codebook.level(name, v) for v in _order(series, present, codebook)
        ):
            counts = [(group & ~blank & (cells_of == level)).sum() for group in groups]
            yield _Row(label, statistic, level, list(map(_share, counts, totals)))
    if blank.any():
        taken = "Missing" in (codebook.level(name, value) for value in present)
        yield _Row(
            label,
            statistic,
            "Blank" if taken else "Missing",
            [_count((g & blank).sum()) for g in groups],
        )


def _usual_kind(series: pd.Series, present: list[Any], codebook: Codebook) -> str:
    named = present and all(codebook.name(series.name, value) for value in present)
    if named or isinstance(series.dtype, pd.CategoricalDtype):
        return "category"
    numbers = [number for number in map(as_number, present) if number is not None]
    if len(numbers) < len(present):
        # A word among many numbers is a fault, which reading them as numbers will name.
        return "number" if len(numbers) > _MAX_LEVELS / 2 else "category"
    few = len(numbers) <= min(_FEW_NUMBERS, series.count() / 2)
    if numbers and ({*numbers} <= {0, 1} or (few and all(n.is_integer() for n in numbers))):
        return "category"
    values = read_numbers(series, f"Column {series.name!r}")
    return "category" if numbers and looks_coded(series.name, values) else "number"


def _order(series: pd.Series, present: list[Any], codebook: Codebook) -> list[Any]:
    """Levels as they were named, else as the column orders them, else "9 mg" before "10 mg"."""
    named = list(codebook.levels.get(series.name, ()))
    own = list(series.cat.categories) if isinstance(series.dtype, pd.CategoricalDtype) else []

    def rank(value: object) -> tuple[Any, ...]:
        key, number = Codebook.key(value), as_number(value)
        parts = re.split(r"(\d+)", key.casefold())
        return (
            named.index(key) if key in named else len(named),
            own.index(value) if own else 0,
            math.inf if number is None else number,
            [int(part) if j % 2 else part for j, part in enumerate(parts)],
        )

    return sorted(present, key=rank)


def _summary(parts: list[Floats], skewed: bool) -> tuple[str, list[str]]:
    """The cells of a measurement, with a decimal or more where its spread is below a thousand."""
    whole = parts[-1]
    spread = np.ptp(np.percentile(whole, [25, 75])) if skewed and len(whole) else 0
    spread = spread or (whole.std() if len(whole) else 0) or 1
    decimals = 0 if spread >= 1000 else max(1, 1 - math.floor(math.log10(spread / 3)))
    digits = decimals if decimals <= 6 else None

    def cell(values: Floats) -> str:
        if not len(values):
            return "-"
        if skewed:
            low, median, high = np.percentile(values, [25, 50, 75])
            return numeric("{} ({} to {})", (median, digits), (low, digits), (high, digits))
        deviation = values.std(ddof=1) if len(values) > 1 else math.nan
        return numeric("{} ({})", (values.mean(), digits), (deviation, digits))

    return _MEDIAN if skewed else _MEAN, [cell(part) for part in parts]


def _count(count: int) -> str:
    return numeric("{}", (count, 0))


def _share(count: int, total: int) -> str:
    return numeric("{} ({})", (count, 0), (100 * count / total, 1)) if total else "-"
