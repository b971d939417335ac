"""A trial's export, read into the table that the estimators take."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, get_args

import pandas as pd

from smarterlearn._messages import (
    Argument,
    InputError,
    Kind,
    RowList,
    check_count,
    check_option,
    listing,
    prefixed,
    suggestion,
    warn,
)
from smarterlearn._types import Column, Label
from smarterlearn.io._disk import FilePath, as_path, read_bytes
from smarterlearn.io._tables import _delimited, _long, _packages, _workbook
from smarterlearn.io._tables._cells import Cells, DecimalMark, loose, spelling
from smarterlearn.io._tables._convert import CellSettings, ColumnRole, convert
from smarterlearn.io._tables._layout import MAX_BYTES, TOO_LARGE, RawTable, extract_table
from smarterlearn.trial import SMARTDesign, check_design, column_names, label_text, structure

_PARTICIPANT = ColumnRole("identifier", coded=False)
_VISIT = ColumnRole("visit")


def read_data(
    path: FilePath,
    design: SMARTDesign | None = None,
    *,
    outcomes: str | Iterable[str] = (),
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
    path : str or Path
        The file.
    design : SMARTDesign, optional
        With it, columns and labels come back as the design spells them, whatever their letter case
        or spacing in the file, and a label such as "None" or "NA" is not taken for missing.
    outcomes : str or list of str
        The outcomes, and any other columns outside the design that must hold numbers.
    missing : list
        Further codes for a missing value, such as ``[-99, "UNK"]``. They apply to every column
        but `participant`.
    participant, visit : str, optional
        For a file with a row per visit, the columns that say whose row it is and from which visit.
        A REDCap export with event names needs neither. Each outcome becomes one column per visit,
        named like ``score_week_12``, and only these and the design's columns are returned.
    visits : list, optional
        The visits to keep, in time order. Needed if their names do not show the order.
    sheet : str, optional
        The name of a workbook's sheet; by default the one with the design's columns.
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
    export = load(path, design, column_names("outcomes", outcomes), source)
    warn(*export.repeats)
    return export.frame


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

    def columns(self, names: Iterable[Column]) -> list[Column]:
        """These names, with each repeated measure replaced by its column at every visit."""
        wide: list[Column] = []
        for name in names:
            at_visits = [f"{name}_{label_text(visit)}" for visit in self.visits]
            wide += at_visits if name in self.repeated else [name]
        return wide


def load(
    path: FilePath,
    design: SMARTDesign | None,
    outcomes: Sequence[Column],
    source: Source,
    *,
    named: Sequence[Column] = (),
) -> Export:
    """Do the work of `read_data`. `named` has further columns to find and to keep."""
    participant, visit, visits = source.participant, source.visit, source.visits
    roles = _roles(design, outcomes)
    roles |= {column: ColumnRole("other") for column in named if column not in roles}
    keys = ((visit, _VISIT), (participant, _PARTICIPANT))
    roles |= {column: role for column, role in keys if column is not None}
    repeats: Sequence[Warning] = ()
    content = read_bytes(path, MAX_BYTES, TOO_LARGE)
    try:
        table = _read_cells(path, content, roles, source)
        names = _rename(table.names, list(roles))
        if design is not None and not {*names} & {*roles}:
            raise Kind.NO_COLUMN.error(
                f"None of the design's columns is among {listing(names)}.",
                "If the file and the design belong together, say where the names are with "
                + Argument("header_row", ...)
                + " or "
                + Argument("delimiter", ...)
                + ".",
            )
        redcap = _long.redcap_keys(names, table.columns) if visit is None else None
        if redcap is not None:
            records, events, several = redcap
            if events not in roles and (outcomes or (several and design is not None)):
                visit, participant = events, records if participant is None else participant
                roles |= {visit: _VISIT, participant: _PARTICIPANT}
        _check_keys(names, participant, visit, visits)
        repeated = () if visit is None else _find_repeated(names, roles, outcomes)
        only_wanted = visit is not None and design is not None
        frame = _typed(table, names, roles, source, only_wanted)
        if visit is None and design is not None:
            frame = _long.without_repeating_forms(frame, [c for c in roles if c != participant])
        if visit is not None and participant is not None:
            if design is None and named:
                frame = _long.without_varying(frame, participant, list(roles))
            frame, visits = _long.widen(frame, participant, visit, repeated, visits, design)
            frame.columns = pd.Index(_rename(list(frame.columns), list(roles)))
        elif participant is not None:
            frame = _index_by(frame, participant)
        elif design is not None:
            repeats = _long.check_one_row_each(frame, design)
    except InputError as error:
        raise prefixed(f"{as_path(path)}: ", error) from None
    return Export(frame, tuple(visits or ()), repeated, participant, repeats)


def _roles(design: SMARTDesign | None, outcomes: Sequence[Column]) -> dict[Column, ColumnRole]:
    roles: dict[Column | None, ColumnRole] = {}
    labels: dict[Column, list[Label]] = {}
    for stage in () if design is None else check_design(design).stages:
        roles |= dict.fromkeys(stage.covariates, ColumnRole("covariate"))
        roles |= {
            stage.probability: ColumnRole("number"),
            stage.enrichment: ColumnRole("label", (False, True)),
        }
        for branch in structure.branches(stage):
            labels.setdefault(stage.treatment, []).extend(branch.labels)
            for column, value in zip(structure.tailoring(stage), branch.history, strict=True):
                labels.setdefault(column, []).extend([] if value is None else [value])
    roles |= dict.fromkeys(outcomes, ColumnRole("number"))
    roles |= {c: ColumnRole("label", tuple(dict.fromkeys(values))) for c, values in labels.items()}
    roles[None if design is None else design.cluster] = ColumnRole("identifier")
    return {column: role for column, role in roles.items() if column is not None}


def _read_cells(
    path: FilePath, content: bytes, roles: dict[Column, ColumnRole], source: Source
) -> RawTable:
    wanted, labels = list(roles), {column: role.labels for column, role in roles.items()}
    kind = _packages.file_kind(as_path(path), content)
    if kind == "workbook":
        sheet = _workbook.read_sheet(content, source.sheet, wanted)
        return extract_table(sheet, labels, source.header_row)
    if source.sheet is not None:
        raise Kind.ARGUMENT.error(
            "This is not a workbook, so leave out " + Argument("sheet", ...) + "."
        )
    if kind != "text":
        return _packages.read_package(as_path(path), kind, source.encoding)
    text = _delimited.decode(content, source.encoding, [*wanted, *chain(*labels.values())])
    rows, delimiter = _delimited.split(text, source.delimiter, wanted)
    return extract_table(rows, labels, source.header_row, delimiter, _delimited.from_r(text))


def _rename(found: Sequence[object], wanted: Sequence[Column]) -> list[Any]:
    """The file's column names, with each wanted one spelt as it was asked for."""
    names, settled = list(found), set()
    for key in (str, spelling, loose):
        keys = [key(name) for name in found]
        for column in wanted:
            if column in settled:
                continue
            target = key(column)
            places = [j for j, k in enumerate(keys) if k == target and names[j] not in settled]
            if len(places) > 1:
                raise Kind.LAYOUT.error(
                    f"The columns {listing([found[j] for j in places])} could each be {column!r}.",
                    "Rename all but one of them.",
                    column=column,
                )
            if places:
                names[places[0]] = column
                settled.add(column)
    return names


