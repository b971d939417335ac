"""A restricted time for everyone, censored or not, for learners that take one number a person."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from smarterlearn._messages import Argument, Kind
from smarterlearn._types import Column, Floats
from smarterlearn.survival._spells import running
from smarterlearn.survival._times import FollowUp
from smarterlearn.trial import SMARTDesign, Stage, structure, tree


def pseudo_outcomes(follow_up: FollowUp, horizon: float) -> Floats:
    """`horizon` less the time lost to the event, by augmented inverse probability of censoring.

    A term of mean 0 charges the censored with the time that they were expected still to lose, and
    credits it to those who were at risk of censoring with them. Leavers get NaN.
    """
    times, position = np.unique(follow_up.time, return_inverse=True)
    censored = ~follow_up.event & ~follow_up.left
    of_interest = follow_up.event & ~follow_up.competing
    ending, events, causes, lost = (
        np.bincount(position, flag) for flag in (None, follow_up.event, of_interest, censored)
    )
    present = np.cumsum(ending[::-1])[::-1]
    survival = np.cumprod(1 - events / present)
    if horizon > times[-1] and survival[-1] > 0:
        raise Kind.OUT_OF_RANGE.error(
            Argument("horizon") + f" is {horizon:g}, but all follow-up ends by {times[-1]:.10g}.",
            f"Choose a time of at most {times[-1]:.10g}, in the unit of the outcome.",
        )
    # Those with an event, or who leave, at a time are no longer at risk of censoring then.
    hazard = lost / np.maximum(present - ending + lost, 1)
    uncensored = np.cumprod(1 - hazard)
    remaining = np.maximum(horizon - times, 0)
    parts = remaining * np.append(1, survival[:-1]) * causes / present
    to_come = np.append(np.cumsum(parts[:0:-1])[::-1], 0)
    worth = np.divide(to_come, survival * uncensored, where=to_come > 0, out=np.zeros(len(times)))
    owed = running(worth * hazard)
    own = of_interest * (remaining / np.append(1, uncensored[:-1]))[position]
    outcome = horizon - own - censored * worth[position] + owed[position + censored]
    return np.where(follow_up.left, np.nan, outcome)


def learning_design(
    design: SMARTDesign, decision_times: Mapping[Column, Column] | None = None
) -> SMARTDesign:
    """The design as a learner needs it for pseudo-outcomes.

    Those whose follow-up ended before a decision have a blank history there, which is listed as
    not randomized. Each column of `decision_times` becomes a covariate of its stage.
    """
    stages, declared = [design.stages[0]], set(structure.columns(design))
    for stage in design.stages[1:]:
        settings, options = structure.settings(stage), stage.options
        column = (decision_times or {}).get(stage.treatment)
        if column is not None and column not in declared:
            settings["covariates"] = [*stage.covariates, column]
            declared.add(column)
        known = {c for s in stages for c in (s.treatment, *structure.tailoring(s), *s.covariates)}
        if structure.labels(stage) and set(structure.tailoring(stage)) <= known:
            raise Kind.UNSUPPORTED.error(
                f"No column of stage {stage.treatment!r} says whose follow-up ended before it, so "
                "a learner cannot tell them from dropouts.",
                "Add a true/false column for having reached it to its given, with None as the "
                "options of those who did not.",
                column=stage.treatment,
            )
        if isinstance(options, Mapping) and stage.given is not None:
            options = dict(options)
            for history in _blank_histories(stages, stage):
                options.setdefault(structure.key(stage, history), None)
            if isinstance(stage.start, Mapping):
                earliest = min(start for start in stage.start.values() if start is not None)
                settings["start"] = {key: stage.start.get(key, earliest) for key in options}
        stages.append(Stage(stage.treatment, options, **settings))
    return structure.replaced(design, stages=stages)


def _blank_histories(earlier: list[Stage], stage: Stage) -> list[tuple[Any, ...]]:
    """The histories that the earlier stages lead to, with this stage's own columns blank."""
    found = []
    for path in itertools.islice(tree.paths(earlier), tree.MAX_REGIMES):
        facts: dict[Any, Any] = {}
        for each, step in zip(earlier, path, strict=True):
            facts = tree.advance(each, facts, step.branch, step.label)
        found.append(tuple(facts.get(column) for column in structure.tailoring(stage)))
    return list(dict.fromkeys(found))
