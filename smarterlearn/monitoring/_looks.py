"""An estimator's result at a look, as a p-value and a z statistic."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from smarterlearn._messages import Argument, Kind, is_number, must_be
from smarterlearn.inference import Estimates, WaldTest, contents


@dataclass(frozen=True)
class Look:
    """A result, in the terms of the boundaries."""

    #: One-sided in a one-sided plan.
    p_value: float
    #: The normal statistic with the result's p-value and sign; for a global test, the root of the
    #: chi-square with its p-value.
    z: float
    #: The standard error, of the log if the contrast is a ratio; None for a joint test.
    std_error: float | None = None
    is_ratio: bool = False

    def standardized(self, effect: float) -> float:
        """An effect in standard errors."""
        if self.std_error is None:
            problem = Argument("effect") + " has no scale here, as a joint test holds no estimate."
            raise Kind.ARGUMENT.error(problem, "Pass the contrast, such as a hazard ratio.")
        if not is_number(effect) or (self.is_ratio and effect <= 0):
            raise must_be("effect", "a ratio above 0" if self.is_ratio else "a number", effect)
        return float((np.log(effect) if self.is_ratio else effect) / self.std_error)


def read_look(result: Estimates | WaldTest, df: int, two_sided: bool) -> Look:
    """Check a result against a plan's test."""
    if isinstance(result, Estimates):
        if len(result) != 1:
            raise Kind.ARGUMENT.error(
                Argument("result") + f" holds {len(result)} estimates, and a plan follows one.",
                "Pass one contrast, as in contrast(a, b), or the result of test_equal().",
            )
        _check_df(1, df)
        estimate, error, p_value = result.summary().iloc[0][["estimate", "std_error", "p_value"]]
        is_ratio = contents(result).scale == "ratio"
        null = 1 if is_ratio else 0
        z = np.sign(estimate - null) * _chi_quantile(p_value, 1)
        error = error / estimate if is_ratio else error
        return Look(p_value if two_sided else float(special.ndtr(-z)), z, error, is_ratio)
    if not (is_number(getattr(result, "df", None)) and hasattr(result, "p_value")):
        allowed = "one contrast, or the result of test_equal or logrank"
        raise must_be("result", allowed, type(result).__name__)
    _check_df(result.df, df)
    signed, information = getattr(result, "z", None), getattr(result, "information", np.nan)
    if signed is not None:  # A log-rank test of two groups.
        z = np.sign(signed) * _chi_quantile(result.p_value, 1)
        p_value = result.p_value if two_sided else float(special.ndtr(-z))
        return Look(p_value, z, information**-0.5, is_ratio=True)
    if not two_sided:
        problem = "This plan is one-sided, and a joint test does not say which way it points."
        raise Kind.ARGUMENT.error(problem, "Pass the contrast, such as a hazard ratio.")
    return Look(result.p_value, _chi_quantile(result.p_value, df))


def _check_df(found: int, planned: int) -> None:
    if found != planned:
        raise Kind.ARGUMENT.error(
            Argument("result") + f" is a test on {found} df, but the plan is for {planned}.",
            f"Pass the planned test, or build the plan with df={found}. An early global test "
            "loses df while some treatment path has nobody with an outcome.",
        )


def _chi_quantile(p_value: float, df: int) -> float:
    """The root of the chi-square statistic that has this p-value."""
    if np.isnan(p_value):
        problem = Argument("result") + " has no p-value, because its outcomes do not vary yet."
        raise Kind.TOO_FEW.error(problem, "Make this look when more outcomes are known.")
    return float(np.sqrt(special.chdtri(df, max(p_value, np.finfo(float).tiny))))
