"""A trial's export, read into the table that the estimators take."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from typing import Any, get_args

import pandas as pd
from numpy.typing import NDArray

from smarterlearn._messages import (
    Argument,
    InputError,
    Kind,
    RowList,
    check_count,
    check_option,
    listing,
    prefixed,
    warn,
)
from smarterlearn._types import Column, Label, TableLike
from smarterlearn.io._disk import FilePath, as_path, read_bytes
from smarterlearn.io._tables import _delimited, _frames, _long, _packages, _workbook
from smarterlearn.io._tables._cells import Cells, DecimalMark, loose
from smarterlearn.io._tables._convert import CellSettings, ColumnRole, convert, missing_numbers
from smarterlearn.io._tables._layout import MAX_BYTES, TOO_LARGE, RawTable, extract_table
from smarterlearn.io._tables._roles import (
    PARTICIPANT,
    VISIT,
    check_keys,
    column_roles,
    find_repeated,
    rename,
)
from smarterlearn.io._tables._value_labels import ValueLabels
from smarterlearn.trial import SMARTDesign, as_frame, column_names, label_text


def read_data(
    path: FilePath | TableLike,
    design: SMARTDesign | None = None,
    *,
    outcomes: str | Iterable[str] = (),
    covariates: str | Iterable[str] = (),
    keep: str | Iterable[str] = (),
    missing: Label | Iterable[Label] = (),
    participant: str | None = None,
    visit: str | None = None,
    visits: Sequence[Any] | None = None,
    sheet: str | None = None,
    header_row: int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: DecimalMark | None = None,
    value_labels: bool | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, SPSS, SAS or Stata file into a table with a row per participant.

    The format, encoding, delimiter, decimal mark, sheet and header are worked out from the file.
    Where it could be read in two ways, the error names the argument that settles it. Formats other
    than text need the ``io`` extra. Files are limited to 200 MB and 20 million cells.

    Parameters
    ----------
    path : str, Path or DataFrame
        The file, or a table that is already loaded. A table's named columns are read as a file's
        would be, into a new table. Its other columns and the labels of its rows stay as they are.
    design : SMARTDesign, optional
        With it, columns and labels come back as the design spells them, whatever their letter case
        or spacing in the file, and a label such as "None" or "NA" is not taken for missing.
    outcomes : str or list of str
        The outcomes, and any other columns outside the design that must hold numbers.
    covariates : str or list of str
        Columns to read as covariates, such as those for subgroups or for a table of baseline
        characteristics. Those with value labels come back as categoricals, in the order of their
        codes. A covariate of the design may be listed too, for that order.
    keep : str or list of str
        Further columns to find and to keep, such as reasons for leaving or kinds of event. Their
        words stay as they are, and codes give way to their value labels.
    missing : list
        Further codes for a missing value, such as ``[-99, "UNK"]``. They apply to every column
        but `participant`.
    participant, visit : str, optional
        For a file with a row per visit, the columns that say whose row it is and from which visit.
        A REDCap export with event names needs neither. Each outcome becomes one column per visit,
        named like ``score_week_12``, and only these and the other named columns are returned.
    visits : list, optional
        The visits to keep, in time order. Needed if their names do not show the order.
    sheet : str, optional
        The name of a workbook's sheet; by default the one with the design's columns. Also the name
        of the table, if a SAS transport file has several.
    header_row : int, optional
        The row that holds the column names, counted from 1.
    encoding, delimiter, decimal : str, optional
        Such as "cp1250", ";" and ",".
    value_labels : bool, optional
        Whether an SPSS, SAS or Stata column gives its value labels or its codes. By default
        treatments and tailoring columns give whichever the design lists, and other columns give
        labels if every value has one. Outcomes always give codes.

    Returns
    -------
    DataFrame
        Indexed by `participant`, or else by row number in the file, so that an error about a row
        can be looked up there. Cells that fit no type are kept, for the estimators to name.

    See Also
    --------
    read_design : Read the trial's design from its file.
    smarterlearn.to_wide : Make wide a table that is already loaded.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from smarterlearn import SMARTDesign, Stage
    >>> design = SMARTDesign([Stage("arm", ["None", "CBT"])])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "export.csv")
    ...     _ = path.write_text("Our trial\\n\\nARM;Score\\nnone;1,5\\nCBT ;-99\\n")
    ...     read_data(path, design, outcomes="score", missing=[-99])
          arm  score
    row
    4    None    1.5
    5     CBT    NaN
    """
    form = (sheet, header_row, encoding, delimiter, decimal, value_labels)
    source = Source(*form, missing, participant, visit, visits)
    export = load(
        path,
        design,
        column_names("outcomes", outcomes),
        source,
        covariates=column_names("covariates", covariates),
        keep=column_names("keep", keep),
    )
    warn(*export.repeats)
    return export.frame if export.changed else export.frame.copy(deep=not _frames.COPY_ON_WRITE)


