"""The columns that say how treatments were assigned: people's own probabilities, and clusters."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from smarterlearn._messages import Identifying, InputError, Kind, RowList, listing
from smarterlearn._types import Floats, Ints, Mask
from smarterlearn.trial._arrays import StageArrays
from smarterlearn.trial._design._stage import Stage
from smarterlearn.trial._reading._columns import distinct, is_blank, read_numbers

#: Raises an error, or records it so that the reading can go on.
Fail = Callable[[InputError], None]


def read_probabilities(series: pd.Series, randomized: Mask, fail: Fail) -> Floats:
    """Each person's probability of the treatment received; 1 where not randomized."""
    values, column = np.ones(len(series)), series.name
    try:
        values[randomized] = read_numbers(series[randomized], f"Column {column!r}")
    except InputError as error:
        fail(error)
    wrong = ~((values > 0) & (values <= 1))
    if wrong.any():
        problem = (
            f"Column {column!r} holds {listing(np.unique(values[wrong]), 5)} "
            + RowList(series.index[wrong])
            + "."
        )
        remedy = (
            "Everyone randomized needs the probability of the treatment that they received, "
            "above 0 and at most 1."
        )
        fail(Kind.OUT_OF_RANGE.error(problem, remedy, column=column))
    return values


def read_clusters(
    series: pd.Series, stages: Sequence[tuple[Stage, StageArrays]], fail: Fail
) -> Ints:
    """Each person's cluster as a code. It must have one treatment in each history of `stages`."""
    (codes, names), column = distinct(series), series.name
    blank = np.array([*map(is_blank, names), True])[codes]
    if blank.any():
        problem = f"Column {column!r} is blank " + RowList(series.index[blank]) + "."
        fail(Kind.BLANK.error(problem, "Name everyone's cluster.", column=column))
        return np.arange(len(codes))
    for stage, arrays in stages:
        group = (codes * len(stage._branches) + arrays.history)[arrays.randomized]
        received = arrays.treatment[arrays.randomized]
        example = np.zeros(len(names) * len(stage._branches), dtype=np.intp)
        example[group] = received
        mixed = np.unique(codes[arrays.randomized][example[group] != received])
        if len(mixed):
            which = Identifying(
                f"the clusters {listing([names[c] for c in mixed], 5)}",
                f"{len(mixed)} of the clusters",
            )
            problem = (
                f"Column {stage.treatment!r} varies within " + which + f" of column {column!r}."
            )
            remedy = (
                "A randomized cluster has one treatment; correct the data, or drop cluster= "
                "from the design if people were randomized one by one."
            )
            fail(Kind.INCONSISTENT.error(problem, remedy, column=column))
    # Numbering by name keeps resamples of clusters the same in any row order.
    return np.argsort(np.argsort([str(name) for name in names]))[codes]
