"""A blip function as the terms of a printed rule."""

from smarterlearn._models import INTERCEPT, OptionSet
from smarterlearn._types import Label
from smarterlearn.learning._a._blip import BlipStage, factors_of
from smarterlearn.learning._describe import Gain, readable_factor
from smarterlearn.trial import structure


def blip_gain(model: BlipStage, option_set: OptionSet, label: Label, first: Label) -> Gain:
    """What `label` gains over `first`, by a blip."""
    effects = model.coefficients[option_set][1][:, structure.labels(model.stage).index(label)]
    terms = Gain()
    for name, value, size in zip(model.blip.names, effects, model.sizes, strict=True):
        factors = [] if name == INTERCEPT else factors_of(name)
        terms[" * ".join(map(readable_factor, factors))] = value, size
    return terms
