"""The estimator of regime values."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.utils.validation import check_is_fitted

from smarterlearn._estimator import PerStageMixin, TrialEstimator
from smarterlearn._evaluation import (
    METHODS,
    Evaluation,
    ValueAnalysis,
    ValueSettings,
    ask,
    compare_samples,
    expected_outcomes,
    is_learner,
    read_models,
    read_strata,
)
from smarterlearn._messages import Kind, check_count, check_fraction, check_option, warn
from smarterlearn._models import as_generator
from smarterlearn._types import Column, Floats
from smarterlearn.inference import CLEAR_FAILURE, Estimates
from smarterlearn.trial import SMARTDesign, Trial, read_trial, structure, warn_if_learned_from
from smarterlearn.value import _main_effects, _sensitivity
from smarterlearn.value._diagnostics import Diagnostics, diagnose


class SMARTERValue(PerStageMixin, RegressorMixin, TrialEstimator):
    r"""Estimate the mean outcome under each regime, allowing for dropouts and enrichment.

    The default is the estimator of Liu, Wang and Zeng: over those who entered at the first stage
    and followed the regime, the mean of the outcome weighted by one over the probability of their
    treatments. A dropout's outcome is predicted from their last known history, by models that are
    fitted to the trial and its enrichment samples together.

    Parameters
    ----------
    design : SMARTDesign
    regimes : list of Regime or str, optional
        The regimes to value, or names of embedded ones. By default, all the embedded regimes.
    method : {"smarter", "ipw", "aipw"}
        "ipw" uses only those who completed the trial. "aipw" averages the first stage's outcome
        model over the trial and adds each stage's weighted residuals: it is more precise, and
        survives a wrong outcome model, but leans harder on the enrichment sample being comparable.
    outcome_model : "auto", "cells", str, scikit-learn model, or dict
        "cells" takes means within the treatment path and `strata`. "auto" does so if each stratum
        has at most 10 values and no needed cell is empty, and otherwise uses least squares on the
        history and its interactions with the treatment. A formula is fitted by least squares, each
        stage keeping the terms that are known by then. A scikit-learn model is cross-fitted under
        "aipw". A dict gives one model per treatment column, with "auto" for the rest.
    strata : list of str, optional
        The covariates that "cells" and "auto" use. By default, all that the design declares.
    propensity : dict, optional
        By treatment column, a formula or a classifier that estimates the assignment probabilities.
        By default they are the design's.
    cov_type : {"small_sample", "sandwich", "bootstrap"}
        "sandwich" is the large-sample variance from the influence function. The default corrects
        each residual for its leverage and uses t intervals.
    n_resamples : int
        The number of bootstrap resamples.
    random_state : int, Generator or None
        For the bootstrap, the folds of cross-fitting, and outcome models without a seed.
    n_jobs : int, optional
        Parallel workers for the bootstrap and for cross-fitting.

    Attributes
    ----------
    values_ : Estimates
        The value of each regime. For an outcome of 0 and 1, intervals stay within that range.
    outcome_model_ : dict
        By treatment column, the outcome model that was used, in words. A stage is absent if it
        needed none.

    Notes
    -----
    Let :math:`F_{ik}` be 1 if no treatment of person :math:`i` up to stage :math:`k` departs from
    the regime, and :math:`\pi_{ik}` the probability of the treatment received. From the last stage
    back, :math:`\hat Q_k` regresses :math:`T_k` on the history and the treatment, where
    :math:`T_K = Y` and :math:`T_{k-1}` is :math:`\hat Q_k` at the regime's choice. Over those who
    entered at the first stage, "smarter" solves

    .. math:: \sum_i \frac{F_{iK}}{\prod_k \pi_{ik}} (\tilde Y_i - \mu) = 0,

    where :math:`\tilde Y_i` is the outcome or, for a dropout, its prediction from their last known
    history. "ipw" solves the same over those with an outcome. For a trial of :math:`n`, "aipw" is

    .. math:: \hat\mu = \frac{1}{n} \sum_{i=1}^n T_{i0}
        + \sum_k \sum_i \omega_{ik} F_{ik} (T_{ik} - \hat Q_{ik}).

    The inner sum takes everyone whose :math:`T_{ik}` is known, enrichment samples included, and
    :math:`\omega_{ik}` is an inverse probability weight for treatment, staying and joining; without
    dropout or enrichment it is :math:`1 / (n \prod_{j \le k} \pi_{ij})`. Variances come from
    influence functions, which allow for the estimation of the outcome models and the weights.

    References
    ----------
    Liu, Wang and Zeng. Sequential Multiple Assignment Randomization Trials with Enrichment Design.

    Bang and Robins (2005). Doubly robust estimation in missing data and causal inference models.
    Biometrics 61(4), 962-973.

    Examples
    --------
    >>> from smarterlearn.datasets import make_smarter
    >>> trial = make_smarter(n=800, m=800, completion=0.5, random_state=0)
    >>> model = SMARTERValue(trial.design, trial.regimes).fit(trial.data, trial.y)
    >>> model.values_.summary().round(2)
             estimate  std_error  ci_low  ci_high  p_value
    optimal      1.57       0.08    1.41     1.73     0.00
    (-1, 1)      0.02       0.07   -0.12     0.15     0.79
    """

    _per_stage = ("outcome_model", "propensity")

    def __init__(
        self,
        design: SMARTDesign,
        regimes: Any = None,
        *,
        method: str = "smarter",
        outcome_model: Any = "auto",
        strata: Any = None,
        propensity: Mapping[Column, Any] | None = None,
        cov_type: str = "small_sample",
        n_resamples: int = 1000,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.design = design
        self.regimes = regimes
        self.method = method
        self.outcome_model = outcome_model
        self.strata = strata
        self.propensity = propensity
        self.cov_type = cov_type
        self.n_resamples = n_resamples
        self.random_state = random_state
        self.n_jobs = n_jobs

    def _read(self, X: Any, y: Any) -> Trial:
        check_option("method", self.method, METHODS)
        check_option("cov_type", self.cov_type, ("small_sample", "sandwich", "bootstrap"))
        check_count("n_resamples", self.n_resamples, 2)
        return super()._read(X, y)

    def _settings(self) -> ValueSettings:
        models, seed = read_models(self.design, self.outcome_model), 0
        if self.cov_type == "bootstrap" or any(map(is_learner, models)):
            seed = int(as_generator(self.random_state).integers(2**31))
        strata = read_strata(self.design, self.strata)
        return ValueSettings(
            self.method, models, strata, self.propensity, seed=seed, n_jobs=self.n_jobs
        )

    def _fit_trial(self, trial: Trial) -> Self:
        settings, regimes = self._settings(), structure.named_regimes(self.design, self.regimes)
        for regime in regimes.values():
            warn_if_learned_from(regime, trial)
        estimand = ask(trial, regimes)
        analysis = ValueAnalysis(
            settings, self.cov_type, int(self.n_resamples), _is_binary(trial.y)
        )
        if self.regimes is None:
            span = _embedded_span(self.design)
        else:
            span = structure.span(self.design, list(regimes.values()))
        self.values_, result = analysis.run(estimand, span)
        self.outcome_model_ = result.model_texts
        self._question, self._analysis, self._fell_back = estimand, analysis, bool(result.fallback)
        _warn_of_assumptions(trial, result)
        return self

    def predict(self, X: Any, regime: Any = None) -> Floats:
        """Give each row's expected outcome, from as much of its history as is known.

        The outcome models are fitted afresh at each call, so predict many rows at once.

        Parameters
        ----------
        X : DataFrame or array
            Histories, which may stop anywhere. Baseline columns alone are enough.
        regime : Regime or str, optional
            Predict under this regime, or the fitted or embedded one of this name, from the part of
            the history that agrees with it. Without one, treatments that are not known yet are
            averaged over the design's randomization.
        """
        check_is_fitted(self)
        trial = self._question.trial
        if regime is not None:
            fitted = structure.named_regimes(trial.design, self.regimes)
            named = [fitted.get(regime, regime) if isinstance(regime, str) else regime]
            (regime,) = structure.named_regimes(trial.design, named).values()
        new = read_trial(trial.design, X, partial=True)
        expected = expected_outcomes(trial, new, regime, self._analysis.settings, self._fell_back)
        return np.clip(expected, 0, 1) if self._analysis.binary else expected

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Give the R² of `predict` among those whose outcome was observed."""
        from sklearn.metrics import r2_score

        check_is_fitted(self)
        outcome = read_trial(self._question.trial.design, X, y, partial=True).y
        if (seen := ~np.isnan(outcome)).sum() < 2:
            raise Kind.TOO_FEW.error(
                f"score needs at least two observed outcomes, but y has {seen.sum()}.",
                "Use larger folds, or a splitter from smarterlearn.model_selection.",
            )
        weights = None if sample_weight is None else np.asarray(sample_weight)[seen]
        return float(r2_score(outcome[seen], self.predict(X)[seen], sample_weight=weights))

    def _stage(self, stage: Column | None) -> int:
        check_is_fitted(self)
        return 0 if stage is None else structure.position(self._question.trial.design, stage)

    def option_means(self, stage: Column | None = None) -> Estimates:
        """Estimate the mean outcome under each option of one stage, among those randomized there.

        Later treatments fall as the design randomizes them, and dropouts are handled as in the
        fit. An enrichment sample counts as randomized from the stage at which it joined.

        Parameters
        ----------
        stage : str, optional
            The stage's treatment column; by default the first.
        """
        k = self._stage(stage)
        return _main_effects.option_means(self._question.trial, k, self._analysis)

    def main_effect(self, stage: Column | None = None, *, scale: str = "difference") -> Estimates:
        """Compare the `option_means` of one stage, for options offered to the same people.

        Parameters
        ----------
        stage : str, optional
            The stage's treatment column; by default the first.
        scale : {"difference", "ratio", "odds_ratio"}
        """
        k = self._stage(stage)
        return _main_effects.main_effect(self._question.trial, k, self._analysis, scale)

    def diagnostics(self) -> Diagnostics:
        """Tabulate paths, dropouts, effective sample sizes and checks of the enrichment sample."""
        check_is_fitted(self)
        return diagnose(self._question, self._analysis.settings)

    def sensitivity(
        self,
        shifted: str = "dropouts",
        shifts: Any = None,
        *,
        where: Mapping[Column, Any] | None = None,
        alpha: float = 0.05,
    ) -> _sensitivity.Sensitivity:
        """Redo every pairwise comparison as if an assumption failed, and find the tipping points.

        Parameters
        ----------
        shifted : {"dropouts", "enrichment"}
            A shift of 2 supposes that dropouts' outcomes lie 2 above those of completers with the
            same history, or that the enrichment sample's lie 2 above those of the trial.
        shifts : list of float, optional
            On the outcome's scale. By default, 21 points within one standard deviation of 0.
        where : dict, optional
            Shift only those with these treatments or tailoring values, as in ``{"A1": 1}``. A shift
            common to all arms largely cancels from a comparison, so this is the sterner test.
        alpha : float
            The level of the intervals and of the tipping points.
        """
        check_is_fitted(self)
        check_option("shifted", shifted, ("dropouts", "enrichment"))
        alpha = check_fraction("alpha", alpha)
        return _sensitivity.sensitivity(
            self._question, self._analysis, self.values_, shifted, shifts, where, alpha
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True
        return tags


def _is_binary(y: Floats) -> bool:
    """Whether every observed outcome is 0 or 1."""
    return not any((np.abs(part * (1 - part)) > 0).any() for part in (y[:100], y))


@lru_cache(maxsize=8)
def _embedded_span(design: SMARTDesign) -> Floats | None:
    """Kept between fits, because a simulation fits one design thousands of times."""
    return structure.span(design, design.embedded_regimes())


def _warn_of_assumptions(trial: Trial, result: Evaluation) -> None:
    """Warn where the data or the choice of model undermine what the estimate assumes."""
    remarks = METHODS[result.settings.method].remarks(trial, result)
    warn(*(remark for remark in remarks if isinstance(remark, Warning)))
    for test in compare_samples(result) if result.models else ():
        if test.p_value < CLEAR_FAILURE:
            stage = trial.design.stages[test.stage]
            Kind.COMPARABILITY.warn(
                f"The enrichment sample of {stage.treatment!r} does not have the same outcomes as "
                f"the trial, given history (p = {test.p_value:.1g}), so it may bias the values.",
                "Declare the covariates in which the samples differ, improve the outcome model, or "
                "fit without that sample; see diagnostics() and sensitivity('enrichment').",
                column=stage.enrichment,
            )
