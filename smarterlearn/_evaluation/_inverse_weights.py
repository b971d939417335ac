"""Inverse probability weights for treatment, dropout and enrichment, with their influence.

By them, each step's informants stand for a trial that nobody left.

At each step, let ``reach(h)`` be the number of informants with history h per person who would have
that history. Those already in the study contribute the previous step's reach times their chance to
stay; those who join contribute their number relative to the trial's, times their own chance to
stay. The weight is one over the sum. Each ingredient is a logistic regression on the history's
main effects, within the stage's tailoring groups.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from smarterlearn._evaluation._covariates import near_origin, no_choice_columns, varies
from smarterlearn._evaluation._outcome_models._cells import step_columns
from smarterlearn._evaluation._solve import Sample
from smarterlearn._evaluation._steps import RegressionStep
from smarterlearn._models import dummies, logistic
from smarterlearn._types import Column, Floats, Ints, Mask
from smarterlearn.trial import Trial, probability_table

#: A ridge on standardized slopes. It only keeps a fit finite where the groups are separated.
#: A convention: it equals a normal prior with an SD of about 3 log odds per SD of a covariate.
WEIGHT_RIDGE = 0.1
#: Log odds are capped here, so that their exponentials and products of those stay finite.
_MAX_LOGIT = 200


@dataclass(frozen=True)
class _WeightModel:
    """A weighted logistic fit, evaluated at some rows."""

    rows: Ints
    matrix: Floats
    logit: Floats
    #: One person's weight times their residual.
    residual: Floats
    information: Floats

    def influence(self, gradient: Floats, n: int) -> Floats:
        """Each person's influence on a quantity with this derivative by the logits of `rows`."""
        influence = np.zeros(n)
        direction = np.linalg.solve(self.information, self.matrix.T @ gradient)
        influence[self.rows] = self.residual * (self.matrix @ direction)
        return influence


def history_effects(trial: Trial, step: RegressionStep, covariates: Collection[Column]) -> Floats:
    """The history as numbers and dummies, with 0 where a covariate is blank or plays no part."""
    parts: list[np.ndarray] = [np.empty((trial.n, 0))]
    for column in step_columns(trial, step):
        coded = trial.coded(column)
        if coded is not None:
            parts.append(dummies(coded[0], len(coded[1])))
            blank = coded[0] < 0
            if (step.reached & blank).any():
                parts.append(blank[:, None])
        elif column in covariates:
            values, applies = trial.columns[column], trial.applies(column)[:, None]
            if isinstance(values, pd.Categorical):
                parts.append(dummies(values.codes, len(values.categories)) & applies)
            else:
                parts.append(np.where(applies, np.nan_to_num(values)[:, None], 0))
    return np.hstack(parts, dtype=float)


def _fit_weight_model(
    features: Floats, rows: Mask, event: Mask, weights: Floats, counts: Floats
) -> _WeightModel:
    """Ridge logistic regression of `event` on the standardized features of some rows."""
    at = np.flatnonzero(rows)
    centred, event, weights = features[at] - features[at].mean(axis=0), event[at], weights[at]
    varies = np.ptp(features[at], axis=0) > 0
    matrix = np.column_stack(
        [np.ones(len(at)), centred[:, varies] / centred[:, varies].std(axis=0)]
    )
    total, slopes = weights * counts[at], np.arange(matrix.shape[1]) > 0
    start = np.where(slopes, 0, special.logit(total @ event / total.sum()))
    fit = logistic(matrix, event, total, ridge=np.where(slopes, WEIGHT_RIDGE, 0), start=start)
    return _WeightModel(
        at, matrix, fit.logits[:, 0], weights * fit.residuals[:, 0], fit.information
    )


def _tailoring_groups(trial: Trial, step: RegressionStep, rows: Mask) -> list[Mask]:
    """Everyone at the step, split by the tailoring histories that occur among `rows`."""
    history = trial.stages[step.stage].history
    return [step.reached & (history == b) for b in np.unique(history[rows])]


def retention(
    trial: Trial, step: RegressionStep, features: Floats, sample: Mask, counts: Floats
) -> tuple[Floats, list[_WeightModel]]:
    """The chance that someone of a sample is treated and then seen again, and its fits."""
    chance, fits = np.zeros(trial.n), []
    treated = np.column_stack([features, np.eye(step.width)[step.option, 2:]])
    for group in _tailoring_groups(trial, step, sample):
        chance[group] = 1
        for risk, event, columns in (
            (sample & group, step.passed, features),
            (sample & group & step.passed, step.stayed, treated),
        ):
            if not event[risk].any():
                chance[group] = 0
            elif not event[risk].all():
                fits.append(_fit_weight_model(columns, group, event, risk.astype(float), counts))
                chance[group] *= special.expit(fits[-1].logit)
    return chance, fits


@dataclass(frozen=True)
class _StepWeights:
    """One step's weights, and the fits behind them."""

    weight: Floats
    #: Who was in the study before this step.
    earlier: Mask
    #: The part of the reach that is due to them, at each person's history.
    share: Floats
    earlier_stay: list[_WeightModel]
    joined_stay: list[_WeightModel]
    joining: list[_WeightModel]


