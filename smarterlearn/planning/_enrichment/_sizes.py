"""How many people to start with, and how many to add at the second stage."""

from bisect import bisect_left
from dataclasses import replace

import numpy as np

from smarterlearn._messages import Argument, Kind, Phrase, check_count, must_be
from smarterlearn._options import DropoutTiming, EnrichmentMethod
from smarterlearn._types import Label
from smarterlearn.planning._arguments import RegimePair, ResponseRates
from smarterlearn.planning._checks import (
    MAX_SIZE,
    ROUNDING,
    NormalTest,
    check_effect,
    check_positive,
    round_up,
)
from smarterlearn.planning._enrichment._model import (
    EnrichedComparison,
    EnrichmentPlan,
    describe_plan,
)
from smarterlearn.planning._enrichment._pilot_data import exact_interval
from smarterlearn.planning._errors import infeasible, invalid, reworded, several
from smarterlearn.planning._result import percent
from smarterlearn.trial import SMARTDesign

#: Completion rates to try across their interval. m is smooth in the rate, so a few are enough.
_RATES_TRIED = 9


def _enough_m(comparison: EnrichedComparison, n: int, precision: float) -> int | None:
    size = n * comparison.ratio_for(n / precision)
    return round_up(size) if size <= MAX_SIZE else None


def _enough_n(comparison: EnrichedComparison, m: int, precision: float) -> int:
    """The least n that is enough beside a fixed m, by bisection."""

    def reached(n: int) -> float:
        return float(n / comparison.variance(m / n))

    if reached(MAX_SIZE) < precision:
        problem = "is too small: with so few outcomes, no first stage is large enough."
        remedy = "Raise m, or leave it out to have it worked out."
        raise infeasible(Argument("m", m), problem, remedy)
    return bisect_left(range(MAX_SIZE), precision * (1 - ROUNDING), lo=1, key=reached)


def _sizes(
    comparison: EnrichedComparison,
    n: int | None,
    m: int | None,
    ratio: float | None,
    precision: float,
) -> tuple[int, int | None]:
    """Complete whichever of n, m and their ratio is fixed, so as to reach `precision`."""
    if m is not None:
        return _enough_n(comparison, m, precision), m
    if ratio is not None:
        n = max(round_up(precision * float(comparison.variance(ratio))), 1)
        return n, round_up(n * ratio)
    n = n or max(round_up(precision * comparison.mean_weight), 1)
    return n, _enough_m(comparison, n, precision)


def plan_enrichment(
    design: SMARTDesign,
    response_rates: ResponseRates,
    *,
    completion: float,
    variance_ratio: float,
    effect: float | None = None,
    power: float | None = None,
    n: int | None = None,
    m: int | None = None,
    enrichment_ratio: float | None = None,
    match: int | None = None,
    regimes: RegimePair | None = None,
    method: EnrichmentMethod = "smarter",
    timing: DropoutTiming = "after_assessment",
    alpha: float = 0.05,
    two_sided: bool = True,
    response_value: Label | None = None,
) -> EnrichmentPlan:
    """Size a two-stage trial that makes up for dropout by recruiting at the second stage.

    The variance is that of Liu, Wang and Zeng's SMART with enrichment; see `relative_efficiency`.

    State a target, `effect` and `power` or else `match`, and at most one of `n`, `m` and
    `enrichment_ratio`; the rest is worked out. With none of them, n is that of a SMART without
    dropout, and m restores its precision. Or fix both sizes, to get the power for an `effect` or
    the effect for a `power`.

    Parameters
    ----------
    design : SMARTDesign
        A trial with two stages.
    response_rates : float or dict
        The chance of response, by first treatment; see `size_regimes`.
    completion : float
        The share of first-stage participants who finish. It may be 0.
    variance_ratio : float
        The outcome's variance within strata of history over that between them; see
        `estimate_from_pilot`.
    effect : float, optional
        The difference between the two regimes, in SDs.
    power : float, optional
        The chance of a significant result in the right direction.
    n : int, optional
        Participants who start at the first stage.
    m : int, optional
        Participants who join at the second stage and finish.
    enrichment_ratio : float, optional
        m / n.
    match : int, optional
        The size of a SMART without dropout whose precision is to be matched.
    regimes : pair of str, optional
        The two regimes. By default, the least precise pair among those that start differently.
    method, timing : str
        The estimator, and when people leave; see `relative_efficiency`.
    alpha : float
        The significance level.
    two_sided : bool
        Whether the test is two-sided.
    response_value : label, optional
        The value of the response column that the rates are for; 1 by default.

    Returns
    -------
    EnrichmentPlan
        Its `m` is None if no enrichment sample is enough; see its `max_power` and `min_n`.

    See Also
    --------
    plan_rescue : The enrichment sample, in mid-trial.
    cheapest_enrichment : The enriched trial of least cost.
    estimate_from_pilot : Response rates and the variance ratio from a pilot.

    Examples
    --------
    >>> from smarterlearn import SMARTDesign
    >>> design = SMARTDesign.one_arm_rerandomized()
    >>> plan = plan_enrichment(
    ...     design, 0.6, completion=0.6, variance_ratio=0.5, effect=0.5, power=0.8
    ... )
    >>> plan.n, plan.m, plan.n_inflated
    (151, 89, 252)
    """
    test = NormalTest(alpha, two_sided)
    read = EnrichedComparison.read(
        design, response_rates, completion, variance_ratio, method, timing, test, response_value
    )
    comparison = read.hardest(read.population.layout.pairs(regimes))
    n = None if n is None else check_count("n", n)
    m = None if m is None else check_count("m", m, 0)
    effect = None if effect is None else check_effect(effect)
    ratio = enrichment_ratio
    if ratio is not None:
        ratio = check_positive("enrichment_ratio", ratio, zero=True)
        if m is not None:
            raise invalid(several("enrichment_ratio", "m"), "say the same thing.", "Give only one.")
    if completion == 0 and 0 in (m, ratio):
        cause = reworded("completion", "is 0", page="Everyone drops out")
        raise infeasible(cause, "and nobody joins, so no outcome would ever be seen.")
    if n is not None and ratio is not None:
        m = round_up(n * ratio)

    if n is not None and m is not None:
        if match is not None or (effect is None) == (power is None):
            problem = ": with both sizes fixed, give just one of the two."
            raise Kind.ARGUMENT.error(several("effect", "power", joint="or") + problem)
        precision = float(n / comparison.variance(m / n))
        effect = effect if power is None else test.signal(power) / precision**0.5
    else:
        if match is not None and power is None:
            precision = check_count("match", match) / comparison.mean_weight
        elif match is None and effect is not None and power is not None:
            precision = test.precision(effect, power)
        else:
            unset = Phrase("{}, or else match, must set the target.", several("effect", "power"))
            remedy = "To get the power or the effect instead, fix both n and m."
            raise Kind.ARGUMENT.error(unset, remedy)
        n, m = _sizes(comparison, n, m, ratio, precision)
    return describe_plan(comparison, n, m, precision, effect, power)


