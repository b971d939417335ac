"""The randomization probabilities that make chosen comparisons most precise."""

from collections.abc import Mapping
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from smarterlearn._messages import check_count
from smarterlearn._types import Floats, Label
from smarterlearn.planning._allocation import _optimize
from smarterlearn.planning._allocation._clusters import Clustering, warn_of_thin_paths
from smarterlearn.planning._allocation._maximin import response_grid
from smarterlearn.planning._allocation._optimize import AllocationProblem, Criterion
from smarterlearn.planning._allocation._result import Allocation
from smarterlearn.planning._arguments import ByPath, Costs, Numbers, RateIntervals, ResponseRates
from smarterlearn.planning._checks import ROUNDING, check_mapping, check_positive, regime_pair
from smarterlearn.planning._errors import about, infeasible, invalid, nobody_left, several
from smarterlearn.planning._paths import Pairs, PathLayout, alike_sentence
from smarterlearn.planning._population import Population
from smarterlearn.planning._result import percent
from smarterlearn.trial import SMARTDesign

#: More equally weighted comparisons than those of four regimes are counted, and not listed.
_MAX_LISTED = 6
#: From this size, a total cost is printed without decimals.
_WHOLE_COST = 100


def _read_weights(
    layout: PathLayout, weights: Mapping[tuple[Any, Any], float] | None
) -> tuple[Pairs, Floats]:
    if weights is None:
        pairs = layout.pairs()
        return pairs, np.full(len(pairs), 1 / len(pairs))
    given = check_mapping("weights", weights, "pairs of regime names to their importance")
    pairs = [regime_pair("weights", pair, layout.names) for pair in given]
    if len(set(map(frozenset, pairs))) < len(pairs):
        raise invalid("weights", "names a pair twice, once in each order.", "List each pair once.")
    named = {about("weights", f"of {pair!r}"): weight for pair, weight in given.items()}
    sizes = np.array([check_positive(name, weight, zero=True) for name, weight in named.items()])
    if not sizes.sum():
        raise invalid("weights", "must give some pair of regimes a weight above 0.")
    return pairs, sizes / sizes.sum()


def _shared_sentence(layout: PathLayout) -> list[str]:
    """Point out probabilities that the design ties together across first treatments."""
    first = layout.design.stages[0].treatment
    rows = zip(layout.paths, layout.slots, strict=True)
    uses = {(slot, path.facts.get(first)) for path, slots in rows for slot in slots if slot >= 0}
    if len(uses) == len(layout.probabilities):
        return []
    return [f"Later probabilities are the same after each first treatment of {first}."]


def _search(
    criterion: Criterion, clusters: Clustering | None, floor: float
) -> tuple[Floats, Floats, Clustering | None]:
    """Each scenario's least criterion, then the probabilities and clusters with least regret."""
    layout = criterion.layout

    def solve_for(
        criterion: Criterion, least: Numbers = 0
    ) -> tuple[float, Floats, Clustering | None]:
        found = []
        for option in [None] if clusters is None else clusters.candidates(criterion, least, floor):
            sized = criterion if option is None else option.applied_to(criterion)
            point = _optimize.minimize_largest(lambda p, c=sized: c(p) - least, layout, floor)  # type: ignore[misc]
            found.append((float((sized(point) - least).max()), point, option))
        return min(found, key=lambda result: result[0])

    local = [solve_for(criterion.only(s)) for s in range(len(criterion.loads))]
    least = np.array([value for value, _, _ in local])
    _, best, clustering = local[0] if len(local) == 1 else solve_for(criterion, least)
    return least, best, clustering


