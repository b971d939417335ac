"""The response rates over which a maximin design takes its worst case."""

import itertools

import numpy as np

from smarterlearn._messages import ByFrontEnd, check_fraction, is_number, listing
from smarterlearn.planning._arguments import RateIntervals
from smarterlearn.planning._errors import invalid, unsupported
from smarterlearn.planning._paths import Events, PathLayout, Rates, after, as_key, by_events

#: Points along each interval, by the number of intervals. For a fixed n the worst case is always
#: a corner, because efficiency is then a concave function of the rates over a linear one.
#: The counts are a convention that keeps the grid to at most 256 points.
_POINTS = {1: 11, 2: 5, 3: 3, 4: 2, 5: 2, 6: 2, 7: 2, 8: 2}


def _intervals(
    layout: PathLayout, rates: Rates, robust: RateIntervals
) -> dict[Events, tuple[float, float]]:
    binary = {key: p[layout.response_value] for key, p in rates.items() if layout.is_binary(p)}
    if not binary:
        raise invalid("robust", "needs a response that is coded 0 and 1, and the design has none.")
    if np.isscalar(robust):
        width = check_fraction("robust", robust, zero=True, one=True)
        return {key: (max(rate - width, 0), min(rate + width, 1)) for key, rate in binary.items()}
    given = by_events("robust", robust, "first treatment to a (low, high) interval")
    for key, ends in given.items():
        if key not in binary:
            raise invalid(
                "robust",
                f"has the key {as_key(key)!r}.",
                f"Its keys are those of response_rates: {listing(map(as_key, binary))}.",
            )
        pair = isinstance(ends, list | tuple) and len(ends) == 2 and all(map(is_number, ends))
        if not (pair and 0 <= ends[0] <= binary[key] <= ends[1] <= 1):
            raise invalid(
                "robust",
                f"for {as_key(key)!r} must be (low, high), between 0 and 1 and around the rate "
                f"{binary[key]:g}, but is {ends!r}.",
            )
    return given


def response_grid(
    layout: PathLayout, rates: Rates, robust: RateIntervals | None
) -> tuple[list[Rates], list[str]]:
    """The rates to guard against, and a sentence on them. Without `robust`, just `rates`."""
    intervals = {} if robust is None else _intervals(layout, rates, robust)
    intervals = {key: (low, high) for key, (low, high) in intervals.items() if low < high}
    if not intervals:
        return [rates], []
    if len(intervals) not in _POINTS:
        problem = f"varies {len(intervals)} rates, and at most {max(_POINTS)} can vary."
        remedy = ByFrontEnd("Give intervals for the least certain ones.", page="")
        raise unsupported("robust", problem, remedy)
    axes = [np.linspace(*ends, _POINTS[len(intervals)]) for ends in intervals.values()]
    grid = [
        rates | {key: layout.split(key, rate) for key, rate in zip(intervals, point, strict=True)}
        for point in itertools.product(*axes)
    ]
    ranges = "; ".join(
        f"{low:.3g} to {high:.3g} after {after(key)}" for key, (low, high) in intervals.items()
    )
    return grid, [f"The true response rate may be anywhere from {ranges}."]
