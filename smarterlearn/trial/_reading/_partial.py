"""A table at prediction, where an absent column counts as blank, so a misnamed one would too."""

from collections.abc import Sequence

import pandas as pd

from smarterlearn._messages import Kind, listing
from smarterlearn._types import Column
from smarterlearn.trial._design import _structure as structure
from smarterlearn.trial._design._design import SMARTDesign
from smarterlearn.trial._reading._frames import TRANSFORMER_HINT


def _loose(name: object) -> str:
    return "".join(filter(str.isalnum, str(name).casefold()))


def check_names(design: SMARTDesign, frame: pd.DataFrame, extra: Sequence[Column]) -> None:
    """Refuse a table that names its columns in another way than the design does."""
    last = design.stages[-1].treatment
    wanted = [*structure.history_columns(design, len(design.stages) - 1), last, *extra]
    names = frame.columns.tolist()
    present = set(names)
    absent = [column for column in wanted if column not in present]
    if not absent or not names:
        return
    if len(absent) == len(wanted):
        named, labelled = (any(isinstance(c, str) for c in group) for group in (wanted, names))
        if named and not labelled:
            raise Kind.NO_COLUMN.error(
                "X is an array, or has no column names, but the design finds its columns by name "
                f"({listing(wanted)}).",
                "Pass a DataFrame, such as pandas.DataFrame(X, columns=model.feature_names_in_)."
                + TRANSFORMER_HINT,
            )
        if labelled and not named:
            raise Kind.NO_COLUMN.error(
                f"X has column names ({listing(names)}), but the design finds its columns by "
                "position.",
                "Pass an array, with the columns in the order used in fitting.",
            )
    spare = {_loose(name): name for name in names if name not in wanted}
    for column in absent:
        near = spare.get(_loose(column))
        if near is not None:
            Kind.NO_COLUMN.warn(
                f"X has no column {column!r}, so it counts as blank for everyone.",
                f"If {near!r} is that column, rename it.",
                column=column,
            )
    if len(absent) == len(wanted) and design.stages[0].covariates:
        raise Kind.NO_COLUMN.error(
            f"X has none of the design's columns ({listing(wanted)}).",
            f"Its columns are [{listing(names, 12)}]." + TRANSFORMER_HINT,
        )
