"""Sizes for questions about all embedded regimes at once: do any differ, and which is best?"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from smarterlearn._messages import check_alpha, is_number, listing
from smarterlearn._types import Floats
from smarterlearn.inference import equality_contrasts, max_quantile, read_results
from smarterlearn.planning._checks import (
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


@dataclass(frozen=True)
class _ChiSquare(Curve):
    """A Wald test whose non-centrality is `strength` times the size and the squared effect."""

    strength: float
    df: int
    alpha: float

    def power(self, effect: float, size: Floats) -> Floats:
        critical = special.chdtri(self.df, self.alpha)
        noncentrality = np.minimum(self.strength * size * effect**2, 1e6)
        return 1 - special.chndtr(critical, self.df, noncentrality)

    def effect(self, size: float, power: float) -> float:
        critical = special.chdtri(self.df, self.alpha)
        needed = special.chndtrinc(critical, self.df, 1 - check_power(power, self.alpha))
        return float(np.sqrt(needed / self.strength / size))


@dataclass(frozen=True)
class _Screening(Curve):
    """Each draw of the errors succeeds once effect * sqrt(size) passes its sorted threshold."""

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


def _read_values(population: Population, values: Any) -> Floats | None:
    """The regimes' true means, from `values` or from the paths' means; None if neither is given."""
    names = population.layout.names
    if values is None:
        found = None if population.means is None else population.values
    elif population.means is not None:
        raise invalid("values", "and means both say what the regimes are worth.", "Give only one.")
    else:
        given = check_mapping("values", values, "regime name to mean outcome")
        placed = {regime_position("values", name, names): value for name, value in given.items()}
        if lacking := [name for i, name in enumerate(names) if not is_number(placed.get(i))]:
            raise invalid(
                "values", f"lacks a number for {listing(lacking)}.", "Give every regime one."
            )
        found = np.array([placed[i] for i in range(len(names))], dtype=float)
    if found is not None and np.ptp(found) <= 1e-12 * np.abs(found).max():
        name = "means" if values is None else "values"
        raise infeasible(name, "makes all regimes equal, so there is nothing to detect.")
    return found


def _difference_variances(covariance: Floats) -> Floats:
    variances = np.add.outer(covariance.diagonal(), covariance.diagonal()) - 2 * covariance
    if variances.max() <= 1e-10 * covariance.max():
        raise nobody_left()
    return np.where(variances > 1e-10 * covariance.max(), variances, 0)


def _lost(population: Population, covariance: Floats, alpha: float, df: int) -> float:
    """The allowance for few clusters, going by the least precise difference."""
    first, second = divmod(int(_difference_variances(covariance).argmax()), len(covariance))
    return lost_units(*population.weight_moments((first, second)), special.chdtri(df, alpha), df)


def _stated(names: list[str], values: Floats) -> str:
    pairs = "; ".join(f"{name}: {value:.4g}" for name, value in zip(names, values, strict=True))
    return f"The regimes' means differ in proportion to these: {pairs}."


def size_global_test(
    design: SMARTDesign,
    response_rates: Any,
    *,
    values: Any = None,
    effect: float | None = None,
    n: int | None = None,
    power: float | None = None,
    alpha: float = 0.05,
    completion: float = 1,
    cluster_size: int | None = None,
    icc: float | None = None,
    means: Any = None,
    variances: Any = None,
    response_value: Any = None,
) -> SampleSize:
    """Size a trial to test that all embedded regimes are equal, as `Estimates.test_equal` does.

    Give two of `effect`, `n` and `power`. The test has no direction, so no one-sided form.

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

    Examples
    --------
    >>> from smarterlearn import SMARTDesign
    >>> size_global_test(SMARTDesign.nonresponders_rerandomized(), 0.4, effect=0.5, power=0.8).n
    280
    """
    check_alpha(alpha)
    population = Population.read(design, response_rates, means, variances, value=response_value)
    names, covariance = population.layout.names, population.covariance()
    hardest = _difference_variances(covariance).max()
    contrasts = equality_contrasts(len(names), population.layout.incidence[:, population.reach > 0])
    if (truth := _read_values(population, values)) is None:
        # Given one difference, the non-centrality is least when the others only follow from it.
        strength, note = 1 / hardest, "The other regimes lie where the test is least powerful."
    else:
        pattern = (truth - truth.mean()) / np.ptp(truth)
        seen = contrasts @ pattern
        possible = contrasts.T @ seen
        if np.abs(possible - pattern).max() > 0.01:
            nearest = np.round(possible * np.ptp(truth) + truth.mean(), 4) + 0.0
            raise infeasible(
                "values",
                "cannot all be true, because regimes that share treatment paths constrain each "
                "other.",
                f"The nearest that can are {listing(nearest, 16)}; or give means by path instead.",
            )
        strength = seen @ np.linalg.solve(contrasts @ covariance @ contrasts.T, seen)
        note = _stated(names, truth)
        effect = np.ptp(truth) if effect is None and None in (n, power) else effect
    test = f"a test at the {alpha:g} level that all are equal ({len(contrasts)} df)"
    between = f"{population.units} between the best and worst of {len(names)} regimes, with {test}"
    curve, aim = _ChiSquare(float(strength), len(contrasts), alpha), ("detect a gap of ", between)
    inflation = Inflation.read(design, completion, cluster_size, icc)
    notes = [*population.assumptions(), note]
    lost = _lost(population, covariance, alpha, len(contrasts))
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
    """Sorted thresholds of `_Screening` for the hardest pattern of gaps, counted in margins."""
    sizes, axes = np.linalg.eigh(covariance)
    root = (axes * np.sqrt(np.maximum(sizes, 0))) @ axes.T
    errors = root @ _normal_draws(len(root))
    slack = screening_limits(covariance, alpha)[:, None] * _difference_variances(covariance) ** 0.5
    hardest = np.zeros(errors.shape[1])
    for gaps in patterns:
        needed = np.zeros(errors.shape[1])
        for i in np.flatnonzero(gaps >= 1 - 1e-9):
            rivals = [gaps.argmin()] if conservative else np.flatnonzero(gaps < gaps[i] - 1e-9)
            shortfall = slack[i, rivals, None] + errors[i] - errors[rivals]
            needed = np.maximum(needed, (shortfall / (gaps[i] - gaps[rivals, None])).min(axis=0))
        hardest = np.maximum(hardest, np.sort(needed))
    return hardest


def size_best_regime(
    design: SMARTDesign,
    response_rates: Any = None,
    *,
    values: Any = None,
    effect: float | None = None,
    n: int | None = None,
    power: float | None = None,
    alpha: float = 0.05,
    greater_is_better: bool = True,
    completion: float = 1,
    cluster_size: int | None = None,
    icc: float | None = None,
    means: Any = None,
    variances: Any = None,
    covariance: Any = None,
    conservative: bool = False,
    response_value: Any = None,
) -> SampleSize:
    """Size a trial so that `Estimates.best_set` rules out every clearly inferior regime.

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
    covariance : DataFrame or array, optional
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

    Examples
    --------
    >>> from smarterlearn import SMARTDesign
    >>> size_best_regime(SMARTDesign.nonresponders_rerandomized(), 0.4, effect=0.5, power=0.8).n
    274
    """
    check_alpha(alpha)
    if covariance is None:
        population = Population.read(design, response_rates, means, variances, value=response_value)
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
    if (truth := _read_values(population, values)) is None:
        patterns = list(1 - np.eye(len(names)))
        notes.append("One regime leads all others by that margin, whichever is hardest to find.")
    else:
        gaps = truth.max() - truth if greater_is_better else truth - truth.min()
        margin = gaps[gaps > 1e-9 * gaps.max()].min() if effect is None else effect
        if margin > gaps.max() * (1 + 1e-9):
            raise invalid(
                "effect", f"must be at most {gaps.max():g}, the widest gap, but is {effect}."
            )
        effect = None if effect is None and None not in (n, power) else margin
        patterns = [gaps / margin]
        notes.append(_stated(names, truth))
    if conservative:
        notes.append("Only comparisons with the true best count, so the power is a lower bound.")
    curve = _Screening(_thresholds(matrix, alpha, patterns, conservative), alpha)
    inflation = Inflation.read(design, completion, cluster_size, icc)
    how = f"{units} or more, by multiple comparison with the best at the {alpha:g} level"
    aim = "rule out every regime that trails the best by ", how
    lost = _lost(population, matrix, alpha, 1) if covariance is None else 0.0
    return solve(curve, inflation, (effect, n, power), alpha, aim, notes, lost)
