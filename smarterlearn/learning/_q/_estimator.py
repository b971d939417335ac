"""The Q-learning estimator."""

from collections.abc import Mapping
from functools import partial
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from smarterlearn._doubly_robust import Costs
from smarterlearn._estimator import PerStageMixin
from smarterlearn._messages import Kind, check_count, is_number, listing, must_be
from smarterlearn._options import MissingBaseline
from smarterlearn._types import Column, RandomStateLike, TableLike
from smarterlearn.inference import sampling_units
from smarterlearn.learning._describe import linear_rule
from smarterlearn.learning._learner import BaseLearner
from smarterlearn.learning._q import _bootstrap
from smarterlearn.learning._q._carryover import warn_of_lost_effects
from smarterlearn.learning._q._gain import q_gain
from smarterlearn.learning._q._intervals import BootstrapIntervals
from smarterlearn.learning._q._q_function import QFunction, fit_q_function
from smarterlearn.learning._q._resamples import Resampler
from smarterlearn.learning._regressors import LeastSquaresRegressor
from smarterlearn.learning._settings import Interactions, StageEstimators, by_treatment
from smarterlearn.trial import SMARTDesign, Trial, structure

#: Above this share of singular resamples, the intervals come with a warning. It is one tail
#: of a 95% interval, which that many resamples could fill by themselves.
_MANY_SINGULAR = 0.025


