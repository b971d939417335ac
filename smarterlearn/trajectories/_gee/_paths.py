"""What the treatment paths say about noise, where the residuals say too little."""

import numpy as np

from smarterlearn._types import Floats, Ints, Mask
from smarterlearn.inference import OutcomeWeights
from smarterlearn.trajectories._gee._equations import EstimatingEquations
from smarterlearn.trajectories._gee._replication import ReplicatedBlock
from smarterlearn.trajectories._mean._schedule import Schedule
from smarterlearn.trial import Trial, structure

#: A look at this many rows settles most outcomes that are not binary, and saves a pass.
_FIRST_LOOK = 20


def is_binary(outcomes: Floats) -> bool:
    """Whether every observed outcome is 0 or 1."""
    parts = outcomes[:_FIRST_LOOK], outcomes
    return not any((np.abs(part * (1 - part)) > 0).any() for part in parts)


def visit_paths(trial: Trial, schedule: Schedule) -> Ints:
    """People by visits: one code for each visit and run of histories and treatments before it.

    It is -1 for a missed visit, and for one after a treatment that is not known.
    """
    latest = schedule.latest if len(schedule.latest) > 1 else np.array([np.inf])
    codes = np.broadcast_to(np.arange(len(latest)), trial.outcomes.shape)
    known = ~np.isnan(trial.outcomes)
    for stage, arrays in zip(trial.design.stages, trial.stages, strict=True):
        starts = [branch.start or 0.0 for branch in structure.branches(stage)]
        begun = np.array([*starts, min(starts)])[arrays.history, None] < latest
        step = (arrays.history + 1) * (len(structure.labels(stage)) + 1) + arrays.treatment + 1
        codes = codes * (step.max() + 1) + step[:, None] * begun
        codes = (np.cumsum(np.bincount(codes.ravel()) > 0) - 1)[codes]
        known &= arrays.passed[:, None] | ~begun
    return np.where(known, codes, -1)


def flat_variances(outcomes: Floats, paths: Ints) -> Floats | None:
    """People by visits: a variance for binary outcomes that are all alike on their path, else 0.

    With x events among k people it is that of the probability (x + 1/2) / (k + 1), the posterior
    mean under Jeffreys's prior. None if every path has both outcomes.
    """
    known = paths >= 0
    sizes, events = np.bincount(paths[known]), np.bincount(paths[known], outcomes[known])
    chance = 0.5 / (sizes + 1) * ((sizes > 0) & ((events == 0) | (events == sizes)))
    return np.append(chance * (1 - chance), 0)[paths] if chance.any() else None


def outcome_slopes(equations: EstimatingEquations, block: ReplicatedBlock) -> Floats:
    """People by visits by coefficients: the derivative of the score by each outcome."""
    family, slopes, deviation = equations.family, block.design, None
    if not family.linear:
        linear = equations.predictor(block)
        slopes = slopes * family.slope(linear)[..., None]
        deviation = family.deviation(family.mean(linear))
    return equations.working.solve(block, [slopes], deviation)[0].sum(axis=1)


def cluster_correlation(equations: EstimatingEquations, paths: Ints) -> float:
    """The correlation of two people's whitened residuals, in one cluster, on one path and visit."""
    assert equations.cluster is not None
    residuals = np.zeros(paths.shape)
    for units in equations.people():
        residuals[units.index] = units.residuals.mean(axis=1)
    known: Mask = paths >= 0
    cluster = equations.cluster[np.nonzero(known)[0]]
    return OutcomeWeights(np.empty((0, len(cluster))), residuals[known], paths[known], cluster).icc
