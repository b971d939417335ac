"""The treatment contrasts of a linear Q-function as the terms of a printed rule."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from smarterlearn._models import OptionSet, option_sets
from smarterlearn._types import Floats, Ints
from smarterlearn.learning._gain import Gain, collect, level_of
from smarterlearn.learning._q._q_function import QFunction
from smarterlearn.trial import label_text, structure


def q_gain(
    model: QFunction,
    option_set: OptionSet,
    frame: pd.DataFrame,
    history: Ints,
    option: int,
    first: int,
) -> Gain:
    """What `option` gains over `first`, by a linear Q-function."""
    features, coefficients = model.features, model.regressor.coefficients
    if not len(frame):
        return Gain(0.0, [])
    given = [np.full(len(frame), code) for code in (option, first)]
    changes = np.subtract(*features.matrices(frame, history, given))
    groups = {f"[{each.text}]" for each in option_sets(model.stage)}
    factors = [[part for part in parts if part not in groups] for parts in features.parts]
    # A factor that is a column by itself, and moves alike for everyone, is a code of the treatment.
    steps = {
        parts[0]: float(change[0])
        for parts, change in zip(factors, changes.T, strict=True)
        if len(parts) == 1 and change[0] != 0 and np.ptp(change) == 0
    }
    columns: list[tuple[Sequence[str], float, Floats]] = []
    for name, parts, change in zip(features.names, factors, changes.T, strict=True):
        if not change.any():
            continue
        moves = {part: steps.get(part) or _step(model, part, option, first) for part in parts}
        own = [part for part in parts if moves[part]]
        if len(own) == 1:
            rest, step = [part for part in parts if part not in own], moves[own[0]]
            columns.append((rest, step * coefficients[name], change / step))
        else:
            # The treatment inside a function, as in I(x * A), cannot be factored out.
            columns.append(([f"(change in {name})"], coefficients[name], change))
    return collect(columns, frame)


def _step(model: QFunction, factor: str, option: int, first: int) -> float:
    """How far a factor moves from `first` to `option`, if it is the treatment or a level of it."""
    labels, treatment = structure.labels(model.stage), model.stage.treatment
    if factor == str(treatment):
        return float(labels[option]) - float(labels[first])
    level = level_of(factor, treatment)
    return float(label_text(labels[option]) == level) - float(label_text(labels[first]) == level)
