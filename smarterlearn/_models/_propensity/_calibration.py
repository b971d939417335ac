"""Checks of estimated assignment probabilities."""

import numpy as np
from scipy import special

from smarterlearn._messages import Kind, TrialWarning
from smarterlearn._models._regression._logistic import logistic
from smarterlearn._types import Column, Floats, Ints

#: The chance that calibrated probabilities fail the test. It is that of the check of arm sizes.
_TEST_LEVEL = 1e-4
#: Probabilities are far from calibrated if recalibration moves them by this much, as a root mean
#: square. A convention: it changes a weight of 2 by a quarter.
_MAX_MISCALIBRATION = 0.1
#: Overlap is poor where an option has less than this multiple of its share under equal
#: allocation: 0.025 for two options, the bound that the check of extreme weights uses.
_RARE_OPTION = 0.05
#: A convention: a few such people, in the tails of a covariate, are to be expected.
_MAX_RARE_SHARE = 0.05
#: Probabilities are kept this far from 0 and 1, so that their log odds are finite.
_EDGE = 1e-4
#: Just enough to keep the recalibration finite under separation.
_RIDGE = 1e-6


def miscalibration(
    shares: Floats, received: Ints, units: int, title: str, column: Column
) -> list[TrialWarning]:
    """A warning if held-out probabilities disagree with who got each option.

    Each option's receipt is regressed on its log odds (Cox 1958, Biometrika 45, 562-565), and the
    likelihood ratio tests an intercept of 0 and a slope of 1. It is scaled down to the number of
    independent `units`, which are clusters if those share treatments.
    """
    options = range(shares.shape[1]) if shares.shape[1] > 2 else [1]
    for option in options:
        got, stated = received == option, np.clip(shares[:, option], _EDGE, 1 - _EDGE)
        logits = special.logit(stated)
        matrix = np.column_stack([np.ones(len(got)), logits - logits.mean()])
        fit = logistic(matrix, got, ridge=_RIDGE)
        # Where there is nothing to learn, each fold's noise runs against the others'. So a slope
        # below 0 comes of cross-fitting, and counts as 0.
        found = fit.probabilities[:, 1] if fit.coefficients[1] > 0 else got.mean()
        gain = np.log(np.where(got, found / stated, (1 - found) / (1 - stated))).sum()
        gap = np.sqrt(np.mean((found - stated) ** 2))
        # Twice the gain is chi-squared on 2 degrees of freedom, whose tail is exp(-gain).
        if gap > _MAX_MISCALIBRATION and gain * units / len(got) > np.log(
            len(options) / _TEST_LEVEL
        ):
            problem = (
                f"{title} is far from calibrated: for people whom it has not seen, its "
                f"probabilities are typically off by {gap:.2f}, so the weights may mislead."
            )
            remedy = "Wrap it in CalibratedClassifierCV, smooth it more, or use a formula."
            return [Kind.WEIGHTS.warning(problem, remedy, column=column)]
    return []


def poor_overlap(shares: Floats, options: Ints, column: Column) -> list[TrialWarning]:
    """A warning if many people had hardly a chance of some option; 0 marks one not offered."""
    rare = (np.where(shares > 0, shares, 1).min(axis=1) * options < _RARE_OPTION).sum()
    if rare <= _MAX_RARE_SHARE * len(shares):
        return []
    problem = (
        f"Poor overlap at {column!r}: for {rare} of {len(shares)} people, their history all but "
        "rules out one of the options, so results for them rest on the model and not on data."
    )
    remedy = (
        "Leave out covariates that only predict the treatment, or restrict the analysis to people "
        "who could have had every option."
    )
    return [Kind.WEIGHTS.warning(problem, remedy, column=column)]
