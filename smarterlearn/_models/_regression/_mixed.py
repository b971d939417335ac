"""Penalized regressions with random cluster effects, and draws from their posteriors.

A penalty is a normal prior's precision, counted in observations. Parameters are drawn by solving
the same equations again with the data and the prior's centre perturbed. That is an exact posterior
draw for the linear model. The others are perturbed by Bayesian bootstrap weights, which unlike a
normal approximation keep the mean right where events are rare or a path has few people.

Neither scikit-learn nor statsmodels fits these with a prior centre and a penalty by column. The
cluster effects are solved out of each step, which `logistic` has no place for.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse, special

from smarterlearn._types import TINY, Floats, Ints

#: Ratios of cluster to residual variance, evenly spaced in the root of the intraclass correlation.
_RATIOS = 1 / (np.linspace(0.025, 0.975, 20) ** -2 - 1)
#: Below this the drawn residual variance would have no finite mean.
_MIN_DF = 3.0
#: The widest prior on a log odds has standard deviation 2.5, which keeps separation finite.
_MIN_LOGIT_PENALTY = 0.16
#: A convention. On these strictly convex problems Newton's method needs far fewer.
_MAX_STEPS = 60
#: A step is halved if it raises the penalized deviance by more than the first, and the fit has
#: converged once one lowers it by less than the second. Both are small beside a draw's own noise.
_MAX_LOSS, _CONVERGED = 1e-4, 1e-3
#: Floors that keep a working variance, and the residual degrees of freedom, above 0.
_MIN_VARIANCE, _MIN_RESIDUAL_DF = 1e-10, 1e-6
#: Log means are capped here, so that their exponentials stay finite.
_MAX_LOG_MEAN = 300


@dataclass(frozen=True)
class PredictorRows:
    """Predictors of some people, with cluster codes below `n_clusters` if that is not 0."""

    matrix: Floats
    cluster: Ints
    n_clusters: int = 0

    def take(self, rows: Ints) -> "PredictorRows":
        return PredictorRows(self.matrix[rows], self.cluster[rows], self.n_clusters)

    def totals(self, weights: Floats, values: Floats) -> Floats:
        """Weighted sums by cluster."""
        where = self.cluster, np.arange(len(weights))
        return sparse.coo_array((weights, where), shape=(self.n_clusters, len(weights))) @ values


@dataclass(frozen=True)
class Parameters:
    """Coefficients, and an effect for each cluster if there are any."""

    coefficients: Floats
    effects: Floats

    def predict(self, rows: PredictorRows) -> Floats:
        fixed = rows.matrix @ self.coefficients
        return fixed + self.effects[rows.cluster] if rows.n_clusters else fixed


@dataclass(frozen=True)
class RegressionFit:
    """A fitted or drawn model. `scale` is the residual variance, or the overdispersion."""

    offset: float
    parameters: Parameters
    scale: float = 1.0

    def predict(self, rows: PredictorRows) -> Floats:
        """On the scale of the link."""
        return self.offset + self.parameters.predict(rows)


class _Equations:
    """Weighted ridge equations, with cluster effects of variance `ratio` solved out."""

    def __init__(self, rows: PredictorRows, weights: Floats, penalty: Floats, ratio: float) -> None:
        self.rows, self.weights, self.penalty, self.ratio = rows, weights, penalty, ratio
        self.gram = rows.matrix.T * weights @ rows.matrix
        self.gram.flat[:: len(penalty) + 1] += penalty
        if rows.n_clusters:
            self.sums = rows.totals(weights, rows.matrix)
            self.sizes = np.bincount(rows.cluster, weights, rows.n_clusters)
            self.gains = ratio / (1 + ratio * self.sizes)
            self.gram -= self.sums.T * self.gains @ self.sums

    def centre(self, rng: np.random.Generator | None = None, sd: float = 1.0) -> Parameters:
        """The centre of the prior, or with `rng` a draw from it."""
        shapes = len(self.penalty), self.rows.n_clusters
        if rng is None:
            return Parameters(np.zeros(shapes[0]), np.zeros(shapes[1]))
        first, second = (sd * rng.standard_normal(size) for size in shapes)
        return Parameters(first / np.sqrt(self.penalty), second * np.sqrt(self.ratio))

    def solve(self, target: Floats, centre: Parameters) -> Parameters:
        rows = self.rows
        target = target - centre.predict(rows)
        right = (self.weights * target) @ rows.matrix
        if not rows.n_clusters:
            return Parameters(centre.coefficients + np.linalg.solve(self.gram, right), np.empty(0))
        totals = np.bincount(rows.cluster, self.weights * target, rows.n_clusters)
        step = np.linalg.solve(self.gram, right - (self.gains * totals) @ self.sums)
        effects = centre.effects + self.gains * (totals - self.sums @ step)
        return Parameters(centre.coefficients + step, effects)

    def size(self, parameters: Parameters, centre: Parameters) -> float:
        """The penalty on these parameters."""
        size = self.penalty @ (parameters.coefficients - centre.coefficients) ** 2
        if self.rows.n_clusters:
            size += np.sum((parameters.effects - centre.effects) ** 2) / self.ratio
        return float(size)

    def residual_df(self) -> float:
        """Observations less the trace of the hat matrix."""
        inverse = np.linalg.inv(self.gram)
        used = len(inverse) - self.penalty @ inverse.diagonal()
        if self.rows.n_clusters:
            lean = self.sums * self.gains[:, None]
            used += np.sum(self.gains * self.sizes) - np.sum(lean @ inverse * lean) / self.ratio
        return max(float(len(self.weights) - used), _MIN_RESIDUAL_DF)


def _cluster_ratio(
    rows: PredictorRows,
    target: Floats,
    weights: Floats,
    penalty: Floats,
    rng: np.random.Generator | None,
) -> float:
    """The mode of the variance ratio's posterior on a grid, or with `rng` a draw from it."""
    if not rows.n_clusters:
        return 0.0
    plain = _Equations(rows, weights, penalty, 0.0)
    totals = np.bincount(rows.cluster, weights * target, rows.n_clusters)
    gains = _RATIOS[:, None] / (1 + _RATIOS[:, None] * plain.sizes)
    grams = plain.gram - (plain.sums.T * gains[:, None]) @ plain.sums
    rights = (weights * target) @ rows.matrix - (gains * totals) @ plain.sums
    explained = np.sum(rights * np.linalg.solve(grams, rights[..., None])[..., 0], axis=1)
    squares = np.maximum(weights @ target**2 - gains @ totals**2 - explained, TINY)
    deviance = np.linalg.slogdet(grams)[1] + np.log1p(_RATIOS[:, None] * plain.sizes).sum(axis=1)
    deviance += (len(target) - 1) * np.log(squares)
    noise = 0.0 if rng is None else rng.gumbel(size=len(_RATIOS))
    return float(_RATIOS[np.argmax(noise - deviance / 2)])


