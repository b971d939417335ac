"""Fitted trajectories of any people, and how well they match their outcomes."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from smarterlearn._messages import Kind
from smarterlearn._models import assignment_probabilities
from smarterlearn._types import Floats
from smarterlearn.trajectories._gee._replication import grand_mean, groups, replicate, total_weight
from smarterlearn.trajectories._mean._choices import RegimeChoices
from smarterlearn.trajectories._results._fit import TrajectoryFit
from smarterlearn.trial import Regime, Trial, structure, tree

#: From linear predictors, whose last axis is the visits, to means.
InverseLink = Callable[[Floats], Floats]


def regime_position(choices: RegimeChoices, regime: Regime | str) -> int:
    """Find an embedded regime, given as a `Regime` or by name."""
    (found,) = structure.named_regimes(choices.design, [regime]).values()
    if not structure.is_constant(found):
        raise Kind.REGIME.error(
            "This model knows the embedded regimes only, and a rule that is a function is not one "
            "of them.",
            "Use SMARTERValue for such a regime.",
        )
    return choices._plans.index(tree.plan_of(choices.design.stages, found))


def predict(
    fit: TrajectoryFit, trial: Trial, regime: Regime | str | None, mean: InverseLink
) -> Floats:
    """People by visits: the mean under one regime, or over those that each person agrees with."""
    model, equations = fit.model, fit.equations
    if regime is None:
        agrees = model.choices.agreement(trial)
    else:
        agrees = np.zeros((trial.n, len(model.choices.names)), dtype=bool)
        agrees[:, regime_position(model.choices, regime)] = True
    baseline, visits = model.baseline(trial), len(model.schedule.nominal)
    means, inside = np.full((trial.n, visits), np.nan), True
    for people, regimes in groups(agrees, visits * len(model.names)):
        own = baseline.take(people)
        linear = model.matrix(own, regimes) @ equations.coefficients
        offset = model.offset(own, regimes)
        if offset is not None:
            linear += offset
        inside &= equations.family.admits(linear)
        with np.errstate(invalid="ignore"):
            means[people] = mean(linear).mean(axis=1)
    if not inside:
        equations.family.warn_outside("Some predictions lie")
    return means


def read_sample_weight(sample_weight: ArrayLike | None, n: int) -> Floats:
    """One weight per participant."""
    if sample_weight is None:
        return np.ones(n)
    weights = np.asarray(sample_weight, dtype=float)
    if weights.shape != (n,) or not np.isfinite(weights).all() or (weights < 0).any():
        raise Kind.ARGUMENT.error(
            f"sample_weight must hold {n} finite numbers of at least 0, one per row."
        )
    return weights


def r_squared(fit: TrajectoryFit, trial: Trial, sample_weight: Floats, mean: InverseLink) -> float:
    """R² on the replicated rows, weighted by the design's probabilities where it has any."""
    assignment = assignment_probabilities(trial, None, lenient=True)
    weights = sample_weight / np.prod(assignment.probabilities, axis=0)
    blocks = replicate(trial, fit.model, fit.model.baseline(trial), weights)
    if not total_weight(blocks) > 0:
        raise Kind.TOO_FEW.error(
            "There is nothing to score: no participant randomized at the first stage has an "
            "outcome in these rows.",
            "Use larger folds.",
        )
    centre = grand_mean(blocks)
    errors = spread = 0.0
    for block in blocks:
        means = mean(block.linear(fit.equations.coefficients))
        errors += np.sum(block.row_weights * (block.outcomes - means) ** 2)
        spread += np.sum(block.row_weights * (block.outcomes - centre) ** 2) * block.shape[1]
    return float(1 - errors / spread) if spread > 0 else float(errors == 0)
