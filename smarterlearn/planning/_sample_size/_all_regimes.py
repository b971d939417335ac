"""The size to rule out inferior embedded regimes."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from smarterlearn._messages import check_alpha
from smarterlearn._types import Floats, Label
from smarterlearn.inference import max_quantile, read_results
from smarterlearn.planning._arguments import ByPath, ByRegime, ResponseRates
from smarterlearn.planning._checks import check_positive, check_power
from smarterlearn.planning._errors import invalid, unsupported
from smarterlearn.planning._population import Population
from smarterlearn.planning._sample_size._regime_values import (
    alike_regimes,
    lost_clusters,
    pair_variances,
    read_values,
    values_sentence,
)
from smarterlearn.planning._sample_size._solve import Curve, Inflation, SampleSize, solve
from smarterlearn.trial import SMARTDesign

#: 2**15 Sobol points: a convention that trades the precision of the power against time.
_LOG2_DRAWS = 15
#: A convention that bounds the time, which grows with the square of the number of regimes or
#: faster.
_MAX_SCREENED = 64
#: Gaps between regimes that differ by less than this, relatively, are equal but for rounding.
_SAME_GAP = 1e-9


@dataclass(frozen=True)
class _BestSetCurve(Curve):
    """The power of multiple comparison with the best, by quasi-Monte Carlo integration.

    Each draw of the errors succeeds once effect * sqrt(size) passes its sorted threshold.
    """

    thresholds: Floats
    alpha: float

    @property
    def _levels(self) -> Floats:
        return np.linspace(0, 1, len(self.thresholds))

    def power(self, effect: float, size: Floats) -> Floats:
        return np.asarray(np.interp(abs(effect) * np.sqrt(size), self.thresholds, self._levels))

    def effect(self, size: float, power: float) -> float:
        needed = np.interp(check_power(power, self.alpha), self._levels, self.thresholds)
        return float(needed / np.sqrt(size))


@cache
def _normal_draws(dimensions: int) -> Floats:
    from scipy.stats import qmc

    # The scrambling is part of the quadrature rule, so its seed is fixed.
    return special.ndtri(qmc.Sobol(dimensions, bits=52, rng=0).random_base2(_LOG2_DRAWS)).T.copy()


def screening_limits(covariance: Floats, alpha: float) -> Floats:
    """For each regime, the 1 - alpha quantile of the largest standardized lead of another."""
    identity, limits = np.eye(len(covariance)), []
    for i, varies in enumerate(pair_variances(covariance) > 0):
        leads = (identity - identity[i])[varies]
        limits.append(max_quantile(leads @ covariance @ leads.T, alpha, two_sided=False))
    return np.array(limits)


def _thresholds(
    covariance: Floats, alpha: float, patterns: list[Floats], conservative: bool
) -> Floats:
    """Sorted thresholds of `_BestSetCurve` for the hardest pattern of gaps, counted in margins."""
    sizes, axes = np.linalg.eigh(covariance)
    root = (axes * np.sqrt(np.maximum(sizes, 0))) @ axes.T
    errors = root @ _normal_draws(len(root))
    slack = screening_limits(covariance, alpha)[:, None] * pair_variances(covariance) ** 0.5
    hardest = np.zeros(errors.shape[1])
    for gaps in patterns:
        needed = np.zeros(errors.shape[1])
        for i in np.flatnonzero(gaps >= 1 - _SAME_GAP):
            rivals = [gaps.argmin()] if conservative else np.flatnonzero(gaps < gaps[i] - _SAME_GAP)
            shortfall = slack[i, rivals, None] + errors[i] - errors[rivals]
            needed = np.maximum(needed, (shortfall / (gaps[i] - gaps[rivals, None])).min(axis=0))
        hardest = np.maximum(hardest, np.sort(needed))
    return hardest


def size_best_regime(
    design: SMARTDesign,
    response_rates: ResponseRates | None = None,
    *,
    values: ByRegime | None = None,
    effect: float | None = None,
    n: int | None = None,
    power: float | None = None,
    alpha: float = 0.05,
    greater_is_better: bool = True,
    completion: float = 1,
    cluster_size: float | None = None,
    icc: float | None = None,
    means: ByPath | None = None,
    variances: ByPath | None = None,
    covariance: pd.DataFrame | ArrayLike | None = None,
    conservative: bool = False,
    response_value: Label | None = None,
    cluster_cv: float = 0,
) -> SampleSize:
    """Size a trial so that `Estimates.best_set` rules out every clearly inferior regime.

    The method is multiple comparison with the best.

    Give two of `effect`, `n` and `power`. The power is the chance that each regime which trails
    the best by `effect` or more is ruled out by a truly better one. It is integrated over a fixed
    quasi-random sequence, so it is the same on every run. The comparisons are one-sided.

    Parameters
    ----------
    design : SMARTDesign
        The trial.
    response_rates : float or dict, optional
        As in `size_regimes`. Not used with `covariance`.
    values : dict, optional
        Each regime's mean, in SDs unless `variances` or `covariance` is given. By default, one
        regime leads all others by `effect`, and it is the one that needs most participants.
    effect : float, optional
        The margin. With `values` or `means` it defaults to the smallest gap, and solving for it
        stretches their pattern.
    n, power, completion, cluster_size, icc, cluster_cv, means, variances
        As in `size_regimes`.
    alpha : float
        The chance of ruling out the true best.
    greater_is_better : bool
        Whether high outcomes are good.
    covariance : DataFrame or array of shape (n_regimes, n_regimes), optional
        n times the covariance of the regimes' estimates, from a pilot say. It may be singular.
    conservative : bool
        Count a regime as ruled out only if the true best does it, as the R package smartsizer
        does. This is a lower bound that does not rely on the runners-up.
    response_value : label, optional
        The value of the response column that the rates are for; 1 by default.

    Returns
    -------
    SampleSize
        With the third of `effect`, `n` and `power` worked out.

    See Also
    --------
    size_global_test : The size to test that all regimes are equal.
    simulate_power : Power by simulation, for any design and estimator.

    Examples
    --------
    >>> from smarterlearn import SMARTDesign
    >>> size_best_regime(SMARTDesign.nonresponders_rerandomized(), 0.4, effect=0.5, power=0.8).n
    274
    """
    check_alpha(alpha)
    if covariance is None:
        population = Population.read(
            design, response_rates, means, variances, response_value=response_value
        )
        matrix, units, notes = population.covariance(), population.units, population.assumptions()
        notes += alike_regimes(population)
    elif means is not None or variances is not None:
        raise invalid("covariance", "replaces means and variances.", "Leave them out.")
    else:
        population = Population.without_rates(design)
        zeros = dict.fromkeys(population.layout.names, 0.0)
        matrix, units = read_results(zeros, covariance, None)[2], ""
        notes = ["The estimates have the stated covariance, divided by the sample size."]
    names = population.layout.names
    if len(names) > _MAX_SCREENED:
        raise unsupported("design", f"has {len(names)} regimes; {_MAX_SCREENED} can be screened.")
    if effect is not None:
        check_positive("effect", effect)
    truth = read_values(population, values)
    if truth is None:
        patterns = list(1 - np.eye(len(names)))
        notes.append("One regime leads all others by that margin, whichever is hardest to find.")
    else:
        gaps = truth.max() - truth if greater_is_better else truth - truth.min()
        margin = gaps[gaps > _SAME_GAP * gaps.max()].min() if effect is None else effect
        if margin > gaps.max() * (1 + _SAME_GAP):
            raise invalid(
                "effect", f"must be at most {gaps.max():g}, the widest gap, but is {effect}."
            )
        effect = None if effect is None and None not in (n, power) else margin
        patterns = [gaps / margin]
        notes.append(values_sentence(names, truth))
    if conservative:
        notes.append("Only comparisons with the true best count, so the power is a lower bound.")
    curve = _BestSetCurve(_thresholds(matrix, alpha, patterns, conservative), alpha)
    inflation = Inflation.read(design, completion, cluster_size, icc, cluster_cv)
    how = f"{units} or more, by multiple comparison with the best at the {alpha:g} level"
    aim = "rule out every regime that trails the best by ", how
    lost = lost_clusters(population, matrix, alpha, 1) if covariance is None else 0.0
    return solve(curve, inflation, (effect, n, power), alpha, aim, notes, lost)
