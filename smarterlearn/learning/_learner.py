"""What every learner shares, given the fit of one stage."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from smarterlearn._doubly_robust import (
    BarredGroup,
    DefaultPropensity,
    Evaluator,
    barred_groups,
    barred_warnings,
)
from smarterlearn._estimator import TrialEstimator
from smarterlearn._messages import InputError, Kind, check_alpha, check_count, warn
from smarterlearn._models import Assignment, as_generator, assignment_probabilities, warning_once
from smarterlearn._types import Column, Ints, OutcomeLike, RandomStateLike, TableLike
from smarterlearn.learning._balance import option_probabilities
from smarterlearn.learning._budget import PricedFit, fit_within_budget
from smarterlearn.learning._columns import training_ranges, warn_if_out_of_range
from smarterlearn.learning._describe import paragraph
from smarterlearn.learning._importance import importances
from smarterlearn.learning._induction import InductionStep, backward_induction
from smarterlearn.learning._realistic import RealisticOptions
from smarterlearn.learning._score import with_known_levels
from smarterlearn.learning._scoring import Pricing, Scoring, regime_value
from smarterlearn.learning._settings import LearnerSettings, read_rewards, read_settings
from smarterlearn.learning._stage_model import FittedStage, LearnedRule, model_of, read_histories
from smarterlearn.learning._tree import TreeRegime, approximate_by_trees
from smarterlearn.trial import (
    Regime,
    SMARTDesign,
    TableOrPerson,
    Trial,
    as_table,
    check_design,
    fingerprint,
    follow,
    labels_of,
    like_input,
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

    _takes_sample_weight = True

    #: The ridge of the logit that estimates an observational stage's probabilities.
    _ridge: ClassVar[float] = 0.0

    rewards: Mapping[Column, Column] | None
    greater_is_better: bool
    random_state: RandomStateLike
    regime_: Regime
    price_: float
    cost_: float
    #: The training rows as they were read, and the recommendations for them once they are needed.
    _observed: Trial
    _made: Sequence[Ints] | None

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

    def _fill_baseline(self, trial: Trial) -> Trial:
        self._observed = trial
        return super()._fill_baseline(trial)

    def _fit_trial(self, trial: Trial) -> Self:
        settings = read_settings(trial.design, self.get_params(deep=False))
        assignment = self._assignment(trial, settings)
        stages = [
            structure.position(trial.design, t) for t in structure.observational(trial.design)
        ]
        barred = {k: tuple(barred_groups(trial, k)) for k in stages}
        self._trial, self._settings, self._source = (
            assignment.applied(trial),
            settings,
            fingerprint(trial),
        )
        self._steps = self._induce(trial, assignment, barred)
        self._models: dict[int, Any] = _models_of(self._steps)
        self._ranges = training_ranges(
            trial, {c: 0 for m in self._models.values() for c in m.columns}
        )
        rules = {}
        for model in self._models.values():
            ranges = {c: self._ranges[c] for c in model.columns if c in self._ranges}
            rules[model.stage.treatment] = LearnedRule(
                model.features, model.choose, self._source, self._baseline, model.columns, ranges
            )
        self.regime_, self._made = Regime(rules, "learned"), None
        groups = [group for found in barred.values() for group in found]
        if groups:
            warn(*barred_warnings(groups, trial, self._own_choices()))
        return self

    def _induce(
        self, trial: Trial, assignment: Assignment, barred: Mapping[int, tuple[BarredGroup, ...]]
    ) -> list[InductionStep]:
        """Backward induction, at the price of cost that the settings call for."""
        settings, propensity = self._settings, getattr(self, "propensity", None)
        everyone = np.ones(trial.n, dtype=bool)
        balances = cache(
            partial(option_probabilities, self._trial, assignment=assignment, propensity=propensity)
        )
        realistic = {
            k: RealisticOptions(
                DefaultPropensity.fit(trial, k, everyone), groups, settings.min_probability
            )
            for k, groups in barred.items()
            if settings.min_probability
        }
        fitted: dict[int, FittedStage] = {}

        def fit_stage(
            trial: Trial, k: int, settings: LearnerSettings, step: InductionStep
        ) -> FittedStage:
            # No price changes the last stage's target.
            if k not in fitted or k < len(trial.stages) - 1:
                model = self._fit_stage(trial, k, settings, step)
                fitted[k] = replace(model, realistic=realistic[k]) if k in realistic else model
            return fitted[k]

        induce = partial(backward_induction, self._trial, settings, fit_stage, balances)
        costs = settings.costs
        if costs is None:
            for name in ("price_", "cost_"):
                vars(self).pop(name, None)
            return induce()
        evaluator = Evaluator(trial, everyone)

        def fit_at(price: float) -> PricedFit:
            steps = induce(price)
            known = {k: s.choice for k, s in enumerate(steps) if s.choice is not None}
            others = {k: model for k, model in _models_of(steps).items() if k not in known}
            choices = [known.get(k, own) for k, own in enumerate(_choices_of(others, trial))]
            return PricedFit(price, steps, evaluator.weighted_cost(choices, costs))

        with warning_once():
            if settings.budget is None:
                found = fit_at(1.0)
            else:
                found = fit_within_budget(fit_at, settings.budget, trial.y, costs)
        self.price_, self.cost_ = found.price, found.cost
        return found.steps

    @property
    def _pricing(self) -> Pricing:
        return Pricing(self._settings.costs, self._settings.budget, self._settings.sign)

    def _own_choices(self) -> Sequence[Ints]:
        """The recommendations for the training rows, by stage."""
        if self._made is None:
            self._made = _choices_of(self._models, self._trial)
        return self._made

    def _choices(self, trial: Trial) -> Sequence[Ints]:
        """The recommendations for a whole trial, in which an unseen level is no obstacle."""
        trial = with_known_levels(trial, self.regime_)
        if trial.design != self._trial.design:
            return follow(trial, self.regime_).choice
        warn_if_out_of_range(trial, self._ranges)
        return _choices_of(self._models, self._baseline.fill(trial))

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

    def _histories(self, X: TableOrPerson) -> Trial:
        check_is_fitted(self)
        trial = read_histories(self._trial.design, self._models, self._baseline, X)
        warn_if_out_of_range(trial, self._ranges)
        return trial

    def predict(self, X: TableOrPerson) -> Any:
        """Recommend a treatment at each stage, given each row's observed earlier treatments.

        Returns
        -------
        DataFrame of shape (n_participants, n_stages), or a Series for one person's dict or Series
            A column of labels per stage, missing where the design offers no choice or the history
            is not known yet. Baseline columns alone are enough for the first.
        """
        trial = self._histories(X)
        stages = zip(trial.design.stages, _choices_of(self._models, trial), strict=True)
        columns = {s.treatment: labels_of(choice, structure.labels(s)) for s, choice in stages}
        return like_input(pd.DataFrame(columns, index=trial.index), X)

    def effects(self, X: TableOrPerson, stage: Column, alpha: float | None = None) -> pd.DataFrame:
        """Predict each patient's treatment effects at `stage`, net of any priced costs.

        Parameters
        ----------
        X : DataFrame, or a dict or Series of one person's values
        stage : str
            The treatment column.
        alpha : float, optional
            Adds 1 - `alpha` limits, ``ci_low`` and ``ci_high``: by the sandwich of `ALearner`, or
            the bootstrap of a least squares `QLearner`. Other learners have none that cover.

        Returns
        -------
        DataFrame
            Indexed by row and contrast, with the column ``estimate``: each option minus the first
            one listed. Rows that face no choice are left out.
        """
        if alpha is not None:
            check_is_fitted(self)
            table = self._interval_effects(as_table(X), stage, check_alpha(alpha), None)
            if "ci_low" not in table:
                raise Kind.UNSUPPORTED.error(
                    f"This {type(self).__name__} has no limits for a person's effect: those of "
                    "shrunk or flexible fits would not cover, and a bootstrap takes no weights.",
                    "Use ALearner, or a QLearner by least squares without sample_weight.",
                )
            return table
        model, trial = self._model(stage), self._histories(X)
        rows, option, reference, index = model.comparisons(trial)
        people, at = np.unique(rows, return_inverse=True)
        q = model.q(trial, people)
        estimate = model.difference(q[at, option], q[at, reference])
        return pd.DataFrame({"estimate": estimate}, index=index)

    def score(self, X: TableLike, y: OutcomeLike, sample_weight: ArrayLike | None = None) -> float:
        """Estimate the learned regime's value on these data, negated if lower is better.

        This is ``value_scorer(design)``: doubly robust given an observational stage or costs, and
        otherwise the SMARTer estimator. It never sees the learner's own fitted values. Rows that
        cannot value the regime, such as a fold of one arm only, give a neutral score and a warning
        instead of NaN. With costs and no budget, the value is the net benefit.
        """
        check_is_fitted(self)
        trial = read_trial(self._trial.design, X, y)
        value = regime_value(self.regime_, trial, X, sample_weight, Scoring(), self, own_score=True)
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
        notes = self._notes(self._trial.design)
        if self._settings.costs is not None:
            notes.append(
                f"Rules are net of costs, at a price of {self.price_:.4g} per unit. The mean cost "
                f"per person is {self.cost_:.4g}."
            )
        return "\n".join([*texts, *map(paragraph, notes)])

    def simplify(self, max_depth: int = 2) -> TreeRegime:
        """Approximate the learned regime by one that asks at most `max_depth` questions a stage."""
        check_is_fitted(self)
        depth = check_count("max_depth", max_depth)
        return approximate_by_trees(
            self._trial, self._models, depth, self._source, self._baseline, self._ranges
        )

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


def _models_of(steps: Sequence[InductionStep]) -> dict[int, FittedStage]:
    return {k: step.model for k, step in enumerate(steps) if step.model is not None}


def _choices_of(models: Mapping[int, FittedStage], trial: Trial) -> list[Ints]:
    """By stage, everyone's recommended option; -1 without a choice or a known history."""
    choices = [np.full(trial.n, -1) for _ in trial.stages]
    for k, model in models.items():
        rows = model.decidable(trial)
        choices[k][rows] = model.choose(trial, rows)
    return choices


def effects_with_intervals(
    learner: BaseLearner, X: TableLike, stage: Column, alpha: float, random_state: RandomStateLike
) -> pd.DataFrame:
    """The learner's `effects`, with ``ci_low`` and ``ci_high`` if it can give them."""
    return learner._interval_effects(X, stage, alpha, random_state)
