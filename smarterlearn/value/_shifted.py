"""A fit's comparisons as a function of a shift in some people's outcomes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from smarterlearn._evaluation import (
    Estimand,
    OutcomeKind,
    ValueAnalysis,
    blend_estimates,
    borrowing_weight,
    evaluate,
)
from smarterlearn._types import Label, Mask
from smarterlearn.inference import Comparison, Estimates, contents, edited
from smarterlearn.value._borrow import BorrowingRule
from smarterlearn.value._main_effects import MainEffect
from smarterlearn.value._subgroups import regime_comparison

Curve = Callable[[float], Estimates]


def _shift(estimand: Estimand, rows: Mask, dropouts: bool, shift: float) -> Estimand:
    if dropouts:
        return replace(estimand, offset=np.where(rows, shift, 0.0))
    outcomes = (estimand.trial.y - shift * rows)[:, None]
    return replace(estimand, trial=replace(estimand.trial, outcomes=outcomes))


@dataclass(frozen=True)
class SensitivityTarget:
    """What a sensitivity analysis follows: the regimes' pairs, or a main `effect`."""

    estimand: Estimand
    analysis: ValueAnalysis
    #: Of adaptive borrowing; None for full borrowing.
    weight: float | None
    effect: MainEffect | None
    #: The regime that the others are compared with.
    reference: Label | None = None

    @cached_property
    def comparison(self) -> Comparison:
        if self.effect is not None:
            return self.effect.comparison(self.estimand.trial)
        return regime_comparison(self.estimand.candidates, "difference", self.reference)

    def first_groups(self) -> list[tuple[list[str], Mask]]:
        """For each group that comes first in some pairs: those pairs, and who belongs to it."""
        trial, comparison = self.estimand.trial, self.comparison
        if self.effect is not None:
            group = comparison.membership(trial).group
            members = {name: group == g for g, name in enumerate(comparison.groups)}
        else:
            members = {p.name: p.followers(trial) for p in self.estimand.policies()}
        pairs: dict[str, list[str]] = {}
        for name, (first, _) in comparison.pairs.items():
            pairs.setdefault(first, []).append(name)
        # A single regime has no pairs, and is followed itself.
        pairs = pairs or {name: [name] for name in members}
        return [(names, members[first]) for first, names in pairs.items()]

    def _means(self, analysis: ValueAnalysis, estimand: Estimand) -> Estimates:
        if self.effect is None:
            return analysis.run(estimand)[0]
        return self.effect.means(analysis, estimand)

    def _contrasts(self, means: Estimates) -> Estimates:
        return self.comparison.contrasts(means) if self.comparison.pairs else means

    def odds_curve(self, rows: Mask) -> Curve:
        """The comparisons at any log odds ratio of these dropouts, each from a fit of its own."""
        means = partial(self._means, self.analysis)

        def at(shift: float) -> Estimates:
            shifted = replace(self.estimand, offset=np.where(rows, shift, 0.0), on_odds=True)
            return self._contrasts(BorrowingRule(self.weight)(means, shifted))

        return at

    def _means_curve(self, shifted: Callable[[float], Estimand], reach: float) -> Curve:
        """The means are linear in the shift, and their covariance is quadratic."""
        centre = self._means(self.analysis, shifted(0.0))
        # Shifted outcomes are no longer 0 or 1, so what is added for such outcomes stays as it is.
        plain = replace(self.analysis, outcome=OutcomeKind("plain"))
        low, high = (contents(self._means(plain, shifted(shift))) for shift in (-reach, reach))
        own = contents(centre)
        middle = contents(self._means(plain, shifted(0.0))) if self.analysis.binary else own

        def at(shift: float) -> Estimates:
            t = shift / reach
            pairs = list(
                zip((t * (t - 1) / 2, -(t**2), t * (t + 1) / 2), (low, middle, high), strict=True)
            )
            return edited(
                centre,
                estimate=own.estimate + np.sum([s * part.estimate for s, part in pairs], axis=0),
                covariance=own.covariance
                + np.sum([s * part.covariance for s, part in pairs], axis=0),
            )

        return at

    def curve(self, rows: Mask, dropouts: bool, reach: float) -> Curve:
        """The comparisons at any shift of these `rows`, from fits at 0 and at either `reach`."""
        whole, own = self.estimand, np.flatnonzero(self.estimand.trial.entry == 0)
        shifted = partial(_shift, whole, rows, dropouts)
        pooled = self._means_curve(shifted, reach)
        alone = None
        if self.weight is not None:
            alone = self._means_curve(partial(_shift, whole.take(own), rows[own], dropouts), reach)

        def at(shift: float) -> Estimates:
            means, weight = pooled(shift), self.weight
            if alone is not None and weight is not None:
                if not dropouts:
                    weight = borrowing_weight(evaluate(shifted(shift), self.analysis.settings))
                means = blend_estimates(alone(shift), means, weight)
            return self._contrasts(means)

        return at
