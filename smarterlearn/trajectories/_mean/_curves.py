"""Trajectories derived from the design: functions of time, times effects of the choices so far."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from smarterlearn._compat import restore_state
from smarterlearn._messages import Kind, listing
from smarterlearn._models import independent_columns
from smarterlearn._options import Trajectory
from smarterlearn._types import Floats, Ints, Mask
from smarterlearn.trajectories._mean._choices import Columns, RegimeChoices
from smarterlearn.trajectories._mean._schedule import Schedule


@dataclass(frozen=True)
class SplineBasis:
    """Splines that are 0 up to `start` and constant after `end`; for degree 1, time spent."""

    start: float
    end: float
    degree: int = 1
    knots: tuple[float, ...] = ()

    @property
    def names(self) -> list[str]:
        span = f"[{self.start:g}, {self.end:g}]"
        if self.degree == 1:
            return [f"time{span}"]
        return [f"spline{span}.{j + 1}" for j in range(self.degree + len(self.knots))]

    def __call__(self, times: Floats) -> Floats:
        inside = np.clip(times, self.start, self.end)
        if self.degree == 1:
            return (inside - self.start)[..., None]
        from scipy.interpolate import BSpline

        ends = np.ones(self.degree + 1)
        knots = np.concatenate([self.start * ends, self.knots, self.end * ends])
        return BSpline(knots, np.eye(len(knots) - len(ends))[:, 1:], self.degree)(inside)


@dataclass(frozen=True)
class VisitIndicator:
    """An indicator of one visit, or of all times if `time` is None."""

    time: float | None = None

    @property
    def names(self) -> list[str]:
        return ["" if self.time is None else f"time={self.time:g}"]

    def __call__(self, times: Floats) -> Floats:
        return (np.ones_like(times) if self.time is None else 1.0 * (times == self.time))[..., None]


class DesignCurve:
    """Columns that are each one function of time, times one effect of the regime's choices."""

    #: Whether the columns depend on baseline data.
    personal = False

    def __init__(
        self, terms: Sequence[tuple[SplineBasis | VisitIndicator, Columns]], by_visit: bool
    ) -> None:
        #: Whether the curve is defined at the scheduled visits only.
        self.by_visit = by_visit
        self._bases = [basis for basis, _ in terms]
        pieces = [basis for basis in self._bases if isinstance(basis, SplineBasis)]
        #: Between these times every column is a polynomial of at most `degree`.
        self.joins = sorted({t for p in pieces for t in (p.start, *p.knots, p.end)})
        self.degree = max((piece.degree for piece in pieces), default=1)
        functions = [(name, effects) for basis, effects in terms for name in basis.names]
        columns = [(j, name, *e) for j, (name, es) in enumerate(functions) for e in es.items()]
        self.names = [":".join(filter(None, column[1:3])) or "Intercept" for column in columns]
        self._function = np.array([column[0] for column in columns])
        self._effects = np.column_stack([column[3] for column in columns])
        self._kept: tuple[bytes, Floats] | None = None

    __setstate__ = restore_state

    def matrix(self, regimes: Ints, times: Floats, baseline: object = None) -> Floats:
        """People by copies by visits by columns, from each copy's regime and the visit times."""
        values = np.concatenate([basis(times) for basis in self._bases], axis=-1)
        return values[:, None, :, self._function] * self._effects[regimes][:, :, None]

    def grid(self, times: Floats) -> Floats:
        """Regimes by times by columns. The last is kept, since repeated fits ask for the same."""
        key, kept = times.tobytes(), self._kept
        if kept is None or kept[0] != key:
            self._kept = kept = key, self.matrix(np.arange(len(self._effects))[None], times)[0]
        return kept[1]

    def offset(self, regimes: Ints, times: Floats, baseline: object = None) -> None:
        """Only a formula can have an offset."""

    def _independent(self, times: Floats) -> Mask:
        grid = self.matrix(np.arange(len(self._effects))[None], times[None])
        return independent_columns(grid.reshape(-1, len(self.names)))

    def drop_redundant(self, first: float, last: float) -> None:
        """Leave out columns that change nothing between these times, as without a baseline."""
        edges = np.unique(np.clip([first, *self.joins, last], first, last))
        keep = self._independent(np.linspace(edges[:-1], edges[1:], self.degree + 2).ravel())
        self.names = list(itertools.compress(self.names, keep))
        self._function, self._effects = self._function[keep], self._effects[:, keep]


