"""The chain that predicts missing outcomes from auxiliary columns, and the chances of staying.

Each person's record is a sequence of events: columns, responses, decisions and the outcome. A blank
is a gap if a later event is known, and someone with that blank has the outcome. Otherwise the
person left before it.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from smarterlearn._evaluation._covariates import gap_columns, stage_covariates, varies
from smarterlearn._evaluation._inverse_weights import history_effects, retention
from smarterlearn._evaluation._outcome_models._columns import default_text, simplified
from smarterlearn._evaluation._outcome_models._linear import (
    GroupMatrices,
    LinearModel,
    option_groups,
)
from smarterlearn._evaluation._settings import ValueSettings
from smarterlearn._evaluation._solve import Sample
from smarterlearn._evaluation._steps import RegressionStep, has_response
from smarterlearn._types import Column, Floats, Mask
from smarterlearn.trial import Trial, structure


class _Event(NamedTuple):
    """One entry of everyone's record."""

    kind: Literal["column", "response", "decision", "outcome"]
    #: The latest stage whose response is known by then.
    stage: int
    #: Whose entry is known, and so shows that they had not left.
    known: Mask
    #: Who gets through it without an entry, as those without a choice do a decision.
    exempt: Mask | bool = False
    column: Column | None = None


@dataclass(frozen=True)
class AuxiliaryStep(RegressionStep):
    """A step of the chain of predictions."""

    #: The auxiliary columns that are known by then.
    columns: tuple[Column, ...]
    #: Whether it is a visit after the decision of its stage.
    treated: bool


def after_last_decision(trial: Trial, auxiliary: Sequence[Column]) -> list[Column]:
    """The auxiliary columns that the design does not declare."""
    declared = structure.columns(trial.design)
    return [column for column in auxiliary if column not in declared]


def _events(
    trial: Trial, auxiliary: Sequence[Column], start: int, ruled: Collection[Column]
) -> list[_Event]:
    """What follows the history of stage `start`, in time order."""

    def visits(columns: Sequence[Column], stage: int, present: Mask) -> list[_Event]:
        return [
            _Event("column", stage, present & ~pd.isna(trial.columns[c]), column=c) for c in columns
        ]

    events = []
    for k in range(start, len(trial.stages)):
        arrays = trial.stages[k]
        if k > start:
            present, assessed = trial.stages[k - 1].passed, arrays.history >= 0
            columns = stage_covariates(trial, k, auxiliary)
            # A column comes before the response if someone who was never assessed has it.
            unassessed = visits(columns, k - 1, present & ~assessed)
            early = max((j + 1 for j, e in enumerate(unassessed) if e.known.any()), default=0)
            events += visits(columns[:early], k - 1, present)
            # Those for whom a rule cannot decide have not reached the decision.
            ready = trial.seen(k, ruled)
            events.append(_Event("response", k, ready & has_response(trial.design, k), ready))
            events += visits(columns[early:], k, ready)
        events.append(_Event("decision", k, arrays.treatment >= 0, ~arrays.has_choice))
    last = len(trial.stages) - 1
    events += visits(after_last_decision(trial, auxiliary), last, trial.stages[last].passed)
    return [*events, _Event("outcome", last, ~np.isnan(trial.y))]


def auxiliary_steps(
    trial: Trial, auxiliary: Sequence[Column], start: int, ruled: Collection[Column]
) -> list[AuxiliaryStep]:
    """A step for each decision, and for each other point at which somebody left.

    A point at which nobody left needs none: its regression would only be projected again.
    """
    events = _events(trial, auxiliary, start, ruled)
    later = np.logical_or.accumulate([event.known for event in reversed(events)])[::-1]
    through = [np.ones(trial.n, dtype=bool)]
    for event, shown in zip(events, later, strict=True):
        if event.kind == "column" and not (events[-1].known & ~event.known).any():
            # Nobody with this gap has the outcome, so no model could say what it stands for.
            shown = event.known
        through.append(through[-1] & (shown | event.exempt))
    known = [c for k in range(start + 1) for c in stage_covariates(trial, k, auxiliary)]
    steps, treated = [], False
    for j, event in enumerate(events):
        reached, stage = through[j], events[max(j - 1, 0)].stage
        if event.kind == "decision":
            passed, stayed = through[j + 1], through[j + 2]
            option = trial.stages[stage].treatment + 1
            width = len(structure.labels(trial.design.stages[stage])) + 1
            fields = stage, True, reached, passed, stayed, stayed, option, width
            steps.append(AuxiliaryStep(*fields, tuple(known), False))
        elif events[j - 1].kind != "decision" and (reached & ~through[j + 1]).any():
            stayed, option = through[j + 1], np.zeros(trial.n, dtype=np.intp)
            fields = stage, False, reached, reached, stayed, stayed, option, 1
            steps.append(AuxiliaryStep(*fields, tuple(known), treated))
        if event.column is None:
            treated = event.kind == "decision"
        else:
            known.append(event.column)
    return steps