def optimal_allocation(
    design: SMARTDesign,
    response_rates: ResponseRates,
    *,
    weights: Mapping[tuple[Any, Any], float] | None = None,
    n: int | None = None,
    budget: float | None = None,
    costs: Costs | None = None,
    robust: RateIntervals | None = None,
    means: ByPath | None = None,
    variances: ByPath | None = None,
    min_probability: float = 0.01,
    response_value: Label | None = None,
    icc: float | None = None,
    cluster_cost: float | None = None,
    cluster_size: float | None = None,
    cluster_cv: float = 0,
) -> Allocation:
    """Find the randomization probabilities that make chosen comparisons most precise.

    They minimize the weighted sum of the variances of differences between embedded regimes
    (Morciano and Moerbeek, 2021). Each history that the design lists gets its own probabilities,
    so write ``given=["A1", "R"]`` to let the second stage's differ by first treatment.

    Parameters
    ----------
    design : SMARTDesign
        The trial. Its own probabilities play no part.
    response_rates : float or dict
        The chance of response, by first treatment; see `size_regimes`.
    weights : dict, optional
        Maps pairs of regime names to their importance. By default, all pairs that start
        differently count equally.
    n : int, optional
        A fixed number of participants. It does not change the probabilities.
    budget : float, optional
        A fixed expected total cost, instead of `n`.
    costs : dict, optional
        Maps each treatment column to a dict from label to cost per person. A history with one
        option pays for that label, and one with None pays the cost keyed None, by default 0.
        Unless `n` is fixed, the allocation gives most precision for the money.
    robust : float or dict, optional
        For a maximin design: a half-width around every response rate, or a ``(low, high)``
        interval per rate. The worst efficiency over them is then made as high as it can be.
    means, variances : float or dict, optional
        The outcome's mean and variance by path; see `size_regimes`.
    min_probability : float
        The floor on every probability.
    response_value : label, optional
        The value of the response column that the rates are for; 1 by default.
    icc : float, optional
        The intraclass correlation, if whole clusters are assessed and randomized. With k clusters
        of m people, every variance is (1 + (m - 1) icc) times that of k m independent people.
    cluster_cost : float, optional
        What a cluster costs besides its people's treatments.
    cluster_size : float, optional
        The mean size. By default, the whole number that gives most precision for the money.
    cluster_cv : float
        The standard deviation of the clusters' sizes over their mean. In the factor above, m
        becomes (1 + cluster_cv^2) m.

    Returns
    -------
    Allocation
        With `design`, `n` and `balanced_efficiency`.

    See Also
    --------
    randomization_list : Assignments in permuted blocks.
    cheapest_enrichment : The enriched trial of least cost.

    Examples
    --------
    >>> from smarterlearn import SMARTDesign
    >>> costs = {"A1": {1: 100, -1: 400}, "A2": {1: 50, -1: 50}}
    >>> best = optimal_allocation(
    ...     SMARTDesign.nonresponders_rerandomized(), 0.4, budget=50_000, costs=costs
    ... )
    >>> best.n, round(best.design.stages[0].options[1], 2), round(best.balanced_efficiency, 2)
    (211, 0.65, 0.92)
    """
    population = Population.read(
        design, response_rates, means, variances, response_value=response_value
    )
    clusters = Clustering.read(
        icc, cluster_cost, cluster_size, cluster_cv, n=n, costs=costs, means=means
    )
    layout = population.layout
    pairs, importance = _read_weights(layout, weights)
    floor = _optimize.check_floor(layout, min_probability)
    if budget is not None and n is not None:
        raise invalid(
            several("budget", "n"), "cannot both be fixed.", "Give one, and the other follows."
        )
    if budget is not None and costs is None:
        raise invalid("costs", "is needed with a budget: a cost for each label of each stage.")
    n = None if n is None else check_count("n", n)
    budget = None if budget is None else check_positive("budget", budget)
    path_costs = None if costs is None else _optimize.read_costs(layout, costs).sum(axis=1)

    grid, robust_notes = response_grid(layout, population.rates, robust)
    scenarios = list(map(population.with_rates, grid))
    loads = np.array([importance @ scenario.loads(pairs) for scenario in scenarios])
    if not loads.any(axis=1).all():
        raise nobody_left("whom the compared regimes treat differently")
    prices = None
    overhead = clusters.cost if clusters and clusters.size else 0
    if path_costs is not None and n is None:
        for scenario in scenarios:
            _optimize.check_something_costs(layout, scenario.reach, path_costs + overhead)
        prices = np.array([scenario.reach * path_costs for scenario in scenarios])
    criterion = Criterion(layout, loads, prices, np.array([s.reach for s in scenarios]))
    least, best, clusters = _search(criterion, clusters, floor)
    criterion = criterion if clusters is None else clusters.applied_to(criterion)
    problem = AllocationProblem(
        population, pairs, criterion, least, path_costs, n, budget, clusters
    )

    size, cost = problem.size(best), problem.cost(best)
    if size == 0:
        unit, each = ("cluster", clusters.price(cost)) if clusters else ("participant", cost)
        raise infeasible("budget", f"must pay for one {unit}, {each:,.6g}, but is {budget:,g}.")
    balanced, worst = problem.efficiency(layout.balanced()), min(problem.efficiency(best), 1.0)
    units = "participants" if design.cluster is None and clusters is None else "clusters"
    count = size
    if clusters is not None and size is not None:
        count = clusters.sizes.clusters(size)
    scope = _scope(problem, units, count, cost)
    if len(grid) == 1:
        finding = (
            f"This allocation is locally optimal for {scope}. "
            f"Equal probabilities are {percent(balanced)} efficient."
        )
    else:
        finding = (
            f"This allocation is maximin for {scope}. "
            f"At the least favourable response rates it is {percent(worst)} efficient. "
            f"Equal probabilities are {percent(balanced)} efficient at worst."
            + _cost_sentence(problem, best)
        )
    labels = pd.Index([f"{layout.names[i]} - {layout.names[j]}" for i, j in pairs], name="pair")
    shares = population.shares(best)
    paths = pd.DataFrame(
        {"share": shares, "expected": shares * (size or np.nan)},
        index=pd.Index(map(str, layout.paths), name="path"),
    )
    if clusters is not None and count:
        paths["clusters"] = shares * count
        warn_of_thin_paths(paths["clusters"])
    return Allocation(
        design=layout.with_probabilities(best),
        n=size,
        cost_per_person=cost,
        balanced_efficiency=balanced,
        worst_efficiency=worst,
        probabilities=_optimize.probability_table(layout, best),
        paths=paths,
        cluster_size=clusters.size if clusters else None,
        n_clusters=count if clusters else None,
        comparisons=pd.DataFrame(
            {"weight": importance, "std_error": problem.std_errors(best)}, index=labels
        ),
        assumptions=(
            _aim_sentence(labels, importance),
            *population.assumptions(),
            *alike_sentence(layout, compress(pairs, importance)),
            *robust_notes,
            *([] if costs is None else [_optimize.costs_sentence(layout, costs)]),
            *([] if clusters is None else clusters.assumptions()),
            *_shared_sentence(layout),
            *_optimize.floor_sentence(best, floor),
            f"Nobody drops out, and {units} are independent.",
        ),
        _finding=finding,
        _problem=problem,
    )


