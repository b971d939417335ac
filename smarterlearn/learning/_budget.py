"""The price of cost at which a learned regime just keeps to a budget."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from smarterlearn._doubly_robust import StageCosts
from smarterlearn._messages import Argument, Kind
from smarterlearn._types import Floats
from smarterlearn.learning._induction import InductionStep

#: The price grows by this factor, at most so many times: by then only costs count.
_GROWTH, _MAX_GROWTHS = 4.0, 12
#: Bisection stops after so many steps, or once no more than this share of the budget is left.
_MAX_BISECTIONS, _CLOSE = 12, 0.005
#: Leaving more than this share of a binding budget draws a warning.
_MUCH_UNSPENT = 0.1
#: A cost may exceed the budget by this share, which is rounding error.
_ROUNDING = 1e-12


class PricedFit(NamedTuple):
    """Backward induction at one price, and the mean cost per person of its regime."""

    price: float
    steps: list[InductionStep]
    cost: float


def fit_within_budget(
    fit_at: Callable[[float], PricedFit], budget: float, y: Floats, costs: Sequence[StageCosts]
) -> PricedFit:
    """The fit at the lowest price that is found to keep to the budget."""
    limit, low, fit = budget * (1 + _ROUNDING), 0.0, fit_at(0.0)
    if fit.cost <= limit:
        return fit
    gap = max(np.ptp(np.append(c.options, c.fixed[c.fixed > 0])) for c in costs if len(c.options))
    price = float(np.nanstd(y) or 1.0) / float(gap or max(c.fixed.max() for c in costs) or 1.0)
    for _ in range(_MAX_GROWTHS):
        fit = fit_at(price)
        if fit.cost <= limit:
            break
        low, price = price, price * _GROWTH
    else:
        raise Kind.INFEASIBLE.error(
            Argument("budget", budget) + " is below the cost of the cheapest regime, which is "
            f"{fit.cost:.4g}.",
            "Raise it. It is the mean cost per person, not a total.",
        )
    for _ in range(_MAX_BISECTIONS):
        if fit.cost >= (1 - _CLOSE) * budget:
            break
        middle = fit_at((low + fit.price) / 2)
        if middle.cost <= limit:
            fit = middle
        else:
            low = middle.price
    if fit.cost < (1 - _MUCH_UNSPENT) * budget:
        Kind.INFEASIBLE.warn(
            f"The regime spends {fit.cost:.3g} per person of a budget of {budget:.3g}. The next "
            "people to treat gain alike, and there is not enough for all of them.",
            "Only a lottery among them could use the rest, or a model that tells them apart.",
        )
    return fit
