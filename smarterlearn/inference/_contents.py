"""What a result holds, and functions of its estimates by the delta method."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from smarterlearn._messages import Kind, TrialWarning
from smarterlearn._options import SCALE, Scale
from smarterlearn._types import Floats, Ints, Mask
from smarterlearn.inference._comparison._joint import JointNull
from smarterlearn.inference._comparison._subgroups import Subgroups
from smarterlearn.inference._intervals._scales import SCALES, scale_of_combination
from smarterlearn.inference._intervals._support import Support
from smarterlearn.inference._intervals._wald import DfRule
from smarterlearn.inference._variance._df import mapped
from smarterlearn.inference._variance._influence import InfluenceValues

#: A variance, or a distance from the null value, below this share of the terms that cancel in it
#: is rounding error.
_VARIANCE_ROUNDING = 1e-13
_VALUE_ROUNDING = 1e-11
#: An estimate, or a standard error, below this share of the estimates beside it is rounding error.
_TIED = 1e-13


class Contents(NamedTuple):
    """What an `Estimates` holds, under the names of the arguments of `build_estimates`."""

    names: list[Any]
    estimate: Floats
    covariance: Floats
    method: str
    df: DfRule
    span: Floats | None
    scale: str
    notes: tuple[str | TrialWarning, ...]
    support: Support | None = None
    counts: Ints | None = None
    subgroups: Subgroups | None = None
    differences: bool = False
    greater_is_better: bool | None = None
    influence: InfluenceValues | None = None
    joint: JointNull | None = None

    @property
    def std_error(self) -> Floats:
        return np.sqrt(np.maximum(self.covariance.diagonal(), 0))

    def df_of(self, weights: Floats) -> Floats:
        """The degrees of freedom of each row of `weights` (contrasts by estimates)."""
        with np.errstate(divide="ignore", invalid="ignore"):
            df = np.asarray(self.df(weights), dtype=float)
        varies = np.einsum("ij,ij->i", weights @ self.covariance, weights) != 0
        return np.where(varies | (df > 0), df, np.inf)


def without_rounding_error(
    values: Floats, covariance: Floats, null: float, sizes: Floats, errors: Floats
) -> tuple[Floats, Floats]:
    """Put rows in which everything cancels at the null value, with no variance.

    Regimes that cannot differ yet, or that have one outcome throughout, leave only rounding error
    in their difference. `sizes` and `errors` are each row's estimate and standard error if none
    of its terms cancelled.
    """
    variances, distance = covariance.diagonal(), np.abs(values - null)
    tied = (variances <= (_TIED * sizes) ** 2) & (distance <= _TIED * sizes)
    idle = tied | (variances <= _VARIANCE_ROUNDING * errors**2)
    values = np.where(idle & (distance <= _VALUE_ROUNDING * sizes), null, values)
    covariance[idle] = covariance[:, idle] = 0
    return values, covariance


def derived(
    held: Contents,
    names: Sequence[Hashable],
    values: Floats,
    jacobian: Floats,
    span: Floats | None,
    scale: str,
) -> Contents:
    """Functions of some estimates, which have these `values` and this `jacobian`."""
    values, covariance = without_rounding_error(
        values,
        jacobian @ held.covariance @ jacobian.T,
        SCALES[scale].null,
        sizes=np.abs(jacobian) @ np.abs(held.estimate),
        errors=np.abs(jacobian) @ held.std_error,
    )
    picked = np.isin(jacobian, (0, 1)).all() and (jacobian.sum(axis=1) == 1).all()
    counts = held.counts if picked else None
    direction = held.greater_is_better
    if direction is not None and (jacobian <= 0).all():
        direction = not direction
    return held._replace(
        names=list(names),
        estimate=values,
        covariance=covariance,
        df=mapped(held.df, jacobian),
        span=span,
        scale=scale,
        support=held.support.mapped(jacobian) if held.support and scale == held.scale else None,
        counts=None if counts is None else counts[jacobian.argmax(axis=1)],
        subgroups=None,
        joint=None,
        greater_is_better=direction,
        influence=None if held.influence is None else held.influence.mapped(jacobian),
    )


def linear(held: Contents, names: Sequence[Hashable], weights: Floats) -> Contents:
    """Linear combinations, one per row of `weights`."""
    span = None if held.span is None else weights @ held.span
    scale = scale_of_combination(held.scale, weights)
    balanced = np.abs(weights.sum(axis=1)) <= _VALUE_ROUNDING * np.abs(weights).sum(axis=1)
    combined = derived(held, names, weights @ held.estimate, weights, span, scale)
    return combined._replace(differences=held.differences or bool(balanced.all()))


def pair_names(pairs: Sequence[tuple[Hashable, Hashable]], scale: Scale) -> list[str]:
    """The rows that contrast pairs of named estimates: "a - b", "a / b" or "odds a / b"."""
    sign = "-" if scale == "difference" else "/"
    names = [f"{first} {sign} {second}" for first, second in pairs]
    if len(set(names)) < len(set(pairs)):
        raise Kind.ARGUMENT.error(
            f"Two comparisons would both be named {max(names, key=names.count)!r}.",
            "Give the estimates names that can be told apart.",
        )
    return [f"odds {name}" for name in names] if scale == "odds_ratio" else names


def compared(held: Contents, pairs: list[tuple[int, int]], scale: Scale) -> Contents:
    """The contrasts of pairs of estimates, which are given by their positions."""
    SCALE.check(scale)
    first, second = np.array(pairs).T
    identity = np.eye(len(held.names))
    weights = identity[first] - identity[second]
    names = pair_names([(held.names[i], held.names[j]) for i, j in pairs], scale)
    if scale == "difference":
        return linear(held, names, weights)
    link = SCALES["ratio" if scale == "ratio" else "probability"]
    used = np.isin(np.arange(len(identity)), pairs)
    # A mean of outcomes that are all 0, or all 1, may miss that value by rounding error.
    rounding = _TIED * np.abs(held.estimate[used]).max()
    values = held.estimate
    for end in (link.low, link.high):
        at_end = (np.abs(values - end) < rounding) & (held.std_error < rounding)
        values = np.where(at_end | _is_probability_at(held, end), end, values)
    outside = used & ~link.inside(values)
    if outside.any():
        i = int(outside.argmax())
        raise Kind.ARGUMENT.error(
            f"scale={scale!r} needs estimates strictly between {link.low} and {link.high}, "
            f"but {held.names[i]!r} is {values[i]:.4g}.",
            "Use scale='difference'.",
        )
    values = np.where(used, values, 0.5)
    ratios = np.exp(weights @ link.forward(values))
    jacobian = ratios[:, None] * weights * link.slope(values)
    return derived(held, names, ratios, jacobian, None, "ratio")._replace(differences=False)


def _is_probability_at(held: Contents, end: float) -> Mask:
    """Which estimates are probabilities that differ from `end` by rounding error at most."""
    return (np.abs(held.estimate - end) < _VALUE_ROUNDING) & (held.scale == "probability")