def _scope(problem: AllocationProblem, units: str, count: int | None, cost: float | None) -> str:
    """What an allocation is best for, in words: a budget, or a `count` of randomized units."""
    clusters = problem.clusters
    people = ""
    if clusters is not None:
        people = " of 1 person" if clusters.people == 1 else f" of {clusters.people:,} people"
        people += "" if clusters.sizes.equal else " on average"
    if problem.budget is not None:
        each = f"{cost:,.5g}" if clusters is None else f"{clusters.price(cost):,.6g}"
        paid = f"{count:,} {units}{people} at {each} each"
        return f"a budget of {problem.budget:,.10g}, which pays for {paid}"
    if problem.n is not None:
        return f"{count:,} {units}{people}"
    if cost is None:
        return f"any number of {units}{people}"
    return "any budget" if clusters is None else f"any budget, with clusters{people}"


def _cost_sentence(problem: AllocationProblem, probabilities: Floats) -> str:
    """What a maximin design costs, which depends on how many respond; empty if it is not known."""
    totals = problem.total_costs(probabilities)
    if totals is None:
        return ""
    stated, least, most = (
        f"{total:,.0f}" if total >= _WHOLE_COST else f"{total:.3g}" for total in totals
    )
    text = f" The expected total cost is {stated}, and from {least} to {most} over those rates"
    if problem.budget is not None and totals[2] > problem.budget * (1 + ROUNDING):
        text += f", which is up to {percent(totals[2] / problem.budget - 1)} over the budget"
    return f"{text}."


def _aim_sentence(labels: pd.Index, importance: Floats) -> str:
    if len(labels) > _MAX_LISTED and not np.ptp(importance):
        return (
            f"The aim is the least average variance of {len(labels)} differences between regimes."
        )
    terms = [f"{label} (weight {w:.3g})" for label, w in zip(labels, importance, strict=True) if w]
    return f"The aim is the least weighted variance of these differences: {'; '.join(terms)}."
