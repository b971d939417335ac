"""Sandwich variances of weighted least squares, with small-sample corrections.

Rows arrive whitened, so the working model is that their errors are uncorrelated with equal
variance, and the weights are sampling weights. Every routine makes one pass over batches of
independent units (participants or clusters), so time and memory are linear in their number.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from smarterlearn._compat import restore_state
from smarterlearn._options import GEECovType
from smarterlearn._types import Floats, Ints

#: Below this leverage a short series solves a unit's CR3 equation to rounding error.
_SERIES_LEVERAGE = 0.02
#: Directions in which a unit alone decides the fit leave no residual, and are left out.
_SINGULAR = 1e-9
#: The most numbers in one of the matrices behind degrees of freedom: 128 MB, by convention.
_MAX_CELLS = 2**24
#: Up to this many units, rotated batches are kept: a convention that trades memory for time.
_FEW_UNITS = 1000
#: A unit whose leverages add up to this may decide the fit alone in some direction.
_DECISIVE = 1 - 1e-6
#: The series for CR3 stops at terms of this relative size.
_SERIES_TOLERANCE = 1e-12
#: Contrasts whose degrees of freedom are found in one pass: a convention that bounds the memory.
_CONTRASTS_AT_ONCE = 32


@dataclass(frozen=True)
class Units:
    """Independent units of one shape. Rows of zeros count for nothing."""

    #: Each unit's position among all units.
    index: Ints
    #: Units by copies by rows by coefficients. Copies repeat the same outcomes.
    design: Floats
    #: Units by copies by rows.
    residuals: Floats
    #: Units by 1 by rows, or units by 1 by 1 where all of a unit's rows weigh the same.
    weights: Floats

    def flat(self, array: Floats) -> Floats:
        """An array shaped like `design` or `residuals`, with copies and rows on one axis."""
        return array.reshape(len(self.index), -1, *array.shape[3:])

    @property
    def weighted(self) -> Floats:
        return self.design * self.weights[..., None]

    def scores(self, residuals: Floats) -> Floats:
        """Units by coefficients: X'W times `residuals`."""
        return np.einsum("mrp,mr->mp", self.flat(self.design), self.flat(residuals * self.weights))

    def take(self, rows: Ints) -> "Units":
        return Units(self.index[rows], self.design[rows], self.residuals[rows], self.weights[rows])


def _power(matrices: Floats, exponent: float) -> Floats:
    """A negative power of symmetric matrices, on the directions where they are not singular."""
    values, axes = np.linalg.eigh(matrices)
    powers = np.where(values > _SINGULAR, np.maximum(values, _SINGULAR) ** exponent, 0)
    return (axes * powers[..., None, :]) @ axes.mT


def _leave_out(units: Units, right: Floats) -> Floats:
    """Solve (I - X'WX) z = right for each unit, where the sum of X'WX over units is I."""
    own = units.flat(units.design).mT @ units.flat(units.weighted)
    rest = np.eye(own.shape[1]) - own
    decisive = np.einsum("mpp->m", own) > _DECISIVE
    solved = np.empty_like(right)
    solved[~decisive] = np.linalg.solve(rest[~decisive], right[~decisive])
    if decisive.any():
        solved[decisive] = _power(rest[decisive], -1) @ right[decisive]
    return solved


def _jackknife(units: Units) -> Floats:
    """Each unit's CR3 influence: the change in the coefficients when it is left out."""
    scores = units.scores(units.residuals)
    leverage = (np.einsum("mkrp,mkrp->mkr", units.design, units.design) * units.weights).sum((1, 2))
    largest = leverage.max()
    if largest > _SERIES_LEVERAGE:
        return _leave_out(units, scores[..., None])[..., 0]
    term = scores
    for _ in range(int(np.log(_SERIES_TOLERANCE) / np.log(max(largest, _SERIES_TOLERANCE)))):
        term = units.scores(np.einsum("mkrp,mp->mkr", units.design, term))
        scores = scores + term
    return scores


