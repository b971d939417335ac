"""Margins of non-inferiority and equivalence."""

from collections.abc import Sequence

import numpy as np

from smarterlearn._messages import Argument, Kind, is_number, must_be
from smarterlearn._types import Floats
from smarterlearn.inference._intervals._scales import SCALES, IntervalScale

#: The lower and the upper limit, one of which may be None.
Margin = Sequence[float | None]


def read_margin(margin: Margin, scale: str) -> tuple[float | None, float | None]:
    """Check a margin against the scale of the comparisons that it is for."""
    if scale in ("probability", "positive"):
        raise Kind.ARGUMENT.error(
            Argument("margin") + " is for comparisons, but these estimates are groups' means.",
            "Apply it to their pairwise, contrast or main_effect.",
        )
    link = SCALES[scale]
    limits = list(margin) if isinstance(margin, tuple | list | np.ndarray) else []
    if len(limits) == 2:
        ends = zip(limits, (-np.inf, np.inf), strict=True)
        limits = [None if isinstance(v, float) and v == end else v for v, end in ends]
    given = [limit for limit in limits if limit is not None]
    if len(limits) != 2 or not given or not all(map(is_number, given)):
        raise must_be(
            "margin",
            "a pair of a lower and an upper limit",
            margin,
            "For non-inferiority give one of them: (None, limit) if lower is better, and "
            "(limit, None) if higher is. For equivalence give both.",
        )
    low, high = (None if limit is None else float(limit) for limit in limits)
    if (low is not None and low >= link.null) or (high is not None and high <= link.null):
        raise Kind.ARGUMENT.error(
            Argument("margin") + f" is {(low, high)}, which does not enclose no difference.",
            f"The lower limit must be below {link.null}, and the upper one above it.",
        )
    if not link.inside(np.array(given, dtype=float)).all():
        stated = " to ".join(f"{limit:g}" for limit in (low, high) if limit is not None)
        raise Kind.ARGUMENT.error(
            Argument("margin") + f" is {stated}, but these comparisons lie between "
            f"{link.low} and {link.high}.",
            "Give it on their scale, as in 0.1 for ten percentage points or 0.8 for a ratio.",
        )
    return low, high


def margin_statistic(
    link: IntervalScale,
    estimate: Floats,
    std_error: Floats,
    margin: tuple[float | None, float | None],
) -> Floats:
    """How many standard errors each estimate lies inside the nearer limit (Schuirmann, 1987)."""
    sides = []
    for limit, sign in zip(margin, (1, -1), strict=True):
        if limit is not None:
            inward = sign * link.distance(estimate, limit)
            with np.errstate(divide="ignore", invalid="ignore"):
                sides.append(np.where(inward == 0, 0, inward / std_error))
    return np.min(sides, axis=0)