@dataclass(frozen=True)
class Source:
    """What the user has said about a file: the arguments of `read_data`."""

    sheet: str | None = None
    header_row: int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: DecimalMark | None = None
    value_labels: bool | None = None
    missing: Label | Iterable[Label] = ()
    participant: Column | None = None
    visit: Column | None = None
    visits: Sequence[Any] | None = None

    def __post_init__(self) -> None:
        check_option("decimal", self.decimal, (None, *get_args(DecimalMark)))
        check_option("value_labels", self.value_labels, (None, True, False))
        if self.header_row is not None:
            object.__setattr__(self, "header_row", check_count("header_row", self.header_row))

    @property
    def missing_codes(self) -> list[Any]:
        """The codes for a missing value, also where only one was given."""
        if isinstance(self.missing, str) or not isinstance(self.missing, Iterable):
            return [self.missing]
        return list(self.missing)


@dataclass(frozen=True)
class Export:
    """A file's table, and what became of the columns that were measured at each visit."""

    frame: pd.DataFrame
    visits: tuple[Any, ...] = ()
    repeated: tuple[Column, ...] = ()
    #: The column that labels the rows, which are otherwise numbered as in the file.
    participant: Column | None = None
    #: A message about repeated ids, for a caller who does not go on to check the table.
    repeats: Sequence[Warning] = ()
    #: The codes and words of the columns that have both, repeated measures also by visit.
    value_labels: Mapping[Column, ValueLabels] = field(default_factory=dict)
    #: The file's words for the columns that were named.
    variable_labels: Mapping[Column, str] = field(default_factory=dict)
    #: False if `frame` is the very table that was passed in, as nothing in it needed reading.
    changed: bool = True

    def columns(self, names: Iterable[Column]) -> list[Column]:
        """These names, with each repeated measure replaced by its column at every visit."""
        wide: list[Column] = []
        for name in names:
            at_visits = [f"{name}_{label_text(visit)}" for visit in self.visits]
            wide += at_visits if name in self.repeated else [name]
        return wide


def load(
    path: FilePath | TableLike,
    design: SMARTDesign | None,
    outcomes: Sequence[Column],
    source: Source,
    *,
    covariates: Sequence[Column] = (),
    keep: Sequence[Column] = (),
    named: Sequence[Column] = (),
) -> Export:
    """Do the work of `read_data`. `named` has columns to find and keep, whose role is not known."""
    roles = column_roles(design, outcomes, covariates)
    roles |= {column: ColumnRole("text") for column in keep if column not in roles}
    roles |= {column: ColumnRole("other") for column in named if column not in roles}
    if not isinstance(path, str | os.PathLike):
        if not hasattr(path, "columns"):
            raise Kind.ARGUMENT.error(
                f"path must be the name of a file or a DataFrame, but is a {type(path).__name__}."
            )
        frame, source = _with_keys(as_frame(path, "The table"), source)
        return _export(frame, design, outcomes, source, roles)
    content = read_bytes(path, MAX_BYTES, TOO_LARGE)
    try:
        table = _read_cells(path, content, roles | _key_roles(source), source)
        return _export(table, design, outcomes, source, roles)
    except InputError as error:
        raise prefixed(f"{as_path(path)}: ", error) from None


def _key_roles(source: Source) -> dict[Column, ColumnRole]:
    keys = ((source.visit, VISIT), (source.participant, PARTICIPANT))
    return {column: role for column, role in keys if column is not None}


def _with_keys(frame: pd.DataFrame, source: Source) -> tuple[pd.DataFrame, Source]:
    """Allow for a table whose rows are labelled by participant, and which may be wide already."""
    names = {loose(name) for name in frame.columns}
    if source.participant is None or loose(source.participant) in names:
        return frame, source
    if loose(frame.index.name) != loose(source.participant):
        return frame, source
    if source.visit is not None and loose(source.visit) in names:
        return frame.reset_index(), source
    if not frame.index.is_unique:
        return frame.reset_index(), source
    return frame, replace(source, participant=None, visit=None, visits=None)


