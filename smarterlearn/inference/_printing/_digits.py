"""How many digits a result is printed with, in text, tables and figures alike."""

import math

import numpy as np
import pandas as pd

#: A convention: a limit within a millionth of a rounding step of the null value is that value.
_MOST_EXTRA = 6
#: Standard errors of these powers of ten are printed in full; others would take too many zeros.
_PLAIN_POWERS = range(-5, 7)


def decimals_for(errors: pd.Series) -> int | None:
    """The decimals that show the smaller standard errors to two digits; None for scientific."""
    positive = errors[np.isfinite(errors) & (errors > 0)]
    size = math.floor(math.log10(positive.quantile(0.25))) if len(positive) else -2
    return max(0, 1 - size) if size in _PLAIN_POWERS else None


def number_text(value: float, decimals: int | None) -> str:
    """A number as it is printed. A dash stands for one that is not known."""
    return (
        "-" if math.isnan(value) else format(value, ".4e" if decimals is None else f"z.{decimals}f")
    )


def decimals_apart(value: float, other: float, decimals: int) -> int:
    """The fewest decimals, from `decimals` on, that do not print `value` as `other`."""
    candidates = range(decimals, decimals + _MOST_EXTRA + 1)
    return next((d for d in candidates if number_text(value, d) != number_text(other, d)), decimals)


def row_decimals(table: pd.DataFrame, null: float | None = None) -> list[int | None]:
    """The decimals of each row of a summary.

    A row gets more than the others where a limit would be printed as the `null` value, which
    would hide on which side it lies.
    """
    common = decimals_for(table["std_error"])
    if common is None or null is None:
        return [common] * len(table)
    limits = table[["ci_low", "ci_high"]].to_numpy()
    return [max(decimals_apart(limit, null, common) for limit in pair) for pair in limits]


def p_value_text(p: float, alpha: float = 0.05) -> str:
    """A p-value to three decimals, or to as many as show on which side of `alpha` it lies."""
    if p < 0.001 <= alpha:
        return "<0.001"
    if p > 0.999:
        return ">0.999"
    return number_text(p, None if p < 0.001 else decimals_apart(p, alpha, 3))


def figures_text(value: float, null: float | None = None) -> str:
    """A number to four figures, or to as many as tell it from the `null` value."""
    counts = range(4, 5 + _MOST_EXTRA)
    count = next((c for c in counts if float(f"{value:.{c}g}") != null), 4)
    return f"{value:z#.{count}g}".removesuffix(".")
