"""The working covariance of one copy, and its estimation by weighted moments."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Literal

import numpy as np
from scipy import optimize

from smarterlearn._options import Correlation
from smarterlearn._types import Floats
from smarterlearn.trajectories._gee._replication import ReplicatedBlock, total_weight

#: What the working variance may differ by.
VarianceStructure = Literal["pooled", "visit", "regime", "visit_and_regime"]

#: These three are conventions: larger ones bias the working covariance, which costs only precision,
#: and smaller ones let it come near to singular.
#: Moment estimates are kept this far inside the correlations that are positive definite.
_MARGIN = 0.01
#: No visit or regime has a working variance below this share of the pooled one.
_LEAST_VARIANCE = 1e-4
#: No two visits are closer than this share of the mean gap.
_LEAST_LAG = 1e-4
#: Up to this many numbers in a copy's model matrix, one product with a Kronecker matrix is faster
#: than a small product for each copy. Measured: twice as fast at 32, and level at 65.
_SMALL_COPY = 60


@dataclass(frozen=True)
class WorkingCovariance:
    """The working covariance of a GEE (Liang and Zeger, 1986), for one copy of a participant.

    It is a correlation between visits, and variances relative to the family's.
    """

    correlation: Correlation
    variance: VarianceStructure
    #: Whether `parameter` was given, and is not to be estimated.
    fixed: bool
    #: The scheduled times of the visits.
    times: Floats
    #: A number, or the whole matrix if unstructured. For "car1" it is the correlation at a lag of
    #: `unit`, which stays well inside (0, 1) on any time scale.
    parameter: Floats
    #: Regimes by visits.
    variances: Floats
    #: Whether the correlation is among the people of a cluster, who have one outcome each.
    among_people: bool = False
    #: Whether the last estimate of `parameter` fell outside its range, and was moved to its end.
    clipped: bool = False

    @classmethod
    def initial(
        cls,
        correlation: Correlation,
        variance: VarianceStructure,
        rho: Floats | None,
        times: Floats,
        regimes: int,
        among_people: bool = False,
    ) -> "WorkingCovariance":
        visits = len(times)
        parameter = np.eye(visits) if correlation == "unstructured" else np.zeros(())
        if visits == 1 and not among_people:
            correlation, parameter, rho = "independence", np.zeros(()), None
        variances, fixed = np.ones((regimes, visits)), correlation == "independence"
        working = cls(correlation, variance, fixed, times, parameter, variances, among_people)
        if rho is None or fixed:
            return working
        parameter = rho**working.unit if correlation == "car1" else rho
        return replace(working, fixed=True, parameter=parameter)

    @property
    def unit(self) -> float:
        """The mean gap between visits."""
        return float(self.times[-1] - self.times[0]) / (len(self.times) - 1)

    @property
    def constant(self) -> bool:
        """Whether nothing that the coefficients depend on is estimated."""
        return self.fixed and self.variance == "pooled"

    @property
    def rho(self) -> float | Floats | None:
        """The parameter in the form of the `rho` setting."""
        if self.correlation == "independence":
            return None
        if self.correlation == "unstructured":
            return self.parameter
        return float(self.parameter ** (1 / self.unit if self.correlation == "car1" else 1))

    @property
    def _diagonal(self) -> bool:
        return self.parameter.ndim == 0 and bool(self.parameter == 0)

    def matrices(self, times: Floats) -> Floats:
        """One correlation matrix per row of `times`, or a single one if they do not matter."""
        if self.correlation == "unstructured":
            return self.parameter[None]
        if self.correlation in ("independence", "exchangeable"):
            return np.where(np.eye(len(self.times), dtype=bool), 1.0, self.parameter)[None]
        place = (
            times / self.unit if self.correlation == "car1" else np.arange(len(self.times))[None]
        )
        # An imputed visit can fall on the time of another, which must not make them one.
        least = _LEAST_LAG * (1 - np.eye(len(self.times)))
        return self.parameter ** np.maximum(np.abs(place[:, :, None] - place[:, None]), least)

    @cached_property
    def scheduled(self) -> Floats:
        """The correlation of the scheduled visits."""
        return self.matrices(self.times[None])[0]

    @cached_property
    def _scheduled_whitener(self) -> Floats:
        if self.fixed:
            return _fixed_whitener(self.scheduled.tobytes(), len(self.times))
        return _inverse_factor(self.scheduled)

    def whiten(self, block: ReplicatedBlock, arrays: Sequence[Floats]) -> list[Floats]:
        """Take the correlation out of arrays of people by copies by visits, by columns or not."""
        if self._diagonal:
            return list(arrays)
        if self.among_people:
            return [self._among(block, array, -0.5) for array in arrays]
        whitener = self._factor(block, inverse=False)
        return [_times(whitener, array) for array in arrays]

    def solve(
        self, block: ReplicatedBlock, arrays: Sequence[Floats], deviation: Floats | None
    ) -> list[Floats]:
        """Multiply such arrays by each person's weight and inverse working covariance.

        `deviation` is the root of the family's variance function; None if that is 1.
        """
        scale = self.precision(block)
        if deviation is not None:
            scale = (1 if scale is None else scale) / deviation
        inverse = None if self._diagonal or self.among_people else self._factor(block, inverse=True)
        if scale is None and inverse is not None and block.equal_weights:
            return [_times(inverse * block.weights[0], array) for array in arrays]
        after = block.weights[:, None, None] * (1 if scale is None else scale)
        solved = []
        for array in arrays:
            columns = (..., None) if array.ndim == 4 else (...,)
            if self._diagonal:
                solved.append(array * (after if scale is None else after * scale)[columns])
                continue
            rows = array if scale is None else array * scale[columns]
            rows = self._among(block, rows, -1) if inverse is None else _times(inverse, rows)
            rows *= after[columns]
            solved.append(rows)
        return solved

    def _among(self, block: ReplicatedBlock, array: Floats, power: float) -> Floats:
        """Apply a power of the exchangeable correlation of each cluster's people.

        Its eigenvalues are 1 + (m - 1) rho for the mean of m people, and 1 - rho for the rest.
        """
        assert block.sizes is not None
        sizes = block.sizes.reshape(-1, *[1] * (array.ndim - 1))
        within, between = (1 - self.parameter) ** power, (1 + (sizes - 1) * self.parameter) ** power
        shared = (between - within) * block.by_cluster(array) / sizes
        return within * array + np.repeat(shared, block.sizes, axis=0)

    def _factor(self, block: ReplicatedBlock, *, inverse: bool) -> Floats:
        """The correlation's inverse, or inverse Cholesky factor: one, or people by 1 by both.

        A missed visit keeps its place, as a row that is correlated with no other.
        """
        own = self.correlation == "car1" and len(block.times) > 1
        if block.observed is None and not own:
            factor = self._scheduled_whitener
            return factor.T @ factor if inverse else factor
        seen, codes = (block.seen[:, 0], slice(None)) if own else block.patterns
        both = seen[:, :, None] & seen[:, None]
        matrices = np.where(both, self.matrices(block.times), np.eye(len(self.times)))
        return (np.linalg.inv(matrices) if inverse else _inverse_factor(matrices))[codes, None]

    def precision(self, block: ReplicatedBlock) -> Floats | None:
        """People by copies by visits: one over the working SD, 0 where missing; None if all 1."""
        if self.variance == "pooled":
            return None if block.observed is None else block.observed.astype(float)
        relative = np.sqrt(self.variances.mean() / self.variances)[block.regimes]
        return relative if block.observed is None else relative * block.observed

    def updated(
        self, blocks: Sequence[ReplicatedBlock], residuals: list[Floats]
    ) -> "WorkingCovariance":
        """Estimate from Pearson residuals, people by copies by visits, that are 0 where missing."""
        variances = self._variances(blocks, residuals)
        if not variances.all():
            return self
        if self.fixed:
            return replace(self, variances=variances)
        scaled = [
            r / np.sqrt(variances[0, 0] if self.variance == "pooled" else variances[block.regimes])
            for block, r in zip(blocks, residuals, strict=True)
        ]
        estimate = _within_clusters if self.among_people else self._parameter
        parameter, clipped = estimate(blocks, scaled)
        return replace(self, variances=variances, parameter=parameter, clipped=clipped)

    def _variances(self, blocks: Sequence[ReplicatedBlock], residuals: list[Floats]) -> Floats:
        pairs, shape = list(zip(blocks, residuals, strict=True)), self.variances.shape
        pooled = sum(b.weights @ np.einsum("mkt,mkt->m", r, r) for b, r in pairs)
        pooled /= total_weight(blocks)
        if self.variance == "pooled":
            return np.full(shape, pooled)
        axes = {"visit": (0,), "regime": (1,), "visit_and_regime": ()}[self.variance]
        squares = np.sum(sum(b.by_regime(r**2, shape[0]) for b, r in pairs), axes, keepdims=True)
        totals = np.sum(sum(b.by_regime(np.ones(1), shape[0]) for b in blocks), axes, keepdims=True)
        variances = np.divide(squares, totals, out=np.full(totals.shape, pooled), where=totals > 0)
        return np.broadcast_to(np.maximum(variances, _LEAST_VARIANCE * pooled), shape)

    def _parameter(
        self, blocks: Sequence[ReplicatedBlock], scaled: list[Floats]
    ) -> tuple[Floats, bool]:
        """The estimate, and whether it had to be moved into its range."""
        visits = len(self.times)
        products, totals = np.zeros((visits, visits)), np.zeros((visits, visits))
        for block, r in zip(blocks, scaled, strict=True):
            products += (r * block.row_weights).reshape(-1, visits).T @ r.reshape(-1, visits)
            totals += block.shape[1] * block.row_weights[:, 0].T @ (block.row_weights[:, 0] > 0)
        if self.correlation == "unstructured":
            return _nearest_correlation(products / np.where(totals > 0, totals, 1))
        if self.correlation == "exchangeable":
            product, total = products.sum() - products.trace(), totals.sum() - totals.trace()
            lowest = -(1 - _MARGIN) / (visits - 1)
        else:
            product, total, lowest = products.trace(1), totals.trace(1), _MARGIN - 1
        if total <= 0:
            return np.zeros(()), False
        if self.correlation == "car1":
            return _clipped(self._continuous(blocks, product), 0)
        return _clipped(product / total, lowest)

    def _continuous(self, blocks: Sequence[ReplicatedBlock], product: float) -> float:
        """Match the weighted products of neighbouring residuals to their expectation."""
        gaps, weights = [], []
        for block in blocks:
            pairs = block.shape[1] * block.row_weights[:, 0, 1:] * block.seen[:, 0, :-1]
            gaps.append(np.maximum(np.abs(np.diff(block.times)).ravel() / self.unit, _LEAST_LAG))
            weights.append(pairs.sum(axis=0) if len(block.times) == 1 else pairs.ravel())
        gap, weight = np.concatenate(gaps), np.concatenate(weights)

        def excess(parameter: float) -> float:
            return float(weight @ parameter**gap - product)

        if product <= 0 or excess(1 - _MARGIN) <= 0:
            return 0.0 if product <= 0 else 1 - _MARGIN
        return optimize.brentq(excess, 0, 1 - _MARGIN, xtol=1e-15)


def _clipped(estimate: float, lowest: float) -> tuple[Floats, bool]:
    return np.array(min(max(estimate, lowest), 1 - _MARGIN)), not lowest < estimate < 1 - _MARGIN


def _within_clusters(
    blocks: Sequence[ReplicatedBlock], scaled: list[Floats]
) -> tuple[Floats, bool]:
    """The weighted mean product of the residuals of two people in one copy of a cluster.

    It is kept from being negative, where the largest cluster could take nearly all the weight.
    """
    product = total = 0.0
    for block, r in zip(blocks, scaled, strict=True):
        assert block.sizes is not None
        weights = block.by_cluster(block.weights) / block.sizes
        product += weights @ (block.by_cluster(r) ** 2 - block.by_cluster(r**2)).sum(axis=(1, 2))
        total += weights @ (block.sizes * (block.sizes - 1)) * block.shape[1]
    return _clipped(product / total, 0) if total > 0 else (np.zeros(()), False)


def _times(matrix: Floats, array: Floats) -> Floats:
    """Multiply the visits of each copy by a matrix: one for all, or people by 1 by both."""
    if array.ndim == 4:
        if matrix.ndim > 2 or array[0, 0].size > _SMALL_COPY:
            return matrix @ array
        spread = matrix.T[:, None, :, None] * np.eye(array.shape[3])[:, None]
        width = array[0, 0].size
        return (array.reshape(-1, width) @ spread.reshape(width, width)).reshape(array.shape)
    if matrix.ndim == 2:
        return (array.reshape(-1, len(matrix)) @ matrix.T).reshape(array.shape)
    return array @ matrix[:, 0].mT


def _inverse_factor(matrices: Floats) -> Floats:
    return np.asarray(np.linalg.inv(np.linalg.cholesky(matrices)), dtype=float)


@lru_cache(maxsize=8)
def _fixed_whitener(correlation: bytes, visits: int) -> Floats:
    """Kept, because each round of each fit with one `rho` needs the same."""
    return _inverse_factor(np.frombuffer(correlation).reshape(visits, visits))


def _nearest_correlation(moments: Floats) -> tuple[Floats, bool]:
    """Scale to a unit diagonal, and shrink towards independence until positive definite."""
    spread = np.sqrt(np.maximum(moments.diagonal(), _LEAST_VARIANCE))
    matrix = moments / np.outer(spread, spread)
    np.fill_diagonal(matrix, 1)
    lowest = np.linalg.eigvalsh(matrix)[0]
    share = 1.0 if lowest >= _MARGIN else (1 - _MARGIN) / (1 - lowest)
    return share * matrix + (1 - share) * np.eye(len(matrix)), bool(share < 1)
