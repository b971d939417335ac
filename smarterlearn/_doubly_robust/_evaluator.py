"""Sequentially doubly robust values, after Luedtke, Sofrygin, van der Laan and Carone (2017).

With V_k the fitted outcome of the regime's option at step k, and W_k the inverse probability of
having followed the regime and stayed through that step, a person contributes::

    V_1 + sum_k W_k (V_k+1 - Q_k(H_k, A_k))

where the last V is the outcome. The same sum from step k + 1 on is the target of Q_k. With
enrichment the target is V_k+1, and W_k also allows for those who joined.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from smarterlearn._doubly_robust._checks import BarredGroup, barred_groups, imbalance
from smarterlearn._doubly_robust._costs import StageCosts
from smarterlearn._doubly_robust._history import declared_trial, weights_of
from smarterlearn._doubly_robust._propensity import DefaultPropensity, design_shares, stated_shares
from smarterlearn._doubly_robust._settings import NuisanceModels
from smarterlearn._doubly_robust._shared import shared_fits
from smarterlearn._doubly_robust._stated import stated_outcomes
from smarterlearn._doubly_robust._steps import Step, steps_of
from smarterlearn._messages import TrialWarning
from smarterlearn._models import is_classifier_model, poor_overlap
from smarterlearn._types import TINY, Floats, Ints, Mask
from smarterlearn.trial import Trial

#: A regime's option for each person at each stage, or None for the treatments that they received.
#: Where -1 meets a choice, the design randomizes.
Choices = Sequence[Ints] | None
USUAL_CARE: Choices = None

#: The floors of the running product of estimated probabilities of treatment, as a share of what
#: equal chances give, and of a probability of staying. Those are the bounds of poor overlap.
_TREATMENT_FLOOR, _RETENTION_FLOOR = 0.05, 0.025
#: With fewer training rows on one path, the best embedded option goes by tailoring group alone.
_FEWEST_ON_PATH = 10

Fit = TypeVar("Fit")


class Contributions(NamedTuple):
    """What each person adds to a value, which is their sum over the trial's own participants."""

    values: Floats
    #: The derivative of each by that person's outcome.
    outcome_weights: Floats


@dataclass(frozen=True)
class _StepWeights:
    """The ingredients of a step's weights, which are the same for every regime."""

    #: Of shape (n_people, width): each option's probability. Having none is certain or impossible.
    shares: Floats
    #: That of the treatment received, and whether it was estimated.
    received: Floats
    estimated: bool
    #: The share of the people with each one's history who did not join here.
    earlier: Floats
    #: The probability of passing and staying.
    retention: Floats


