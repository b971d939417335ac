"""The cheapest mix of randomization probabilities, first-stage size and enrichment."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smarterlearn._options import DropoutTiming, EnrichmentMethod
from smarterlearn._types import Label
from smarterlearn.planning._allocation import _optimize
from smarterlearn.planning._arguments import Costs, RegimePair, ResponseRates
from smarterlearn.planning._checks import (
    NormalTest,
    check_effect,
    check_positive,
    round_up,
    unknown_argument,
)
from smarterlearn.planning._enrichment._model import (
    EnrichedComparison,
    EnrichmentPlan,
    describe_plan,
)
from smarterlearn.planning._errors import infeasible
from smarterlearn.planning._population import Population
from smarterlearn.trial import SMARTDesign

#: The search runs over m / (n + m), up to this. A convention: m is then 99 times n.
_MAX_SHARE = 0.99
#: It starts just above 0, where the variance is infinite if everyone drops out.
_MIN_SHARE = 1e-9
#: A best share under this lies on that lower bound, and means no enrichment.
_NO_SHARE = 1e-7


def cheapest_enrichment(
    design: SMARTDesign,
    response_rates: ResponseRates,
    *,
    costs: Costs,
    enrichment_cost: float,
    completion: float,
    variance_ratio: float,
    effect: float | None = None,
    power: float | None = None,
    budget: float | None = None,
    regimes: RegimePair | list[Any] | None = None,
    method: EnrichmentMethod = "smarter",
    timing: DropoutTiming = "after_assessment",
    alpha: float = 0.05,
    two_sided: bool = True,
    min_probability: float = 0.01,
    response_value: Label | None = None,
) -> EnrichmentPlan:
    """Choose the probabilities, n and m together, for the least expected cost.

    Give two of `effect`, `power` and `budget`. Every comparison in `regimes` gets at least that
    power. Dropouts pay for their first treatment, and for their second if they leave after it.

    Parameters
    ----------
    design, response_rates
        As in `plan_enrichment`.
    costs : dict
        The cost of each treatment, as in `optimal_allocation`. Count the cost of recruiting a
        first-stage participant in the first stage's.
    enrichment_cost : float
        The cost of bringing one person in at the second stage, besides that stage's treatment.
    completion, variance_ratio, effect, power
        As in `plan_enrichment`.
    budget : float, optional
        The most to spend, on average.
    regimes : pair of str or list of pairs, optional
        The comparisons. By default, all pairs that start differently.
    method, timing, alpha, two_sided
        As in `plan_enrichment`.
    min_probability : float
        The floor on every probability.
    response_value : label, optional
        The value of the response column that the rates are for; 1 by default.

    Returns
    -------
    EnrichmentPlan
        With the best `design` and its `cost`, for the least powerful comparison.

    See Also
    --------
    plan_enrichment : The sizes of a trial and its enrichment sample.
    optimal_allocation : The most efficient randomization probabilities.

    Examples
    --------
    >>> from smarterlearn import SMARTDesign
    >>> plan = cheapest_enrichment(
    ...     SMARTDesign.nonresponders_rerandomized(),
    ...     0.4,
    ...     costs={"A1": {1: 900, -1: 900}, "A2": {1: 200, -1: 200}},
    ...     enrichment_cost=100,
    ...     completion=0.6,
    ...     variance_ratio=2,
    ...     effect=0.5,
    ...     power=0.8,
    ... )
    >>> plan.n, plan.m
    (193, 182)
    """
    test = NormalTest(alpha, two_sided)
    read = EnrichedComparison.read(
        design, response_rates, completion, variance_ratio, method, timing, test, response_value
    )
    population, layout = read.population, read.population.layout
    unknown = unknown_argument(effect=effect, power=power, budget=budget)
    named: list[Any] = [regimes]
    if isinstance(regimes, list) and regimes and isinstance(regimes[0], list | tuple):
        named = regimes
    pairs = [positions for pair in named for positions in layout.pairs(pair)]
    comparison = read.hardest(pairs)
    floor = _optimize.check_floor(layout, min_probability)
    first, second = _optimize.read_costs(layout, costs).T
    _optimize.check_something_costs(layout, population.reach, first)
    starting = first + second * (1 if timing == "after_randomization" else completion)
    joining = second + check_positive("enrichment_cost", enrichment_cost)

    def losses(points: NDArray[Any]) -> NDArray[Any]:
        probabilities, late = points[..., :-1], points[..., -1:]
        shares, ratio = population.shares(probabilities), late / (1 - late)
        cost = (shares @ starting)[..., None] + ratio * (shares @ joining)[..., None]
        weights = population.pair_weights(pairs, probabilities)
        return np.log(cost * comparison.factors.variance(*weights, ratio, comparison.share))

    point = _optimize.minimize_largest(losses, layout, floor, [(_MIN_SHARE, _MAX_SHARE)])
    best, late = point[:-1], point[-1]
    ratio = 0.0 if late < _NO_SHARE and completion else late / (1 - late)
    chosen = Population.read(
        layout.with_probabilities(best), response_rates, response_value=response_value
    )
    comparison = replace(comparison, population=chosen).hardest(pairs, ratio)
    each_n, each_m = float(chosen.shares() @ starting), float(chosen.shares() @ joining)

    effect = None if effect is None else check_effect(effect)
    if effect is not None and power is not None:
        precision = test.precision(effect, power)
        n = max(round_up(precision * float(comparison.variance(ratio))), 1)
        needed = (comparison.hardest([pair]).ratio_for(n / precision) for pair in pairs)
        m = round_up(n * max(needed))
    else:
        budget = check_positive("budget", budget)
        n = int(budget / (each_n + ratio * each_m))
        m = int((budget - n * each_n) / each_m) if ratio else 0
        if not n or not (m or completion):
            least = each_n + max(ratio, 1 - np.ceil(completion)) * each_m
            raise infeasible("budget", f"must be at least {least:,.6g}, but is {budget:,g}.")
    comparison = comparison.hardest(pairs, m / n)
    if unknown != "budget":
        precision = float(n / comparison.variance(m / n))
        effect = effect if power is None else test.signal(power) / precision**0.5

    plan = describe_plan(comparison, n, m, precision, effect, power)
    cost, table = n * each_n + m * each_m, _optimize.probability_table(layout, best)
    finding = f"The most economical plan costs {cost:,.0f} on average. {plan._finding}"
    if len(pairs) > 1:
        finding += f" No other of the {len(pairs)} comparisons has less power."
    return replace(
        plan,
        cost=cost,
        assumptions=(
            _optimize.probabilities_sentence(table),
            _optimize.costs_sentence(layout, costs),
            f"Each person who joins at the second stage costs {enrichment_cost:,g} to recruit.",
            *_optimize.floor_sentence(best, floor),
            *plan.assumptions,
        ),
        _finding=finding,
    )
