"""Bookkeeping that scikit-learn expects of every estimator."""

from typing import Any

import numpy as np


def record_input(estimator: Any, X: Any) -> None:
    """Set `n_features_in_`, and `feature_names_in_` if the columns have names.

    They are for information: columns are found by name, so prediction takes any superset.
    """
    columns = getattr(X, "columns", None)
    estimator.n_features_in_ = np.asarray(X).shape[1] if columns is None else len(columns)
    vars(estimator).pop("feature_names_in_", None)
    if columns is not None and all(isinstance(name, str) for name in list(columns)):
        estimator.feature_names_in_ = np.array(list(columns), dtype=object)
