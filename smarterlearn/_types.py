"""Type aliases that all packages use."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Mask = NDArray[np.bool_]

#: A column's name, or its position in an array.
Column = str | int
#: One column or several.
ColumnOrColumns = Column | Sequence[Column]
#: A treatment option, or a value of a tailoring variable.
Label = str | int | float


class DataFrameLike(Protocol):
    """A data frame of any library: pandas, polars or Arrow."""

    @property
    def columns(self) -> object: ...

    def __len__(self) -> int: ...


#: A user's table `X`, of shape (n_participants, n_columns): a data frame or a 2D array.
TableLike = DataFrameLike | ArrayLike
#: A user's outcome `y`, of shape (n_participants,) or (n_participants, n_visits).
OutcomeLike = DataFrameLike | ArrayLike
#: What `random_state` takes.
RandomStateLike = (
    int | np.integer | np.random.Generator | np.random.RandomState | np.random.SeedSequence | None
)
