"""The search for randomization probabilities, and what they cost."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from smarterlearn._compat import restore_state
from smarterlearn._messages import Kind, check_fraction, listing
from smarterlearn._types import Floats
from smarterlearn.planning._arguments import Costs
from smarterlearn.planning._checks import check_mapping, check_positive, check_range
from smarterlearn.planning._errors import about, infeasible, invalid, reworded
from smarterlearn.planning._paths import Pairs, PathLayout
from smarterlearn.planning._population import Population
from smarterlearn.planning._sample_size._solve import lost_units
from smarterlearn.trial import SMARTDesign, structure

if TYPE_CHECKING:
    from smarterlearn.planning._allocation._clusters import Clustering

#: Maps points, one a row, to their losses, one a column. It must accept complex points.
Losses = Callable[[NDArray[Any]], NDArray[Any]]

#: Added before rounding down, so that a budget for exactly n people pays for all of them.
_WHOLE_TOLERANCE = 1e-9
#: A complex step involves no subtraction, so it can be small enough to leave no truncation error.
_COMPLEX_STEP, _INVERSE_STEP = 1e-30, 1e30
#: SLSQP's statuses for success, and for a point that no step improves within rounding error.
_CONVERGED = (0, 8)
#: Under this floor the weights, one over the probabilities, are too large for the search.
_LOWEST_FLOOR = 1e-6
#: A probability within this share of the floor is held up by it.
_AT_FLOOR = 1e-6


@dataclass(frozen=True)
class Criterion:
    """The optimality criterion: by scenario, the log of weighted variance times unit cost."""

    layout: PathLayout
    #: Scenarios by paths: divided by the paths' chances, a row sums to the weighted variance.
    loads: Floats
    #: Scenarios by paths: times the paths' chances, a row sums to the cost of a participant.
    prices: Floats | None
    #: Scenarios by paths: the chance of the path's responses.
    reach: Floats

    __setstate__ = restore_state

    def __call__(self, probabilities: NDArray[Any]) -> NDArray[Any]:
        chances = self.layout.treatment_probabilities(probabilities).prod(axis=-1)
        return np.log((1 / chances) @ self.loads.T * self.spent(probabilities))

    def spent(self, probabilities: NDArray[Any]) -> Any:
        """The expected cost of a participant; 1 where costs play no part."""
        if self.prices is None:
            return 1
        return self.layout.treatment_probabilities(probabilities).prod(axis=-1) @ self.prices.T

    def only(self, scenario: int) -> "Criterion":
        prices = None if self.prices is None else self.prices[[scenario]]
        return Criterion(self.layout, self.loads[[scenario]], prices, self.reach[[scenario]])


@dataclass(frozen=True)
class AllocationProblem:
    """What is needed to judge any allocation."""

    population: Population
    pairs: Pairs
    criterion: Criterion
    #: The least that the criterion can be in each scenario.
    least: Floats
    path_costs: Floats | None
    n: int | None
    budget: float | None
    clusters: "Clustering | None"

    __setstate__ = restore_state

    def regret(self, probabilities: NDArray[Any]) -> NDArray[Any]:
        return self.criterion(probabilities) - self.least

    def efficiency(self, probabilities: Floats) -> float:
        return float(np.exp(-self.regret(probabilities).max()))

    def cost(self, probabilities: Floats) -> float | None:
        if self.path_costs is None:
            return None
        return float(self.population.shares(probabilities) @ self.path_costs)

    def size(self, probabilities: Floats) -> int | None:
        cost = self.cost(probabilities)
        if self.budget is None or cost is None:
            return self.n
        if self.clusters is None:
            return int(self.budget / cost + _WHOLE_TOLERANCE)
        count = int(self.budget / self.clusters.price(cost) + _WHOLE_TOLERANCE)
        return self.clusters.sizes.people(count)

    def total_costs(self, probabilities: Floats) -> tuple[float, float, float] | None:
        """The expected cost of the trial at the stated response rates, its least and its most."""
        size, stated = self.size(probabilities), self.population.reach
        if size is None or self.path_costs is None:
            return None
        chances = self.population.layout.treatment_probabilities(probabilities).prod(axis=-1)
        reach = stated if self.criterion.reach is None else self.criterion.reach
        each = np.vstack([stated, reach]) @ (chances * self.path_costs)
        totals = size * each
        if self.clusters is not None:
            totals = self.clusters.sizes.clusters(size) * (
                self.clusters.cost + self.clusters.people * each
            )
        return float(totals[0]), float(totals.min()), float(totals.max())

    def std_errors(self, probabilities: Floats) -> Floats:
        chances = self.population.layout.treatment_probabilities(probabilities).prod(axis=-1)
        variances = self.population.loads(self.pairs) @ (1 / chances)
        if self.clusters is not None:
            variances *= self.clusters.design_effect
        return np.sqrt(variances / (self.size(probabilities) or np.nan))

    def effective_share(self, probabilities: Floats, critical: float) -> Floats:
        """For each pair, the share of the clusters that is left after estimating the variance."""
        if self.clusters is None:
            return np.ones(len(self.pairs))
        count = (self.size(probabilities) or np.nan) / self.clusters.people
        moments = (self.population.weight_moments(pair, probabilities) for pair in self.pairs)
        lost = np.array([lost_units(*m, critical**2) if m[0] else 0 for m in moments])
        return np.maximum(1 - lost / count, 0)

    def read(self, name: str, other: SMARTDesign | ArrayLike) -> Floats:
        """Another allocation's probabilities, from a design or a list."""
        layout = self.population.layout
        if not isinstance(other, SMARTDesign):
            shares = check_range(name, other, 0, 1)
            if shares.shape != layout.probabilities.shape:
                raise invalid(
                    name,
                    f"must be a design, or {len(layout.probabilities)} probabilities in the order "
                    f"of the table `probabilities`, but is {other!r}.",
                )
            other = layout.with_probabilities(shares)
        theirs = PathLayout(other)
        chances = dict(
            zip(
                (path.events for path in theirs.paths),
                theirs.treatment_probabilities(),
                strict=True,
            )
        )
        found: dict[int, float] = {}
        alike = set(chances) == {path.events for path in layout.paths}
        for path, slots in zip(layout.paths if alike else (), layout.slots, strict=False):
            for slot, chance in zip(slots, chances[path.events], strict=True):
                alike &= found.setdefault(slot, chance) == chance
        if not alike or found.get(-1, 1) != 1:
            raise invalid(
                name,
                "must have the same randomizations as the design that was optimized, and differ "
                "only in its probabilities.",
            )
        return np.array([found[slot] for slot in range(len(layout.probabilities))])


