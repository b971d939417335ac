"""The doubly robust value of a regime on held-out people, with models fitted to the others."""

from smarterlearn._doubly_robust._checks import (
    BarredGroup,
    barred_groups,
    barred_warnings,
    imbalance,
)
from smarterlearn._doubly_robust._costs import Costs, StageCosts, cost_received, read_costs
from smarterlearn._doubly_robust._evaluator import (
    USUAL_CARE,
    Choices,
    Contributions,
    Evaluator,
    propensity_cautions,
)
from smarterlearn._doubly_robust._history import joined, weights_of
from smarterlearn._doubly_robust._propensity import DefaultPropensity
from smarterlearn._doubly_robust._settings import NuisanceModels, read_nuisance_models
