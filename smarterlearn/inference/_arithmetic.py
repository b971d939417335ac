"""Sums, multiples and ratios of results, row by row."""

from dataclasses import replace

import numpy as np

from smarterlearn._messages import Argument, Kind, is_number, listing
from smarterlearn._types import Floats
from smarterlearn.inference._contents import Contents, without_rounding_error
from smarterlearn.inference._intervals._multiplicity import t_quantile, t_tail
from smarterlearn.inference._variance._df import fewest
from smarterlearn.inference._variance._influence import InfluenceValues


def _refuse_ratios(held: Contents) -> None:
    if held.scale == "ratio":
        raise Kind.UNSUPPORTED.error(
            "Ratios cannot be added, subtracted or multiplied by a number.",
            "Combine the groups' means or their differences, and take ratios of the result.",
        )


def _check_number(held: Contents, number: float) -> None:
    _refuse_ratios(held)
    if not is_number(number):
        raise Kind.ARGUMENT.error(f"Estimates can be combined with finite numbers, not {number!r}.")


def _influence(held: Contents) -> InfluenceValues:
    _refuse_ratios(held)
    if held.influence is None:
        raise Kind.UNSUPPORTED.error(
            "These results cannot be combined, because one has no influence values from which to "
            f"find their covariance. Its variance: {held.method}.",
            "Use results of SMARTERValue with "
            + Argument("cov_type", "small_sample")
            + " or 'sandwich', and neither imputation nor adaptive borrowing. Or make each "
            "participant's own sum or difference the outcome.",
        )
    return held.influence


def cross_covariance(first: Contents, second: Contents) -> Floats:
    """The covariance of one result's estimates with another's, if the two can be combined."""
    left, right = _influence(first), _influence(second)
    if first.names != second.names:
        raise Kind.ALIGNMENT.error(
            "Results are combined row by row, but one has the rows "
            f"{listing(first.names)} and the other {listing(second.names)}.",
            "Ask both fits for the same comparison.",
        )
    differences = (own.difference(theirs) for own in left.tables for theirs in right.tables)
    difference = next(filter(None, differences), "")
    if difference:
        raise Kind.ALIGNMENT.error(
            f"These results come from different tables: {difference}.",
            "Fit both to the same table, with blanks where an outcome is missing.",
        )
    return left.covariance_with(right)


def added(first: Contents, second: Contents) -> Contents:
    """The sum of two results. A result by subgroup keeps the first one's layout."""
    between = cross_covariance(first, second)
    values, covariance = without_rounding_error(
        first.estimate + second.estimate,
        first.covariance + second.covariance + between + between.T,
        null=0,
        sizes=np.abs(first.estimate) + np.abs(second.estimate),
        errors=first.std_error + second.std_error,
    )
    counts = None
    if first.counts is not None and second.counts is not None:
        counts = np.maximum(first.counts, second.counts)
    directions = {first.greater_is_better, second.greater_is_better}
    same_span = np.array_equal(np.asarray(first.span), np.asarray(second.span))
    subgroups = None
    if first.subgroups is not None and second.subgroups is not None:
        subgroups = first.subgroups.plus(second.subgroups)
    return Contents(
        first.names,
        values,
        covariance,
        method="; ".join(dict.fromkeys([*first.method.split("; "), *second.method.split("; ")])),
        df=fewest(first.df, second.df),
        span=first.span if same_span else None,
        scale="identity",
        notes=tuple({str(note): note for note in (*first.notes, *second.notes)}.values()),
        counts=counts,
        subgroups=subgroups,
        differences=first.differences and second.differences,
        greater_is_better=directions.pop() if len(directions) == 1 else None,
        influence=_influence(first).plus(_influence(second)),
    )


def multiplied(held: Contents, factor: float) -> Contents:
    """A result times a number. Its scale of intervals stays wherever it still applies."""
    _check_number(held, factor)
    factor = float(factor)
    scale, support = "identity", None
    if factor == 1 or (factor == -1 and held.scale == "risk_difference"):
        scale, support = held.scale, held.support
    elif factor > 0 and held.scale == "positive":
        scale = held.scale
        support = held.support and replace(held.support, event=factor * held.support.event)
    direction = held.greater_is_better
    return held._replace(
        estimate=factor * held.estimate,
        covariance=factor**2 * held.covariance,
        scale=scale,
        support=support,
        subgroups=held.subgroups and held.subgroups.times(factor),
        greater_is_better=direction if direction is None or factor >= 0 else not direction,
        influence=held.influence and held.influence.times(factor),
    )


def shifted(held: Contents, constant: float) -> Contents:
    """A result plus a number."""
    _check_number(held, constant)
    if constant == 0:
        return held
    span = None if held.span is None else np.column_stack([held.span, np.ones(len(held.names))])
    return held._replace(
        estimate=held.estimate + float(constant),
        span=span,
        scale="identity",
        support=None,
        subgroups=held.subgroups and held.subgroups.shifted(constant),
    )


class CostEffect:
    """The joint distribution of each row's cost and effect. Arrays have shape (n_rows,)."""

    def __init__(self, cost: Contents, effect: Contents) -> None:
        self.covariance = cross_covariance(cost, effect).diagonal()
        self.cost, self.cost_variance = cost.estimate, cost.std_error**2
        self.effect, self.effect_variance = effect.estimate, effect.std_error**2
        rows = np.eye(len(cost.names))
        self.df = np.minimum(cost.df_of(rows), effect.df_of(rows))

    def fieller(self, alpha: float) -> tuple[Floats, Floats, Floats]:
        """The ratios of cost to effect, with Fieller's (1954) lower and upper limits.

        The limits are infinite where the effect's own interval holds 0.
        """
        squared = t_quantile(alpha / 2, self.df) ** 2
        # The limits are the roots of a r² - 2 b r + c.
        a = self.effect**2 - squared * self.effect_variance
        b = self.cost * self.effect - squared * self.covariance
        c = self.cost**2 - squared * self.cost_variance
        root = np.sqrt(np.maximum(b**2 - a * c, 0))
        with np.errstate(divide="ignore", invalid="ignore"):
            low = np.where(a > 0, (b - root) / a, -np.inf)
            high = np.where(a > 0, (b + root) / a, np.inf)
            return self.cost / self.effect, low, high

    def acceptability(self, worth: Floats) -> Floats:
        """The t distribution function at net benefit over its error, of shape (n_worth, n_rows)."""
        price = np.asarray(worth, dtype=float)[:, None]
        benefit = price * self.effect - self.cost
        variance = price**2 * self.effect_variance - 2 * price * self.covariance
        std_error = np.sqrt(np.maximum(variance + self.cost_variance, 0))
        with np.errstate(divide="ignore", invalid="ignore"):
            return t_tail(np.where(benefit == 0, 0, -benefit / std_error), self.df)
