"""Covariances and degrees of freedom from influence functions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from smarterlearn.inference._propensity import Assignment
from smarterlearn.inference._regime_value._solve import Sample, Solution, Term
from smarterlearn.trial._columns import Floats

#: At this leverage someone is fitted exactly, and their residual says nothing.
_EXACT = 1 - 1e-8


@dataclass(frozen=True)
class Influence:
    """Regimes by rows. A person's influence is `level + slope * (outcome - the row's mean)`."""

    level: Floats
    slope: Floats


def _through_models(solution: Solution, assignment: Assignment) -> Floats | float:
    """The influence that goes through estimated weights."""
    if assignment.scores is None or assignment.score_stage is None:
        return solution.nuisance
    gradient = np.zeros(len(assignment.score_stage))
    for k, by_probability in solution.by_probability.items():
        gradient += (by_probability @ assignment.scores) * (assignment.score_stage == k)
    return solution.nuisance + assignment.scores @ (assignment.inverse_information @ gradient)


def influence(sample: Sample, solutions: Sequence[Solution], assignment: Assignment) -> Influence:
    """The plain influence values."""
    level, slope = np.zeros((2, len(solutions), sample.trial.n))
    for r, solution in enumerate(solutions):
        level[r] = _through_models(solution, assignment)
        for term in solution.terms:
            level[r] += term.coefficient * term.residual
            slope[r] += term.coefficient * term.of_outcome
    return Influence(level, slope * sample.steps[-1].stayed)


def _by_unit(sample: Sample, values: Floats) -> tuple[Floats, Floats]:
    """Sum each row of `values` by cluster, if any, and count the units behind each column."""
    cluster = sample.trial.cluster
    if cluster is None:
        return values, sample.counts
    sums = np.array([np.bincount(cluster, sample.counts * row) for row in values])
    return sums, np.ones(sums.shape[1])


def sandwich(sample: Sample, values: Influence) -> Floats:
    """The sum over independent units of the products of their influence values."""
    level, units = _by_unit(sample, values.level)
    covariance = level * units @ level.T
    if sample.trial.cluster is None and sample.scatter.any():
        covariance += values.slope * sample.scatter @ values.slope.T
    return covariance


@dataclass(frozen=True)
class Spread:
    """How an estimate's weight is spread over independent units."""

    #: Regimes by rows.
    weights: Floats
    #: The units that each row stands for, and the same over one minus their leverage.
    units: Floats
    inflated: Floats

    def satterthwaite(self, contrasts: Floats) -> Floats:
        df = np.full(len(contrasts), np.inf)
        for i, contrast in enumerate(contrasts):
            squares = (contrast @ self.weights) ** 2
            if squares @ self.units > 1e-20 * (contrast**2 @ self.weights**2 @ self.units):
                df[i] = (squares @ self.units) ** 2 / (squares**2 @ self.inflated)
        return df

    def wishart(self, contrasts: Floats) -> float:
        weights = contrasts @ self.weights
        sizes, axes = np.linalg.eigh(weights * self.units @ weights.T)
        live = sizes > 1e-12 * (contrasts**2 @ self.weights**2 @ self.units).max()
        if not live.any():
            return np.inf
        squares = ((axes[:, live].T @ weights) ** 2 / sizes[live, None]).sum(axis=0)
        return float(live.sum() * (live.sum() + 1) / 2 / (squares**2 @ self.inflated))


@dataclass(frozen=True)
class SmallSampleDf:
    """Satterthwaite's degrees of freedom under a working model of equal variances.

    An estimate rests on the outcomes and on the mix of histories in the trial. With enrichment
    either may be the scarcer, so each contrast takes the smaller of the two figures.
    """

    spreads: tuple[Spread, ...]

    def __call__(self, contrasts: Floats) -> Floats:
        return np.maximum(np.min([s.satterthwaite(contrasts) for s in self.spreads], axis=0), 1)

    def hotelling(self, contrasts: Floats) -> float:
        return min(spread.wishart(contrasts) for spread in self.spreads)


def _leverage(sample: Sample, term: Term) -> Floats:
    if term.model is not None:
        return term.model.leverage()
    if (cluster := sample.trial.cluster) is None:
        return term.coefficient
    return np.bincount(cluster, sample.counts * term.coefficient)[cluster]


def _pooled_deviation(sample: Sample, term: Term, leverage: Floats) -> float:
    """A step's residual standard deviation, or that of the outcome if it has no residuals."""
    informs = (leverage > 0) & (leverage < _EXACT)
    if informs.any():
        squares = sample.counts * term.residual**2 + sample.scatter * term.of_outcome
        return float(np.sqrt(squares @ informs / (sample.counts * (1 - leverage) @ informs)))
    seen = sample.steps[-1].stayed
    y, counts = sample.trial.y[seen], sample.counts[seen]
    squares = counts @ (y - counts @ y / counts.sum()) ** 2 + sample.scatter.sum()
    return float(np.sqrt(squares / max(counts.sum() - 1, 1)))


def small_sample(
    sample: Sample, solutions: Sequence[Solution], assignment: Assignment
) -> tuple[Floats, SmallSampleDf]:
    """The sandwich with each residual divided by the root of one minus its leverage.

    Someone alone in a cell has no residual, and stands in with the step's pooled variance.
    """
    seen = sample.steps[-1].stayed
    level, slope, plain, mean, shrunk = np.zeros((5, len(solutions), sample.trial.n))
    unseen: dict[int, Floats] = {}
    leverages: dict[int, Floats] = {}
    mean_leverage = np.zeros(sample.trial.n)
    for r, solution in enumerate(solutions):
        level[r], mean[r] = _through_models(solution, assignment), solution.terms[0].coefficient
        for t, term in enumerate(solution.terms):
            if term.model is None or id(term.model) not in leverages:
                leverages[id(term.model)] = _leverage(sample, term)
            leverage = leverages[id(term.model)]
            exact = leverage >= _EXACT
            kept = np.where(exact, 0, leverage)
            coefficient = term.coefficient / np.sqrt(1 - kept)
            level[r] += coefficient * term.residual
            if term.model is None:
                mean_leverage = np.maximum(mean_leverage, kept)
            if term.of_outcome:
                slope[r] += coefficient
                plain[r] += term.coefficient
                shrunk[r] += np.abs(term.coefficient) * kept
            if (lost := term.coefficient * exact).any():
                # The final mean's own residual already holds its share of this person's noise.
                held = mean[r] * (solution.terms[0].of_outcome and t > 0)
                size = np.sqrt(np.maximum((lost + held) ** 2 - held**2, 0)) * np.sign(lost)
                rows = unseen.setdefault(t, np.zeros_like(level))
                rows[r] = size * _pooled_deviation(sample, term, leverage)
    covariance = sandwich(sample, Influence(level, slope * seen))
    for rows in unseen.values():
        covariance += sandwich(sample, Influence(rows, np.zeros_like(rows)))
    total = np.abs(plain).sum(axis=0)
    leverage = np.divide(shrunk.sum(axis=0), total, out=np.zeros_like(total), where=total > 0)
    spreads = _spread(sample, plain * seen, leverage), _spread(sample, mean, mean_leverage)
    return covariance, SmallSampleDf(spreads)


def _spread(sample: Sample, weights: Floats, leverage: Floats) -> Spread:
    leverage = np.minimum(leverage, 0.5)
    if (cluster := sample.trial.cluster) is not None:
        by_cluster = np.zeros(cluster.max() + 1)
        np.maximum.at(by_cluster, cluster, leverage)
        leverage = by_cluster
    weights, units = _by_unit(sample, weights)
    return Spread(weights, units, units / (1 - leverage))
