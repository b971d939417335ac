"""Backward induction: each stage's model is fitted to the best that the next one can do."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from smarterlearn._messages import Kind, RowList, listing
from smarterlearn._types import Column, Floats, Ints, Mask
from smarterlearn.learning._balance import OptionProbabilities
from smarterlearn.learning._dropouts import DropoutRegression, predict_dropouts
from smarterlearn.learning._settings import LearnerSettings
from smarterlearn.learning._stage_model import FittedStage
from smarterlearn.trial import NAN, Trial, read_numbers, structure

#: Fitted outcomes are tied if they differ by less than these shares of the outcomes' range and of
#: their size. Both lie hundreds of times above the rounding error of a fit, and far below any
#: effect that a trial could show.
_TIE_OF_RANGE, _TIE_OF_SIZE = 1e-9, 1e-13
#: Rewards may miss their total by these shares of the outcome's standard deviation and of its size.
#: A convention: enough for columns that were rounded when saved, too little to hide a stage.
_TOTAL_OF_SD, _TOTAL_OF_SIZE = 1e-3, 1e-9


@dataclass
class InductionStep:
    """What was done at one stage, in enough detail to do it again on a resample."""

    #: Everyone's target at this stage, NaN where it is not known.
    target: Floats
    #: Those with a target who were randomized here. If the fit is doubly robust and their
    #: probabilities differ, `weights` holds one over each, times any sample weights.
    rows: Ints
    weights: Floats | None = None
    #: None at a stage where nobody is randomized.
    model: FittedStage | None = None
    #: The regressions that completed this stage's pseudo-outcomes.
    fills: list[DropoutRegression] = field(default_factory=list)
    #: The previous stage's reward, and the regressions that completed it.
    reward: Floats | None = None
    reward_fills: list[DropoutRegression] = field(default_factory=list)
    #: The smallest difference between fitted outcomes that is more than rounding error.
    resolution: float = 0.0
    #: Each option's chance, for a learner that passes back regrets.
    balance: OptionProbabilities | None = None
    #: What the priced cost of this stage takes from the outcome of each person without a choice.
    fixed_charges: Floats | None = None
    #: With costs, everyone's recommended option; -1 without a choice or a known history.
    choice: Ints | None = None


def backward_induction(
    trial: Trial,
    settings: LearnerSettings,
    fit_stage: Callable[[Trial, int, LearnerSettings, InductionStep], FittedStage],
    balance: Callable[[int], OptionProbabilities],
    price: float = 0.0,
) -> list[InductionStep]:
    """Fit every stage, last first, and return the steps in time order.

    A unit of cost takes `price` from the outcome. Each target is net of the later stages' costs.
    """
    *earlier, last = [_reward(trial, column) for column in settings.rewards]
    target = trial.y - sum(reward for reward in earlier if reward is not None)
    if last is not None:
        _check_total(trial, settings, target - last)
    steps: list[InductionStep] = []
    for k in reversed(range(len(trial.stages))):
        arrays = trial.stages[k]
        step = InductionStep(target, np.flatnonzero(arrays.randomized & ~np.isnan(target)))
        if settings.doubly_robust and len(np.unique(arrays.probability[step.rows])) > 1:
            step.weights = 1 / arrays.probability[step.rows]
        if trial.sample_weight is not None:
            own = trial.sample_weight[step.rows]
            step.weights = own if step.weights is None else own * step.weights
        stage, charges = trial.design.stages[k], None
        if settings.costs is not None:
            charges = settings.sign * price * settings.costs[k].options
            step.fixed_charges = settings.sign * price * settings.costs[k].without_choice(trial, k)
        if structure.labels(stage):
            if len(step.rows) == 0:
                later = "a known history at the next stage" if steps else "an outcome"
                raise Kind.TOO_FEW.error(
                    f"Nobody who was randomized at {stage.treatment!r} has {later}, so that "
                    "stage's rule cannot be learned.",
                    "Check the outcome, and the design's histories and enrichment.",
                )
            known = np.concatenate([target[step.rows], trial.y[~np.isnan(trial.y)]])
            spread = max(np.ptp(target[step.rows]), np.nanmax(trial.y) - np.nanmin(trial.y))
            step.resolution = float(_TIE_OF_RANGE * spread + _TIE_OF_SIZE * np.abs(known).max())
            step.balance = balance(k) if settings.doubly_robust else None
            model = fit_stage(trial, k, settings, step)
            resolution = max(model.resolution, step.resolution)
            step.model = replace(model, resolution=resolution, charges=charges)
        steps.append(step)
        if k > 0:
            step.reward = earlier[k - 1]
            target = _pseudo_outcome(trial, k, settings, step)
    return steps[::-1]


def _pseudo_outcome(trial: Trial, k: int, settings: LearnerSettings, step: InductionStep) -> Floats:
    """The previous stage's reward plus the pseudo-outcome of stage `k`."""
    arrays, stage = trial.stages[k], trial.design.stages[k]
    values = np.where(arrays.has_choice, np.nan, step.target)
    model = step.model
    if model is not None:
        rows = model.decidable(trial)
        q = model.q(trial, rows)
        open_q = model.open_to(q, trial, rows)
        values[rows] = model.best(open_q)
        if settings.costs is not None:
            step.choice = np.full(trial.n, -1)
            step.choice[rows] = model.pick(open_q, arrays.history[rows])
        if settings.doubly_robust:
            # Outcome plus regret: errors in the main effects cancel.
            at = np.searchsorted(rows, step.rows)
            given = arrays.treatment[step.rows]
            charge = 0.0 if model.charges is None else model.charges[given]
            values[step.rows] += step.target[step.rows] - charge - q[at, given]
    no_choice = (arrays.history >= 0) & ~arrays.has_choice
    left, stayed = no_choice & np.isnan(values), no_choice & ~np.isnan(values) & (trial.entry <= k)
    if model is not None and left.any():
        rows = np.flatnonzero(left & np.isin(arrays.history, arrays.history[stayed]))
        fitted = model.without_choice(trial, rows) if len(rows) else None
        if fitted is not None:
            values[rows] = fitted
    # Leaving out those who left before the assessment would tilt the mix of responses.
    before = *structure.history_columns(trial.design, k - 1), trial.design.stages[k - 1].treatment
    groups = [no_choice]
    if set(structure.tailoring(stage)) - set(before):
        groups.append(arrays.has_choice)
    values, step.fills = _completed(trial, k, settings, values, groups)
    if step.fixed_charges is not None:
        values = values - step.fixed_charges
    if step.reward is None:
        return values
    reward, step.reward_fills = _completed(trial, k, settings, step.reward, groups)
    return values + reward


