"""The size to test whether any embedded regimes differ."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from smarterlearn._compat import restore_state
from smarterlearn._messages import check_alpha, listing
from smarterlearn._types import Floats, Label
from smarterlearn.inference import equality_contrasts
from smarterlearn.planning._arguments import ByPath, ByRegime, ResponseRates
from smarterlearn.planning._checks import TINY, check_power
from smarterlearn.planning._errors import infeasible
from smarterlearn.planning._population import Population
from smarterlearn.planning._sample_size._regime_values import (
    alike_regimes,
    lost_clusters,
    pair_variances,
    read_values,
    values_sentence,
)
from smarterlearn.planning._sample_size._solve import (
    Curve,
    Inflation,
    SampleSize,
    size_reaching,
    solve,
)
from smarterlearn.trial import SMARTDesign

#: The power is 1 long before this, and the non-central chi-square is slow to compute beyond it.
_MAX_NONCENTRALITY = 1e6
#: Beyond this many degrees of freedom, F is chi-square to six figures.
_MAX_DENOMINATOR = 1e7
#: With fewer units than this on a path, simulated power can miss the formula's by over 5 points.
_THIN_PATH = 8
#: Stated values may miss the design's constraints by this share of their range, as rounded ones do.
_VALUE_TOLERANCE = 0.01


@dataclass(frozen=True)
class _GlobalTestCurve(Curve):
    """A Wald test whose non-centrality is `strength` times the size and the squared effect."""

    strength: float
    df: int
    alpha: float
    #: The degrees of freedom of the estimated covariance, per participant. If they are finite, the
    #: test is Hotelling's, as in `Estimates.test_equal`; otherwise chi-square.
    wishart_df: float = np.inf
    #: The mean inverse probability weight. So many participants are lost to chance imbalance
    #: between the paths, and for the degrees of freedom as many again to leverage.
    mean_weight: float = 0.0

    __setstate__ = restore_state

    def _power(self, noncentrality: Floats, size: Floats) -> Floats:
        noncentrality = np.minimum(noncentrality, _MAX_NONCENTRALITY)
        if np.isinf(self.wishart_df):
            return 1 - special.chndtr(special.chdtri(self.df, self.alpha), self.df, noncentrality)
        wishart = self.wishart_df * (size - 2 * self.mean_weight)
        denominator = np.clip(wishart - self.df + 1, 1, _MAX_DENOMINATOR)
        critical = special.fdtri(self.df, denominator, 1 - self.alpha)
        # SciPy gives NaN far out in the lower tail.
        return 1 - np.nan_to_num(special.ncfdtr(self.df, denominator, noncentrality, critical))

    def _least_noncentrality(self, power: float) -> float:
        """That which the chi-square test needs."""
        critical = special.chdtri(self.df, self.alpha)
        return float(special.chndtrinc(critical, self.df, 1 - check_power(power, self.alpha)))

    def _information(self, size: Floats | float) -> Floats:
        return np.asarray(self.strength * np.maximum(size - self.mean_weight, 0))

    def power(self, effect: float, size: Floats) -> Floats:
        return self._power(self._information(size) * effect**2, size)

    def size(self, effect: float, power: float) -> float:
        least = self._least_noncentrality(power) / self.strength / max(abs(effect), TINY) ** 2
        return size_reaching(lambda size: self.power(effect, size), power, least)

    def effect(self, size: float, power: float) -> float:
        power_at = partial(self._power, size=np.asarray(size))
        if not self._information(size) or power_at(np.asarray(_MAX_NONCENTRALITY)) < power:
            raise infeasible("n", f"is too small: no gap reaches a power of {power}.")
        needed = size_reaching(power_at, power, self._least_noncentrality(power))
        return float(np.sqrt(needed / self._information(size)))


def _small_sample_terms(population: Population, contrasts: Floats) -> tuple[float, float]:
    """The `wishart_df` and the `mean_weight` that the default joint test can expect."""
    layout, shares = population.layout, population.shares()
    inverse = 1 / layout.treatment_probabilities().prod(axis=-1)
    weights = contrasts @ layout.incidence * inverse
    squares = np.sum(weights * np.linalg.solve(weights * shares @ weights.T, weights), axis=0)
    fourth, count = shares * squares**2, len(contrasts)
    return float(count * (count + 1) / 2 / fourth.sum()), float(np.average(inverse, weights=fourth))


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
    cluster_size: float | None = None,
    icc: float | None = None,
    means: ByPath | None = None,
    variances: ByPath | None = None,
    response_value: Label | None = None,
    cluster_cv: float = 0,
) -> SampleSize:
    """Size a trial to test that all embedded regimes are equal, as `Estimates.test_equal` does.

    Give two of `effect`, `n` and `power`. The power is that of the Wald test, from the non-central
    F distribution with its default degrees of freedom. It has no direction, so no one-sided form.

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
    n, power, alpha, completion, cluster_size, icc, cluster_cv, means, variances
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
    291
    """
    check_alpha(alpha)
    population = Population.read(
        design, response_rates, means, variances, response_value=response_value
    )
    names, covariance = population.layout.names, population.covariance()
    hardest = pair_variances(covariance).max()
    contrasts = equality_contrasts(len(names), population.layout.incidence[:, population.reach > 0])
    truth = read_values(population, values)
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
        note = values_sentence(names, truth)
        effect = np.ptp(truth) if effect is None and None in (n, power) else effect
    test = f"a test at the {alpha:g} level that all are equal ({len(contrasts)} df)"
    between = f"{population.units} between the best and worst of {len(names)} regimes, with {test}"
    inflation = Inflation.read(design, completion, cluster_size, icc, cluster_cv)
    notes, aim = (
        [*population.assumptions(), note, *alike_regimes(population)],
        ("detect a gap of ", between),
    )
    # With clusters, the allowance for few of them stands in for the degrees of freedom.
    terms = () if inflation.cluster_size else _small_sample_terms(population, contrasts)
    curve = _GlobalTestCurve(float(strength), len(contrasts), alpha, *terms)
    lost = lost_clusters(population, covariance, alpha, len(contrasts))
    size = solve(curve, inflation, (effect, n, power), alpha, aim, notes, lost)
    return replace(size, assumptions=(*size.assumptions, *_thin_paths(population, size)))


def _thin_paths(population: Population, size: SampleSize) -> list[str]:
    """A caution where some path is too thin for the approximation to the test's distribution."""
    shares = population.shares()
    fewest = (size.n_clusters or size.n) * shares[shares > 0].min()
    if fewest >= _THIN_PATH:
        return []
    units = "clusters" if size.n_clusters else "participants"
    return [
        f"Caution: a treatment path expects only {fewest:.1f} {units}, so the power may be off by "
        "several points. Confirm it by simulation."
    ]
