"""Means, areas and changes: weighted sums over times of each regime's mean."""

from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd

from smarterlearn._types import Floats, Ints
from smarterlearn.inference import Estimates, Support, contents
from smarterlearn.trajectories._gee._replication import BLOCK_CELLS
from smarterlearn.trajectories._mean._model import MeanModel
from smarterlearn.trajectories._results._fit import TrajectoryFit

#: Gauss-Legendre nodes per interval where the curve is not known to be a polynomial. Eight are
#: exact to degree 15.
_NODES = 8
#: Thirty halvings confine a jump to 1e-9 of its interval.
_MAX_HALVINGS = 30
#: A convention, which bounds the work on a curve that is rough everywhere.
_MAX_INTERVALS = 512
#: A mean this near an end of its range is at it: a fit that runs off stops about 1e-10 short.
_AT_END = 1e-8
#: An interval is smooth if halving it changes no integral by this share of its largest possible.
_INTEGRAL_TOLERANCE = 1e-11
#: Evenly spaced times at which a curve is drawn: enough for a spline to look smooth.
_DRAWN_TIMES = 33


@dataclass(frozen=True)
class LinearSummary:
    """A summary of a curve: the sum of `weights` times its values at `times`."""

    times: Floats
    weights: Floats

    def minus(self, other: "LinearSummary") -> "LinearSummary":
        return LinearSummary(np.r_[self.times, other.times], np.r_[self.weights, -other.weights])

    def on_visits(self, visits: Floats) -> "LinearSummary":
        """The same summary of the straight lines that join the values at the visits."""
        if len(visits) == 1:
            return self
        shares = [np.interp(self.times, visits, unit) for unit in np.eye(len(visits))]
        return LinearSummary(visits, np.array(shares) @ self.weights)


def at(time: float) -> LinearSummary:
    return LinearSummary(np.array([time]), np.ones(1))


def _gauss(lows: Floats, highs: Floats, nodes: int) -> tuple[Floats, Floats]:
    """Intervals by nodes: times and weights."""
    points, weights = np.polynomial.legendre.leggauss(nodes) if nodes > 1 else ([0.0], [2.0])
    half = (highs - lows)[:, None] / 2
    return lows[:, None] + half * (np.asarray(points) + 1), half * weights


def _edges(start: float, end: float, joins: Floats | list[float]) -> Floats:
    return np.array([start, *(join for join in joins if start < join < end), end])


def trapezoid(start: float, end: float, visits: Floats) -> LinearSummary:
    """The area under the straight lines that join the visits."""
    edges = _edges(start, end, visits)
    times, weights = _gauss(edges[:-1], edges[1:], 1)
    return LinearSummary(times.ravel(), weights.ravel()).on_visits(visits)


