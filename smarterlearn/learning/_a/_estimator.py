"""The A-learning estimator."""

from collections.abc import Mapping
from functools import partial
from typing import Self, cast, get_args

import numpy as np
import pandas as pd

from smarterlearn._doubly_robust import Costs
from smarterlearn._estimator import PerStageMixin
from smarterlearn._messages import check_option
from smarterlearn._options import MissingBaseline
from smarterlearn._types import Column, PropensityModels, RandomStateLike, TableLike
from smarterlearn.inference import Estimates, t_quantile
from smarterlearn.learning._a._blip import BlipMethod, BlipModel, BlipStage, fit_blip
from smarterlearn.learning._a._gain import blip_gain
from smarterlearn.learning._describe import linear_rule
from smarterlearn.learning._induction import InductionStep
from smarterlearn.learning._learner import BaseLearner
from smarterlearn.learning._settings import LearnerSettings, formulas_by_stage
from smarterlearn.trial import SMARTDesign, Trial, structure

_METHOD_TITLES: dict[BlipMethod, str] = {
    "dwols": "dynamic weighted least squares",
    "gestimation": "G-estimation",
}


class ALearner(PerStageMixin, BaseLearner):
    """A-learning: estimate a stated model of each treatment's effect, and the regime it implies.

    The effect of an option against the first one listed, its blip, is linear in terms that you
    name. If those are right, their coefficients are consistent as long as either the treatment-free
    model or the probabilities of treatment are right, as they are in a randomized trial.

    Parameters
    ----------
    design : SMARTDesign
    method : {"dwols", "gestimation"}
        Dynamic weighted ordinary least squares, or G-estimation.
    blip : dict, optional
        By treatment column, a formula of what modifies the effect, such as ``{"A2": "X2"}``. Like
        the next two, it names the history only and implies an intercept. By default it holds the
        history's main effects.
    treatment_free : dict, optional
        Formulas of the outcome under the first option. The blip's terms always join them.
    propensity : dict, optional
        Formulas for an unpenalized multinomial logit of the treatment, or classifiers. By default a
        randomized stage uses the design's probabilities, and an observational one main effects.
    rewards : dict, optional
        By treatment column, the column of `X` with the part of `y` earned just after that stage.
    greater_is_better : bool
        Whether to maximize the outcome.
    random_state : int, Generator or None
        Seeds `importances`, and any classifier in `propensity`.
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
    blips_ : dict of Estimates
        By treatment column: each option minus the first, by option and then by term, with names
        such as ``A2[T.add]`` and ``X2:A2[T.add]``. The covariance treats the probabilities and the
        later stages as known. It is not valid at an earlier stage if a later treatment has no
        effect for many people; `QLearner.bootstrap` allows for that.

    See Also
    --------
    QLearner : Models the whole outcome, with any scikit-learn regressor.
    AutoLearner : Needs no stated model.
    smarterlearn.model_selection.cross_val_value : Estimates the value of what is learned.

    Notes
    -----
    With ``F`` the treatment-free terms and ``B`` the blip's, let ``X = [F, 1{A = a} B]`` over the
    options after the first. From the last stage back, those with a choice give::

        Z'(T_k - X theta) = 0

    For "dwols", ``Z = w X`` with ``w = (1 / p_A) / sum_a (1 / p_a)``, which is ``|A - p|`` for two
    options. For "gestimation", ``Z`` is ``X`` with ``1{A = a} - p_a`` in place of ``1{A = a}``.
    Histories with different sets of options are fitted apart. With ``tau_a`` the blip of option
    ``a`` and ``R_k`` the reward of stage ``k``::

        T_k = R_k + T_k+1 + max_a tau_a(H_k+1) - tau_A(H_k+1)

    A dropout has no ``T_k+1``, and passes back the best fitted outcome, which relies on the
    treatment-free model. The covariance is ``m`` times the sample covariance of
    ``(Z'X)^-1 Z_i e_i`` over the ``m`` people, or of its sums over ``m`` clusters.

    References
    ----------
    Robins (2004). Optimal structural nested models for optimal sequential decisions. Proceedings of
    the Second Seattle Symposium in Biostatistics.

    Wallace and Moodie (2015). Doubly-robust dynamic treatment regimen estimation via weighted least
    squares. Biometrics 71.

    Li and Li (2019). Propensity score weighting for causal inference with multiple treatments.
    Annals of Applied Statistics 13.

    Examples
    --------
    >>> from smarterlearn.datasets import make_learning
    >>> trial = make_learning(random_state=0)
    >>> learner = ALearner(trial.design, blip={"A1": "S1", "A2": "R1"}).fit(trial.data, trial.y)
    >>> list(learner.blips_["A2"].estimate.index)
    ['A2[T.-1]', 'R1:A2[T.-1]']
    """

    _per_stage = ("propensity",)

    blips_: dict[Column, Estimates]

    def __init__(
        self,
        design: SMARTDesign,
        method: BlipMethod = "dwols",
        *,
        blip: Mapping[Column, str] | None = None,
        treatment_free: Mapping[Column, str] | None = None,
        propensity: PropensityModels | None = None,
        rewards: Mapping[Column, Column] | None = None,
        greater_is_better: bool = True,
        random_state: RandomStateLike = None,
        missing_baseline: MissingBaseline = "error",
        costs: Costs | None = None,
        budget: float | None = None,
        min_probability: float = 0,
    ) -> None:
        self.design = design
        self.method = method
        self.blip = blip
        self.treatment_free = treatment_free
        self.propensity = propensity
        self.rewards = rewards
        self.greater_is_better = greater_is_better
        self.random_state = random_state
        self.missing_baseline = missing_baseline
        self.costs = costs
        self.budget = budget
        self.min_probability = min_probability

    def _fit_trial(self, trial: Trial) -> Self:
        check_option("method", self.method, get_args(BlipMethod))
        super()._fit_trial(trial)
        self.blips_ = {model.stage.treatment: model.estimates for model in self._models.values()}
        return self

    def _fit_stage(
        self, trial: Trial, k: int, settings: LearnerSettings, step: InductionStep
    ) -> BlipStage:
        stage = trial.design.stages[k]
        blip = formulas_by_stage(trial.design, self.blip, "blip", "'age'")[k]
        free = formulas_by_stage(trial.design, self.treatment_free, "treatment_free", "'age'")[k]
        notes = [f"Each option minus the first listed, by {_METHOD_TITLES[self.method]}."]
        if stage.observational or (self.propensity or {}).get(stage.treatment) is not None:
            notes.append("The estimated probabilities of treatment are taken as known.")
        if any(structure.labels(later) for later in trial.design.stages[k + 1 :]):
            notes.append(
                "The later stages' fits are taken as known. These intervals are not valid if a "
                "later treatment has no effect for many people."
            )
            if np.isnan(trial.y[trial.entry <= k]).any():
                notes.append("Dropouts' outcomes are predicted, which makes them too narrow.")
        model = BlipModel(self.method, blip, free, [*notes, *self._notes(trial.design)])
        return fit_blip(trial, k, settings.sign, step, model)

    def _interval_effects(
        self, X: TableLike, stage: Column, alpha: float, random_state: RandomStateLike
    ) -> pd.DataFrame:
        table, model = self.effects(X, stage), cast(BlipStage, self._model(stage))
        quantile = t_quantile(alpha / 2, model.estimates.df.min())
        half = quantile * model.std_errors(self._histories(X))
        return table.assign(ci_low=table["estimate"] - half, ci_high=table["estimate"] + half)

    def _exact_rule(self, model: BlipStage) -> str | None:
        return linear_rule(model, self._trial, partial(blip_gain, model))
