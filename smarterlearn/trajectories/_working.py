"""The working covariance of one copy's visits, and its estimation by weighted moments."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize

from smarterlearn._types import Floats
from smarterlearn.trajectories._copies import Block, total_weight

CORRELATIONS = ("independence", "exchangeable", "ar1", "car1", "unstructured")
VARIANCES = ("pooled", "visit", "regime", "visit_and_regime")

#: These three are conventions: larger ones bias the working covariance, which costs only precision,
#: and smaller ones let it come near to singular.
#: Moment estimates are kept this far inside the correlations that are positive definite.
_MARGIN = 0.01
#: No visit or regime has a working variance below this share of the pooled one.
_LEAST_VARIANCE = 1e-4
#: No two visits are closer than this share of the mean gap.
_LEAST_LAG = 1e-4


@dataclass(frozen=True)
class Working:
    """A correlation between visits, and variances relative to the family's."""

    correlation: str
    variance: str
    #: Whether `parameter` was given, and is not to be estimated.
    fixed: bool
    #: The scheduled times of the visits.
    times: Floats
    #: A number, or the whole matrix if unstructured. For "car1" it is the correlation at a lag of
    #: `unit`, which stays well inside (0, 1) on any time scale.
    parameter: Floats
    #: Regimes by visits.
    variances: Floats

    @classmethod
    def initial(
        cls, correlation: str, variance: str, rho: Floats | None, times: Floats, regimes: int
    ) -> "Working":
        visits = len(times)
        parameter = np.eye(visits) if correlation == "unstructured" else np.zeros(())
        if visits == 1:
            correlation, parameter, rho = "independence", np.zeros(()), None
        working = cls(correlation, variance, False, times, parameter, np.ones((regimes, visits)))
        if rho is None or correlation == "independence":
            return replace(working, fixed=correlation == "independence")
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
    def _scheduled_whitener(self) -> Floats:
        return _inverse_factor(self.matrices(self.times[None])[0])

    def whitener(self, block: Block) -> Floats | None:
        """The inverse Cholesky factor of the correlation: one for all, or people by 1 by both.

        A missed visit keeps its place, as a row that is correlated with no other.
        """
        if self._diagonal:
            return None
        own = self.correlation == "car1" and len(block.times) > 1
        if block.observed is None and not own:
            return self._scheduled_whitener
        seen, codes = (block.seen[:, 0], slice(None)) if own else block.patterns
        both = seen[:, :, None] & seen[:, None]
        matrices = np.where(both, self.matrices(block.times), np.eye(len(self.times)))
        return _inverse_factor(matrices)[codes, None]

    def precision(self, block: Block) -> Floats | None:
        """People by copies by visits: one over the working SD, 0 where missing; None if all 1."""
        if self.variance == "pooled":
            return None if block.observed is None else block.observed.astype(float)
        relative = np.sqrt(self.variances.mean() / self.variances)[block.regimes]
        return relative if block.observed is None else relative * block.observed

    def updated(self, blocks: list[Block], residuals: list[Floats]) -> "Working":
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
        return replace(self, variances=variances, parameter=self._parameter(blocks, scaled))

    def _variances(self, blocks: list[Block], residuals: list[Floats]) -> Floats:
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

    def _parameter(self, blocks: list[Block], scaled: list[Floats]) -> Floats:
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
            return np.zeros(())
        if self.correlation == "car1":
            return np.array(self._continuous(blocks, product))
        return np.array(min(max(product / total, lowest), 1 - _MARGIN))

    def _continuous(self, blocks: list[Block], product: float) -> float:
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


def _inverse_factor(matrices: Floats) -> Floats:
    return np.asarray(np.linalg.inv(np.linalg.cholesky(matrices)), dtype=float)


def _nearest_correlation(moments: Floats) -> Floats:
    """Scale to a unit diagonal, and shrink towards independence until positive definite."""
    spread = np.sqrt(np.maximum(moments.diagonal(), _LEAST_VARIANCE))
    matrix = moments / np.outer(spread, spread)
    np.fill_diagonal(matrix, 1)
    lowest = np.linalg.eigvalsh(matrix)[0]
    share = 1.0 if lowest >= _MARGIN else (1 - _MARGIN) / (1 - lowest)
    return share * matrix + (1 - share) * np.eye(len(matrix))