def minimize_largest(
    losses: Losses, layout: PathLayout, floor: float, extra: Sequence[tuple[float, float]] = ()
) -> Floats:
    """Solve a minimax problem by sequential quadratic programming (SLSQP).

    A point is a layout's probabilities, each at least `floor`, and then one number for each pair
    of `extra` bounds. The largest loss is a variable of its own that bounds all the others, which
    keeps the problem smooth. Gradients are exact, from one complex step per variable.
    """
    from scipy.optimize import minimize

    start = np.array([*layout.balanced(), *(np.mean(bounds) for bounds in extra)])
    count = len(start)
    sums = np.zeros((len(layout.randomizations), count + 1))
    for row, place in zip(sums, layout.randomizations.values(), strict=True):
        row[place] = 1

    def slack_slopes(point: Floats) -> Floats:
        slopes = losses(point[:-1] + 1j * _COMPLEX_STEP * np.eye(count)).imag.T * _INVERSE_STEP
        return np.column_stack([-slopes, np.ones(len(slopes))])

    result = minimize(
        lambda point: point[-1],
        np.append(start, losses(start).max()),
        jac=lambda _: np.eye(count + 1)[-1],
        method="SLSQP",
        bounds=[*[(floor, 1)] * len(layout.probabilities), *extra, (None, None)],
        constraints=[
            {"type": "eq", "fun": lambda point: sums @ point - 1, "jac": lambda _: sums},
            {"type": "ineq", "fun": lambda p: p[-1] - losses(p[:-1]), "jac": slack_slopes},
        ],
        options={"ftol": 1e-12, "maxiter": 1000},
    )
    if result.status not in _CONVERGED:
        Kind.CONVERGENCE.warn(
            f"The search for the best allocation stopped early: {result.message}."
        )
    best = result.x[:-1]
    for place in layout.randomizations.values():
        best[place] /= best[place].sum()
    return best