def _drawn_scale(squares: float, df: float, rng: np.random.Generator | None) -> float:
    """The residual variance, or with `rng` a draw from its scaled inverse chi-squared posterior."""
    steady = max(df, _MIN_DF)
    return squares / df * (1.0 if rng is None else steady / rng.chisquare(steady))


def linear_mixed(
    rows: PredictorRows, y: Floats, penalty: Floats, rng: np.random.Generator | None
) -> RegressionFit:
    """Fit a normal linear model, or with `rng` draw one from its posterior."""
    offset, weights = float(y.mean()), np.ones(len(y))
    target = y - offset
    ratio = _cluster_ratio(rows, target, weights, penalty, rng)
    equations = _Equations(rows, weights, penalty, ratio)
    parameters = equations.solve(target, equations.centre())
    squares = float(np.sum((target - parameters.predict(rows)) ** 2))
    scale = _drawn_scale(squares, equations.residual_df(), rng)
    if rng is not None:
        noisy = target + np.sqrt(scale) * rng.standard_normal(len(y))
        parameters = equations.solve(noisy, equations.centre(rng, np.sqrt(scale)))
    return RegressionFit(offset, parameters, scale)


@dataclass(frozen=True)
class _Likelihood:
    """A logistic or log-linear model."""

    rows: PredictorRows
    y: Floats
    penalty: Floats
    offset: float
    binary: bool
    weights: Floats
    ratio: float = 0.0

    def working(self, parameters: Parameters) -> tuple[Floats, Floats]:
        """The target and weights of the next step of reweighted least squares."""
        linked = parameters.predict(self.rows)
        mean = (special.expit if self.binary else np.exp)(self.offset + linked)
        variance = np.maximum(mean * (1 - mean) if self.binary else mean, _MIN_VARIANCE)
        return linked + (self.y - mean) / variance, self.weights * variance

    def equations(self, weights: Floats) -> _Equations:
        return _Equations(self.rows, weights, self.penalty, self.ratio)

    def deviance(self, parameters: Parameters) -> float:
        linked = self.offset + parameters.predict(self.rows)
        total = (
            np.logaddexp(0, linked) if self.binary else np.exp(np.minimum(linked, _MAX_LOG_MEAN))
        )
        return float(2 * self.weights @ (total - self.y * linked))

    def maximize(self, start: Parameters, centre: Parameters) -> Parameters:
        """Newton's method with step halving. The penalty makes the problem strictly convex."""
        for _ in range(_MAX_STEPS):
            target, weights = self.working(start)
            equations = self.equations(weights)
            before = self.deviance(start) + equations.size(start, centre)
            step = equations.solve(target, centre)
            while True:
                gain = before - self.deviance(step) - equations.size(step, centre)
                if not gain < -_MAX_LOSS:
                    break
                step = Parameters(
                    (step.coefficients + start.coefficients) / 2, (step.effects + start.effects) / 2
                )
            start = step
            if gain < _CONVERGED:
                break
        return start


def generalized_mixed(
    rows: PredictorRows,
    y: Floats,
    penalty: Floats,
    rng: np.random.Generator | None,
    *,
    binary: bool,
) -> RegressionFit:
    """Fit a logistic or an overdispersed Poisson model, or with `rng` draw one.

    The variance of cluster effects comes from the working linear model.
    """
    mean = (y.sum() + 0.5) / (len(y) + 1)
    offset = float(special.logit(mean) if binary else np.log(mean))
    penalty = np.maximum(penalty / 4, _MIN_LOGIT_PENALTY) if binary else penalty * max(mean, 1)
    model = _Likelihood(rows, y, penalty, offset, binary, np.ones(len(y)))
    fitted = zero = Parameters(np.zeros(len(penalty)), np.zeros(rows.n_clusters))
    if rows.n_clusters:
        model = replace(model, ratio=_RATIOS[0])
        for source in (None, rng):
            fitted = model.maximize(fitted, zero)
            ratio = _cluster_ratio(rows, *model.working(fitted), penalty, source)
            model = replace(model, ratio=ratio)
    if rng is None or not binary:
        fitted = model.maximize(fitted, zero)
    scale = 1.0
    if not binary:
        target, weights = model.working(fitted)
        squares = float(weights @ (target - fitted.predict(rows)) ** 2)
        scale = _drawn_scale(squares, model.equations(weights).residual_df(), rng)
    if rng is not None:
        centre = model.equations(model.weights).centre(rng, np.sqrt(scale))
        fitted = replace(model, weights=rng.exponential(size=len(y))).maximize(fitted, centre)
    return RegressionFit(offset, fitted, scale)
