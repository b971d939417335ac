"""The table of summaries. Each module enters its rows when it is imported."""

from smarterlearn._analysis._summaries import _means, _ordinal, _survival
from smarterlearn._analysis._summaries._base import (
    SUMMARIES,
    Summary,
    add_summary,
    summary_for,
    summary_of,
)