def check_floor(layout: PathLayout, min_probability: float) -> float:
    """Require a floor that every randomization can meet."""
    floor, most = check_fraction("min_probability", min_probability), layout.balanced().min()
    if not _LOWEST_FLOOR <= floor <= most:
        limits = f"from {_LOWEST_FLOOR:g} to {most:.3g}, so that every option can have it"
        raise invalid("min_probability", f"must be {limits}, but is {floor:g}.")
    return floor


def floor_sentence(probabilities: Floats, floor: float) -> list[str]:
    """Say so if the floor holds some probability up."""
    if probabilities.min() > floor * (1 + _AT_FLOOR):
        return []
    return [f"No option has a probability below {floor:g}; without that floor some would."]


def read_costs(layout: PathLayout, costs: Costs) -> Floats:
    """The cost of each treatment given, of shape (n_paths, n_stages)."""
    costs = check_mapping("costs", costs, "treatment column to a dict from label to cost")
    for column in costs:
        structure.position(layout.design, column, "costs")
    table = np.zeros((len(layout.paths), len(layout.design.stages)))
    for k, stage in enumerate(layout.design.stages):
        name = about("costs", f"of {stage.treatment!r}")
        prices = check_mapping(name, costs.get(stage.treatment, {}), "label to cost")
        labels = dict.fromkeys(
            label for branch in structure.branches(stage) for label in branch.labels
        )
        unknown = [label for label in prices if label is not None and label not in labels]
        lacking = [label for label in labels if label not in prices]
        if unknown or lacking:
            fault = f"{'lacks' if lacking else 'has the unknown'} {listing(lacking or unknown)}."
            raise invalid(name, fault, f"It needs a cost for each of {listing(labels, 20)}.")
        for label, cost in prices.items():
            check_positive(about(name, f"for {label!r}"), cost, zero=True)
        table[:, k] = [prices.get(path.facts.get(stage.treatment), 0) for path in layout.paths]
    return table


def check_something_costs(layout: PathLayout, reach: Floats, path_costs: Floats) -> None:
    """Refuse costs under which some regime is free, and any number of people affordable."""
    totals = layout.incidence @ (reach * path_costs)
    if not totals.all():
        regime = layout.names[totals.argmin()]
        problem = f"the regime {regime} free, so there is no best way to spend."
        remedy = "Include what each participant costs in the first stage's costs."
        raise infeasible(reworded("costs", "makes", page="These costs make"), problem, remedy)


def costs_sentence(layout: PathLayout, costs: Costs) -> str:
    """The costs as an assumption."""
    parts = []
    for stage in layout.design.stages:
        prices = dict(costs.get(stage.treatment, {}))
        untreated = prices.pop(None, 0)
        items = [f"{label} {cost:,g}" for label, cost in prices.items()]
        if any(not branch.labels for branch in structure.branches(stage)):
            items.append(f"those not randomized {untreated:,g}")
        parts.append(f"at {stage.treatment}, {', '.join(items)}")
    return f"Treatments cost, per person: {'; '.join(parts)}."


def probability_table(layout: PathLayout, probabilities: Floats) -> pd.DataFrame:
    """One row per option of each randomization."""
    stages = layout.design.stages
    rows = [
        (stages[k].treatment, structure.describe(stages[k], branch), label)
        for k, branch in layout.randomizations
        for label in branch.labels
    ]
    table = pd.DataFrame(rows, columns=["stage", "history", "option"], dtype=object)
    return table.assign(probability=probabilities)


def probabilities_sentence(table: pd.DataFrame) -> str:
    """A `probability_table` in words."""
    parts = []
    for (stage, history), rows in table.groupby(["stage", "history"], sort=False):
        pairs = zip(rows["option"], rows["probability"], strict=True)
        options = ", ".join(f"{option} {share:.2f}" for option, share in pairs)
        where = f"{stage} when {history}" if history else f"{stage}"
        parts.append(f"at {where}: {options}")
    return f"The randomization probabilities are, {'; '.join(parts)}."
