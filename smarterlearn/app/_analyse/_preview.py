"""The first rows of an export, and what about it deserves a look."""

from collections.abc import Iterator, Mapping

import pandas as pd
from htmltools import Tag, TagList

from smarterlearn._messages import counted
from smarterlearn.app._analyse._table import DataTable
from smarterlearn.app._forms import _display as display
from smarterlearn.app._forms._fields import Field
from smarterlearn.trial import is_blank, label_text, missing_codes

#: The preview: enough to see that the file was read rightly, and quick to draw.
_ROWS_SHOWN, _COLUMNS_SHOWN, _CELL_LENGTH = 6, 60, 40
#: A number with more characters than this is previewed to six digits, to keep its column narrow.
_NUMBER_LENGTH = 8
#: The columns with likely missing codes that are named, before the rest are counted.
_CODED_SHOWN = 3
#: Conventions: a column with no telling name may hold ids if it has this many different values,
#: each in at least this many rows on average.
_FEWEST_PEOPLE, _FEWEST_VISITS = 10, 1.5


def _cell(value: object) -> str:
    """A value as the preview shows it."""
    text = "" if is_blank(value) else label_text(value)
    if isinstance(value, float) and len(text) > _NUMBER_LENGTH:
        text = f"{value:.6g}"
    return text if len(text) <= _CELL_LENGTH else f"{text[: _CELL_LENGTH - 1]}…"


def _repeated_ids(table: DataTable) -> pd.Series | None:
    """A column that seems to name the participants, if it names some of them twice."""
    frame, guess = table.frame.loc[:, ~table.frame.columns.duplicated()], table.guess
    if guess.participant is not None:
        ids = frame[guess.participant].dropna()
        return ids if ids.duplicated().any() else None
    for name in frame.columns if guess.treatments else ():
        if not _FEWEST_PEOPLE <= frame[name].nunique() <= len(frame) / _FEWEST_VISITS:
            continue
        one_arm = frame.groupby(name, observed=True)[guess.treatments[0]].nunique().max() == 1
        if one_arm and any(not frame.duplicated([name, visit]).any() for visit in guess.categories):
            return frame[name].dropna()
    return None


def _doubts(table: DataTable, fields: Mapping[str, Field]) -> Iterator[Tag]:
    """Notices that point to the field which would mend the reading."""
    ids = None if "participant" in table.read else _repeated_ids(table)
    if ids is not None:
        yield display.notice(
            f"Column “{ids.name}” names {ids.nunique():,} people in {len(ids):,} rows, and each "
            "row counts as a participant. If there is a row for each visit, choose the ",
            display.link_to(fields["participant"]),
            " and the visit column.",
        )
    found = [
        warning.problem
        for name, column in table.frame.items()
        if column.dtype.kind in "if" and name != table.guess.participant
        for warning in missing_codes(name, column.to_numpy(float, na_value=float("nan")))
    ]
    if found:
        more = len(found) - _CODED_SHOWN
        yield display.notice(
            " ".join(found[:_CODED_SHOWN]),
            f" The same goes for {counted(more, 'other column')}." if more > 0 else None,
            " These are read as numbers. If they stand for no value, list them under ",
            display.link_to(fields["missing"]),
            ".",
        )


def show(table: DataTable, fields: Mapping[str, Field]) -> TagList:
    """The first rows, and what reading them warned of. `fields` say how the file is read."""
    rows, columns = table.frame.shape
    head = table.frame.iloc[:_ROWS_SHOWN, :_COLUMNS_SHOWN].astype(object)
    shown = f"{rows:,} rows and {columns:,} columns. These are the first {len(head)} rows"
    shown += f" of the first {_COLUMNS_SHOWN} columns." if columns > _COLUMNS_SHOWN else "."
    cells = [list(map(_cell, row)) for row in head.itertuples(index=False)]
    grid = display.table("first_rows", list(map(_cell, head.columns)), cells, text=0)
    notices = [display.notice(table.wording.text(warning)) for warning in table.warnings]
    if not fields["missing"].locked:  # A loaded plan may settle them column by column.
        notices += _doubts(table, fields)
    return TagList(display.card(table.file.name, grid, note=shown), *notices)
