"""Type aliases that all packages use."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Protocol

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

#: A floor for a divisor that may be 0. Near the least double, it changes no other quotient.
TINY = 1e-300


class SklearnModel(Protocol):
    """A scikit-learn regressor or classifier, or a pipeline or search that ends in one."""

    def fit(self, *args: Any, **kwargs: Any) -> Any: ...


class SklearnTransformer(SklearnModel, Protocol):
    """A scikit-learn transformer, such as a scaler or an imputer."""

    def transform(self, *args: Any, **kwargs: Any) -> Any: ...


class Splitter(Protocol):
    """A scikit-learn splitter, which yields the rows of each training set and its test fold."""

    def split(self, *args: Any, **kwargs: Any) -> Iterable[tuple[Ints, Ints]]: ...

    def get_n_splits(self, *args: Any, **kwargs: Any) -> int: ...


#: What `cv` takes: a number of folds, a splitter, or the (train, test) rows themselves.
CrossValidation = int | Splitter | Iterable[tuple[Ints, Ints]]
#: A nuisance model: a formula, the name of a built-in model, or a scikit-learn model.
ModelOrFormula = str | SklearnModel
#: What `propensity` takes: a model by treatment column. The keys are `Any` because a mapping with
#: keys of `str` alone is no mapping with keys of `Column`.
PropensityModels = Mapping[Any, ModelOrFormula | None]