def design_curve(
    choices: RegimeChoices,
    schedule: Schedule,
    trajectory: Trajectory,
    degree: int | None,
    knots: tuple[float, ...] | None,
) -> DesignCurve:
    """The piecewise, spline or saturated model of a design at these visits."""
    visits = tuple(schedule.nominal.tolist()), tuple(schedule.latest.tolist()), schedule.earliest
    return _cached(choices, *visits, schedule.own, trajectory, degree, knots)


@lru_cache(maxsize=32)
def _cached(
    choices: RegimeChoices,
    nominal: tuple[float, ...],
    latest: tuple[float, ...],
    earliest: float,
    own: bool,
    trajectory: Trajectory,
    degree: int | None,
    knots: tuple[float, ...] | None,
) -> DesignCurve:
    if len(nominal) == 1:
        return DesignCurve([(VisitIndicator(), choices.effects(np.inf))], by_visit=True)
    choices.require_starts()
    if trajectory == "saturated":
        terms = [
            (VisitIndicator(t), choices.effects(last))
            for t, last in zip(nominal, latest, strict=True)
        ]
        return DesignCurve(terms, by_visit=True)
    # A visit that is meant for the end of a piece is often held a little after it.
    slack = np.diff(nominal).min() / 4 if own else 0.0
    starts = [start for start in choices.starts if start < nominal[-1] - slack]
    opening = min(starts, default=nominal[0])
    edges = [*([earliest] if nominal[0] < opening - slack or not starts else []), *starts]
    edges.append(latest[-1])
    outside = [knot for knot in knots or () if not earliest < knot < latest[-1]]
    if outside:
        raise Kind.ARGUMENT.error(
            f"knots holds {listing(outside)}, but knots must lie strictly between the first and "
            f"last visits ({earliest:g} and {latest[-1]:g})."
        )
    pieces = []
    for start, end in itertools.pairwise(edges):
        visits = sum(start + slack < time <= end + slack for time in nominal)
        if start == edges[0] and nominal[0] > start + slack:
            # Without a baseline visit, the first one determines the intercept.
            visits -= 1
        inner = None if knots is None else tuple(knot for knot in knots if start < knot < end)
        pieces += _pieces(
            start, end, visits, 1 if trajectory == "piecewise" else degree or 2, inner
        )
    constant = (VisitIndicator(), choices.effects(-np.inf))
    curve = DesignCurve([constant, *((p, choices.effects(p.end)) for p in pieces)], by_visit=False)
    curve.drop_redundant(nominal[0], latest[-1])
    if own:
        return curve
    found = curve._independent(np.array(nominal))
    if not found.all():
        raise Kind.RANK.error(
            f"The model is not of full rank: visits at {listing(nominal, 20)} cannot determine "
            f"{curve.names[found.argmin()]!r}, with joins at {listing(curve.joins[1:-1])}.",
            "Use fewer knots, a lower degree or trajectory='saturated', and check that times and "
            "the stages' starts are on one scale.",
        )
    return curve


def _pieces(
    start: float, end: float, visits: int, degree: int, knots: tuple[float, ...] | None
) -> list[SplineBasis]:
    """The curve between two starts, of a degree that its visits can determine."""
    if knots is None:
        knots = ((start + end) / 2,) if degree > 1 and visits >= 2 * (degree + 1) else ()
    degree = min(degree, visits - len(knots))
    if degree > 1:
        return [SplineBasis(start, end, degree, knots)]
    return [SplineBasis(*pair) for pair in itertools.pairwise([start, *knots, end])]