def _completed(
    trial: Trial, k: int, settings: LearnerSettings, values: Floats, groups: list[Mask]
) -> tuple[Floats, list[DropoutRegression]]:
    """`values` with its blanks predicted from the others of the same group."""
    blank, fills = np.isnan(values), []
    for group in groups:
        recipients = group & blank & (trial.entry < k)
        if recipients.any():
            donors = group & ~blank & (trial.entry <= k)
            fills.append(predict_dropouts(trial, k, settings, values, donors, recipients))
            values = values.copy()
            values[recipients] = fills[-1].values[len(fills[-1].donors) :]
    return values, fills


def _reward(trial: Trial, column: Column | None) -> Floats | None:
    if column is None:
        return None
    series = pd.Series(trial.columns[column], index=trial.index, name=column)
    values = read_numbers(series, f"The reward {column!r}")
    blank = np.isnan(values) & ~np.isnan(trial.y)
    if blank.any():
        raise Kind.BLANK.error(
            f"The reward {column!r} is missing"
            + NAN
            + " "
            + RowList(trial.index[blank])
            + ", although the total outcome is known.",
            "Fill it in, or leave it out of rewards.",
            column=column,
        )
    return values


def _check_total(trial: Trial, settings: LearnerSettings, gaps: Floats) -> None:
    """With the last stage's reward named, the rewards must add up to the outcome."""
    tolerance = _TOTAL_OF_SD * np.nanstd(trial.y) + _TOTAL_OF_SIZE * np.nanmax(np.abs(trial.y))
    wrong = np.abs(gaps) > tolerance
    if wrong.any():
        names = listing(column for column in settings.rewards if column is not None)
        raise Kind.INCONSISTENT.error(
            f"y is not the sum of the rewards {names} " + RowList(trial.index[wrong]) + ".",
            "y must be the total outcome; the last stage's reward is what remains of it, and need "
            "not be named.",
        )