class InverseWeights:
    """The weights of every step. They hold for all regimes, once multiplied by adherence."""

    def __init__(
        self, sample: Sample, covariates: Collection[Column], no_choice: Sequence[Column]
    ) -> None:
        """The `no_choice` covariates count for those without a choice at their stage."""
        trial, steps, counts = near_origin(sample.trial, covariates), sample.steps, sample.counts
        #: Those that some fit rests on.
        self.covariates: set[Column] = set()
        self.trial, self.steps, self.counts = trial, steps, counts
        self.by_step: list[_StepWeights] = []
        # `reach` uses the design's probabilities, which are known at any history; `ratio` corrects
        # it for the probabilities that each person really had.
        reach, ratio = np.full(trial.n, counts @ (trial.entry == 0)), np.ones(trial.n)
        size = reach[0]
        for step in steps:
            k, arrays = step.stage, trial.stages[step.stage]
            known = step_columns(trial, step)
            extra = no_choice_columns(trial, [c for c in no_choice if c in known])
            features = np.hstack([history_effects(trial, step, covariates), extra])
            earlier = step.reached & (trial.entry < max(k, 1))
            joined = step.reached & ~earlier & (trial.entry == k) & step.decides
            target = np.divide(ratio * size, reach, out=np.zeros(trial.n), where=reach > 0)
            supply, joining = self._joining_odds(step, features, earlier, joined, target)
            stay, earlier_stay = retention(trial, step, features, earlier, counts)
            stay_joined, joined_stay = retention(trial, step, features, joined, counts)
            for fit in (*joining, *earlier_stay, *joined_stay):
                self._record(known, fit.rows, covariates, no_choice)
            old = reach * stay
            reach = old + size * supply * stay_joined
            share = np.divide(old, reach, out=np.ones(trial.n), where=reach > 0)
            if step.decides:
                table = probability_table(trial.design.stages[k])
                nominal = np.where(step.option > 0, table[arrays.history, arrays.treatment], 1)
                reach = reach * nominal
                ratio = ratio * np.where(arrays.randomized, nominal / sample.probabilities[k], 1)
            weight = np.divide(
                ratio, reach, out=np.zeros(trial.n), where=step.informs & (reach > 0)
            )
            self.by_step.append(
                _StepWeights(weight, earlier, share, earlier_stay, joined_stay, joining)
            )

    def _record(
        self,
        known: Sequence[Column],
        rows: Ints,
        covariates: Collection[Column],
        no_choice: Collection[Column],
    ) -> None:
        """Remember which of the `known` columns a fit to these rows can use."""
        fitted = np.zeros(self.trial.n, dtype=bool)
        fitted[rows] = True
        for column in set(known) & {*covariates, *no_choice} - self.covariates:
            counted = np.where(
                self.trial.applies(column), column in covariates, column in no_choice
            )
            if varies(self.trial.columns[column], fitted & counted):
                self.covariates.add(column)

    def _joining_odds(
        self, step: RegressionStep, features: Floats, earlier: Mask, joined: Mask, target: Floats
    ) -> tuple[Floats, list[_WeightModel]]:
        """The odds of joining: those who did, per person with the same history in the trial."""
        supply, fits = np.zeros(self.trial.n), []
        weights = np.where(earlier, target, joined)
        for group in _tailoring_groups(self.trial, step, joined):
            if weights[group & earlier].any():
                fits.append(_fit_weight_model(features, group, joined, weights, self.counts))
                supply[group] = np.exp(np.minimum(fits[-1].logit, _MAX_LOGIT))
        return supply, fits

    def influence(self, gains: Sequence[Floats]) -> tuple[Floats, dict[int, Floats]]:
        """Take derivatives by the log of each step's weights back through the fits.

        Returns each person's influence through them, and the derivative by the log of each
        stage's assignment probabilities.
        """
        n = self.trial.n
        influence, by_ratio, by_reach = np.zeros(n), np.zeros(n), np.zeros(n)
        by_probability = {}
        for step, fitted, gain in reversed(list(zip(self.steps, self.by_step, gains, strict=True))):
            by_ratio, by_reach = by_ratio + gain, by_reach - gain
            if step.decides:
                by_probability[step.stage] = -by_ratio
            by_joined, by_reach = by_reach * (1 - fitted.share), by_reach * fitted.share
            for fits, gradient in (
                (fitted.earlier_stay, by_reach),
                (fitted.joined_stay, by_joined),
            ):
                for fit in fits:
                    influence += fit.influence(gradient[fit.rows] * special.expit(-fit.logit), n)
            for fit in fitted.joining:
                effect = fit.influence(by_joined[fit.rows], n)
                influence += effect
                # Those in the trial entered this fit with their weights from the step before.
                through_weight = effect * self.counts * fitted.earlier
                by_ratio, by_reach = by_ratio + through_weight, by_reach - through_weight
        return influence, by_probability
