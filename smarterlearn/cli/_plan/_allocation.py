"""The command that finds the optimal allocation."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from smarterlearn._messages import listing
from smarterlearn.cli._options import SEVERAL, OptionalCount
from smarterlearn.cli._plan._shared import DEFAULT_PLANNING, PlanningOptions
from smarterlearn.cli._terminal import option_error

if TYPE_CHECKING:
    from smarterlearn import SMARTDesign
    from smarterlearn._types import Column, Label

#: Names of treatments that an error lists: all those of any usual design.
_NAMES_LISTED = 20


def allocation(
    *,
    planned: PlanningOptions = DEFAULT_PLANNING,
    n: OptionalCount = None,
    budget: float | None = None,
    cost: Annotated[list[str] | None, SEVERAL] = None,
    robust: float | None = None,
    save_design: Path | None = None,
    icc: float | None = None,
    cluster_cost: float | None = None,
    cluster_size: float | None = None,
    cluster_cv: float = 0,
) -> None:
    """Find the randomization probabilities that compare the regimes most precisely.

    Parameters
    ----------
    n
        The number of participants.
    budget
        The total that treatments may cost, in place of --n.
    cost
        Each treatment's cost, as LABEL=COST, or as COLUMN:LABEL=COST for one stage only. A
        negative label needs the second form.
    robust
        Allow for response rates that are off by up to this much.
    save_design
        Write the design with the best probabilities to this file.
    icc
        The correlation within clusters, if whole clusters are randomized.
    cluster_cost
        What a cluster costs besides its people's treatments.
    cluster_size
        The mean number of people in a cluster. By default, the best for the budget.
    cluster_cv
        The standard deviation of the clusters' sizes over their mean.
    """
    from smarterlearn.io import design_to_toml
    from smarterlearn.planning import optimal_allocation

    design, rates = planned.read(save_design)
    costs = _costs(design, cost) if cost else None
    best = optimal_allocation(
        design,
        rates,
        n=n,
        budget=budget,
        costs=costs,
        robust=robust,
        response_value=planned.response_value,
        icc=icc,
        cluster_cost=cluster_cost,
        cluster_size=cluster_size,
        cluster_cv=cluster_cv,
    )
    planned.show(best, {save_design: design_to_toml(best.design)} if save_design else None)


def _costs(design: "SMARTDesign", entries: list[str]) -> "dict[Column, dict[Label, float]]":
    """The typed costs, by stage and treatment."""
    from smarterlearn.trial import as_number, label_text, structure

    places: dict[str, list[tuple[Column, Label]]] = {}
    for stage in design.stages:
        for label in dict.fromkeys(label for b in structure.branches(stage) for label in b.labels):
            for name in (label_text(label), f"{stage.treatment}:{label_text(label)}"):
                places.setdefault(name, []).append((stage.treatment, label))
    costs: dict[Column, dict[Label, float]] = {stage.treatment: {} for stage in design.stages}
    pairs = [entry.rpartition("=")[::2] for entry in entries]
    for name, amount in sorted(pairs, key=lambda pair: len(pair[0])):  # One stage's cost wins.
        number = as_number(amount)
        if name not in places or number is None:
            entry = f"{name}={amount}".removeprefix("=")
            raise option_error(
                f"--cost takes NAME=NUMBER, with a name among "
                f"{listing(places, _NAMES_LISTED)}, but one is {entry!r}."
            )
        for column, label in places[name]:
            costs[column][label] = number
    return costs
