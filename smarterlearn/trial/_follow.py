"""Who follows a regime, and how far."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from smarterlearn._messages import Kind, Phrase, RowList
from smarterlearn._types import Ints, Mask
from smarterlearn.trial._arrays import Trial, probability_table
from smarterlearn.trial._design import _structure as structure
from smarterlearn.trial._design._regime import Regime
from smarterlearn.trial._design._tree import not_allowed
from smarterlearn.trial._reading._columns import BLANK, match_labels
from smarterlearn.trial._reading._frames import as_array

#: A rule that takes the history so far and returns a label for each row.
RuleFunction = Callable[[pd.DataFrame], object]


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
        rule = regime.rules.get(stage.treatment)
        if callable(rule):
            choice = _function_choices(trial, k, regime, rule, agrees)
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


def _call_rule(trial: Trial, k: int, history: pd.DataFrame, rule: RuleFunction, user: str) -> Any:
    """A rule's answer. One that sorted its table in place has answered in that order."""
    index = history.index
    try:
        answer = rule(history)
    except (KeyError, AttributeError) as error:
        wanted = error.args[0] if isinstance(error, KeyError) and error.args else None
        if isinstance(error, AttributeError) and error.obj is history:
            wanted = error.name
        if isinstance(wanted, str | int):
            structure.check_known(trial.design, [wanted], k, user)
        raise
    moved = not isinstance(answer, pd.Series) and not history.index.equals(index)
    if moved:
        labels = as_array(answer)
        if labels.shape == (len(history),):
            return pd.Series(labels, history.index)
    return answer


def _answers(trial: Trial, k: int, rows: Ints, rule: RuleFunction, user: str) -> NDArray[Any]:
    """A rule's labels in the order of `rows`. A Series is matched by its index."""
    index, fresh = trial.index[rows], pd.RangeIndex(len(rows))
    answer = _call_rule(trial, k, trial.history_frame(k, rows), rule, user)
    if not isinstance(answer, pd.Series) or (index.is_unique and answer.index.equals(index)):
        return as_array(answer)
    if not index.is_unique:
        # Repeated labels cannot show whose answer is whose, so the rule is asked with new ones.
        if len(answer) != len(rows):
            return as_array(answer)
        index = fresh
        answer = _call_rule(trial, k, trial.history_frame(k, rows).set_axis(fresh), rule, user)
    elif answer.index.equals(fresh):
        if index.nlevels > 1 or not index.isin(fresh).all():
            return as_array(answer)
        # Either a new Series or one sorted by its index. On sorted rows the two are the same.
        answer = _call_rule(trial, k, trial.history_frame(k, rows[index.argsort()]), rule, user)
    usable = answer.index.is_unique and answer.index.nlevels == index.nlevels
    places = answer.index.get_indexer(index) if usable else np.full(len(rows), -1)
    if (places < 0).any():
        raise Kind.REGIME.error(
            Phrase(
                "{} returned a Series whose index has no single label for {}.",
                user,
                RowList(trial.index[rows[places < 0]], ""),
            ),
            "Keep the index of the history that it is given, or return an array in that order.",
        )
    return as_array(answer)[places]


def _function_choices(
    trial: Trial, k: int, regime: Regime, rule: RuleFunction, agrees: Mask
) -> Ints:
    """What a function picks at stage `k`, coded as `Adherence.choice` is."""
    stage, arrays = trial.design.stages[k], trial.stages[k]
    choice = np.full(trial.n, -1)
    rows = np.flatnonzero(arrays.has_choice & trial.seen(k))
    if len(rows) == 0:
        return choice
    user = f"The rule for {stage.treatment!r}"
    labels = _answers(trial, k, rows, rule, user)
    if labels.shape not in ((), (len(rows),)):
        raise Kind.REGIME.error(
            f"{user} returned shape {labels.shape} for {len(rows)} rows.",
            "It must return one label per row of the history that it is given.",
        )
    series = pd.Series(np.broadcast_to(labels, len(rows)))
    codes = match_labels(series, stage._labels)
    valid = probability_table(stage)[arrays.history[rows], np.maximum(codes, -1)] > 0
    wrong = ~valid & agrees[rows]
    if wrong.any():
        i = int(wrong.argmax())
        label = None if codes[i] == BLANK else series.iloc[i]
        raise not_allowed(regime, stage, stage._branches[arrays.history[rows[i]]], label)
    choice[rows] = np.where(valid, codes, -1)
    return choice
