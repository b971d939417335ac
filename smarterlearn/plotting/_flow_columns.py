"""The columns behind a CONSORT diagram: reasons, outcomes and events."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from smarterlearn._messages import Argument, ByFrontEnd, Kind, Phrase, RowList, listing
from smarterlearn._types import Column, Floats, Mask, OutcomeLike, TableLike
from smarterlearn.trial import (
    Codebook,
    SMARTDesign,
    as_frame,
    column_name,
    get_column,
    match_labels,
    read_numbers,
    says_entered,
    says_stayed,
    structure,
)

#: Each row's reason as text, or "" for none.
Reasons = NDArray[np.object_]

#: A convention: a reason for leaving is hardly held by this share of those who stayed, if they are
#: at least that many.
_USUAL_SHARE, _FEWEST_STAYING = 0.5, 10


def _reasons(
    frame: pd.DataFrame,
    argument: str,
    column: Column | None,
    codebook: Codebook,
    is_no_reason: Callable[[str], bool],
) -> Reasons:
    if column is None:
        return np.full(len(frame), "", dtype=object)
    series = get_column(frame, column_name(argument, column), f"the reasons of those {argument}")
    codes, values = pd.factorize(series)
    texts = []
    for value in values:
        text = " ".join(Codebook.key(value).split())
        is_none = is_no_reason(text) or is_no_reason(codebook.level(column, value))
        texts.append("" if is_none else text)
    return np.array([*texts, ""], dtype=object)[codes]


def reasons_for_exclusion(
    frame: pd.DataFrame, column: Column | None, codebook: Codebook
) -> Reasons:
    """Why each person was only screened. A column that leaves nobody is an error."""
    reasons = _reasons(frame, "excluded", column, codebook, says_entered)
    if len(reasons) and (reasons != "").all():
        raise Kind.INCONSISTENT.error(
            f"Column {column!r} gives a reason for excluding everyone.",
            'For those who entered the trial, leave it blank or write "eligible".',
            column=column,
        )
    return reasons


def reasons_for_leaving(frame: pd.DataFrame, column: Column | None, codebook: Codebook) -> Reasons:
    """Why each person left."""
    return _reasons(frame, "lost", column, codebook, says_stayed)


def screened_out(
    data: TableLike, excluded: Column | None, codebook: Codebook | None = None
) -> Mask:
    """The rows with a reason in the column `excluded`, which take no part in an analysis."""
    return reasons_for_exclusion(as_frame(data, "data"), excluded, codebook or Codebook()) != ""


def warn_if_treated(design: SMARTDesign, excluded: pd.DataFrame, column: Column) -> None:
    """Warn of rows that have a reason for exclusion, and a first treatment too."""
    stage = design.stages[0]
    series = get_column(excluded, stage.treatment, "a treatment")
    treated = match_labels(series, structure.labels(stage)) >= 0
    if treated.any():
        Kind.INCONSISTENT.warn(
            f"Column {column!r} gives a reason for exclusion "
            + RowList(excluded.index[treated])
            + f", but {stage.treatment!r} holds a treatment there.",
            "They are drawn as never randomized. If they were randomized, they belong in the "
            "analysis: move the reason to the column of those lost.",
            column=column,
        )


def warn_if_usual(reasons: Reasons, column: Column) -> None:
    """Warn if most of those with the outcome, whose `reasons` these are, share one for leaving."""
    counts = pd.Series(reasons[reasons != ""]).value_counts()
    if len(reasons) >= _FEWEST_STAYING and (counts > _USUAL_SHARE * len(reasons)).any():
        Kind.INCONSISTENT.warn(
            f"Column {column!r} holds {counts.index[0]!r} for {counts.iloc[0]} of the "
            f"{len(reasons)} people with the outcome, and they are drawn as having withdrawn.",
            'If it means that they stayed, leave it blank or write "completed".',
            column=column,
        )


def outcome_table(frame: pd.DataFrame, y: str | Sequence[str] | OutcomeLike) -> pd.DataFrame:
    """The outcome's columns, whether `y` names them or holds them."""
    names = [y] if isinstance(y, str) else y
    if isinstance(names, list | tuple) and names and all(isinstance(n, str) for n in names):
        return pd.concat([get_column(frame, name, "an outcome") for name in names], axis=1)
    table = _as_table(y)
    if len(table) != len(frame):
        raise Kind.ALIGNMENT.error(
            f"y has {len(table)} rows but data has {len(frame)}.",
            "Name the outcome's column, or give one value for each row of data.",
        )
    return table if isinstance(y, pd.Series | pd.DataFrame) else table.set_axis(frame.index)


def _as_table(y: Any) -> pd.DataFrame:
    if isinstance(y, np.ndarray) and y.dtype.names:  # scikit-survival puts the event first.
        fields = sorted(y.dtype.names, key=lambda name: y.dtype[name].kind == "b")
        return pd.DataFrame({name: y[name] for name in fields})
    if isinstance(y, pd.Series):
        return y.to_frame("y" if y.name is None else y.name)
    return as_frame(y, "y") if hasattr(y, "columns") else pd.DataFrame(np.asarray(y))


@dataclass(frozen=True)
class Endings:
    """How each person's follow-up ended. Those with neither event were censored."""

    event: Mask
    #: None if no code competes.
    competing: Mask | None = None


def read_endings(
    outcomes: pd.DataFrame | None, survival: bool | None, event_codes: Mapping[str, Any] | None
) -> Endings | None:
    """Who had which event, if the outcome is a time and an event."""
    if event_codes is not None:
        return _coded_endings(outcomes, survival, event_codes)
    columns: list[Floats] = []
    if survival is not False and outcomes is not None and outcomes.shape[1] == 2:
        columns = [
            read_numbers(values, f"The outcome {name!r}") for name, values in outcomes.items()
        ]
    fits = bool(columns) and (columns[0] >= 0).all() and np.isin(columns[1], (0, 1)).all()
    if survival and not fits:
        found = "none" if outcomes is None else listing(outcomes.columns)
        raise Kind.OUTCOME.error(
            Phrase(
                "{} needs two columns without blanks: a time, then an event coded 1, or 0 if "
                "censored. Those given are {}.",
                ByFrontEnd(Argument("survival", True), elsewhere="A survival outcome"),
                found,
            ),
            "Name other codes with " + Argument("event_codes") + ".",
        )
    # Two visits of a binary outcome are no time and event.
    if not fits or (survival is None and np.isin(columns[0], (0, 1)).all()):
        return None
    return Endings(columns[1] == 1)


def _coded_endings(
    outcomes: pd.DataFrame | None, survival: bool | None, event_codes: Mapping[str, Any]
) -> Endings:
    from smarterlearn.survival import event_roles

    if survival is False or outcomes is None or outcomes.shape[1] != 2:
        raise Kind.ARGUMENT.error(
            Argument("event_codes") + " goes only with a survival outcome.",
            "Give y as a time and an event, or leave the codes out.",
        )
    roles = event_roles(outcomes.iloc[:, 1], event_codes)
    blank = roles.isna().to_numpy()
    if blank.any():
        raise Kind.BLANK.error(
            f"Column {roles.name!r} is blank " + RowList(roles.index[blank]) + ".",
            "Everyone needs an event code. For someone who was lost, give one for censoring.",
            column=roles.name,
        )
    competing = (roles == "competing").to_numpy() if "competing" in roles.cat.categories else None
    return Endings((roles == "event").to_numpy(), competing)