def area(fit: TrajectoryFit, start: float, end: float) -> LinearSummary:
    """The integral of the fitted curve: exact for polynomial pieces, else to about ten digits."""
    curve = fit.model.curve
    if curve.by_visit:
        return trapezoid(start, end, fit.model.schedule.nominal)
    edges = _edges(start, end, curve.joins)
    if curve.degree is not None and fit.equations.family.linear:
        times, weights = _gauss(edges[:-1], edges[1:], curve.degree // 2 + 1)
        return LinearSummary(times.ravel(), weights.ravel())
    return _adaptive(fit, edges[:-1], edges[1:])


def _adaptive(fit: TrajectoryFit, lows: Floats, highs: Floats) -> LinearSummary:
    """Halve intervals until that changes no integral for a typical participant."""
    model, family, length = fit.model, fit.equations.family, highs[-1] - lows[0]
    regimes = np.arange(len(model.choices.names))[None]
    coefficients = fit.equations.coefficients[: len(model.curve.names)]
    kept = []
    for halving in range(_MAX_HALVINGS):
        middles = (lows + highs) / 2
        times, weights = _gauss(np.r_[lows, lows, middles], np.r_[highs, middles, highs], _NODES)
        columns = model.curve.matrix(regimes, times.reshape(1, -1))[0]
        offset = model.curve.offset(regimes, times.reshape(1, -1))
        if not family.linear or offset is not None:
            linear = columns @ coefficients + (0 if offset is None else offset[0])
            columns = np.dstack([columns, family.mean(linear)])
        values = columns.reshape(len(columns), *times.shape, -1)
        whole, left, right = np.split(np.einsum("riqp,iq->irp", values, weights), 3)
        allowed = _INTEGRAL_TOLERANCE * length * np.abs(columns).max(axis=(0, 1))
        rough = (np.abs(whole - left - right) > allowed).any(axis=(1, 2))
        if halving == _MAX_HALVINGS - 1 or rough.sum() > _MAX_INTERVALS:
            rough[:] = False
        kept.append(np.stack([times, weights])[:, : len(lows)][:, ~rough].reshape(2, -1))
        if not rough.any():
            break
        lows, highs = np.r_[lows[rough], middles[rough]], np.r_[middles[rough], highs[rough]]
    return LinearSummary(*np.hstack(kept))


def _averaged(fit: TrajectoryFit, summary: LinearSummary) -> tuple[Floats, Floats, Floats | None]:
    """Standardization over the participants' baseline covariates.

    It gives the values (regimes), their gradients (regimes by coefficients), and each person's
    departure from them (people by regimes), which is None if there is none.
    """
    curve, family, coefficients = fit.model.curve, fit.equations.family, fit.equations.coefficients
    times, weights, width = summary.times[None], summary.weights, len(curve.names)
    covariates, regimes = fit.baseline.covariates, np.arange(len(fit.model.choices.names))[None]
    shifts = covariates @ coefficients[width:]
    gradient = np.zeros((regimes.size, len(coefficients)))

    def predictors(regimes: Ints, frame: pd.DataFrame | None) -> tuple[Floats, Floats]:
        grid, offset = curve.matrix(regimes, times, frame), curve.offset(regimes, times, frame)
        return grid, grid @ coefficients[:width] + (0 if offset is None else offset)

    if not curve.personal:
        grid, common = (array[0] for array in predictors(regimes, None))
        if family.linear or not covariates.size:
            if not family.admits(common):
                family.warn_outside("Some fitted means lie")
            gradient[:, :width] = np.einsum("rq,rqp->rp", family.slope(common) * weights, grid)
            spread = shifts[:, None] * weights.sum() if covariates.size else None
            return family.mean(common) @ weights, gradient, spread
    cells = regimes.size * times.size * (width if curve.personal else 1)
    size = max(16 * BLOCK_CELLS // cells, 1)
    values, inside = np.empty((fit.n, regimes.size)), True
    people = np.ones(fit.n) if fit.sample_weight is None else fit.sample_weight
    for first in range(0, fit.n, size):
        rows = np.arange(first, min(first + size, fit.n))
        if curve.personal:
            copies = np.repeat(regimes, len(rows), axis=0)
            grid, common = predictors(copies, fit.baseline.take(rows).frame)
        linear = common + shifts[rows, None, None]
        inside &= family.admits(linear)
        with np.errstate(invalid="ignore"):
            slopes = family.slope(linear) * weights * people[rows, None, None]
            values[rows] = family.mean(linear) @ weights
        if curve.personal:
            gradient[:, :width] += np.einsum("mrq,mrqp->rp", slopes, grid)
        else:
            gradient[:, :width] += np.einsum("rq,rqp->rp", slopes.sum(axis=0), grid)
        gradient[:, width:] += slopes.sum(axis=2).T @ covariates[rows]
    if not inside:
        family.warn_outside("Under some regime, some participants' fitted means lie")
    means = np.average(values, axis=0, weights=fit.sample_weight)
    return means, gradient / fit.n, values - means


def linearized(
    fit: TrajectoryFit, summary: LinearSummary
) -> tuple[Floats, Floats, Floats | None, list[str]]:
    """By regime: a summary, its gradient, the influence of averaging over people, and notes."""
    notes = []
    if fit.model.curve.by_visit:
        summary = summary.on_visits(fit.model.schedule.nominal)
    values, gradient, spread = _averaged(fit, summary)
    if spread is not None and fit.cov_type != "small_sample":
        notes.append("The baseline covariates that are averaged over count as fixed.")
        spread = None
    if spread is not None and fit.sample_weight is not None:
        spread = spread * fit.sample_weight[:, None]
    return values, gradient, None if spread is None else fit.by_unit(spread / fit.n), notes


def by_regime(
    fit: TrajectoryFit,
    summary: LinearSummary,
    title: str,
    *,
    kind: Literal["mean", "area", "change"],
) -> Estimates:
    """A summary of each regime's curve, averaged over the participants' baseline covariates."""
    values, gradient, extra, notes = linearized(fit, summary)
    choices, scale, support = fit.model.choices, "identity", None
    length = float(summary.weights.sum())
    if kind == "mean" and fit.equations.family.name == "binomial":
        scale, event = "probability", 1.0
    elif kind != "change" and fit.event is not None:
        scale, event = "positive", fit.event * length
    if scale != "identity" and fit.equations.blocks:
        low, high = values < _AT_END * event, (values > 1 - _AT_END) & (scale == "probability")
        if low.any() or high.any():
            values = np.select(
                [low & (values > -_AT_END * event), high & (values < 1)], [0, 1], values
            )
            rows = fit.noise() @ gradient.T / length
            support = Support(rows.T @ rows, event)
    build = partial(
        fit.estimates,
        choices.names,
        values,
        gradient,
        extra,
        notes=[title, *notes],
        span=choices.span,
        counts=fit.followers(),
    )
    result = build(scale=scale, support=support)
    if scale == "positive" and fit.equations.family.name == "gaussian":
        # A linear model can put a mean below 0, or nearer to it than any weighted mean could be.
        errors = np.sqrt(np.maximum(contents(result).covariance.diagonal(), 0))
        if (values < errors / 2)[values != 0].any():
            return build()
    return result


def joined_note(model: MeanModel, *times: float) -> str:
    """Words for a model that has means at the visits only; with `times`, only if they are not."""
    between = not times or not np.isin(times, model.schedule.nominal).all()
    return ", joining the visits by straight lines" if between and model.curve.by_visit else ""


def grid(model: MeanModel, start: float, end: float) -> list[float]:
    """Times at which to draw a curve: its visits and joins, and enough between them."""
    times = np.r_[model.schedule.nominal, model.choices.starts]
    if not model.curve.by_visit:
        times = np.r_[times, model.curve.joins, np.linspace(start, end, _DRAWN_TIMES)]
    return np.unique(np.clip(times, start, end)).tolist()
