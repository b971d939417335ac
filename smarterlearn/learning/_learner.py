"""What every learner shares, given the fit of one stage."""

from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from smarterlearn._estimator import TrialEstimator
from smarterlearn._messages import InputError, check_count
from smarterlearn._models import Assignment, as_generator, assignment_probabilities
from smarterlearn._types import Column, OutcomeLike, RandomStateLike, TableLike
from smarterlearn.learning._balance import option_probabilities
from smarterlearn.learning._describe import paragraph
from smarterlearn.learning._importance import importances
from smarterlearn.learning._induction import InductionStep, backward_induction
from smarterlearn.learning._score import held_out_value, with_sample_weights
from smarterlearn.learning._settings import LearnerSettings, read_rewards, read_settings
from smarterlearn.learning._stage_model import FittedStage, LearnedRule, model_of, require_columns
from smarterlearn.learning._tree import TreeRegime, approximate_by_trees
from smarterlearn.trial import (
    Regime,
    SMARTDesign,
    Trial,
    check_design,
    fingerprint,
    labels_of,
    read_trial,
    structure,
)


class BaseLearner(TrialEstimator):
    """Learns a regime by backward induction. A subclass supplies `_fit_stage`.

    Its parameters include `design`, `rewards` and `greater_is_better`; see `read_settings` for
    those that it may have as well.
    """

    _imputation_refusal = (
        "Learned rules cannot be pooled. A learner handles dropouts itself, and blank "
        "baseline covariates with missing_baseline='mean'."
    )

    #: The ridge of the logit that estimates an observational stage's probabilities.
    _ridge: ClassVar[float] = 0.0

    rewards: Mapping[Column, Column] | None
    greater_is_better: bool
    random_state: RandomStateLike
    regime_: Regime

    def _fit_stage(
        self, trial: Trial, k: int, settings: LearnerSettings, step: InductionStep
    ) -> FittedStage:
        """Fit stage `k` to `step.target`."""
        raise NotImplementedError

    def _exact_rule(self, model: Any) -> str | None:
        """A stage's rule in words, if it has a short exact form."""
        return None

    def _interval_effects(
        self, X: TableLike, stage: Column, alpha: float, random_state: RandomStateLike
    ) -> pd.DataFrame:
        """`effects`, with the columns ``ci_low`` and ``ci_high`` if the learner can give them."""
        return self.effects(X, stage)

    def _read(self, X: TableLike, y: OutcomeLike) -> Trial:
        rewards = read_rewards(check_design(self.design), self.rewards)
        return read_trial(self.design, X, y, extra=[c for c in rewards if c is not None])

    def _fit_trial(self, trial: Trial) -> Self:
        settings = read_settings(trial.design, self.get_params(deep=False))
        assignment = self._assignment(trial, settings)
        trial, propensity = assignment.applied(trial), getattr(self, "propensity", None)
        balances = partial(
            option_probabilities, trial, assignment=assignment, propensity=propensity
        )
        self._steps = backward_induction(trial, settings, self._fit_stage, balances)
        self._trial, self._settings, self._source = trial, settings, fingerprint(trial)
        self._models: dict[int, Any] = {
            k: s.model for k, s in enumerate(self._steps) if s.model is not None
        }
        rules = {
            m.stage.treatment: LearnedRule(m.features, m.choose, self._source, self._baseline)
            for m in self._models.values()
        }
        self.regime_ = Regime(rules, "learned")
        return self

    def _assignment(self, trial: Trial, settings: LearnerSettings) -> Assignment:
        """The probabilities of treatment: the design's, or estimated."""
        propensity, seed = getattr(self, "propensity", None), 0
        if propensity and getattr(self, "random_state", None) is not None:
            seed = int(self._generator(None).integers(2**31))
        try:
            return assignment_probabilities(trial, propensity, seed=seed, ridge=self._ridge)
        except InputError:
            # A learner that never uses them, or that takes whatever the data hold, goes on.
            if settings.doubly_robust and not self._ridge:
                raise
            return assignment_probabilities(trial, None, ridge=self._ridge, lenient=True)

    def _notes(self, design: SMARTDesign) -> list[str]:
        """What every printed result says of the data behind it."""
        return [*filter(None, [structure.observational_note(design)]), *self._baseline.notes]

    def _generator(self, random_state: RandomStateLike) -> np.random.Generator:
        own = getattr(self, "random_state", None)
        return as_generator(own if random_state is None else random_state)

    def _model(self, stage: Column) -> FittedStage:
        check_is_fitted(self)
        return model_of(self._trial.design, self._models, stage)

    def _histories(self, X: TableLike) -> Trial:
        check_is_fitted(self)
        trial = self._baseline.fill(read_trial(self._trial.design, X, partial=True), X)
        for model in self._models.values():
            require_columns(model.features, X, model.decidable(trial))
        return trial

    def predict(self, X: TableLike) -> pd.DataFrame:
        """Recommend a treatment at each stage, given each row's observed earlier treatments.

        Returns
        -------
        DataFrame of shape (n_participants, n_stages)
            A column of labels per stage, missing where the design offers no choice or the history
            is not known yet. Baseline columns alone are enough for the first.
        """
        trial = self._histories(X)
        columns = {}
        for k, stage in enumerate(trial.design.stages):
            choice = np.full(trial.n, -1)
            model = self._models.get(k)
            if model is not None:
                rows = model.decidable(trial)
                choice[rows] = model.choose(trial, rows)
            columns[stage.treatment] = labels_of(choice, structure.labels(stage))
        return pd.DataFrame(columns, index=trial.index)

    def effects(self, X: TableLike, stage: Column) -> pd.DataFrame:
        """Predict each patient's treatment effects at `stage`.

        Returns
        -------
        DataFrame
            Indexed by row and contrast, with the column ``estimate``: each option minus the first
            one listed. Rows that face no choice are left out.
        """
        model, trial = self._model(stage), self._histories(X)
        rows, option, reference, index = model.comparisons(trial)
        people, at = np.unique(rows, return_inverse=True)
        q = model.q(trial, people)
        estimate = model.difference(q[at, option], q[at, reference])
        return pd.DataFrame({"estimate": estimate}, index=index)

    def score(self, X: TableLike, y: OutcomeLike, sample_weight: ArrayLike | None = None) -> float:
        """Estimate the learned regime's value on these data, negated if lower is better.

        This is the SMARTer estimator with the design's probabilities, estimated from these data at
        an observational stage. It never sees the learner's own fitted values. Rows that cannot
        value the regime, such as a fold of one arm only, give a neutral score and a warning
        instead of NaN.
        """
        check_is_fitted(self)
        trial = self._baseline.fill(read_trial(self._trial.design, X, y))
        chosen, stated = structure.observational(trial.design), getattr(self, "propensity", None)
        propensity = {stage: stated[stage] for stage in chosen if stated and stage in stated}
        if sample_weight is not None:
            trial, propensity = with_sample_weights(trial, sample_weight, propensity), {}
        default = float(np.nanmean(self._trial.y))
        value = held_out_value(trial, self.regime_, default, propensity=propensity or None)
        return self._settings.sign * value

    def describe(self, stage: Column | None = None) -> str:
        """Write out the rule of one stage, or of all.

        A linear rule has as many digits as it takes to give every participant the learner's own
        recommendation. Any other is approximated by the tree of `simplify`.
        """
        check_is_fitted(self)
        texts, trees = [], None
        for model in self._models.values() if stage is None else [self._model(stage)]:
            exact = self._exact_rule(model)
            if exact is not None:
                texts.append(exact)
                continue
            trees, treatment = trees or self.simplify(), model.stage.treatment
            share = trees.agreement[treatment]
            note = f"  (an approximation, which matches {share:.0%} of the recommendations)"
            texts += [trees._texts[treatment], note]
        return "\n".join([*texts, *map(paragraph, self._notes(self._trial.design))])

    def simplify(self, max_depth: int = 2) -> TreeRegime:
        """Approximate the learned regime by one that asks at most `max_depth` questions a stage."""
        check_is_fitted(self)
        depth = check_count("max_depth", max_depth)
        return approximate_by_trees(self._trial, self._models, depth, self._source, self._baseline)

    def importances(
        self, n_repeats: int = 5, *, random_state: RandomStateLike = None
    ) -> pd.DataFrame:
        """Measure which variables drive each choice, by shuffling each `n_repeats` times.

        Returns
        -------
        DataFrame
            By stage and variable, among those who face the choice: ``value_lost``, the mean fitted
            outcome given up by deciding from a shuffled column, and ``choices_changed``, the share
            of recommendations that change.
        """
        check_is_fitted(self)
        count = check_count("n_repeats", n_repeats)
        rng = self._generator(random_state)
        models = self._models.values()
        tables = {m.stage.treatment: importances(m, self._trial, count, rng) for m in models}
        return pd.concat(tables, names=["stage", "variable"])


def effects_with_intervals(
    learner: BaseLearner, X: TableLike, stage: Column, alpha: float, random_state: RandomStateLike
) -> pd.DataFrame:
    """The learner's `effects`, with ``ci_low`` and ``ci_high`` if it can give them."""
    return learner._interval_effects(X, stage, alpha, random_state)