class AuxiliaryChain:
    """The default linear model and the fits of staying, at each of `auxiliary_steps`."""

    def __init__(
        self, sample: Sample, settings: ValueSettings, start: int, ruled: Collection[Column]
    ) -> None:
        trial, auxiliary = sample.trial, settings.auxiliary or ()
        self.steps = auxiliary_steps(trial, auxiliary, start, ruled)
        everyone = np.ones(trial.n, dtype=bool)
        numbers = {c: gap_columns(trial.columns[c], everyone) for c in self.steps[-1].columns}
        penalized = {c: gap_columns(trial.columns[c], everyone, penalized=True) for c in numbers}
        self.models: list[LinearModel] = []
        #: By step: each person's chance of staying through it, and the fits behind that.
        self.retention = []
        #: The columns that some prediction or some chance of staying rests on.
        self.predictors: set[Column] = set()
        levels = dict.fromkeys((step.stage for step in self.steps), 0)
        for step in self.steps:
            path = history_effects(trial, step, ())
            covariates = np.hstack([path[:, :0], *(numbers[c] for c in step.columns)])
            groups = _group_matrices(trial, step, sample.counts, path, covariates)
            columns = [group for group, _ in groups]
            self.models.append(LinearModel(trial, step, sample.counts, columns, settings.lenient))
            levels[step.stage] = max([levels[step.stage], *(level for _, level in groups)])
            given = trial.stages[step.stage].treatment[:, None]
            own = given == np.unique(given[given >= 0])[1:]
            parts = [path, *(penalized[c] for c in step.columns)]
            features = np.hstack([*parts, own] if step.treated else parts)
            self.retention.append(retention(trial, step, features, step.reached, sample.counts))
            self.predictors |= {c for c in step.columns if varies(trial.columns[c], step.reached)}
        #: Each stage's model in words, and the simplest of them.
        self.texts = {k: default_text(level) for k, level in levels.items()}
        self.text = default_text(max(levels.values()))


def _group_matrices(
    trial: Trial, step: AuxiliaryStep, counts: Floats, path: Floats, covariates: Floats
) -> list[tuple[GroupMatrices, int]]:
    """Each group's main effects and their interactions with the treatment, as `simplified`."""
    found = []
    for rows, options in option_groups(trial, step):
        of_path, of_covariates = (
            part[:, np.ptp(part, axis=0) > 0] for part in (path[rows], covariates[rows])
        )
        of_path = np.column_stack([np.ones(len(rows)), of_path])
        if step.treated:
            given = trial.stages[step.stage].treatment[rows, None]
            contrasts = (given == np.unique(given)[1:])[None]
        else:
            contrasts = np.eye(len(options))[:, None, 1:]
        shape = len(options), len(rows)
        blocks = []
        for mains in (of_path, of_covariates):
            products = contrasts[..., None] * mains[:, None, :]
            blocks.append(np.broadcast_to(mains, (*shape, mains.shape[1])))
            blocks.append(products.reshape(*shape, contrasts.shape[2] * mains.shape[1]))
        grade = np.repeat([0, 0, 1, 2], [block.shape[2] for block in blocks])
        group = GroupMatrices(rows, options, np.concatenate(blocks, axis=2))
        found.append(simplified(group, grade, step, counts))
    return found