class Evaluator:
    """Values regimes for everyone in a trial, by models that are fitted to its rows `train`.

    With `share`, fits that do not depend on the regime are kept for other evaluators of these data.
    """

    def __init__(
        self,
        trial: Trial,
        train: Mask,
        models: NuisanceModels | None = None,
        *,
        share: bool = False,
    ) -> None:
        self.trial, self.train = declared_trial(trial), train
        self.models = models or NuisanceModels()
        self.steps = steps_of(self.trial, train)
        self._enriched = any(stage.enrichment is not None for stage in trial.design.stages)
        share = share and not (self.models.outcome or self.models.propensity)
        self._fits: dict[Any, Any] = shared_fits(self.trial, train) if share else {}
        self._weights = self._once("weights", self._fit_weights)

    def _once(self, name: str, fit: Callable[[], Fit]) -> Fit:
        if name not in self._fits:
            self._fits[name] = fit()
        return self._fits[name]

    def _fit_weights(self) -> list[_StepWeights]:
        trial, found = self.trial, []
        # The weights under which earlier participants look as if the design's shares had held.
        nominal = weights_of(trial)
        for step in self.steps:
            shares, received, estimated = self._probabilities(step)
            joined = step.present & (trial.entry == step.k) & (step.k > 0)
            earlier, retention = np.ones(trial.n), step.retention(step.present & ~joined)
            if (joined & self.train).any():
                earlier = step.chance(~joined, step.present, weights=nominal)
                retention = earlier * retention + (1 - earlier) * step.retention(joined)
            retention = np.maximum(retention, _RETENTION_FLOOR)
            found.append(_StepWeights(shares, received, estimated, earlier, retention))
            if self._enriched and not estimated:
                nominal = nominal * np.where(step.passed, _at(shares, step) / received, 1)
        return found

    def _probabilities(self, step: Step) -> tuple[Floats, Floats, bool]:
        trial, k = self.trial, step.k
        shares, model = np.zeros((trial.n, step.width)), self.models.propensity.get(k)
        rows = step.rows[trial.stages[k].has_choice[step.rows] & step.decides]
        estimated = step.width > 1 and (trial.design.stages[k].observational or model is not None)
        if estimated and model is not None:
            shares[rows, :-1] = stated_shares(trial, k, self.train, rows, model, self.models.seed)
        elif estimated:
            shares[rows, :-1] = DefaultPropensity.fit(trial, k, self.train).shares(trial, rows)
        elif step.decides:
            shares[rows, :-1] = design_shares(trial, k, rows)
        shares[:, -1] = ~shares.any(axis=1)
        received = np.where(step.option >= 0, _at(shares, step), 1)
        if step.decides and not estimated:
            received = np.where(trial.stages[k].randomized, trial.stages[k].probability, received)
        return shares, received, estimated

    def _given(self, s: int, choices: Choices) -> Floats:
        """Everyone's probability of each option at step `s`, under a regime."""
        step, shares = self.steps[s], self._weights[s].shares
        if not step.decides:
            return shares
        choice = step.option if choices is None else choices[step.k]
        return np.where(choice[:, None] >= 0, np.eye(step.width)[choice], shares)

    def _inverse_weights(self, given: Sequence[Floats], first: int, usual: bool) -> list[Floats]:
        """The weights W from step `first` on, for any who stay, as if the trial began there."""
        known, estimated, floor = np.ones(self.trial.n), np.ones(self.trial.n), _TREATMENT_FLOOR
        weights = []
        for s in range(first, len(self.steps)):
            step, fitted = self.steps[s], self._weights[s]
            known = known * _at(given[s], step) * fitted.earlier / fitted.retention
            if fitted.estimated and not usual:
                estimated = estimated * fitted.received
                floor = floor / np.maximum(self.trial.allowed(step.k).sum(axis=1), 1)
            elif not usual:
                known = known / fitted.received
            weights.append(known / np.maximum(estimated, floor))
        return weights

    def _outcomes(self, step: Step, target: Floats, stated: bool) -> Floats:
        """Q for one step. The default model fills in where the user's has nobody to learn from."""
        table, model = step.outcomes(target), self.models.outcome.get(step.k)
        fitted = step.informs & self.train
        if not (stated and step.decides and fitted.any()) or model is None:
            return table
        own = stated_outcomes(
            self.trial, step.k, step.reached, fitted, target, model, self.models.seed
        )
        own = np.clip(own, target[fitted].min(), target[fitted].max())
        return np.where(np.isnan(own), table, own)

    def _backwards(
        self,
        choose: Callable[[int, Floats], Floats],
        *,
        outcome: bool,
        costs: Sequence[StageCosts] | None = None,
        price: float = 1.0,
        usual: bool = False,
    ) -> Contributions:
        """Value the `outcome`, if wanted, plus `price` times any costs.

        `choose` gives the probability of each option, from a step's position and its Q.
        """
        trial, count = self.trial, len(self.steps)
        given, residuals = [np.empty(0)] * count, [np.empty(0)] * count
        value = target = np.nan_to_num(trial.y) if outcome else np.zeros(trial.n)
        stated = costs is None
        for s, step in reversed(list(enumerate(self.steps))):
            if self._enriched or (stated and is_classifier_model(self.models.outcome.get(step.k))):
                target = value
            if outcome and s == count - 1:
                q = self._once("last", lambda: self._outcomes(self.steps[-1], trial.y, True))
            else:
                q = self._outcomes(step, target, stated)
            residuals[s] = value - _at(q, step)
            if costs is not None and step.decides:
                q = q + price * _cost_table(trial, step.k, costs[step.k])
            given[s] = choose(s, q)
            value = np.einsum("ia,ia->i", given[s], q)
            pairs = zip(self._inverse_weights(given, s, usual), self.steps[s:], strict=True)
            weights = [weight * later.informs for weight, later in pairs]
            corrections = np.einsum("si,si->i", weights, residuals[s:])
            target = value + corrections
        return Contributions(value * (trial.entry == 0) + corrections, weights[-1])

    def outcome(self, choices: Choices) -> Contributions:
        """The mean outcome under a regime."""
        return self._backwards(
            lambda s, _: self._given(s, choices), outcome=True, usual=choices is None
        )

    def cost(self, choices: Choices, costs: Sequence[StageCosts]) -> Contributions:
        """The mean cost of a regime."""
        return self._backwards(
            lambda s, _: self._given(s, choices), outcome=False, costs=costs, usual=choices is None
        )

    def weighted_cost(self, choices: Sequence[Ints], costs: Sequence[StageCosts]) -> float:
        """The sum of the stages' mean costs, among those who have followed the regime so far."""
        trial, given = self.trial, [self._given(s, choices) for s in range(len(self.steps))]
        arrivals, total = [np.ones(trial.n), *self._inverse_weights(given, 0, False)], 0.0
        for s, step in enumerate(self.steps):
            if step.decides and step.present.any():
                paid = np.einsum("ia,ia->i", given[s], _cost_table(trial, step.k, costs[step.k]))
                weights = arrivals[s] * self._weights[s].earlier * step.present
                if not weights.any():
                    weights = 1.0 * step.present
                total += float(np.average(paid, weights=weights * weights_of(trial)))
        return total

    def best_embedded(self, sign: int, costs: Sequence[StageCosts] | None, price: float) -> Choices:
        """The options with the best mean Q in the training rows, by path and tailoring group."""
        trial, choices = self.trial, [np.full(self.trial.n, -1) for _ in self.trial.stages]

        def choose(s: int, q: Floats) -> Floats:
            step, arrays = self.steps[s], trial.stages[self.steps[s].k]
            if step.decides and step.width > 1:
                counted = weights_of(trial) * (self.train & step.present)
                path = np.column_stack(
                    [arrays.history, *(a.treatment for a in trial.stages[: step.k])]
                )
                path = np.unique(path, axis=0, return_inverse=True)[1].ravel()
                few = np.bincount(path, counted > 0)[path] < _FEWEST_ON_PATH
                by_group, by_path = (
                    np.column_stack(
                        [np.bincount(codes, counted * each)[codes] for each in q.T[:-1]]
                    )
                    for codes in (arrays.history + 1, path)
                )
                merit = sign * np.where(few[:, None], by_group, by_path)
                best = np.where(trial.allowed(step.k), merit, -np.inf).argmax(axis=1)
                choices[step.k] = np.where(arrays.has_choice, best, -1)
            return self._given(s, choices)

        self._backwards(choose, outcome=True, costs=costs, price=-sign * price)
        return choices

    def propensities(self) -> dict[int, Floats]:
        """By observational stage: each option's probability, of shape (n_people, n_labels)."""
        return {
            step.k: fitted.shares[:, :-1]
            for step, fitted in zip(self.steps, self._weights, strict=True)
            if fitted.estimated and self.trial.design.stages[step.k].observational
        }

    def cautions(self, scored: Mask) -> list[TrialWarning]:
        """Warnings of poor overlap and imbalance among the `scored` rows, always the same ones."""
        return self._once(
            "cautions", lambda: propensity_cautions(self.trial, self.propensities(), scored)
        )

    def barred(self) -> list[BarredGroup]:
        """The barred groups of all the observational stages."""
        stages = self.propensities()
        return self._once(
            "barred", lambda: [g for k in stages for g in barred_groups(self.trial, k)]
        )


def propensity_cautions(
    trial: Trial, tables: dict[int, Floats], scored: Mask
) -> list[TrialWarning]:
    """Warnings of poor overlap and imbalance, given each option's probability by stage."""
    cautions = []
    for k, shares in tables.items():
        rows = scored & trial.stages[k].randomized
        offered, treatment = trial.allowed(k)[rows], trial.design.stages[k].treatment
        cautions += poor_overlap(
            np.maximum(shares[rows], TINY) * offered, offered.sum(axis=1), treatment
        )
        cautions += imbalance(trial, k, shares, scored)
    return cautions


def _at(table: Floats, step: Step) -> Floats:
    """Each person's entry of a people by options table, at the option that they took."""
    return table[np.arange(len(table)), step.option]


def _cost_table(trial: Trial, k: int, costs: StageCosts) -> Floats:
    """People by options, with what those without a choice pay in the last column."""
    options = np.broadcast_to(costs.options, (trial.n, len(costs.options)))
    return np.column_stack([options, costs.without_choice(trial, k)])
