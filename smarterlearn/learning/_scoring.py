"""A regime's score on some rows, by the method that the call and the design decide."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from smarterlearn._doubly_robust import (
    Evaluator,
    StageCosts,
    barred_groups,
    barred_warnings,
    cost_received,
    joined,
    propensity_cautions,
    read_nuisance_models,
    weights_of,
)
from smarterlearn._evaluation import ValueSettings, read_models
from smarterlearn._messages import Kind, warn
from smarterlearn._models import (
    assign_folds,
    read_sample_weight,
    refuse_weighted_enrichment,
    weighted_trial,
)
from smarterlearn._options import ValueMethod
from smarterlearn._types import Column, Ints, Mask, ModelOrFormula, PropensityModels, TableLike
from smarterlearn.learning._score import (
    fold_settings,
    held_out_value,
    neutral_score,
    with_known_levels,
    with_sample_weights,
)
from smarterlearn.trial import Regime, SMARTDesign, Trial, follow, structure

if TYPE_CHECKING:
    from smarterlearn.learning._learner import BaseLearner

ScoringMethod = Literal["auto", "dr", "smarter", "aipw", "ipw"]
OutcomeModels = ModelOrFormula | Mapping[Column, ModelOrFormula] | None

#: With this many people in common, two tables do not agree by chance.
_SHARED_PEOPLE = 10


@dataclass(frozen=True)
class Scoring:
    """How regimes are to be valued."""

    method: ScoringMethod = "auto"
    outcome_model: OutcomeModels = None
    propensity: PropensityModels | None = None

    def is_doubly_robust(self, design: SMARTDesign, *, asked: bool) -> bool:
        """Whether the method is "dr". `asked` says that another argument calls for it."""
        asked = asked or self.outcome_model is not None or bool(structure.observational(design))
        return self.method == "dr" or (self.method == "auto" and asked)

    def settings(self, design: SMARTDesign, default: ValueMethod) -> ValueSettings:
        """The settings of one of `SMARTERValue`'s methods, with `default` in place of "auto"."""
        method = default if self.method == "auto" or self.method == "dr" else self.method
        settings = replace(fold_settings(design, method), propensity=self.propensity)
        if self.outcome_model is None:
            return settings
        return replace(settings, models=read_models(design, self.outcome_model))


@dataclass(frozen=True)
class Pricing:
    """What a learner's costs mean for its value."""

    costs: Sequence[StageCosts] | None = None
    budget: float | None = None
    sign: int = 1

    @property
    def is_net(self) -> bool:
        """Whether values are net benefits: costs without a budget are in the outcome's units."""
        return self.costs is not None and self.budget is None

    def net(self, trial: Trial) -> Trial:
        """The trial whose outcome is what is valued."""
        if self.costs is None or not self.is_net:
            return trial
        paid = self.sign * cost_received(trial, self.costs)
        return replace(trial, outcomes=trial.outcomes - paid[:, None])


def regime_value(
    regime: Regime,
    trial: Trial,
    X: TableLike,
    sample_weight: ArrayLike | None,
    scoring: Scoring,
    learner: "BaseLearner | None" = None,
    *,
    own_score: bool = False,
) -> float:
    """The value of a regime, or of a `learner`'s, on the trial that was read from `X`.

    A learner's `own_score` fills blanks as it does, and has a value even without outcomes.
    """
    design = structure.declared(trial.design)
    pricing = Pricing() if learner is None else learner._pricing
    training = None if learner is None else learner._observed
    asked = pricing.costs is not None or scoring.propensity is not None
    robust = scoring.is_doubly_robust(design, asked=asked)
    default = float(np.nanmean(training.y)) if training is not None and own_score else None
    if training is not None and training.sample_weight is not None and sample_weight is None:
        Kind.WEIGHTS.warn(
            "The learner was fitted with sample_weight but is scored without, so its score is for "
            "another population.",
            "Pass the weights to the score too; under metadata routing, ask for them with "
            "set_score_request(sample_weight=True).",
        )
    if own_score and learner is not None and not robust:
        trial = learner._baseline.fill(trial)
    if sample_weight is not None:
        weights = read_sample_weight(sample_weight, X, trial)
        if robust or not own_score:
            refuse_weighted_enrichment(trial)
        if robust or scoring.method != "auto":
            trial = weighted_trial(trial, weights)
        else:
            trial = with_sample_weights(trial, weights)
    neutral = neutral_score(trial, default)
    if neutral is not None:
        return neutral
    if not robust:
        return held_out_value(pricing.net(trial), regime, scoring.settings(design, "smarter"))
    if learner is None or training is None or structure.declared(training.design) != design:
        return _cross_fitted(trial, regime, scoring, pricing)
    both = joined(training, trial)
    pairs = zip(learner._own_choices(), learner._choices(trial), strict=True)
    choices, train = [np.append(*pair) for pair in pairs], np.arange(both.n) < training.n
    models = read_nuisance_models(design, scoring.outcome_model, scoring.propensity)
    evaluator = Evaluator(both, train, models, share=True)
    scored = [np.where(train, -1, choice) for choice in choices]
    warn(*evaluator.cautions(~train), *barred_warnings(evaluator.barred(), both, scored))
    return _mean(both, _contributions(evaluator, choices, pricing), ~train)


