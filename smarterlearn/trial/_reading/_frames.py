"""A user's table of any library, seen as a pandas frame."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from smarterlearn._messages import ByFrontEnd, Kind
from smarterlearn._types import TableLike

if TYPE_CHECKING:
    import narwhals
    import pyarrow

TRANSFORMER_HINT = ByFrontEnd(
    " If a Pipeline step changed the table, wrap that step in smarterlearn.CovariateTransformer, "
    "which passes the design's other columns through by name.",
    elsewhere="",
)


def as_array(values: object) -> NDArray[Any]:
    """An array in which a list's numbers stay numbers, even beside text."""
    return np.asarray(values, dtype=object if isinstance(values, list | tuple) else None)


def as_frame(table: TableLike, name: str = "X") -> pd.DataFrame:
    """View a pandas, polars or Arrow table, or an array, as a pandas frame. Never write to it."""
    if isinstance(table, pd.DataFrame):
        return table
    if hasattr(type(table), "collect"):
        raise Kind.SHAPE.error(f"{name} is a lazy frame.", f"Pass {name}.collect().")
    if hasattr(table, "columns"):
        import narwhals

        frame = narwhals.from_native(table, eager_only=True, pass_through=True)
        if isinstance(frame, narwhals.DataFrame):
            columns = {c: _from_narwhals(frame.get_column(c)) for c in frame.columns}
            return pd.DataFrame(columns, index=pd.RangeIndex(len(frame)))
    if hasattr(table, "toarray"):
        raise Kind.SHAPE.error(f"{name} is sparse, which is not supported.", TRANSFORMER_HINT)
    array = as_array(table)
    if array.ndim != 2:
        raise Kind.SHAPE.error(
            f"{name} must be a table with one row per participant (a pandas or polars DataFrame, "
            f"or a 2D array), but is a {type(table).__name__} of shape {array.shape}.",
            "Reshape your data; for one person, pass frame.iloc[[i]].",
        )
    return pd.DataFrame(array, copy=False)


def _from_narwhals(series: "narwhals.Series[Any]") -> Any:
    """One column. Going through numpy spares polars users the need for pyarrow."""
    import narwhals

    dtype = series.dtype
    if isinstance(dtype, narwhals.Enum):
        return pd.Categorical(series.to_numpy(), list(dtype.categories), ordered=True)
    if dtype == narwhals.Categorical:
        native = series.to_native()
        if series.implementation.is_pyarrow():
            return _from_dictionary(native)
        # polars numbers the levels as they turn up, across columns, so their order means nothing.
        return pd.Categorical(series.to_numpy())
    usual = (
        dtype.is_numeric() or dtype.is_temporal() or dtype in (narwhals.String, narwhals.Boolean)
    )
    if usual and dtype != narwhals.Int128:
        return series.to_numpy()
    return np.fromiter(series.to_list(), dtype=object, count=len(series))


def _from_dictionary(column: "pyarrow.Array") -> Any:
    """An Arrow dictionary as a `pandas.Categorical`, with its levels in their order."""
    return column.to_pandas().array


def with_categories(series: pd.Series) -> pd.Series:
    """The column, made categorical if Arrow holds it as a dictionary."""
    dtype = series.dtype
    if not isinstance(dtype, pd.ArrowDtype):
        return series
    import pyarrow

    if not pyarrow.types.is_dictionary(dtype.pyarrow_dtype):
        return series
    return pd.Series(_from_dictionary(pyarrow.array(series)), series.index, name=series.name)
