"""Row labels for results. Building an index of text costs more than a small table does."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import pandas as pd


@lru_cache(maxsize=64)
def _of_text(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(names)


def index_of(names: Sequence[Any]) -> Any:
    """A view of a kept index, so that naming one result's index changes no other."""
    return _of_text(tuple(names)).view() if all(type(name) is str for name in names) else names
