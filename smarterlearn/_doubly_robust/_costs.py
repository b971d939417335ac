"""What treatments cost."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from smarterlearn._messages import Argument, Kind, is_number, listing, must_be
from smarterlearn._types import Floats, Label
from smarterlearn.trial import SMARTDesign, Trial, structure

#: What `costs` takes: by treatment column, the cost per person of each label.
Costs = Mapping[Any, Mapping[Any, float]]


@dataclass(frozen=True)
class StageCosts:
    """The costs of one stage."""

    #: By position in the stage's labels.
    options: Floats
    #: By declared history, what it pays if it has no choice, else 0. A last entry is for those
    #: whom an intercurrent event stopped.
    fixed: Floats

    def without_choice(self, trial: Trial, k: int) -> Floats:
        """What each person pays who is known to have no choice at stage `k`; 0 for the others."""
        history = trial.stages[k].history
        return np.where(history >= 0, self.fixed[np.minimum(history, len(self.fixed) - 1)], 0.0)


def read_costs(design: SMARTDesign, costs: Costs) -> list[StageCosts]:
    """Check `costs`. A history with one option pays for it, and one with none the cost of None."""
    design = structure.declared(design)
    form = "a dict from treatment column to a dict from label to cost"
    if not isinstance(costs, Mapping) or not all(isinstance(c, Mapping) for c in costs.values()):
        raise must_be("costs", form, costs)
    for column in costs:
        structure.position(design, column, "costs")
    stages = []
    for stage in design.stages:
        branches, prices = structure.branches(stage), costs.get(stage.treatment, {})
        labels: list[Label] = list(dict.fromkeys(a for b in branches for a in b.labels))
        unknown = [label for label in prices if label is not None and label not in labels]
        lacking = [label for label in labels if label not in prices]
        if unknown or lacking:
            fault = f"{'lacks' if lacking else 'has the unknown'} {listing(lacking or unknown)}."
            raise Kind.ARGUMENT.error(
                Argument("costs") + f" of {stage.treatment!r} {fault}",
                f"It needs a cost for each of {listing(labels, 20)}.",
            )
        for label, cost in prices.items():
            if not (is_number(cost) and cost >= 0):
                raise Kind.ARGUMENT.error(
                    Argument("costs") + f" of {stage.treatment!r} for {label!r} must be a number "
                    f"of at least 0, but is {cost!r}."
                )
        fixed = [
            0 if branch.randomized else prices.get(next(iter(branch.labels), None), 0)
            for branch in branches
        ]
        options = np.array([prices[label] for label in structure.labels(stage)], dtype=float)
        stages.append(StageCosts(options, np.array([*fixed, prices.get(None, 0)], dtype=float)))
    return stages


def cost_received(trial: Trial, costs: Sequence[StageCosts]) -> Floats:
    """The total cost of each person's treatments, as far as they are known."""
    total = np.zeros(trial.n)
    for k, (arrays, stage) in enumerate(zip(trial.stages, costs, strict=True)):
        total += np.append(stage.options, 0)[arrays.treatment] + stage.without_choice(trial, k)
    return total
