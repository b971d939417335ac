"""Sandwich covariances and Satterthwaite degrees of freedom, from influence functions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from smarterlearn._evaluation._outcome_models._cells import (
    cross_classify,
    path_factors,
    sums_by_code,
)
from smarterlearn._evaluation._solve import InfluenceTerm, PointEstimate, Sample
from smarterlearn._models import Assignment
from smarterlearn._types import TINY, Floats
from smarterlearn.inference import ClusterDf, DfRule, FewestDf, OutcomeWeights

#: At this leverage someone is fitted exactly, and their residual says nothing. The margin is
#: about the root of machine precision.
_EXACT = 1 - 1e-8
#: A contrast's variance, or an eigenvalue of several, counts as 0 below this share of its parts'
#: variances. Each is the rounding error of that computation.
_ZERO_VARIANCE, _ZERO_EIGENVALUE = 1e-20, 1e-12
#: The most leverage that counts in the degrees of freedom. A convention, which keeps one unit that
#: is fitted almost exactly from setting the figure.
_MAX_DF_LEVERAGE = 0.5


@dataclass(frozen=True)
class Influence:
    """Influence values, each of shape (n_regimes, n_rows).

    A person's influence is `level + slope * (outcome - the row's mean)`.
    """

    level: Floats
    slope: Floats


def _nuisance_influence(
    sample: Sample, solution: PointEstimate, assignment: Assignment
) -> Floats | float:
    """The influence that goes through estimated weights."""
    scores, inverse = assignment.scores, assignment.inverse_information
    if scores is None or inverse is None:
        return solution.nuisance
    gradient = np.zeros(scores.shape[1])
    for k, by_probability in solution.by_probability.items():
        gradient += (by_probability @ scores) * (assignment.score_stage == k)
    weights = 1.0 if sample.trial.sample_weight is None else sample.trial.sample_weight
    return solution.nuisance + weights * (scores @ (inverse @ gradient))


def influence(
    sample: Sample, solutions: Sequence[PointEstimate], assignment: Assignment
) -> Influence:
    """The empirical influence function of each value, with no small-sample correction."""
    level, slope = np.zeros((2, len(solutions), sample.trial.n))
    for r, solution in enumerate(solutions):
        level[r] = _nuisance_influence(sample, solution, assignment)
        for term in solution.terms:
            level[r] += term.coefficient * term.residual
            if term.of_outcome:
                slope[r] += term.coefficient
    return Influence(level, slope * sample.steps[-1].stayed)


def outcome_weights(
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
    path, _ = cross_classify(
        [*factors, (np.minimum(np.count_nonzero(weights, axis=0), 1), 2)], trial.n
    )
    cluster = None if trial.cluster is None else trial.cluster[seen]
    rows = trial.y[seen], path[seen], cluster, sample.counts[seen], sample.scatter[seen]
    return OutcomeWeights(weights[:, seen], *rows)


def _by_unit(sample: Sample, values: Floats) -> tuple[Floats, Floats]:
    """Sum each row of `values` by cluster, if any, and count the units behind each column."""
    cluster = sample.trial.cluster
    if cluster is None:
        return values, sample.counts
    sums = np.array([sums_by_code(cluster, sample.counts * row) for row in values])
    return sums, np.ones(sums.shape[1])


def cluster_influence(sample: Sample, values: Influence) -> Floats:
    """Influence values summed by cluster, of shape (n_regimes, n_clusters)."""
    return _by_unit(sample, values.level)[0]


def sandwich(sample: Sample, values: Influence) -> Floats:
    """The HC0 sandwich covariance (CR0 with clusters), of shape (n_regimes, n_regimes)."""
    level, units = _by_unit(sample, values.level)
    covariance = level * units @ level.T
    if sample.trial.cluster is None and sample.scatter.any():
        covariance += values.slope * sample.scatter @ values.slope.T
    return covariance


@dataclass(frozen=True)
class SatterthwaiteWeights:
    """The estimates' weights on independent units, from which degrees of freedom follow."""

    #: Of shape (n_regimes, n_rows).
    weights: Floats
    #: The units that each row stands for, and the same over one minus their leverage.
    units: Floats
    inflated: Floats

    def satterthwaite(self, contrasts: Floats) -> Floats:
        """Satterthwaite's degrees of freedom for each row of `contrasts`."""
        df = np.full(len(contrasts), np.inf)
        for i, contrast in enumerate(contrasts):
            squares = (contrast @ self.weights) ** 2
            if squares @ self.units > _ZERO_VARIANCE * (contrast**2 @ self.weights**2 @ self.units):
                df[i] = (squares @ self.units) ** 2 / (squares**2 @ self.inflated)
        return df

    def wishart(self, contrasts: Floats) -> float:
        """The degrees of freedom of a Wishart approximation, for a joint test of `contrasts`."""
        weights = contrasts @ self.weights
        sizes, axes = np.linalg.eigh(weights * self.units @ weights.T)
        live = sizes > _ZERO_EIGENVALUE * (contrasts**2 @ self.weights**2 @ self.units).max()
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
    sizes = _by_unit(sample, (sample.trial.entry == 0)[None].astype(float))[0][0]
    weights = _by_unit(sample, on_trial)[0][:, sizes > 0]
    variances = outcomes.icc + (1 - outcomes.icc) / sizes[sizes > 0]
    return FewestDf((exact, ClusterDf(weights, variances)))


def _leverage(sample: Sample, term: InfluenceTerm) -> Floats:
    """The leverage of each person, or of their cluster, in the fit behind a term."""
    if term.model is not None:
        return term.model.leverage()
    cluster = sample.trial.cluster
    if cluster is None:
        return term.coefficient
    return sums_by_code(cluster, sample.counts * term.coefficient)[cluster]


def _pooled_deviation(sample: Sample, term: InfluenceTerm, leverage: Floats) -> float:
    """A step's residual standard deviation, or that of the outcome if it has no residuals."""
    informs = (leverage > 0) & (leverage < _EXACT)
    if informs.any():
        squares = sample.counts * term.residual**2
        if term.of_outcome:
            squares = squares + sample.scatter
        return float(np.sqrt(squares @ informs / (sample.counts * (1 - leverage) @ informs)))
    seen = sample.steps[-1].stayed
    y, counts = sample.trial.y[seen], sample.counts[seen]
    squares = counts @ (y - counts @ y / counts.sum()) ** 2 + sample.scatter.sum()
    return float(np.sqrt(squares / max(counts.sum() - 1, 1)))


def _cluster_deviation(sample: Sample, term: InfluenceTerm, leverage: Floats) -> Floats | float:
    """The standard deviation of the mean residual of each person's cluster, given its size.

    Its two components come from an analysis of variance of the residuals.
    """
    cluster, informs = sample.trial.cluster, leverage > 0
    free = informs & (leverage < _EXACT)
    if cluster is None or not free.any():
        return _pooled_deviation(sample, term, leverage)
    sizes = np.maximum(sums_by_code(cluster, informs.astype(float)), 1)[cluster]
    means = sums_by_code(cluster, term.residual)[cluster] / sizes
    within = float(informs @ (term.residual - means) ** 2) / max(
        float(informs @ (1 - 1 / sizes)), 1.0
    )
    between = np.mean(means[free] ** 2 / (1 - leverage[free]) - within / sizes[free])
    return np.sqrt(max(float(between), 0.0) + within / sizes)


def _exact_fit_influence(
    sample: Sample, solution: PointEstimate, term: InfluenceTerm, leverage: Floats, by_size: bool
) -> Floats:
    """What those who are fitted exactly would add to the influence, at the pooled deviation."""
    lost, first = term.coefficient * (leverage >= _EXACT), solution.terms[0]
    # A weighted mean's own residual already holds its share of the person's noise.
    held = first.coefficient if first.of_outcome and term is not first else 0.0
    size = np.sqrt(np.maximum((lost + held) ** 2 - held**2, 0)) * np.sign(lost)
    return size * (_cluster_deviation if by_size else _pooled_deviation)(sample, term, leverage)


def small_sample(
    sample: Sample,
    solutions: Sequence[PointEstimate],
    assignment: Assignment,
    compared: int | None = None,
    by_size: bool = False,
) -> tuple[Floats, DfRule, Influence]:
    """HC2-type sandwich covariance with Satterthwaite degrees of freedom.

    Each residual is divided by the root of one minus its leverage (Bell and McCaffrey, 2002).

    Someone alone in a cell has no residual, and stands in with the step's pooled variance. A
    cluster that is alone stands in with that of one person or, `by_size`, of its mean.
    """
    level, slope, direct, on_trial = np.zeros((4, len(solutions), sample.trial.n))
    outcome_leverage, trial_leverage = np.zeros((2, sample.trial.n))
    exact_fits: dict[int, Floats] = {}
    leverages: dict[int, Floats] = {}
    for r, solution in enumerate(solutions):
        level[r] = _nuisance_influence(sample, solution, assignment)
        # The trial's own weights are the final mean's or, for aipw, the first model's.
        leading = solution.terms[0 if solution.terms[0].of_outcome else 1]
        for t, term in enumerate(solution.terms):
            if term.model is None or id(term.model) not in leverages:
                leverages[id(term.model)] = _leverage(sample, term)
            leverage = leverages[id(term.model)]
            exact = leverage >= _EXACT
            if exact.any():
                rows = exact_fits.setdefault(t, np.zeros_like(level))
                rows[r] = _exact_fit_influence(sample, solution, term, leverage, by_size)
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
    corrected = Influence(level, slope * seen)
    covariance = sandwich(sample, corrected)
    for rows in exact_fits.values():
        covariance += sandwich(sample, Influence(rows, np.zeros_like(rows)))
    if sample.trial.cluster is not None:
        outcomes = outcome_weights(sample, solutions, compared)
        return covariance, _cluster_df(sample, outcomes, on_trial), corrected
    outcome_leverage /= np.maximum(np.abs(direct).sum(axis=0), TINY)
    spreads = (
        _satterthwaite_weights(sample, direct * seen, outcome_leverage),
        _satterthwaite_weights(sample, on_trial, trial_leverage),
    )
    return covariance, SmallSampleDf(spreads), corrected


def _satterthwaite_weights(
    sample: Sample, weights: Floats, leverage: Floats
) -> SatterthwaiteWeights:
    leverage = np.minimum(leverage, _MAX_DF_LEVERAGE)
    return SatterthwaiteWeights(weights, sample.counts, sample.counts / (1 - leverage))
