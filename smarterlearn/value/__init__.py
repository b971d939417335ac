"""The mean outcome under each regime, from a SMART with dropouts and enrichment."""

from smarterlearn.value._diagnostics import Diagnostics
from smarterlearn.value._estimator import SMARTERValue, dropout_predictors
from smarterlearn.value._sensitivity import Sensitivity

__all__ = ["Diagnostics", "SMARTERValue", "Sensitivity"]
