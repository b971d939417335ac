"""Covariances and degrees of freedom from influence functions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from smarterlearn._evaluation._outcome_models._cells import cross, path_factors, totals
from smarterlearn._evaluation._solve import PointEstimate, Sample, Term
from smarterlearn._models import Assignment
from smarterlearn._types import Floats
from smarterlearn.inference import ClusterDf, DfRule, FewestDf, OutcomeWeights

#: At this leverage someone is fitted exactly, and their residual says nothing. The margin is
#: about the root of machine precision.
_EXACT = 1 - 1e-8


@dataclass(frozen=True)
class Influence:
    """Regimes by rows. A person's influence is `level + slope * (outcome - the row's mean)`."""

    level: Floats
    slope: Floats


def _through_models(solution: PointEstimate, assignment: Assignment) -> Floats | float:
    """The influence that goes through estimated weights."""
    scores, inverse = assignment.scores, assignment.inverse_information
    if scores is None or inverse is None:
        return solution.nuisance
    gradient = np.zeros(scores.shape[1])
    for k, by_probability in solution.by_probability.items():
        gradient += (by_probability @ scores) * (assignment.score_stage == k)
    return solution.nuisance + scores @ (inverse @ gradient)


def influence(
    sample: Sample, solutions: Sequence[PointEstimate], assignment: Assignment
) -> Influence:
    """The plain influence values."""
    level, slope = np.zeros((2, len(solutions), sample.trial.n))
    for r, solution in enumerate(solutions):
        level[r] = _through_models(solution, assignment)
        for term in solution.terms:
            level[r] += term.coefficient * term.residual
            slope[r] += term.coefficient * term.of_outcome
    return Influence(level, slope * sample.steps[-1].stayed)


def on_outcomes(
    sample: Sample, solutions: Sequence[PointEstimate], compared: int | None = None
) -> OutcomeWeights:
    """The weights on the observed outcomes. If one stage is `compared`, its arms are the paths."""
    trial, seen = sample.trial, sample.steps[-1].stayed
    weights = np.array(
        [sum(t.coefficient for t in solution.terms if t.of_outcome) for solution in solutions]
    )
    factors = path_factors(trial, len(trial.stages))
    if compared is not None:
        factors = [factors[2 * compared + 1]]
    path, _ = cross([*factors, (np.minimum(np.count_nonzero(weights, axis=0), 1), 2)], trial.n)
    cluster = None if trial.cluster is None else trial.cluster[seen]
    rows = trial.y[seen], path[seen], cluster, sample.counts[seen], sample.scatter[seen]
    return OutcomeWeights(weights[:, seen], *rows)


def _by_unit(sample: Sample, values: Floats) -> tuple[Floats, Floats]:
    """Sum each row of `values` by cluster, if any, and count the units behind each column."""
    cluster = sample.trial.cluster
    if cluster is None:
        return values, sample.counts
    sums = np.array([totals(cluster, sample.counts * row) for row in values])
    return sums, np.ones(sums.shape[1])


def cluster_influence(sample: Sample, values: Influence) -> Floats:
    """Regimes by cluster codes."""
    return _by_unit(sample, values.level)[0]


def sandwich(sample: Sample, values: Influence) -> Floats:
    """The sum over independent units of the products of their influence values."""
    level, units = _by_unit(sample, values.level)
    covariance = level * units @ level.T
    if sample.trial.cluster is None and sample.scatter.any():
        covariance += values.slope * sample.scatter @ values.slope.T
    return covariance


@dataclass(frozen=True)
class SatterthwaiteWeights:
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

    spreads: tuple[SatterthwaiteWeights, ...]

    def __call__(self, contrasts: Floats) -> Floats:
        return np.maximum(np.min([s.satterthwaite(contrasts) for s in self.spreads], axis=0), 1)

    def hotelling(self, contrasts: Floats) -> float:
        return min(spread.wishart(contrasts) for spread in self.spreads)


def _cluster_df(sample: Sample, outcomes: OutcomeWeights, on_trial: Floats) -> DfRule:
    """The exact figure for the outcomes, or for the trial alone if that is smaller."""
    exact = outcomes.cluster_df()
    if not sample.trial.entry.any():
        return exact
    sizes = _by_unit(sample, (sample.trial.entry == 0)[None] * 1.0)[0][0]
    weights = _by_unit(sample, on_trial)[0][:, sizes > 0]
    variances = outcomes.icc + (1 - outcomes.icc) / sizes[sizes > 0]
    return FewestDf((exact, ClusterDf(weights, variances)))


def _leverage(sample: Sample, term: Term) -> Floats:
    if term.model is not None:
        return term.model.leverage()
    if (cluster := sample.trial.cluster) is None:
        return term.coefficient
    return totals(cluster, sample.counts * term.coefficient)[cluster]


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


def _stand_in(sample: Sample, solution: PointEstimate, term: Term, leverage: Floats) -> Floats:
    """What those who are fitted exactly would add to the influence, at the pooled deviation."""
    lost, first = term.coefficient * (leverage >= _EXACT), solution.terms[0]
    # A weighted mean's own residual already holds its share of the person's noise.
    held = first.coefficient * (first.of_outcome and term is not first)
    size = np.sqrt(np.maximum((lost + held) ** 2 - held**2, 0)) * np.sign(lost)
    return size * _pooled_deviation(sample, term, leverage)


def small_sample(
    sample: Sample,
    solutions: Sequence[PointEstimate],
    assignment: Assignment,
    compared: int | None = None,
) -> tuple[Floats, DfRule]:
    """The sandwich with each residual divided by the root of one minus its leverage.

    Someone alone in a cell has no residual, and stands in with the step's pooled variance.
    """
    level, slope, direct, on_trial = np.zeros((4, len(solutions), sample.trial.n))
    outcome_leverage, trial_leverage = np.zeros((2, sample.trial.n))
    stand_ins: dict[int, Floats] = {}
    leverages: dict[int, Floats] = {}
    for r, solution in enumerate(solutions):
        level[r] = _through_models(solution, assignment)
        # The trial's own weights are the final mean's or, for aipw, the first model's.
        leading = solution.terms[0 if solution.terms[0].of_outcome else 1]
        for t, term in enumerate(solution.terms):
            if term.model is None or id(term.model) not in leverages:
                leverages[id(term.model)] = _leverage(sample, term)
            leverage = leverages[id(term.model)]
            if (exact := leverage >= _EXACT).any():
                rows = stand_ins.setdefault(t, np.zeros_like(level))
                rows[r] = _stand_in(sample, solution, term, leverage)
                leverage = leverage * ~exact
            coefficient = term.coefficient / np.sqrt(1 - leverage)
            level[r] += coefficient * term.residual
            if term is leading:
                on_trial[r], trial_leverage = term.coefficient, np.maximum(trial_leverage, leverage)
            if term.of_outcome:
                slope[r] += coefficient
                direct[r] += term.coefficient
                outcome_leverage += np.abs(term.coefficient) * leverage
    seen = sample.steps[-1].stayed
    covariance = sandwich(sample, Influence(level, slope * seen))
    for rows in stand_ins.values():
        covariance += sandwich(sample, Influence(rows, np.zeros_like(rows)))
    if sample.trial.cluster is not None:
        return covariance, _cluster_df(sample, on_outcomes(sample, solutions, compared), on_trial)
    outcome_leverage /= np.maximum(np.abs(direct).sum(axis=0), 1e-300)
    spreads = (
        _spread(sample, direct * seen, outcome_leverage),
        _spread(sample, on_trial, trial_leverage),
    )
    return covariance, SmallSampleDf(spreads)


def _spread(sample: Sample, weights: Floats, leverage: Floats) -> SatterthwaiteWeights:
    # A convention, which keeps one unit that is fitted almost exactly from setting the figure.
    leverage = np.minimum(leverage, 0.5)
    return SatterthwaiteWeights(weights, sample.counts, sample.counts / (1 - leverage))
