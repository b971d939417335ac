"""The user's own nuisance models."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from smarterlearn._evaluation import read_models
from smarterlearn._messages import Kind, must_be
from smarterlearn._models import has_method
from smarterlearn._types import Column, ModelOrFormula, PropensityModels
from smarterlearn.trial import SMARTDesign, structure


@dataclass(frozen=True)
class NuisanceModels:
    """By a stage's position, the models that replace the default ones."""

    outcome: Mapping[int, ModelOrFormula] = field(default_factory=dict)
    propensity: Mapping[int, ModelOrFormula] = field(default_factory=dict)
    #: For models without a seed of their own.
    seed: int = 0


def read_nuisance_models(
    design: SMARTDesign,
    outcome_model: ModelOrFormula | Mapping[Column, ModelOrFormula] | None,
    propensity: PropensityModels | None,
) -> NuisanceModels:
    """Check the two arguments, which take the forms that they do in `SMARTERValue`."""
    models = () if outcome_model is None else read_models(design, outcome_model)
    if not isinstance(propensity, Mapping | None):
        example = {design.stages[0].treatment: "age"}
        form = f"a dict from treatment column to a formula or a classifier, such as {example}"
        raise must_be("propensity", form, propensity)
    by_stage = {}
    for treatment, model in (propensity or {}).items():
        k = structure.position(design, treatment, "propensity")
        if model is None:
            continue
        if not (isinstance(model, str) or has_method(model, "predict_proba")):
            raise Kind.MODEL.error(
                f"The propensity model of {treatment!r} must be a formula or a classifier with "
                f"predict_proba, but is {model!r}."
            )
        by_stage[k] = model
    return NuisanceModels({k: m for k, m in enumerate(models) if m != "auto"}, by_stage)
