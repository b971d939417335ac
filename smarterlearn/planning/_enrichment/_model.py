"""The variance of a comparison in an enriched trial, and the plan that reports on it."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from smarterlearn._compat import restore_state
from smarterlearn._messages import check_fraction, must_be
from smarterlearn._options import DropoutTiming, EnrichmentMethod
from smarterlearn._types import Label
from smarterlearn.planning._arguments import Numbers, ResponseRates
from smarterlearn.planning._checks import TIE_DECIMALS, TINY, NormalTest, check_range, round_up
from smarterlearn.planning._enrichment._efficiency import TIMINGS, VarianceFactors, within_share
from smarterlearn.planning._errors import infeasible, invalid, nobody_left, reworded, unsupported
from smarterlearn.planning._paths import alike_sentence, rates_sentence
from smarterlearn.planning._population import Population
from smarterlearn.planning._result import Result, percent
from smarterlearn.planning._sample_size._solve import approximation
from smarterlearn.trial import SMARTDesign

_ESTIMATORS = {"smarter": "SMARTer", "aipw": "augmented inverse probability weighted"}
#: A size must pass an unattainable limit by this share, so that rounding cannot put it on it.
_ABOVE_LIMIT = 1e-9


@dataclass(frozen=True)
class EnrichedComparison:
    """Two regimes, estimated in one way under one pattern of dropout."""

    population: Population
    factors: VarianceFactors
    variance_ratio: float
    test: NormalTest
    pair: tuple[int, int] = (0, 0)
    #: W and W1: the pair's mean inverse probability weights, of both stages and of the first.
    mean_weight: float = 0.0
    first_weight: float = 0.0

    __setstate__ = restore_state

    @classmethod
    def read(
        cls,
        design: SMARTDesign,
        response_rates: ResponseRates,
        completion: float,
        variance_ratio: float,
        method: EnrichmentMethod,
        timing: DropoutTiming,
        test: NormalTest,
        response_value: Label | None,
    ) -> Self:
        """Check the design and the settings. `hardest` then picks the pair."""
        population = Population.read(design, response_rates, response_value=response_value)
        if len(design.stages) != 2 or design.cluster is not None:
            problem = "must have two stages and randomize individuals for the enrichment formulas."
            raise unsupported("design", problem, "Use simulate_power for any other.")
        completion = check_fraction("completion", completion, zero=True, one=True)
        factors = VarianceFactors(completion, method, timing)
        if within_share(variance_ratio).ndim or not variance_ratio > 0:
            raise must_be("variance_ratio", "a number above 0", variance_ratio)
        if completion == 0 and timing == "before_assessment":
            raise infeasible(
                reworded("completion", "must be above 0", page="The dropout rate must be below 1"),
                "when people leave before the assessment: with no response seen in the trial, no "
                "enrichment sample can help.",
            )
        return cls(population, factors, float(variance_ratio), test)

    def hardest(self, pairs: list[tuple[int, int]], ratio: float = 1.0) -> Self:
        """The comparison of the pair whose difference has the largest variance."""
        mean_weight, first_weight = self.population.pair_weights(pairs)
        if not mean_weight.all():
            raise nobody_left()
        i = int(
            self.factors.variance(mean_weight, first_weight, ratio, self.share)
            .round(TIE_DECIMALS)
            .argmax()
        )
        return replace(
            self,
            pair=pairs[i],
            mean_weight=float(mean_weight[i]),
            first_weight=float(first_weight[i]),
        )

    @property
    def share(self) -> float:
        return 1 - 1 / (1 + self.variance_ratio)

    def variance(self, ratio: Numbers) -> Any:
        """n times the variance of the difference, for an outcome with SD 1."""
        return self.factors.variance(self.mean_weight, self.first_weight, ratio, self.share)

    def power(self, effect: float, n: Numbers, ratio: Numbers) -> Any:
        with np.errstate(divide="ignore"):
            return self.test.power(effect * np.sqrt(n / self.variance(ratio)))

    def ratio_for(self, variance: float) -> float:
        """The least enrichment ratio at which `variance` is reached; infinite if it never is."""
        between = (1 - self.share) * self.factors.between(self.mean_weight, self.first_weight)
        return self.factors.ratio_for(float(variance - between) / (self.share * self.mean_weight))

    def assumptions(self, n: int) -> list[str]:
        stays, method = self.factors.completion, self.factors.method
        notes = [
            *rates_sentence(self.population.layout, self.population.rates),
            "Nobody drops out."
            if stays == 1
            else f"{percent(1 - stays)} of first-stage participants drop out, completely at "
            f"random, {TIMINGS[self.factors.timing]}.",
            "The ratio of the outcome's variance within strata of history to that between them "
            f"is {self.variance_ratio:.3g}, among responders and non-responders alike.",
            "The enrichment sample has the trial's mix of histories and, given history and "
            "treatment, its outcomes. Its size counts people who finish.",
            f"The analysis uses the {_ESTIMATORS[method]} estimator with a mean for each stratum"
            + (", for which the formula is conservative." if method == "aipw" else "."),
            approximation(n),
        ]
        if not self.first_weight:
            notes.insert(-1, "The regimes start alike, and differ equally in all their strata.")
            notes[-1:-1] = alike_sentence(self.population.layout, [self.pair])
        return notes


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class EnrichmentPlan(Result):
    """The sizes of a trial's first stage and of its enrichment sample.

    Attributes
    ----------
    design : SMARTDesign
        The design, with the best probabilities if they were searched for.
    regimes : tuple of str
        The two regimes that the figures refer to.
    n : int
        Participants who start at the first stage.
    m : int or None
        Participants who join at the second stage and finish; None if no number is enough.
    enrichment_ratio : float or None
        m / n.
    effect : float or None
        The difference to detect, in SDs.
    power : float or None
        The power for `effect`. If no m is enough, the power without enrichment.
    target_power : float or None
        The power that was asked for, if any.
    max_power : float or None
        The power that this n approaches as m grows without end.
    min_n : int
        The smallest n at which some m reaches the target.
    relative_efficiency : float
        The precision against a SMART of n without dropout. If no m is enough, its upper limit.
    n_without_dropout : int
        The size of a SMART without dropout that reaches the target.
    n_inflated : int or None
        That size over `completion`: a plain SMART inflated for dropout.
    completion, variance_ratio : float
        As given.
    method, timing : str
        As given.
    p2 : float
        The `p2` at which `relative_efficiency` describes this design and pair of regimes.
    m_interval : tuple or None
        From `plan_rescue`: m at each end of the 95% interval for the completion rate.
    cost : float or None
        From `cheapest_enrichment`: the expected total cost.
    assumptions : tuple of str
        One sentence each.

    See Also
    --------
    plan_enrichment : The sizes of a trial and its enrichment sample.
    smarterlearn.plotting.plot_power : Power against the number of participants.
    """

    design: SMARTDesign
    regimes: tuple[str, str]
    n: int
    m: int | None
    enrichment_ratio: float | None
    effect: float | None
    power: float | None
    target_power: float | None
    max_power: float | None
    min_n: int
    relative_efficiency: float
    n_without_dropout: int
    n_inflated: int | None
    completion: float
    variance_ratio: float
    method: EnrichmentMethod
    timing: DropoutTiming
    p2: float
    m_interval: tuple[int | None, int | None] | None = None
    cost: float | None = None
    _comparison: EnrichedComparison

    def power_at(self, n: ArrayLike, m: ArrayLike | None = None) -> Any:
        """Work out the power for the same effect at other sizes, which broadcast.

        Parameters
        ----------
        n : int or array of int
            Participants at the first stage.
        m : int or array of int, optional
            The enrichment sample. By default it keeps the plan's ratio to n, or is 0 without one.
        """
        if self.effect is None:
            raise invalid("effect", "is needed for power.", "Give it when making the plan.")
        n = check_range("n", n)
        if m is None:
            return self._comparison.power(self.effect, n, self.enrichment_ratio or 0.0)[()]
        ratio = check_range("m", m) / np.maximum(n, TINY)
        return self._comparison.power(self.effect, n, ratio)[()]


def describe_plan(
    comparison: EnrichedComparison,
    n: int,
    m: int | None,
    precision: float,
    effect: float | None,
    target_power: float | None,
) -> EnrichmentPlan:
    """Describe a plan that aims at `precision`, one over the variance of the difference."""
    factors, layout = comparison.factors, comparison.population.layout
    names = layout.names[comparison.pair[0]], layout.names[comparison.pair[1]]
    plain = precision * comparison.mean_weight
    plain_n, stays = round_up(plain), factors.completion
    inflated = round_up(plain / stays) if stays else None
    least = precision * float(comparison.variance(np.inf))
    # The limit is only approached, unless enrichment changes nothing.
    if comparison.variance(1) <= comparison.variance(np.inf):
        min_n = round_up(least)
    else:
        min_n = int(least * (1 + _ABOVE_LIMIT)) + 1
    power = top = None
    if effect is not None:
        power, top = (float(comparison.power(effect, n, r)) for r in ((m or 0) / n, np.inf))

    pair = f"regimes {names[0]} and {names[1]}"
    detect = f"a difference of {effect or 0:.3g} SD between {pair}, with {comparison.test}"
    match = f"compare {pair} as precisely as a SMART of {plain_n:,} without dropout"
    who = f"{n:,} participants at the first stage"
    if m is None:
        goal = match if target_power is None else f"give {percent(target_power)} power for {detect}"
        finding = f"With {who}, no enrichment sample is large enough to {goal}. "
        if top is not None:
            finding += f"However many join, the power cannot pass {percent(top)}. "
        finding += f"The first stage needs at least {min_n:,}."
    else:
        who += f" and {m:,} more who join at the second" if m else ", and no enrichment,"
        claim = f"will {match}" if power is None else f"has {percent(power)} power for {detect}"
        finding = f"A trial with {who} {claim}."
    if inflated is not None and stays < 1:
        finding += f" A plain SMART would need {inflated:,} participants"
        finding += f", or {plain_n:,} if nobody dropped out." if power is not None else "."
    with np.errstate(divide="ignore"):
        efficiency = comparison.mean_weight / comparison.variance(np.inf if m is None else m / n)
    return EnrichmentPlan(
        design=layout.design,
        regimes=names,
        n=n,
        m=m,
        enrichment_ratio=None if m is None else m / n,
        effect=effect,
        power=power,
        target_power=target_power,
        max_power=top,
        min_n=min_n,
        relative_efficiency=float(efficiency),
        n_without_dropout=plain_n,
        n_inflated=inflated,
        completion=stays,
        variance_ratio=comparison.variance_ratio,
        method=factors.method,
        timing=factors.timing,
        p2=min(comparison.first_weight / comparison.mean_weight, 1.0),
        assumptions=tuple(comparison.assumptions(n)),
        _finding=finding,
        _comparison=comparison,
    )
