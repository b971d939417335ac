"""What the argument `auxiliary` cannot be combined with."""

import numpy as np

from smarterlearn._evaluation import ValueSettings, is_learner
from smarterlearn._messages import Argument, Kind
from smarterlearn.trial import Trial, structure

_AUXILIARY, _AIPW = Argument("auxiliary"), Argument("method", "aipw")


def check_auxiliary(trial: Trial, settings: ValueSettings) -> None:
    """Refuse settings and data for which the auxiliary estimator is not defined."""
    if settings.auxiliary is None:
        return
    if settings.method == "ipw":
        raise Kind.UNSUPPORTED.error(
            _AUXILIARY + " predicts missing outcomes, but " + Argument("method", "ipw") + " leaves "
            "those people out.",
            "Use " + Argument("method", "smarter") + " or " + _AIPW + ".",
        )
    if trial.entry.any():
        raise Kind.UNSUPPORTED.error(
            _AUXILIARY + " cannot be combined with an enrichment sample.",
            "Declare those columns as covariates and use " + _AIPW + ", or fit without the "
            "people who joined later.",
        )
    _check_models(settings)
    declared = structure.columns(trial.design)
    for column in settings.auxiliary:
        values = trial.columns.get(column)
        if values is None and column not in declared:
            raise Kind.NO_COLUMN.error(
                _AUXILIARY + f" lists {column!r}, which these data do not hold.",
                "Declare it as a covariate of a stage, or leave it out.",
                column=column,
            )
        named = column in trial.outcome_names and isinstance(values, np.ndarray)
        if named and np.array_equal(np.asarray(values), trial.y, equal_nan=True):
            raise Kind.LEAKAGE.error(
                _AUXILIARY + f" lists {column!r}, which is the outcome itself.",
                "List only what was measured before it.",
                column=column,
            )


def _check_models(settings: ValueSettings) -> None:
    if any(map(is_learner, settings.models)):
        raise Kind.UNSUPPORTED.error(
            _AUXILIARY + " cannot be combined with a scikit-learn outcome model.",
            "Use 'auto', 'pooled' or a formula, or leave out " + _AUXILIARY + ".",
        )
    if settings.method == "smarter" and not set(settings.models) <= {"auto", "pooled"}:
        raise Kind.UNSUPPORTED.error(
            "With " + _AUXILIARY + ", missing outcomes are predicted by the default linear model, "
            "so " + Argument("outcome_model") + " would have no part.",
            "Leave it out, or use " + _AIPW + " to adjust with it.",
        )
