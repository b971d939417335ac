"""The Q-learning estimator."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from smarterlearn._estimator import record_input
from smarterlearn._messages import InputError, check_count, is_number, listing, warn
from smarterlearn._models import as_generator
from smarterlearn._types import Column
from smarterlearn.inference import sampling_units
from smarterlearn.learning import _bootstrap
from smarterlearn.learning._carryover import warn_of_lost_effects
from smarterlearn.learning._describe import linear_rule
from smarterlearn.learning._importance import importances
from smarterlearn.learning._induction import induct
from smarterlearn.learning._intervals import BootstrapIntervals
from smarterlearn.learning._regressors import Linear
from smarterlearn.learning._resamples import Resampler
from smarterlearn.learning._score import held_out_value, weighted
from smarterlearn.learning._settings import (
    is_per_stage,
    read_rewards,
    read_settings,
    spread,
    stage_pairs,
)
from smarterlearn.learning._stage_model import LearnedRule, StageModel, model_of
from smarterlearn.learning._tree import TreeRegime, approximate
from smarterlearn.trial import (
    Regime,
    SMARTDesign,
    Trial,
    check_design,
    fingerprint,
    labels_of,
    read_trial,
    screen,
    structure,
)

#: Above this share of singular resamples, the intervals come with a warning.
_MANY_SINGULAR = 0.025


class QLearner(BaseEstimator):
    """Learn which treatment to give to whom, stage by stage, by Q-learning.

    The last stage's outcome is regressed on history and treatment. Each earlier stage is regressed
    on its reward plus the best fitted outcome of the next stage. People with no choice at a stage
    keep their own outcome, dropouts get a predicted one, and enrichment participants inform only
    the stages from which they joined.

    Parameters
    ----------
    design : SMARTDesign
    estimator : scikit-learn model, or list of (treatment column, model), optional
        One regressor for all stages, or one per stage; least squares where none is given. A
        classifier serves the last stage of a 0/1 outcome. Tune one stage's model as
        ``estimator__A1__alpha``.
    formulas : dict, optional
        The columns of a stage's model, by treatment column, such as ``{"A1": "age * A1"}``. By
        default they are the history's main effects and their interactions with the treatment.
    rewards : dict, optional
        By treatment column, the column of `X` with the part of `y` earned just after that stage.
    greater_is_better : bool
        Whether to maximize the outcome.
    doubly_robust : bool
        Weight by the inverse randomization probabilities and pass back outcome plus regret, so
        that a linear model's treatment effects are right even if its main effects are wrong, and
        an earlier treatment's effects survive a later model that leaves them out.
    random_state : int, Generator or None
        Seeds `bootstrap`, `importances`, and any stage model without a seed of its own.
    n_jobs : int, optional
        Workers for `bootstrap`. Results do not depend on it.

    Attributes
    ----------
    regime_ : Regime
        The learned regime, named "learned". Unlike the learner, it does not keep the trial's rows.
    coefficients_ : dict of Series
        By treatment column, for each stage whose model is linear (a classifier's are log odds).
    estimators_ : dict
        The fitted scikit-learn models, by treatment column.

    Examples
    --------
    >>> from smarterlearn.datasets import make_learning
    >>> trial = make_learning(random_state=0)
    >>> learner = QLearner(trial.design, formulas={"A1": "S1 * A1", "A2": "R1 * A2"})
    >>> learner.fit(trial.data, trial.y).predict(pd.DataFrame({"S1": [-1.5, 1.5]}))
       A1  A2
    0  -1 NaN
    1   1 NaN
    """

    def __init__(
        self,
        design: SMARTDesign,
        estimator: Any = None,
        *,
        formulas: Mapping[Column, str] | None = None,
        rewards: Mapping[Column, Column] | None = None,
        greater_is_better: bool = True,
        doubly_robust: bool = False,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.design = design
        self.estimator = estimator
        self.formulas = formulas
        self.rewards = rewards
        self.greater_is_better = greater_is_better
        self.doubly_robust = doubly_robust
        self.random_state = random_state
        self.n_jobs = n_jobs

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Get the parameters; with `deep`, each stage's as ``estimator__A1__alpha`` too."""
        parameters = super().get_params(deep)
        if deep and is_per_stage(self.estimator):
            for treatment, model in stage_pairs(self.estimator, strict=False):
                parameters[prefix := f"estimator__{treatment}"] = model
                if hasattr(model, "get_params") and not isinstance(model, type):
                    parameters |= {f"{prefix}__{k}": v for k, v in model.get_params().items()}
        return parameters

    def set_params(self, **params: Any) -> Self:
        """Set parameters. Naming a stage splits a model shared by all into one per stage."""
        design = params.get("design", self.design)
        stages = {str(s.treatment): s.treatment for s in getattr(design, "stages", ())}
        paths = {name: name.split("__", 2) for name in params if name.startswith("estimator__")}
        listed = is_per_stage(params.get("estimator", self.estimator))
        by_stage = {name: path[1:] for name, path in paths.items() if listed or path[1] in stages}
        super().set_params(**{k: v for k, v in params.items() if k not in by_stage})
        if by_stage:
            models = dict(stage_pairs(self.estimator) if listed else spread(design, self.estimator))
            for name, (stage, *rest) in sorted(by_stage.items(), key=lambda item: len(item[1])):
                if stage not in stages or (rest and models.get(stages[stage]) is None):
                    raise InputError(
                        f"Invalid parameter {name!r}: it must read estimator__<treatment>__<name>, "
                        f"for one of {listing(stages)} that has a scikit-learn model."
                    )
                model = clone(models[stages[stage]]) if rest else params[name]
                models[stages[stage]] = (
                    model.set_params(**{rest[0]: params[name]}) if rest else model
                )
            self.estimator = list(models.items())
        return self

    def fit(self, X: Any, y: Any) -> Self:
        """Learn the regime.

        Parameters
        ----------
        X : DataFrame or array
            One row per participant.
        y : Series or array
            The total outcome, missing for dropouts.
        """
        trial = self._read(X, y)
        screen(trial)
        self._fit_trial(trial)
        if not self.doubly_robust:
            warn_of_lost_effects(trial, self._steps)
        record_input(self, X)
        return self

    def _read(self, X: Any, y: Any) -> Trial:
        rewards = read_rewards(check_design(self.design), self.rewards)
        return read_trial(self.design, X, y, extra=[c for c in rewards if c is not None])

    def _fit_trial(self, trial: Trial) -> Self:
        settings = read_settings(trial.design, self.get_params(deep=False))
        self._steps, self._trial, self._settings = induct(trial, settings), trial, settings
        self._models = {k: s.model for k, s in enumerate(self._steps) if s.model is not None}
        self._source = fingerprint(trial)
        named = {model.stage.treatment: model for model in self._models.values()}
        rules = {t: LearnedRule(m.features, m.choose, self._source) for t, m in named.items()}
        self.regime_ = Regime(rules, "learned")
        found = {treatment: model.regressor.coefficients for treatment, model in named.items()}
        self.coefficients_ = {t: series for t, series in found.items() if series is not None}
        self.estimators_ = {
            treatment: model.regressor.estimator
            for treatment, model in named.items()
            if hasattr(model.regressor, "estimator")
        }
        return self

    def _model(self, stage: Column) -> StageModel:
        check_is_fitted(self)
        return model_of(self._trial.design, self._models, stage)

    def _histories(self, X: Any) -> Trial:
        check_is_fitted(self)
        return read_trial(self._trial.design, X, partial=True)

    def predict(self, X: Any) -> pd.DataFrame:
        """Recommend a treatment at each stage, given each row's observed earlier treatments.

        Returns
        -------
        DataFrame
            A column of labels per stage, missing where the design offers no choice or the history
            is not known yet. Baseline columns alone are enough for the first.
        """
        trial = self._histories(X)
        columns = {}
        for k, stage in enumerate(trial.design.stages):
            choice = np.full(trial.n, -1)
            if (model := self._models.get(k)) is not None:
                rows = model.decidable(trial)
                choice[rows] = model.choose(trial, rows)
            columns[stage.treatment] = labels_of(choice, structure.labels(stage))
        return pd.DataFrame(columns, index=trial.index)

    def q_values(self, X: Any, stage: Column) -> pd.DataFrame:
        """Predict the outcome under each option at `stage`, with the best treatment thereafter.

        Returns
        -------
        DataFrame
            A column per option, missing where it is not on offer or the history is not known yet.
            Rewards earned before `stage` are not included.
        """
        model, trial = self._model(stage), self._histories(X)
        q, rows = (
            np.full((trial.n, len(structure.labels(model.stage))), np.nan),
            model.decidable(trial),
        )
        q[rows] = model.q(trial, rows)
        return pd.DataFrame(q, trial.index, pd.Index(structure.labels(model.stage), name=stage))

    def effects(self, X: Any, stage: Column) -> pd.DataFrame:
        """Predict each patient's treatment effects at `stage`. See `bootstrap` for intervals.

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
        return pd.DataFrame({"estimate": q[at, option] - q[at, reference]}, index=index)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Estimate the learned regime's value on these data, negated if lower is better.

        This is the SMARTer estimator with the design's probabilities, which never sees the
        learner's own fitted values. Rows that cannot value the regime, such as a fold of one arm
        only, give a neutral score and a warning instead of NaN.
        """
        check_is_fitted(self)
        trial = read_trial(self._trial.design, X, y)
        trial = trial if sample_weight is None else weighted(trial, sample_weight)
        default = float(np.nanmean(self._trial.y))
        return self._settings.sign * held_out_value(trial, self.regime_, default)

    @property
    def _is_least_squares(self) -> bool:
        return all(isinstance(model.regressor, Linear) for model in self._models.values())

    def bootstrap(
        self, n_resamples: int = 1000, *, tuning: float | str = 0.1, random_state: Any = None
    ) -> BootstrapIntervals:
        """Resample a least squares fit, for intervals on its coefficients and effects.

        Taking the best option makes earlier stages non-regular, so their resamples have only
        m = n^((1 + a(1 - p)) / (1 + a)) people, where p is the share whose later treatment effect
        cannot be told from zero and a is `tuning`. The trial and each enrichment sample are
        resampled separately, and clusters are kept whole.

        Parameters
        ----------
        n_resamples : int
        tuning : float or "double_bootstrap"
            Larger values give wider intervals; 0 is the ordinary bootstrap. The double bootstrap
            takes the smallest value at which 95% intervals for the treatment's coefficients cover.
        random_state : int, Generator or None
            By default the learner's.
        """
        check_is_fitted(self)
        count = check_count("n_resamples", n_resamples, 2)
        if not (tuning >= 0 if is_number(tuning) else tuning == "double_bootstrap"):  # type: ignore[operator]
            raise InputError(
                f"tuning must be at least 0, or 'double_bootstrap', but is {tuning!r}."
            )
        if not self._is_least_squares:
            raise InputError(
                "bootstrap needs least squares at every stage: penalized and flexible models are "
                "biased by design, and their intervals would not cover. Refit with estimator=None, "
                "or judge the regime by smarterlearn.model_selection.cross_val_value."
            )
        rng = as_generator(self.random_state if random_state is None else random_state)
        resampler = Resampler(self._trial, self._steps, self._settings.doubly_robust)
        population = _bootstrap.SamplingFrame(*sampling_units(self._trial))
        if isinstance(tuning, str):
            tuning = _bootstrap.choose_tuning(resampler, population, rng, self.n_jobs)
        draws = _bootstrap.draw_coefficients(resampler, population, count, tuning, rng, self.n_jobs)
        if (singular := max(d.n_singular for d in draws.values())) > _MANY_SINGULAR * count:
            warn(
                f"{singular} of {count} resamples had too few distinct people to determine every "
                "coefficient, so the intervals are unreliable. Fit a smaller model (formulas=)."
            )
        return BootstrapIntervals(self._trial.design, self._models, draws, float(tuning))

    def describe(self, stage: Column | None = None) -> str:
        """Write out the rule of one stage, or of all.

        A linear rule is given exactly, up to the digits shown; any other by the tree of `simplify`.
        """
        check_is_fitted(self)
        texts, trees = [], None
        for model in self._models.values() if stage is None else [self._model(stage)]:
            if (treatment := model.stage.treatment) in self.coefficients_:
                texts.append(linear_rule(model))
                continue
            trees = trees or self.simplify()
            share = trees.agreement[treatment]
            note = f"  (an approximation, which matches {share:.0%} of the recommendations)"
            texts += [trees._texts[treatment], note]
        return "\n".join(texts)

    def simplify(self, max_depth: int = 2) -> TreeRegime:
        """Approximate the learned regime by one that asks at most `max_depth` questions a stage."""
        check_is_fitted(self)
        depth = check_count("max_depth", max_depth)
        return approximate(self._trial, self._models, depth, self._source)

    def importances(self, n_repeats: int = 5, *, random_state: Any = None) -> pd.DataFrame:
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
        rng = as_generator(self.random_state if random_state is None else random_state)
        models = self._models.values()
        tables = {m.stage.treatment: importances(m, self._trial, count, rng) for m in models}
        return pd.concat(tables, names=["stage", "variable"])

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = tags.input_tags.categorical = True
        tags.target_tags.required = True
        return tags