@dataclass(frozen=True)
class Sandwich:
    """A cluster-robust sandwich covariance (CR0, CR2 or CR3), held as each unit's influence.

    Calling it with contrasts, one per row, gives their Satterthwaite degrees of freedom.
    """

    #: Gives the batches afresh at each call, so that only one is in memory at a time.
    batches: Callable[[], Iterable[Units]]
    #: The number of units, including any that have no rows.
    count: int
    #: A matrix R with R'(X'WX)R = I.
    root: Floats
    #: "sandwich" (no correction), "CR2" (Bell and McCaffrey), "CR3" (Mancl and DeRouen), or
    #: "small_sample": CR3, with degrees of freedom that know that copies share their errors.
    kind: GEECovType
    #: Parameters that the influences are regressed on afterwards, which cost degrees of freedom.
    spent: int = 0
    #: Whether the rotated batches of a small trial may be kept.
    keeps: bool = True

    __setstate__ = restore_state

    def _orthonormal(self) -> Iterable[Units]:
        """The batches in coordinates where the sum of X'WX is I; kept if they are few."""
        return self._kept if self.keeps and self.count <= _FEW_UNITS else self._rotated()

    @cached_property
    def _kept(self) -> list[Units]:
        return list(self._rotated())

    def _rotated(self) -> Iterator[Units]:
        for units in self.batches():
            design = units.design.reshape(-1, len(self.root)) @ self.root
            yield replace(units, design=design.reshape(units.design.shape))

    @cached_property
    def _spread(self) -> Floats:
        """The covariance of the total score under the working model."""
        total = np.zeros_like(self.root)
        for units in self._orthonormal():
            weighted = self._pooled(units.weighted).reshape(-1, len(total))
            total += weighted.T @ weighted
        return total

    def _pooled(self, array: Floats) -> Floats:
        """Add up the rows that share one error under the working model."""
        if self.kind == "small_sample":
            return array[:, 0] if array.shape[1] == 1 else array.sum(axis=1)
        return array.reshape(len(array), -1, array.shape[3])

    def _adjusted(self, units: Units) -> Floats:
        """The matrices E, shaped like the design, for which a unit's influence is E'e."""
        weighted = units.flat(units.weighted)
        if self.kind == "CR3":
            weighted = _leave_out(units, weighted.mT).mT
        elif self.kind == "CR2":
            # The residuals' working covariance differs from I only on the span of X and WX.
            basis, parts = np.linalg.qr(np.concatenate([units.flat(units.design), weighted], 2))
            x, wx = np.split(parts, 2, axis=2)
            identity = np.eye(basis.shape[2])
            covariance = identity - x @ wx.mT - wx @ x.mT + x @ self._spread @ x.mT
            weighted = basis @ _power(covariance, -0.5) @ wx
        return weighted.reshape(units.design.shape)

    def influence(self) -> Floats:
        """Units by coefficients; its cross product is the covariance of the coefficients."""
        influence = np.zeros((self.count, len(self.root)))
        if self.kind == "sandwich":
            inverse = self.root @ self.root.T
            for units in self.batches():
                influence[units.index] = units.scores(units.residuals) @ inverse
            return influence
        for units in self._orthonormal():
            if self.kind == "CR2":
                part = np.einsum("mkrp,mkr->mp", self._adjusted(units), units.residuals)
            else:
                part = _jackknife(units)
            influence[units.index] = part @ self.root.T
        return influence

    def _moments(self, contrasts: Floats) -> tuple[Floats, Floats]:
        """The mean and total variance of estimated covariances, under the working model.

        `contrasts` is sets by contrasts by coefficients, in orthonormal coordinates. The
        covariance of the influences of units j and k is [j = k] d_j + u_j v_k' + v_j u_k', so
        sums over pairs of units follow from cross products of u and v.
        """
        sets, q, p = contrasts.shape
        exact = (q * p) ** 2 <= _MAX_CELLS
        mean, variance = np.zeros((sets, q, q)), np.zeros(sets)
        width = q * p if exact else 0
        uu, vv, uv = np.zeros((3, sets, width, width))
        for units in self._orthonormal():
            m, shape = len(units.index), (*units.residuals.shape, sets * q)
            g = (self._adjusted(units).reshape(-1, p) @ contrasts.reshape(-1, p).T).reshape(shape)
            shared = self._pooled(g)
            u: Floats = units.flat(g).mT @ units.flat(units.design)
            v: Floats = (u.reshape(-1, p) @ (self._spread / 2)).reshape(u.shape)
            v -= shared.mT @ self._pooled(units.weighted)
            u, v, shared = u.reshape(m, sets, q, p), v.reshape(m, sets, q, p), shared.mT
            shared = shared.reshape(m, sets, q, -1)
            cross = np.einsum("mgsp,mgtp->mgst", u, v)
            cross = cross + cross.mT
            own = np.einsum("mgsr,mgtr->mgst", shared, shared) + cross
            mean += own.sum(axis=0)
            variance += _squares(own)
            if exact:
                variance -= _squares(cross)
                u, v = (a.reshape(m, sets, q * p).transpose(1, 0, 2) for a in (u, v))
                uu += u.mT @ u
                vv += v.mT @ v
                uv += u.mT @ v
        if exact:
            uu, vv, uv = (a.reshape(sets, q, p, q, p) for a in (uu, vv, uv))
            pairs = (uu, vv, "satb"), (uv, uv, "tbsa"), (uu, vv, "tasb"), (uv, uv, "sbta")
            variance += 2 * sum(np.einsum(f"gsatb,g{order}->g", a, b) for a, b, order in pairs)
        return mean, variance

    def _bounded(self, df: Floats) -> Floats:
        """Degrees of freedom less the share that is `spent`, from 1 to one below the count."""
        most = max(self.count - 1, 1)
        df = np.where(np.isfinite(df) & (df > 0), df, most)
        return np.clip(df * (1 - self.spent / self.count), 1, most)

    def __call__(self, contrasts: Floats) -> Floats:
        rotated = contrasts @ self.root
        sizes = np.linalg.norm(rotated, axis=1, keepdims=True)
        rotated = rotated / np.where(sizes > 0, sizes, 1)
        parts = []
        for start in range(0, len(rotated), _CONTRASTS_AT_ONCE):
            mean, variance = self._moments(rotated[start : start + _CONTRASTS_AT_ONCE, None])
            with np.errstate(divide="ignore", invalid="ignore"):
                parts.append(2 * mean[:, 0, 0] ** 2 / variance)
        return self._bounded(np.concatenate(parts))

    def hotelling(self, contrasts: Floats) -> float:
        """Degrees of freedom of the Wishart distribution nearest to the estimated covariance."""
        rotated = np.linalg.qr((contrasts @ self.root).T)[0].T
        mean = self._moments(rotated[None])[0][0]
        variance = self._moments((_power(mean, -0.5) @ rotated)[None])[1]
        with np.errstate(divide="ignore"):
            return float(self._bounded(len(mean) * (len(mean) + 1) / variance)[0])


def _squares(blocks: Floats) -> Floats:
    """By set, the sum over units of tr(B)² + tr(B²), for symmetric blocks B."""
    traces = np.einsum("mgss->mg", blocks)
    return np.einsum("mg,mg->g", traces, traces) + np.einsum("mgst,mgst->g", blocks, blocks)


def residualize(influence: Floats, basis: Floats, kind: GEECovType) -> Floats:
    """Take out of the influences what estimated weights explain.

    `basis` is an orthonormal basis of the scores of the assignment models. The corrected kinds
    scale these residuals by their leverage too, as HC2 and HC3 do.
    """
    residuals = influence - basis @ (basis.T @ influence)
    if kind == "sandwich":
        return residuals
    room = np.maximum(1 - np.einsum("mq,mq->m", basis, basis), _SINGULAR)[:, None]
    return residuals / (np.sqrt(room) if kind == "CR2" else room)
