"""Each person's probability of the treatments that they received: known, or estimated."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from smarterlearn._messages import Kind, must_be, warn
from smarterlearn._models._adapter import class_probabilities, fresh_model
from smarterlearn._models._formula import Formula, model_frame
from smarterlearn._models._logistic import logistic
from smarterlearn._types import Floats, Ints, Mask
from smarterlearn.trial import Trial, extreme_weights, structure

#: A fitted probability below this means separation: no trial is large enough to estimate one.
_SEPARATED = 1e-8


@dataclass(frozen=True)
class Assignment:
    """Assignment probabilities, and what a variance needs to allow for their estimation."""

    #: One array per stage; 1 where a person was not randomized.
    probabilities: tuple[Floats, ...]
    #: People by parameters: the gradient of the log of each person's probabilities. None if no
    #: stage has a formula; a classifier has no scores, and its probabilities count as known.
    scores: Floats | None = None
    #: `scores @ inverse_information` is each person's influence on the parameters.
    inverse_information: Floats | None = None
    #: The stage that each column of `scores` belongs to.
    score_stage: Ints | None = None


def assignment_probabilities(trial: Trial, propensity: Mapping[Any, Any] | None) -> Assignment:
    """Take each stage's probabilities from the design, a formula or a classifier.

    A formula is a logistic model (multinomial for three or more options), fitted to those
    randomized at the stage. Histories that offer the same options share one model.
    """
    probabilities = [stage.probability for stage in trial.stages]
    if propensity is None:
        return Assignment(tuple(probabilities))
    if not isinstance(propensity, Mapping):
        example = {trial.design.stages[0].treatment: "age"}
        form = f"a dict from treatment column to a formula or a classifier, such as {example}"
        raise must_be("propensity", form, propensity)
    blocks, inverses, owners = [], [], []
    for treatment, model in propensity.items():
        k = structure.position(trial.design, treatment, "propensity")
        if model is None:
            continue
        user = f"The propensity model of {treatment!r}"
        probabilities[k] = np.ones(trial.n)
        for rows, received in _choices(trial, k):
            if not isinstance(model, str):
                probabilities[k][rows] = _classify(model, trial, k, rows, received, user)
                continue
            matrix = _formula_matrix(model, trial, k, rows, user)
            fit = logistic(matrix, received)
            if fit.probabilities.min() < _SEPARATED:
                Kind.CONVERGENCE.warn(
                    f"{user} did not converge: its terms predict some people's treatment "
                    "perfectly.",
                    "Use fewer terms, or leave that stage out of propensity to use the design's "
                    "probabilities.",
                    column=treatment,
                )
            probabilities[k][rows] = fit.probabilities[np.arange(len(received)), received]
            scores = fit.scores(matrix)
            blocks.append(np.zeros((trial.n, scores.shape[1])))
            blocks[-1][rows] = scores
            inverses.append(np.linalg.pinv(fit.information, hermitian=True))
            owners += [k] * scores.shape[1]
    warn(*extreme_weights(trial, probabilities))
    if not blocks:
        return Assignment(tuple(probabilities))
    inverse = linalg.block_diag(*inverses)
    return Assignment(tuple(probabilities), np.hstack(blocks), inverse, np.array(owners))


def _choices(trial: Trial, k: int) -> list[tuple[Mask, Ints]]:
    """For each set of options: who was randomized among it, and what they got."""
    stage, arrays = trial.design.stages[k], trial.stages[k]
    offered = [frozenset(branch.labels) for branch in structure.branches(stage)]
    groups = []
    for options in dict.fromkeys(offered):
        rows = (
            arrays.randomized & np.array([*(o == options for o in offered), False])[arrays.history]
        )
        if not rows.any():
            continue
        codes, received = np.unique(arrays.treatment[rows], return_inverse=True)
        if absent := options - {structure.labels(stage)[code] for code in codes}:
            raise Kind.TOO_FEW.error(
                f"Nobody received {stage.treatment!r} = {min(absent, key=str)!r}, so its "
                "probability cannot be estimated.",
                "Leave that stage out of propensity.",
                column=stage.treatment,
            )
        groups.append((rows, received))
    return groups


def _formula_matrix(text: str, trial: Trial, k: int, rows: Mask, user: str) -> Floats:
    """An orthogonal basis of the formula's columns: only fitted probabilities matter here."""
    formula = Formula(text, user)
    columns = formula.columns_among(structure.history_columns(trial.design, k))
    structure.check_known(trial.design, columns, k, user)
    trial.require(columns, rows, "the propensity model")
    matrix = formula.fit_transform(model_frame(trial, columns, rows))
    sizes = np.linalg.norm(matrix, axis=0)
    axes, lengths, _ = np.linalg.svd(matrix / np.where(sizes > 0, sizes, 1), full_matrices=False)
    return axes[:, lengths > 1e-10] * np.sqrt(len(matrix))


def _classify(model: Any, trial: Trial, k: int, rows: Mask, received: Ints, user: str) -> Floats:
    if not hasattr(model, "predict_proba"):
        raise Kind.MODEL.error(
            f"{user} must be a formula or a classifier with predict_proba, but is {model!r}."
        )
    columns = structure.history_columns(trial.design, k)
    if not columns:
        raise Kind.MODEL.error(
            f"{user} has no columns to use.", "Declare covariates, or give the formula '1'."
        )
    frame = pd.get_dummies(model_frame(trial, columns, rows), drop_first=True, dtype=float)
    frame = frame.rename(columns=str)
    try:
        shares = class_probabilities(fresh_model(model), frame, received, frame, received.max() + 1)
    except ValueError:
        trial.require(columns, rows, "the propensity model")
        raise
    probability = shares[np.arange(len(received)), received]
    if probability.min() <= 0 or probability.mean() > 0.99:
        raise Kind.WEIGHTS.error(
            f"{user} gives probabilities of 0 or 1, which make no weights.",
            "Use a smoother classifier, or a formula.",
        )
    return probability
