"""A blip function as the terms of a printed rule."""

import pandas as pd

from smarterlearn._models import OptionSet
from smarterlearn._types import Ints
from smarterlearn.learning._a._blip import BlipStage
from smarterlearn.learning._gain import Gain, collect


def blip_gain(
    model: BlipStage,
    option_set: OptionSet,
    frame: pd.DataFrame,
    history: Ints,
    option: int,
    first: int,
) -> Gain:
    """What `option` gains over `first`, by a blip."""
    if not len(frame):
        return Gain(0.0, [])
    effects = model.coefficients[option_set][1]
    gaps, values = effects[:, option] - effects[:, first], model.blip.transform(frame).T
    return collect(zip(model.blip.factors, gaps, values, strict=True), frame)