def plan_rescue(
    design: SMARTDesign,
    response_rates: ResponseRates,
    *,
    n: int,
    followed: int,
    dropouts: int,
    variance_ratio: float,
    effect: float | None = None,
    power: float | None = None,
    regimes: RegimePair | None = None,
    method: EnrichmentMethod = "smarter",
    timing: DropoutTiming = "after_assessment",
    alpha: float = 0.05,
    two_sided: bool = True,
    response_value: Label | None = None,
) -> EnrichmentPlan:
    """Work out, in mid-trial, how many people to add at the second stage.

    Those not yet followed are expected to drop out at the rate seen so far. No outcome is used.

    Parameters
    ----------
    design, response_rates
        As in `plan_enrichment`.
    n : int
        The first stage's final size.
    followed : int
        How many of them have been in the trial long enough to tell whether they drop out.
    dropouts : int
        How many of those dropped out.
    variance_ratio : float
        As in `plan_enrichment`.
    effect, power : float, optional
        The target. Without `power`, it is the precision that `n` would have had with no dropout.
    regimes, method, timing, alpha, two_sided
        As in `plan_enrichment`.
    response_value : label, optional
        The value of the response column that the rates are for; 1 by default.

    Returns
    -------
    EnrichmentPlan
        With `m`, and `m_interval` for the uncertainty in the dropout still to come.

    See Also
    --------
    plan_enrichment : The sizes of a trial and its enrichment sample.
    smarterlearn.monitoring.blinded : A look that spends no alpha.

    Examples
    --------
    >>> from smarterlearn import SMARTDesign
    >>> design = SMARTDesign.nonresponders_rerandomized()
    >>> plan = plan_rescue(design, 0.4, n=200, followed=120, dropouts=30, variance_ratio=1)
    >>> plan.m, plan.m_interval
    (105, (103, 107))
    """
    n, followed = check_count("n", n), check_count("followed", followed)
    dropouts = check_count("dropouts", dropouts, 0)
    if followed > n:
        raise must_be("followed", f"at most n ({n})", followed)
    if dropouts > followed:
        raise must_be("dropouts", f"at most followed ({followed})", dropouts)
    stayed = followed - dropouts

    def at(rate: float, pair: RegimePair | None) -> EnrichmentPlan:
        return plan_enrichment(
            design,
            response_rates,
            completion=min((stayed + rate * (n - followed)) / n, 1),
            variance_ratio=variance_ratio,
            effect=effect,
            power=power,
            n=n,
            match=n if power is None else None,
            regimes=pair,
            method=method,
            timing=timing,
            alpha=alpha,
            two_sided=two_sided,
            response_value=response_value,
        )

    plan = at(stayed / followed, regimes)
    # m need not be monotone in the rate, so the whole interval is tried.
    low, high = exact_interval(stayed, followed)
    sizes = [plan.m, *(at(rate, plan.regimes).m for rate in np.linspace(low, high, _RATES_TRIED))]
    possible = [size for size in sizes if size is not None]
    ends = min(possible, default=None), None if None in sizes else max(possible)
    finding = f"So far {dropouts:,} of {followed:,} have dropped out. {plan._finding}"
    if followed < n and possible:
        most = "more than any number" if ends[1] is None else f"{ends[1]:,}"
        finding += (
            f" If the rest drop out at a rate from {percent(1 - high)} to {percent(1 - low)} (the "
            f"95% interval), the number to add runs from {ends[0]:,} to {most}."
        )
    return replace(plan, m_interval=ends, _finding=finding)
