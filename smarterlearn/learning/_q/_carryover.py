"""Finding effects of an earlier treatment that a later stage's default model leaves out.

A stage is fitted to the next one's predictions. What those predictions lack, such as an interaction
of the first treatment with a baseline covariate, is then lost to the earlier rule. It remains in
the later model's residuals, where a score test finds it.
"""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from smarterlearn._messages import Argument, ByFrontEnd, Kind, listing
from smarterlearn._types import TINY, Floats, Ints
from smarterlearn.inference import CLEAR_FAILURE, p_value, score_statistic
from smarterlearn.learning._induction import InductionStep
from smarterlearn.learning._q._q_function import QFunction
from smarterlearn.trial import Trial

#: The most people that the test uses. A convention, which bounds its cost: an effect that this many
#: do not reveal is too small to spoil a rule.
_MAX_TESTED_ROWS = 5000
#: Residuals below this share of the target's size are rounding error: the fit is exact.
_EXACT_FIT = 1e-9


def warn_of_lost_effects(trial: Trial, steps: Sequence[InductionStep]) -> None:
    """Test each default linear model's residuals along each earlier stage's treatment terms."""
    fitted = [(step, step.model) for step in steps if isinstance(step.model, QFunction)]
    for (early_step, early), (step, late) in combinations(fitted, 2):
        if late.features.formula is not None or late.regressor.coefficients is None:
            continue
        kept = set(map(frozenset, late.features.parts))
        absent = np.array([frozenset(parts) not in kept for parts in early.features.parts])
        rows = step.rows[np.isin(step.rows, early_step.rows, kind="table")]
        if not (absent.any() and len(rows)):
            continue
        rows = rows[:: math.ceil(len(rows) / _MAX_TESTED_ROWS)]
        columns = _treatment_columns(trial, early, rows)
        tested = absent & columns.any(axis=0) & np.isfinite(columns).all(axis=0)
        if not tested.any():
            continue
        received = trial.stages[late.k].treatment[rows]
        net = late.net(step.target[rows, None] + np.zeros(late.available.shape[1]))
        residuals = (net - late.q(trial, rows))[np.arange(len(rows)), received]
        if np.abs(residuals).max() <= _EXACT_FIT * np.abs(step.target[rows]).max():
            continue
        if trial.sample_weight is not None:
            residuals = residuals * trial.sample_weight[rows]
        cluster = None if trial.cluster is None else trial.cluster[rows]
        p = p_value(*score_statistic(columns[:, tested] * residuals[:, None], cluster))
        if p < CLEAR_FAILURE:
            terms = [early.features.names[j] for j in np.flatnonzero(tested)]
            formula = f"give {late.stage.treatment!r} a formula that has these terms (formulas=)."
            robust = "Set " + Argument("doubly_robust", True)
            wider = robust + " or " + Argument("interactions", "all")
            Kind.MISSPECIFIED.warn(
                f"The model for {late.stage.treatment!r} leaves out {listing(terms, 5)}, on which "
                f"the outcome clearly depends (p = {p:.1g}), so the rule for "
                f"{early.stage.treatment!r} cannot see it.",
                ByFrontEnd(wider + f", or {formula}", command=robust + "."),
                column=late.stage.treatment,
            )


def _treatment_columns(trial: Trial, model: QFunction, rows: Ints) -> Floats:
    """The model's columns less their mean over the options; 0 where the treatment plays no part."""
    arrays, frame = trial.stages[model.k], model.features.frame(trial, rows)
    history = arrays.history[rows]
    observed = model.features.matrix(frame, history, arrays.treatment[rows])
    # Subtracting before averaging keeps those zeros exact.
    gaps = [(observed - m) * share for share, m in model.equal_shares(frame, history)]
    centred = np.sum(gaps, axis=0)
    return centred / np.maximum(np.abs(centred).max(axis=0), TINY)