class QLearner(PerStageMixin, BaseLearner):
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
    interactions : {"stage", "all"}
        With "all", a stage without a formula also gets every term of the earlier stages' default
        models, so that an effect such as ``age:A1`` reaches the first rule. The extra terms add
        noise where nothing tailors.
    missing_baseline : {"error", "mean"}
        Refuse blanks in the first stage's covariates, or fill them with their mean over all arms.
    costs : dict, optional
        By treatment column, a dict from label to cost per person, as in `optimal_allocation`.
        Without a budget they are in the outcome's units, and the regime has the best net benefit.
    budget : float, optional
        The greatest mean cost per person. It is not a total.
    min_probability : float
        At an observational stage, never recommend an option that people with such a history had
        less chance than this of getting. 0.05 is a good choice.

    Attributes
    ----------
    regime_ : Regime
        The learned regime, named "learned". Unlike the learner, it does not keep the trial's rows.
    price_, cost_ : float
        With costs: the outcome that a unit of cost is worth, and the regime's mean cost per person.
    coefficients_ : dict of Series
        By treatment column, for each stage whose model is linear (a classifier's are log odds).
    estimators_ : dict
        The fitted scikit-learn models, by treatment column.

    See Also
    --------
    ALearner : Models the treatment effects alone, and is doubly robust.
    AutoLearner : Needs no stated model.
    smarterlearn.model_selection.cross_val_value : Estimates the value of what is learned.

    Notes
    -----
    From the last stage back, ``Q_k`` is fitted to the target ``T_k`` among those randomized at
    stage ``k``. With least squares on the columns ``x_k`` of history and treatment, it solves::

        sum_i w_i x_k(H_ik, A_ik) (T_ik - x_k(H_ik, A_ik)' b_k) = 0

    The last target is `y` less the earlier rewards. With ``R_k`` the reward of stage ``k``, the
    default has ``w = 1`` and::

        T_k = R_k + max_a Q_k+1(H_k+1, a)

    With `doubly_robust`, ``w`` is one over the probability of the treatment received, and::

        T_k = R_k + T_k+1 + max_a Q_k+1(H_k+1, a) - Q_k+1(H_k+1, A_k+1)

    A dropout has no ``T_k+1``, and takes the first form. The rule is ``argmax_a Q_k(h, a)``. Read
    min for max where a lower outcome is better.

    References
    ----------
    Murphy (2005). A generalization error for Q-learning. Journal of Machine Learning Research 6.

    Wallace and Moodie (2015). Doubly-robust dynamic treatment regimen estimation via weighted least
    squares. Biometrics 71.

    Chakraborty, Laber and Zhao (2013). Inference for optimal dynamic treatment regimes using an
    adaptive m-out-of-n bootstrap scheme. Biometrics 69.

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

    _per_stage = ("estimator",)
    _fit_stage = staticmethod(fit_q_function)

    interactions: Interactions
    missing_baseline: MissingBaseline
    coefficients_: dict[Column, pd.Series]
    estimators_: dict[Column, Any]

    def __init__(
        self,
        design: SMARTDesign,
        estimator: StageEstimators = None,
        *,
        formulas: Mapping[Column, str] | None = None,
        rewards: Mapping[Column, Column] | None = None,
        greater_is_better: bool = True,
        doubly_robust: bool = False,
        random_state: RandomStateLike = None,
        n_jobs: int | None = None,
        interactions: Interactions = "stage",
        missing_baseline: MissingBaseline = "error",
        costs: Costs | None = None,
        budget: float | None = None,
        min_probability: float = 0,
    ) -> None:
        self.design = design
        self.estimator = estimator
        self.formulas = formulas
        self.rewards = rewards
        self.greater_is_better = greater_is_better
        self.doubly_robust = doubly_robust
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.interactions = interactions
        self.missing_baseline = missing_baseline
        self.costs = costs
        self.budget = budget
        self.min_probability = min_probability

    def _names_a_stage(self, key: str) -> bool:
        return isinstance(self.estimator, list | tuple | Mapping) or super()._names_a_stage(key)

    def _stage_models(self, key: str) -> dict[Column, Any]:
        """Naming a stage splits a model shared by all into one per stage."""
        models, stages = dict(by_treatment(self.design, self.estimator)), self._treatments()
        _, stage, *inner = key.split("__", 2)
        if stage not in stages or (inner and models.get(stages[stage]) is None):
            raise Kind.ARGUMENT.error(
                f"Invalid parameter {key!r}: it must read estimator__<treatment>__<name>, "
                f"for one of {listing(stages)} that has a scikit-learn model."
            )
        return models

    def _fit_once(self, trial: Trial) -> None:
        self._fit_trial(trial)
        if not self.doubly_robust and self.interactions == "stage":
            warn_of_lost_effects(trial, self._steps)

    def _fit_trial(self, trial: Trial) -> Self:
        super()._fit_trial(trial)
        self.coefficients_, self.estimators_ = {}, {}
        for model in self._models.values():
            treatment, coefficients = model.stage.treatment, model.regressor.coefficients
            if coefficients is not None:
                self.coefficients_[treatment] = coefficients
            if not isinstance(model.regressor, LeastSquaresRegressor):
                self.estimators_[treatment] = model.regressor.estimator
        return self

    def _exact_rule(self, model: QFunction) -> str | None:
        linear = model.stage.treatment in self.coefficients_
        return linear_rule(model, self._trial, partial(q_gain, model)) if linear else None

    def _interval_effects(
        self, X: TableLike, stage: Column, alpha: float, random_state: RandomStateLike
    ) -> pd.DataFrame:
        if not self._is_least_squares or self._trial.sample_weight is not None:
            return self.effects(X, stage)
        return self.bootstrap(random_state=random_state).effects(X, stage, alpha)

    def q_values(self, X: TableLike, stage: Column) -> pd.DataFrame:
        """Predict the outcome under each option at `stage`, with the best treatment thereafter.

        Returns
        -------
        DataFrame of shape (n_participants, n_options)
            A column per option, missing where it is not on offer or the history is not known yet.
            Rewards earned before `stage` are not included, and any priced costs are taken off.
        """
        model, trial = self._model(stage), self._histories(X)
        labels, rows = structure.labels(model.stage), model.decidable(trial)
        q = np.full((trial.n, len(labels)), np.nan)
        q[rows] = model.q(trial, rows)
        return pd.DataFrame(q, trial.index, pd.Index(labels, name=stage))

    @property
    def _is_least_squares(self) -> bool:
        return all(
            isinstance(model.regressor, LeastSquaresRegressor) for model in self._models.values()
        )

    def bootstrap(
        self,
        n_resamples: int = 1000,
        *,
        tuning: float | Literal["double_bootstrap"] = 0.1,
        random_state: RandomStateLike = None,
    ) -> BootstrapIntervals:
        """Give intervals for a least squares fit by the adaptive m-out-of-n bootstrap.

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
            raise must_be("tuning", "at least 0, or 'double_bootstrap'", tuning)
        if not self._is_least_squares:
            raise Kind.UNSUPPORTED.error(
                "bootstrap needs least squares at every stage: penalized and flexible models are "
                "biased by design, and their intervals would not cover.",
                "Refit with estimator=None, or judge the regime by "
                "smarterlearn.model_selection.cross_val_value.",
            )
        if self._trial.sample_weight is not None:
            raise Kind.UNSUPPORTED.error(
                "bootstrap cannot be combined with sample_weight.",
                "Use ALearner, whose sandwich allows for the weights.",
            )
        rng = self._generator(random_state)
        resampler = Resampler(self._trial, self._steps, self._settings.doubly_robust)
        population = _bootstrap.SamplingFrame(*sampling_units(self._trial))
        if isinstance(tuning, str):
            tuning = _bootstrap.choose_tuning(resampler, population, rng, self.n_jobs)
        draws = _bootstrap.draw_coefficients(resampler, population, count, tuning, rng, self.n_jobs)
        singular = max(d.n_singular for d in draws.values())
        if singular > _MANY_SINGULAR * count:
            Kind.REPLICATES.warn(
                f"{singular} of {count} resamples had too few distinct people to determine every "
                "coefficient, so the intervals are unreliable.",
                "Fit a smaller model (formulas=).",
            )
        design, notes = self._trial.design, self._notes(self._trial.design)
        if self._settings.doubly_robust and structure.observational(design):
            notes.append("The estimated probabilities of treatment are taken as known.")
        return BootstrapIntervals(design, self._models, draws, float(tuning), self._baseline, notes)
