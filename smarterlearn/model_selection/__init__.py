"""Splitting a trial, scoring regimes, and valuing a way of learning them."""

from smarterlearn.model_selection._cross_validation import cross_val_value
from smarterlearn.model_selection._nesting import innermost_estimator
from smarterlearn.model_selection._scorer import value_scorer
from smarterlearn.model_selection._split import SMARTKFold

__all__ = ["SMARTKFold", "cross_val_value", "value_scorer"]
