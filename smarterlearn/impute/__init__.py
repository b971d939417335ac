"""Multiple imputation that respects the design, and the pooling of its results."""

from smarterlearn.impute._estimator import MultipleImputation
from smarterlearn.inference import missing_information, pool

__all__ = ["MultipleImputation", "missing_information", "pool"]
