"""The forms that the arguments of the planning functions take."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from smarterlearn._types import Floats
from smarterlearn.trial import Regime

# A dict's keys are the user's labels or paths. `Mapping` is invariant in its keys, so any narrower
# type than `Any` would refuse a plain ``dict[int, float]``.

#: One rate, or by the path so far either a rate or the probability of each response.
ResponseRates = float | Mapping[Any, float | Mapping[Any, float]] | pd.Series
#: One number, or numbers by a treatment path or its beginning.
ByPath = float | Mapping[Any, float] | pd.Series
#: Numbers by embedded regime.
ByRegime = Mapping[Any, float] | pd.Series
#: Two embedded regimes, or their names.
RegimePair = Sequence[str | Regime]
#: By treatment column, the cost of each option.
Costs = Mapping[Any, Mapping[Any, float]]
#: A half-width around every response rate, or a (low, high) interval for each.
RateIntervals = float | Mapping[Any, Sequence[float]]
#: How much worse the first group may be, or the lower and upper limit of its difference.
PlannedMargin = float | Sequence[float | None]
#: A number, or an array that broadcasts with the others.
Numbers = float | Floats
