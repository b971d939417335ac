"""Sizes for questions about all embedded regimes at once: do any differ, and which is best?"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from smarterlearn._messages import check_alpha, is_number, listing
from smarterlearn._types import Floats, Label
from smarterlearn.inference import equality_contrasts, max_quantile, read_results
from smarterlearn.planning._arguments import ByPath, ByRegime, ResponseRates
from smarterlearn.planning._checks import (
    ROUNDING,
    check_mapping,
    check_positive,
    check_power,
    regime_position,
)
from smarterlearn.planning._errors import infeasible, invalid, nobody_left, unsupported
from smarterlearn.planning._population import Population
from smarterlearn.planning._sample_size._solve import (
    Curve,
    Inflation,
    SampleSize,
    lost_units,
    solve,
)
from smarterlearn.trial import SMARTDesign

#: 2**15 Sobol points: a convention that trades the precision of the power against time.
_LOG2_DRAWS = 15
#: A convention that bounds the time, which grows with the square of the number of regimes or
#: faster.
_MAX_SCREENED = 64
#: The power is 1 long before this, and the non-central chi-square is slow to compute beyond it.
_MAX_NONCENTRALITY = 1e6
#: A difference with less than this share of the largest variance is between identical regimes.
_ZERO_VARIANCE = 1e-10
#: Stated values may miss the design's constraints by this share of their range, as rounded ones do.
_VALUE_TOLERANCE = 0.01
#: Gaps between regimes that differ by less than this, relatively, are equal but for rounding.
_SAME_GAP = 1e-9


@dataclass(frozen=True)
class _GlobalTestCurve(Curve):
    """A Wald test whose non-centrality is `strength` times the size and the squared effect."""

    strength: float
    df: int
    alpha: float

    def power(self, effect: float, size: Floats) -> Floats:
        critical = special.chdtri(self.df, self.alpha)
        noncentrality = np.minimum(self.strength * size * effect**2, _MAX_NONCENTRALITY)
        return 1 - special.chndtr(critical, self.df, noncentrality)

    def effect(self, size: float, power: float) -> float:
        critical = special.chdtri(self.df, self.alpha)
        needed = special.chndtrinc(critical, self.df, 1 - check_power(power, self.alpha))
        return float(np.sqrt(needed / self.strength / size))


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


def _read_values(population: Population, values: ByRegime | None) -> Floats | None:
    """The regimes' true means, from `values` or from the paths' means; None if neither is given."""
    names = population.layout.names
    if values is None:
        found = None if population.means is None else population.values
    elif population.means is not None:
        raise invalid("values", "and means both say what the regimes are worth.", "Give only one.")
    else:
        given = check_mapping("values", values, "regime name to mean outcome")
        placed = {regime_position("values", name, names): value for name, value in given.items()}
        lacking = [name for i, name in enumerate(names) if not is_number(placed.get(i))]
        if lacking:
            raise invalid(
                "values", f"lacks a number for {listing(lacking)}.", "Give every regime one."
            )
        found = np.array([placed[i] for i in range(len(names))], dtype=float)
    if found is not None and np.ptp(found) <= ROUNDING * np.abs(found).max():
        name = "means" if values is None else "values"
        raise infeasible(name, "makes all regimes equal, so there is nothing to detect.")
    return found


def _difference_variances(covariance: Floats) -> Floats:
    variances = np.add.outer(covariance.diagonal(), covariance.diagonal()) - 2 * covariance
    if variances.max() <= _ZERO_VARIANCE * covariance.max():
        raise nobody_left()
    return np.where(variances > _ZERO_VARIANCE * covariance.max(), variances, 0)


def _lost_clusters(population: Population, covariance: Floats, alpha: float, df: int) -> float:
    """The allowance for few clusters, going by the least precise difference."""
    first, second = divmod(int(_difference_variances(covariance).argmax()), len(covariance))
    return lost_units(*population.weight_moments((first, second)), special.chdtri(df, alpha), df)


def _values_sentence(names: list[str], values: Floats) -> str:
    pairs = "; ".join(f"{name}: {value:.4g}" for name, value in zip(names, values, strict=True))
    return f"The regimes' means differ in proportion to these: {pairs}."


def size_global_test(
    design: SMARTDesign,
    response_rates: ResponseRates,
    *,
    values: ByRegime | None = None,
    effect: float | None = None,
    n: int | None = None,
    power: float | None = None,
    alpha: float = 0.05,
    completion: float = 1,
    cluster_size: int | None = None,
    icc: float | None = None,
    means: ByPath | None = None,
    variances: ByPath | None = None,
    response_value: Label | None = None,
) -> SampleSize:
    """Size a trial to test that all embedded regimes are equal, as `Estimates.test_equal` does.

    Give two of `effect`, `n` and `power`. The power is that of the Wald test, from the non-central
    chi-square distribution. The test has no direction, so no one-sided form.

    Parameters
    ----------
    design : SMARTDesign
        The trial.
    response_rates : float or dict
        As in `size_regimes`.
    values : dict, optional
        Each regime's mean, in SDs unless `variances` is given. By default, the pattern that is
        hardest to detect among those with the given `effect`.
    effect : float, optional
        The gap between the best regime and the worst. It defaults to the gap in `values` or
        `means`; otherwise their pattern is stretched to fit it.
    n, power, alpha, completion, cluster_size, icc, means, variances
        As in `size_regimes`.
    response_value : label, optional
        The value of the response column that the rates are for; 1 by default.

    Returns
    -------
    SampleSize
        With the third of `effect`, `n` and `power` worked out.

    See Also
    --------
    size_regimes : The size to compare two embedded regimes.
    size_best_regime : The size to rule out inferior regimes.

    Examples
    --------
    >>> from smarterlearn import SMARTDesign
    >>> size_global_test(SMARTDesign.nonresponders_rerandomized(), 0.4, effect=0.5, power=0.8).n
    280
    """
    check_alpha(alpha)
    population = Population.read(
        design, response_rates, means, variances, response_value=response_value
    )
    names, covariance = population.layout.names, population.covariance()
    hardest = _difference_variances(covariance).max()
    contrasts = equality_contrasts(len(names), population.layout.incidence[:, population.reach > 0])
    truth = _read_values(population, values)
    if truth is None:
        # Given one difference, the non-centrality is least when the others only follow from it.
        strength, note = 1 / hardest, "The other regimes lie where the test is least powerful."
    else:
        pattern = (truth - truth.mean()) / np.ptp(truth)
        seen = contrasts @ pattern
        possible = contrasts.T @ seen
        if np.abs(possible - pattern).max() > _VALUE_TOLERANCE:
            nearest = np.round(possible * np.ptp(truth) + truth.mean(), 4) + 0.0
            raise infeasible(
                "values",
                "cannot all be true, because regimes that share treatment paths constrain each "
                "other.",
                f"The nearest that can are {listing(nearest, 16)}; or give means by path instead.",
            )
        strength = seen @ np.linalg.solve(contrasts @ covariance @ contrasts.T, seen)
        note = _values_sentence(names, truth)
        effect = np.ptp(truth) if effect is None and None in (n, power) else effect
    test = f"a test at the {alpha:g} level that all are equal ({len(contrasts)} df)"
    between = f"{population.units} between the best and worst of {len(names)} regimes, with {test}"
    curve, aim = (
        _GlobalTestCurve(float(strength), len(contrasts), alpha),
        ("detect a gap of ", between),
    )
    inflation = Inflation.read(design, completion, cluster_size, icc)
    notes = [*population.assumptions(), note]
    lost = _lost_clusters(population, covariance, alpha, len(contrasts))
    return solve(curve, inflation, (effect, n, power), alpha, aim, notes, lost)


@cache
def _normal_draws(dimensions: int) -> Floats:
    from scipy.stats import qmc

    # The scrambling is part of the quadrature rule, so its seed is fixed.
    return special.ndtri(qmc.Sobol(dimensions, bits=52, rng=0).random_base2(_LOG2_DRAWS)).T.copy()


def screening_limits(covariance: Floats, alpha: float) -> Floats:
    """For each regime, the 1 - alpha quantile of the largest standardized lead of another."""
    identity, limits = np.eye(len(covariance)), []
    for i, varies in enumerate(_difference_variances(covariance) > 0):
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
    slack = screening_limits(covariance, alpha)[:, None] * _difference_variances(covariance) ** 0.5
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
    cluster_size: int | None = None,
    icc: float | None = None,
    means: ByPath | None = None,
    variances: ByPath | None = None,
    covariance: pd.DataFrame | ArrayLike | None = None,
    conservative: bool = False,
    response_value: Label | None = None,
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
    n, power, completion, cluster_size, icc, means, variances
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
    truth = _read_values(population, values)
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
        notes.append(_values_sentence(names, truth))
    if conservative:
        notes.append("Only comparisons with the true best count, so the power is a lower bound.")
    curve = _BestSetCurve(_thresholds(matrix, alpha, patterns, conservative), alpha)
    inflation = Inflation.read(design, completion, cluster_size, icc)
    how = f"{units} or more, by multiple comparison with the best at the {alpha:g} level"
    aim = "rule out every regime that trails the best by ", how
    lost = _lost_clusters(population, matrix, alpha, 1) if covariance is None else 0.0
    return solve(curve, inflation, (effect, n, power), alpha, aim, notes, lost)