def _contributions(evaluator: Evaluator, choices: Sequence[Ints], pricing: Pricing) -> np.ndarray:
    values = evaluator.outcome(choices).values
    if pricing.costs is None or not pricing.is_net:
        return values
    return values - pricing.sign * evaluator.cost(choices, pricing.costs).values


def _mean(trial: Trial, contributions: np.ndarray, rows: Mask) -> float:
    """The value that some rows' contributions add up to."""
    weights = weights_of(trial) * rows
    if not weights @ (trial.entry == 0):
        Kind.TOO_FEW.warn(
            f"All these {rows.sum()} people joined at a later stage, so they cannot value a "
            "regime. The score is their mean outcome.",
            "smarterlearn.model_selection.SMARTKFold makes folds that are alike.",
        )
        return float(np.nanmean(trial.y[rows]))
    return float(weights @ contributions / (weights @ (trial.entry == 0)))


def _cross_fitted(trial: Trial, regime: Regime, scoring: Scoring, pricing: Pricing) -> float:
    """The value of a regime that comes without training rows, by fixed folds of the scored ones."""
    models = read_nuisance_models(
        structure.declared(trial.design), scoring.outcome_model, scoring.propensity
    )
    choices = follow(with_known_levels(trial, regime), regime).choice
    folds, values, tables = assign_folds(trial, 0), np.zeros(trial.n), dict[int, np.ndarray]()
    for held in (folds == fold for fold in np.unique(folds)):
        evaluator = Evaluator(trial, held if held.all() else ~held, models, share=True)
        values[held] = _contributions(evaluator, choices, pricing)[held]
        for k, shares in evaluator.propensities().items():
            tables.setdefault(k, np.zeros_like(shares))[held] = shares[held]
    everyone = np.ones(trial.n, dtype=bool)
    barred = [group for k in tables for group in barred_groups(trial, k)]
    warn(*propensity_cautions(trial, tables, everyone), *barred_warnings(barred, trial, choices))
    return _mean(trial, values, everyone)


def warn_if_trained_on(learner: "BaseLearner", trial: Trial) -> None:
    """Warn if some of the trial's people are among those that the learner was fitted to."""
    training = learner._observed
    old, new = (each.y[~np.isnan(each.y)] for each in (training, trial))
    # Outcomes that are all but unique identify people. Others need their row labels too.
    shared = np.isin(new, old).sum() if len(np.unique(old)) == len(old) else 0
    if training.index.is_unique and training.index.nlevels == trial.index.nlevels:
        places = training.index.get_indexer(trial.index)
        at = np.flatnonzero((places >= 0) & ~pd.isna(trial.y))
        pairs = zip(training.stages, trial.stages, strict=False)
        alike = all((a.treatment[places[at]] == b.treatment[at]).all() for a, b in pairs)
        if alike and (training.y[places[at]] == trial.y[at]).all():
            shared = max(shared, len(at))
    if shared >= min(_SHARED_PEOPLE, max(len(new), 1)):
        Kind.OVERFITTING.warn(
            "The frozen learner was learned from these same data, so its estimated value is too "
            "good and its interval too narrow.",
            "Value it on other participants, or pass it unfrozen, to be refitted in each fold.",
        )
