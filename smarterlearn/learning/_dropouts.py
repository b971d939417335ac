"""Regression imputation of the targets of dropouts whom a stage's own model cannot cover."""

from dataclasses import dataclass

import numpy as np

from smarterlearn._messages import InputError, Kind
from smarterlearn._models import StageFeatures, independent_columns, least_squares
from smarterlearn._types import Floats, Ints, Mask
from smarterlearn.learning._regressors import SklearnRegressor
from smarterlearn.learning._settings import LearnerSettings
from smarterlearn.trial import Trial, structure

#: With fewer donors per column than this, the covariates are left out. A convention: nearer
#: to an exact fit, their noise would cost the predictions more than they add.
_DONORS_PER_COLUMN = 2


@dataclass(frozen=True)
class DropoutRegression:
    """A regression that predicts some people's targets from those of others."""

    donors: Ints
    recipients: Ints
    #: The donors' rows, then the recipients'.
    matrix: Floats
    #: The donors' targets, then the recipients' predictions.
    values: Floats


def predict_dropouts(
    trial: Trial, k: int, settings: LearnerSettings, values: Floats, donors: Mask, recipients: Mask
) -> DropoutRegression:
    """Predict the recipients' `values` on arrival at stage `k`.

    The columns are those of the previous stage's model, so that no effect that it looks for is
    diluted, and the history at `k`.
    """
    donor_rows, recipient_rows = np.flatnonzero(donors), np.flatnonzero(recipients)
    rows, count = np.concatenate([donor_rows, recipient_rows]), len(donor_rows)
    stage, history = trial.design.stages[k], trial.stages[k].history
    described = [structure.describe(stage, branch) for branch in structure.branches(stage)]
    lacking = " or ".join(described[b] for b in np.unique(history[recipient_rows]))
    who = f"those who reached {stage.treatment!r}"
    if lacking:
        who += f" with {lacking}"
    if count == 0:
        raise Kind.MISSING_DATA.error(
            f"Among {who}, all {len(recipient_rows)} dropped out, and nobody like them has an "
            "outcome.",
            "The earlier treatments cannot be compared without one; an enrichment sample must "
            "include such people too.",
        )
    weights = None if trial.sample_weight is None else trial.sample_weight[donor_rows]
    branches = np.unique(history[rows])[1:]
    indicators = history[rows, None] == branches
    estimator = settings.estimators[k - 1]
    all_chose = trial.stages[k - 1].has_choice[rows].all()
    formula = settings.formulas[k - 1]
    title = f"The model for dropouts among {who}"
    features = StageFeatures(trial.design, k - 1, formula, title=title, prune=False)
    if not all_chose:
        features = StageFeatures(trial.design, k - 1, columns=features.columns, prune=False)
    try:
        full = np.hstack([features.fit_transform(trial, rows), indicators])
    except InputError:
        # Covariates may be blank for enrichment participants, or where the model takes blanks.
        full = None
    keep = None if full is None else _determined(full, count)
    if full is not None and keep is not None:
        enough = count >= _DONORS_PER_COLUMN * keep.sum()
        if enough and estimator is not None:
            names = [*features.names, *(f"[{described[b]}]" for b in branches)]
            frame = features.frame(trial, rows)
            regressor = SklearnRegressor(estimator, names, title)
            regressor.fit(full[:count], frame.iloc[:count], values[donor_rows], weights)
            predicted = regressor.predict(full[count:], frame.iloc[count:])
            return DropoutRegression(
                donor_rows, recipient_rows, full, np.concatenate([values[donor_rows], predicted])
            )
        if enough:
            return _least_squares_fill(
                donor_rows, recipient_rows, full[:, keep], values[donor_rows], weights
            )
    arms = StageFeatures(trial.design, k - 1, columns=(), prune=False).fit_transform(trial, rows)
    small = np.hstack([arms, indicators])
    if _determined(small, count) is None:
        Kind.MISSING_DATA.warn(
            f"Among {who}, everyone on some treatment path dropped out. Their outcomes are "
            "predicted from the other paths, which may bias the earlier rules."
        )
    return _least_squares_fill(
        donor_rows,
        recipient_rows,
        small[:, independent_columns(small[:count])],
        values[donor_rows],
        weights,
    )


def _determined(matrix: Floats, count: int) -> Mask | None:
    """Independent columns, if the first `count` rows determine the fitted values of all."""
    keep = independent_columns(matrix[:count])
    return keep if keep.sum() == independent_columns(matrix).sum() else None


def _least_squares_fill(
    donors: Ints, recipients: Ints, matrix: Floats, target: Floats, weights: Floats | None
) -> DropoutRegression:
    coefficients = least_squares(matrix[: len(donors)], target, weights).coefficients
    predicted = matrix[len(donors) :] @ coefficients
    return DropoutRegression(donors, recipients, matrix, np.concatenate([target, predicted]))