def _export(
    table: RawTable | pd.DataFrame,
    design: SMARTDesign | None,
    outcomes: Sequence[Column],
    source: Source,
    roles: dict[Column, ColumnRole],
) -> Export:
    """Find the named columns, read their cells, and give each participant one row."""
    selects = design is not None or any(column not in outcomes for column in roles)
    roles = roles | _key_roles(source)
    names = rename(table.names if isinstance(table, RawTable) else list(table.columns), list(roles))
    if isinstance(table, RawTable) and design is not None and not {*names} & {*roles}:
        raise Kind.NO_COLUMN.error(
            f"None of the design's columns is among {listing(names)}.",
            "If the file and the design belong together, say where the names are with "
            + Argument("header_row", ...)
            + " or "
            + Argument("delimiter", ...)
            + ".",
        )
    participant, visit, visits = source.participant, source.visit, source.visits
    redcap = _long.redcap_keys(names, partial(_column_at, table)) if visit is None else None
    if redcap is not None:
        records, events, several = redcap
        # A table in memory with one row for each record has been prepared by its user.
        by_event = bool(outcomes) and (several or isinstance(table, RawTable))
        if events not in roles and (by_event or (several and design is not None)):
            visit, participant = events, records if participant is None else participant
            roles |= {visit: VISIT, participant: PARTICIPANT}
    check_keys(names, participant, visit, visits)
    repeated = () if visit is None else find_repeated(names, roles, outcomes)
    only_wanted = visit is not None and design is not None
    settings = CellSettings(source.missing_codes, source.decimal, source.value_labels, None)
    if isinstance(table, RawTable):
        frame = _typed(table, names, roles, settings, only_wanted)
    else:
        frame = _frames.typed(table, names, roles, settings, only_wanted)
    labels, repeats = settings.codebook, []
    if visit is None and design is not None:
        frame = _long.without_repeating_forms(frame, [c for c in roles if c != participant])
    if visit is not None and participant is not None:
        if not frame.index.is_unique:
            frame = frame.reset_index(drop=True)
        if design is None and selects:
            frame = _long.without_varying(frame, participant, list(roles))
        frame, visits = _long.widen(frame, participant, visit, repeated, visits)
        stems = {f"{c}_{label_text(v)}": c for c in repeated if c in labels for v in visits}
        wide = dict(zip(frame.columns, rename(list(frame.columns), list(roles)), strict=True))
        labels |= {wide[column]: labels[stem] for column, stem in stems.items()}
        frame.columns = pd.Index(wide.values())
    elif participant is not None:
        frame = _index_by(frame, participant)
    elif design is not None:
        repeats = _long.check_one_row_each(frame, design)
    changed = frame is not table
    words = table.variable_labels if isinstance(table, RawTable) else {}
    # A label that only repeats the name says nothing.
    described = {names[j]: w for j, w in words.items() if names[j] in roles and w != names[j]}
    visits = tuple(visits or ())
    return Export(frame, visits, repeated, participant, repeats, labels, described, changed)


def _column_at(table: RawTable | pd.DataFrame, position: int) -> NDArray[Any]:
    if isinstance(table, RawTable):
        return table.columns[position]
    return table.iloc[:, position].to_numpy(object, na_value="")


def _read_cells(
    path: FilePath, content: bytes, roles: dict[Column, ColumnRole], source: Source
) -> RawTable:
    wanted, labels = list(roles), {column: role.labels for column, role in roles.items()}
    kind = _packages.file_kind(as_path(path), content)
    if kind == "workbook":
        sheet, merged = _workbook.read_sheet(content, source.sheet, wanted)
        return extract_table(sheet, labels, source.header_row, merged=merged)
    codes = missing_numbers(source.missing_codes)
    if kind == "xport":
        with _packages.one_member(as_path(path), content, source.sheet) as member:
            return _packages.read_package(member, kind, source.encoding, codes)
    if source.sheet is not None:
        raise Kind.ARGUMENT.error(
            "This is not a workbook, so leave out " + Argument("sheet", ...) + "."
        )
    if kind != "text":
        return _packages.read_package(as_path(path), kind, source.encoding, codes)
    text = _delimited.decode(content, source.encoding, [*wanted, *chain(*labels.values())])
    rows, delimiter = _delimited.split(text, source.delimiter, wanted)
    return extract_table(rows, labels, source.header_row, delimiter, _delimited.from_r(text))


def _typed(
    table: RawTable,
    names: list[Any],
    roles: dict[Column, ColumnRole],
    settings: CellSettings,
    only_wanted: bool,
) -> pd.DataFrame:
    analysed = {name for name, role in roles.items() if role.kind in ("number", "covariate")}
    pairs = zip(names, table.columns, strict=True)
    columns = [Cells(name, cells, table.rows, name in analysed) for name, cells in pairs]
    settings.delimiter, settings.columns = table.delimiter, columns
    typed = {
        j: convert(
            cells,
            roles.get(cells.name, ColumnRole("other")),
            settings,
            table.value_labels.get(j, {}),
        )
        for j, cells in enumerate(columns)
        if cells.name in roles or not only_wanted
    }
    settings.announce()
    frame = pd.DataFrame(typed, index=pd.Index(table.rows, name="row"))
    return frame.set_axis([names[j] for j in typed], axis=1)


def _index_by(frame: pd.DataFrame, participant: Column) -> pd.DataFrame:
    people = frame[participant]
    faulty = people.isna() | people.duplicated()
    if faulty.any():
        raise Kind.DUPLICATE_ROWS.error(
            f"Column {participant!r} is blank or repeats an earlier value "
            + RowList(frame.index[faulty])
            + ".",
            "Give each participant one row, or name the column of visits with "
            + Argument("visit", ...)
            + ".",
            column=participant,
        )
    return frame.set_index(participant, drop=False).rename_axis(None)
