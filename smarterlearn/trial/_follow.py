"""Who follows a regime, and how far."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from smarterlearn._messages import Kind
from smarterlearn._types import Ints, Mask
from smarterlearn.trial import _structure as structure
from smarterlearn.trial._arrays import Trial, probability_table
from smarterlearn.trial._columns import BLANK, as_array, match_labels
from smarterlearn.trial._regime import Regime
from smarterlearn.trial._tree import not_allowed


@dataclass(frozen=True)
class Adherence:
    """A regime applied to a trial's participants, one array per stage."""

    #: The regime's pick as a position in `stage._labels`. It is -1 without a choice, where a
    #: function lacks the history to decide, and where a rule has no valid answer for someone who
    #: had already departed from the regime.
    choice: tuple[Ints, ...]
    #: No treatment up to and including this stage departs from the regime. Those who left, or had
    #: no choice, depart from nothing. Treatments from before someone joined count.
    agrees: tuple[Mask, ...]


def follow(trial: Trial, regime: Regime) -> Adherence:
    """Apply a regime's rules to each person's observed history."""
    choices, agreements = [], []
    agrees = np.ones(trial.n, dtype=bool)
    for k, (stage, arrays) in enumerate(zip(trial.design.stages, trial.stages, strict=True)):
        if callable(regime.rules.get(stage.treatment)):
            choice = _call_rule(trial, k, regime, agrees)
        else:
            codes = []
            for b, branch in enumerate(stage._branches):
                label = regime._choice(stage, branch)
                valid = branch.randomized and label in branch.labels
                if branch.randomized and not valid and (agrees & (arrays.history == b)).any():
                    raise not_allowed(regime, stage, branch, label)
                codes.append(stage._labels.index(label) if valid else -1)
            choice = np.array([*codes, -1])[arrays.history]
        agrees = agrees & ((arrays.treatment < 0) | (arrays.treatment == choice))
        choices.append(choice)
        agreements.append(agrees)
    return Adherence(tuple(choices), tuple(agreements))


def _call_rule(trial: Trial, k: int, regime: Regime, agrees: Mask) -> Ints:
    stage, arrays = trial.design.stages[k], trial.stages[k]
    choice = np.full(trial.n, -1)
    rows = np.flatnonzero(arrays.has_choice & trial.seen(k))
    if len(rows) == 0:
        return choice
    user = f"The rule for {stage.treatment!r}"
    history = trial.history_frame(k, rows)
    try:
        answer = regime.rules[stage.treatment](history)  # type: ignore[misc, operator]
    except (KeyError, AttributeError) as error:
        wanted = error.args[0] if isinstance(error, KeyError) and error.args else None
        if isinstance(error, AttributeError) and error.obj is history:
            wanted = error.name
        if isinstance(wanted, str | int):
            structure.check_known(trial.design, [wanted], k, user)
        raise
    labels = as_array(answer)
    if labels.shape not in ((), (len(rows),)):
        raise Kind.REGIME.error(
            f"{user} returned shape {labels.shape} for {len(rows)} rows.",
            "It must return one label per row of the history that it is given.",
        )
    series = pd.Series(np.broadcast_to(labels, len(rows)))
    codes = match_labels(series, stage._labels)
    valid = probability_table(stage)[arrays.history[rows], np.maximum(codes, -1)] > 0
    if (wrong := ~valid & agrees[rows]).any():
        i = int(wrong.argmax())
        label = None if codes[i] == BLANK else series.iloc[i]
        raise not_allowed(regime, stage, stage._branches[arrays.history[rows[i]]], label)
    choice[rows] = np.where(valid, codes, -1)
    return choice