def _check_keys(
    names: list[Any],
    participant: Column | None,
    visit: Column | None,
    visits: Sequence[object] | None,
) -> None:
    for setting, column in (("participant", participant), ("visit", visit)):
        if column is not None and column not in names:
            raise Kind.NO_COLUMN.error(
                Argument(setting, column)
                + f" is not a column. The columns are {listing(names, 12)}.",
                suggestion(column, names),
                column=column,
            )
    if (visit is None and visits is not None) or (
        visit is not None and participant in (None, visit)
    ):
        raise Kind.ARGUMENT.error(
            "A file with a row per visit needs two columns: "
            + Argument("participant", ...)
            + " and "
            + Argument("visit", ...)
            + "."
        )


def _find_repeated(
    names: list[Any], roles: dict[Column, ColumnRole], outcomes: Sequence[Column]
) -> tuple[Column, ...]:
    """The columns measured at each visit: outcomes, and those asked for as NAME_VISIT."""
    repeated = [column for column in outcomes if column in names]
    for column in [column for column in roles if column not in names]:
        stems = [name for name in names if loose(column).startswith(f"{loose(name)} ")]
        if stems:
            stem = max(stems, key=lambda name: len(str(name)))
            repeated.append(stem)
            roles.setdefault(stem, roles[column])
    if not repeated:
        raise Kind.ARGUMENT.error(
            "A file with a row per visit needs the name of an outcome that is measured at each "
            "visit (" + Argument("outcomes", ...) + f"). Its columns are {listing(names, 20)}.",
            suggestion(outcomes[0], names) if outcomes else "",
        )
    return tuple(dict.fromkeys(repeated))


def _typed(
    table: RawTable,
    names: list[Any],
    roles: dict[Column, ColumnRole],
    source: Source,
    only_wanted: bool,
) -> pd.DataFrame:
    if isinstance(source.missing, str) or not isinstance(source.missing, Iterable):
        codes = [source.missing]
    else:
        codes = list(source.missing)
    analysed = {name for name, role in roles.items() if role.kind in ("number", "covariate")}
    pairs = zip(names, table.columns, strict=True)
    columns = [Cells(name, cells, table.rows, name in analysed) for name, cells in pairs]
    settings = CellSettings(codes, source.decimal, source.value_labels, table.delimiter, columns)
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
