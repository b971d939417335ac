"""Logistic regression, binary or multinomial, with weights, an offset and a ridge."""

from dataclasses import dataclass

import numpy as np

from smarterlearn._types import Floats, Ints, Mask

#: A convention. Newton's method needs about ten steps, unless the outcomes are separated.
_MAX_ITERATIONS = 50
#: Convergence is quadratic, so after a step this small only rounding error is left.
_SMALL_STEP = 1e-11
#: Directions with less than this share of the largest information are not stepped along.
_SINGULAR = 1e-12
#: A step is halved if it lowers the log likelihood by more than this, which rounding does not.
_MAX_LOSS = 1e-8


@dataclass(frozen=True)
class LogisticFit:
    """The solution of X'W(y - p) = ridge * b, for each class but the first."""

    #: Those of the second class, then those of the third, and so on.
    coefficients: Floats
    #: Rows by classes after the first: the log odds against the first, offset included.
    logits: Floats
    #: Rows by all classes.
    probabilities: Floats
    #: Rows by classes after the first: y - p, unweighted.
    residuals: Floats
    #: Minus the Hessian of the weighted and penalized log likelihood.
    information: Floats

    def scores(self, matrix: Floats) -> Floats:
        """Rows by coefficients: the gradient of each row's unweighted log likelihood."""
        return (self.residuals[:, :, None] * matrix[:, None]).reshape(len(matrix), -1)


def logistic(
    matrix: Floats,
    outcome: Ints | Mask,
    weights: Floats | None = None,
    *,
    offset: Floats | float = 0.0,
    ridge: Floats | float = 0.0,
    start: Floats | None = None,
) -> LogisticFit:
    """Regress class codes 0, 1, ... on `matrix`, by Newton's method with step halving.

    `offset` is by row, or rows by classes after the first. `ridge` is one number or one per
    column, and takes ``ridge * b**2 / 2`` from the log likelihood.
    """
    # scikit-learn has no offset or ridge by column, and statsmodels' MNLogit takes no weights.
    (n, width), count = matrix.shape, max(int(outcome.max()), 1)
    weights = np.ones(n) if weights is None else weights
    chosen = np.arange(1, count + 1)[:, None] == outcome
    penalty = np.tile(np.zeros(width) + ridge, count)

    def evaluate(coefficients: Floats) -> tuple[Floats, Floats, Floats]:
        logits = coefficients.reshape(count, width) @ matrix.T + np.transpose(offset)
        top = np.maximum(logits.max(axis=0), 0)
        odds = np.exp(np.vstack([-top, logits - top]))
        total = odds.sum(axis=0)
        return logits, odds / total, (chosen * logits).sum(axis=0) - top - np.log(total)

    coefficients = np.zeros(count * width) if start is None else start
    logits, shares, logs = evaluate(coefficients)
    information = np.empty((count * width, count * width))
    blocks = information.reshape(count, width, count, width)
    for remaining in reversed(range(_MAX_ITERATIONS)):
        for j in range(count):
            for k in range(j + 1):
                variance = weights * shares[j + 1] * ((j == k) - shares[k + 1])
                blocks[j, :, k] = blocks[k, :, j] = matrix.T * variance @ matrix
        information.flat[:: len(penalty) + 1] += penalty
        residuals = chosen - shares[1:]
        score = (weights * residuals @ matrix).ravel() - penalty * coefficients
        step = np.linalg.lstsq(information, score, rcond=_SINGULAR)[0]
        if not remaining or np.abs(step).max(initial=0) < _SMALL_STEP:
            break
        while True:
            logits, shares, reached = evaluate(coefficients + step)
            gain = weights @ (reached - logs) - penalty @ (step * (coefficients + step / 2))
            if not gain < -_MAX_LOSS:
                break
            step /= 2
        coefficients, logs = coefficients + step, reached
    return LogisticFit(coefficients, logits.T, shares.T, residuals.T, information)
