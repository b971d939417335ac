"""A look at a running trial that says nothing about its arms."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from smarterlearn._messages import Kind, RowList, listing
from smarterlearn._types import Column, Floats, OutcomeLike, TableLike
from smarterlearn.trial import (
    UNLISTED,
    SMARTDesign,
    as_frame,
    check_design,
    get_column,
    label_text,
    match_labels,
    read_outcome,
    structure,
    unlisted_error,
)


def _pooled_responses(design: SMARTDesign) -> dict[Column, list[Any]]:
    """The response columns, with their values, whose pooled shares reveal no arm's own."""
    treatments = {stage.treatment for stage in design.stages}
    responses: dict[Column, list[Any]] = {}
    hidden = set()
    for stage in design.stages:
        columns = structure.tailoring(stage)
        rows = [dict(zip(columns, b.history, strict=True)) for b in structure.branches(stage)]
        for column in (column for column in columns if column not in treatments):
            by_arm = defaultdict(set)
            for row in rows:
                by_arm[tuple(v for c, v in row.items() if c in treatments)].add(row[column])
            values = list(dict.fromkeys(row[column] for row in rows))
            if None in values or any(found != set(values) for found in by_arm.values()):
                hidden.add(column)
            responses.setdefault(column, values)
    return {column: values for column, values in responses.items() if column not in hidden}


def _outcomes(y: Any, X: TableLike, index: pd.Index) -> dict[str, float]:
    fields = getattr(getattr(y, "dtype", None), "names", None)
    if fields:  # scikit-survival puts the event first.
        y = np.column_stack([y[name] for name in sorted(fields, key=lambda n: y[n].dtype == bool)])
    values, names = read_outcome(y, X, index)
    if len(names) > 2:
        problem = f"y has {len(names)} columns ({listing(names)})."
        raise Kind.SHAPE.error(problem, "Give the final outcome, or a time and an event column.")
    known: Floats = values[~np.isnan(values).any(axis=1), -1]
    if len(names) == 1:
        mean = known.mean() if len(known) else np.nan
        return {
            "outcomes": len(known),
            "mean": mean,
            "sd": known.std(ddof=1) if len(known) > 1 else np.nan,
        }
    wrong = ~np.isin(values[:, 1], (0, 1)) & ~np.isnan(values[:, 1])
    if wrong.any():
        raise Kind.OUTCOME.error(
            f"Two columns of y are a time and an event, but {names[1]!r} holds "
            f"{listing(np.unique(values[wrong, 1]), 3)} " + RowList(index[wrong]) + ".",
            "Code an event as 1 and censoring as 0. For repeated measures, give the last visit.",
            column=names[1],
        )
    return {"outcomes": len(known), "events": known.sum()}


def blinded(design: SMARTDesign, X: TableLike, y: OutcomeLike) -> pd.Series:
    """Summarize a running trial without reading a treatment column.

    This spends no alpha, and its SD and response rates may resize the trial through
    `smarterlearn.planning`. It leaves out whatever could reveal an arm's response rate: how many
    were randomized again, and a response that is blank by design or coded differently in some arm.

    Parameters
    ----------
    design : SMARTDesign
        The trial.
    X : DataFrame of shape (n_participants, n_columns)
        One row per participant so far. It need not hold the treatments.
    y : Series or DataFrame, of shape (n_participants,) or (n_participants, 2)
        The outcome, blank where it is not known; or a time and an event column.

    Returns
    -------
    Series
        `enrolled`, `outcomes`, the pooled `mean` and `sd` (or `events`), and the share of each
        response, as ``"R = 1"``, among the first stage's participants who were assessed.

    See Also
    --------
    Boundaries : Stopping boundaries for unblinded looks.
    smarterlearn.planning.size_regimes : The size to compare two embedded regimes.

    Examples
    --------
    >>> from smarterlearn import SMARTDesign
    >>> X = pd.DataFrame({"R": [1, 0, 0, 0, None], "Y": [3, 5, 7, None, None]})
    >>> blinded(SMARTDesign.nonresponders_rerandomized(), X, X["Y"]).to_dict()
    {'enrolled': 5.0, 'outcomes': 3.0, 'mean': 5.0, 'sd': 2.0, 'R = 0': 0.75, 'R = 1': 0.25}
    """
    check_design(design)
    frame = as_frame(X)
    figures = {"enrolled": len(frame), **_outcomes(y, X, frame.index)}
    started = np.ones(len(frame), dtype=bool)
    for marker in (stage.enrichment for stage in design.stages if stage.enrichment is not None):
        started &= match_labels(get_column(frame, marker, "who joined late"), [False, True]) != 1
    for column, labels in _pooled_responses(design).items():
        series = get_column(frame, column, "a response")
        codes = match_labels(series, labels)
        unlisted = codes == UNLISTED
        if unlisted.any():
            raise unlisted_error(series, unlisted, labels, "")
        counts = np.bincount(codes[started & (codes >= 0)], minlength=len(labels))
        for label, count in zip(labels, counts, strict=True):
            figures[f"{column} = {label_text(label)}"] = count / (counts.sum() or np.nan)
    return pd.Series(figures, dtype=float, name="blinded")
