"""The estimator of regime values."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, Self, get_args

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from smarterlearn._estimator import OutcomeDescription, PerStageMixin, RegimesLike
from smarterlearn._evaluation import (
    Estimand,
    Evaluation,
    OutcomeKind,
    Policy,
    Rounding,
    ValueAnalysis,
    ValueSettings,
    adjustment,
    borrowing_weight,
    evaluate,
    expected_outcomes,
    is_learner,
    make_estimand,
    outcome_kind,
    read_models,
    read_strata,
)
from smarterlearn._messages import Argument, Kind, check_count, check_option, must_be
from smarterlearn._models import as_generator
from smarterlearn._options import (
    BORROWING,
    METHOD,
    Borrowing,
    MissingBaseline,
    ValueCovType,
    ValueMethod,
)
from smarterlearn._sklearn import RegressorMixin
from smarterlearn._types import (
    Column,
    Floats,
    ModelOrFormula,
    OutcomeLike,
    PropensityModels,
    RandomStateLike,
    TableLike,
)
from smarterlearn.inference import Estimates, build_estimates
from smarterlearn.trial import (
    Regime,
    SMARTDesign,
    Trial,
    check_design,
    column_names,
    read_trial,
    structure,
    warn_if_learned_from,
)
from smarterlearn.value._auxiliary import check_auxiliary
from smarterlearn.value._borrow import BorrowingRule
from smarterlearn.value._cautions import warn_of_assumptions
from smarterlearn.value._comparisons import ComparisonsMixin
from smarterlearn.value._diagnostics import Diagnostics, diagnose


class SMARTERValue(PerStageMixin, RegressorMixin, ComparisonsMixin):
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
        An empty list values none, for a design with too many to list: compare a stage instead.
    method : {"smarter", "ipw", "aipw"}
        "ipw" uses only those who completed the trial. "aipw" averages the first stage's outcome
        model over the trial and adds each stage's weighted residuals: it is more precise, and
        survives a wrong outcome model, but leans harder on the enrichment sample being comparable.
    outcome_model : "auto", "cells", "pooled", str, scikit-learn model, or dict
        "cells" takes means within the treatment path and `strata`. "auto" does so if each stratum
        has at most 10 values and no needed cell is empty, and otherwise uses least squares on the
        history and its interactions with the treatment. "pooled" is least squares with an intercept
        for each treatment path and one slope for each covariate, which suits small trials. A
        formula is fitted by least squares, each stage keeping the terms that are known by then. A
        scikit-learn model is cross-fitted under "aipw". A dict gives one model per treatment
        column, with "auto" for the rest.
    strata : list of str, optional
        The covariates of "auto", "cells" and "pooled". By default, all that the design declares.
    auxiliary : list of str, optional
        Columns, in time order, that predict missing outcomes and adjust nothing. They may have
        blanks, and those that the design does not declare follow the last decision. With a list,
        even an empty one, missing outcomes are predicted from these columns and the treatment
        path, `method` analyses the completed outcomes, and a correction makes that doubly robust.
        `predict` does not use them.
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
    missing_baseline : {"error", "mean"}
        "mean" fills the blanks of the first stage's covariates with their mean over all arms, or
        their commonest level. The results say how many were filled.
    borrowing : {"full", "adaptive"}
        "adaptive" lets "aipw" use an enrichment sample only as far as its outcomes agree with the
        trial's. It limits the bias from a sample that differs, but does not remove it.

    Attributes
    ----------
    values_ : Estimates
        The value of each regime. For an outcome of 0 and 1, intervals stay within that range;
        for one that is never negative and has a skewness over 1, they are on the log scale.
    adjusted_for_ : tuple
        The covariates that the values are adjusted for; empty if they are unadjusted.
    borrowing_weight_ : float
        The weight on the fit with the enrichment samples: 0 if none is used, 1 under "full".
    outcome_model_ : dict
        By treatment column, the outcome model that was used, in words. A stage is absent if it
        needed none.

    See Also
    --------
    smarterlearn.WeightedReplicatedGEE : Regimes' mean trajectories, from repeated measures.
    smarterlearn.SMARTSurvival : Regimes' survival, from censored times.
    smarterlearn.QLearner : Learns a regime that is tailored on covariates.

    References
    ----------
    Liu, Wang and Zeng (2017). Sequential multiple assignment randomization trials with enrichment
    design. Biometrics 73(2), 378-390.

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
    _imputation_refusal = None
    _takes_sample_weight = True
    #: The kind of the observed outcomes, where those that are fitted have been imputed.
    _judged: OutcomeKind | None = None

    if TYPE_CHECKING:
        values_: Estimates
        outcome_model_: dict[Column, str]
        _adjusted: tuple[Column, ...]
        _predictors: tuple[Column, ...]
        _fell_back: bool

    auxiliary: Sequence[Column] | None
    borrowing: Borrowing
    missing_baseline: MissingBaseline

    def __init__(
        self,
        design: SMARTDesign,
        regimes: RegimesLike | None = None,
        *,
        method: ValueMethod = "smarter",
        outcome_model: ModelOrFormula | Mapping[Any, ModelOrFormula] = "auto",
        strata: Sequence[Column] | None = None,
        auxiliary: Sequence[Column] | None = None,
        propensity: PropensityModels | None = None,
        cov_type: ValueCovType = "small_sample",
        n_resamples: int = 1000,
        random_state: RandomStateLike = None,
        n_jobs: int | None = None,
        missing_baseline: MissingBaseline = "error",
        borrowing: Borrowing = "full",
    ) -> None:
        self.design = design
        self.regimes = regimes
        self.method = method
        self.outcome_model = outcome_model
        self.strata = strata
        self.auxiliary = auxiliary
        self.propensity = propensity
        self.cov_type = cov_type
        self.n_resamples = n_resamples
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.missing_baseline = missing_baseline
        self.borrowing = borrowing

    def _read(self, X: TableLike, y: OutcomeLike) -> Trial:
        METHOD.check(self.method)
        check_option("cov_type", self.cov_type, get_args(ValueCovType))
        check_count("n_resamples", self.n_resamples, 2)
        BORROWING.check(self.borrowing)
        if self.borrowing == "adaptive" and self.method != "aipw":
            aipw = Argument("method", "aipw")
            raise Kind.ARGUMENT.error(
                Argument("borrowing", "adaptive") + " needs " + aipw + ".",
                "The other methods use an enrichment sample for dropouts alone, or not at all.",
            )
        self._judged = None
        design = check_design(self.design)
        auxiliary = column_names("auxiliary", self.auxiliary)
        extra = [column for column in auxiliary if column not in structure.columns(design)]
        return read_trial(design, X, y, extra=extra)

    def _fill_baseline(self, trial: Trial) -> Trial:
        filled = super()._fill_baseline(trial)
        self._unfilled = {column: trial.columns[column] for column in self._baseline.counts}
        return filled

    def _settings(self) -> ValueSettings:
        models, seed = read_models(self.design, self.outcome_model), 0
        given = self.propensity.values() if isinstance(self.propensity, Mapping) else ()
        learners = [model for model in (*models, *given) if model is not None and is_learner(model)]
        if self.cov_type == "bootstrap" or learners:
            seed = int(as_generator(self.random_state).integers(2**31))
        strata = read_strata(self.design, self.strata)
        auxiliary = None if self.auxiliary is None else column_names("auxiliary", self.auxiliary)
        return ValueSettings(
            self.method,
            models,
            strata,
            self.propensity,
            seed=seed,
            n_jobs=self.n_jobs,
            auxiliary=auxiliary,
        )

    def _fit_trial(self, trial: Trial) -> Self:
        settings = self._settings()
        check_auxiliary(trial, settings)
        outcome, resamples = self._judged or outcome_kind(trial.y), int(self.n_resamples)
        binary, notes = outcome.name == "binary", self._baseline.notes
        analysis = ValueAnalysis(settings, self.cov_type, resamples, binary, outcome, notes)
        adaptive = self.borrowing == "adaptive" and bool(trial.entry.any())
        if self._lists_no_regimes:
            estimand, result = self._fit_no_regimes(trial, settings, adaptive)
        else:
            estimand, result = self._fit_regimes(trial, analysis, adaptive)
        used = adjustment(result)
        self.outcome_model_, self._adjusted = result.model_texts, used.covariates
        self._predictors = tuple(used.dropout)
        self._estimand, self._analysis, self._fell_back = estimand, analysis, bool(result.fallback)
        warn_of_assumptions(trial, result, comparable=not adaptive)
        return self

    def _fit_regimes(
        self, trial: Trial, analysis: ValueAnalysis, adaptive: bool
    ) -> tuple[Estimand, Evaluation]:
        regimes = structure.named_regimes(self.design, self.regimes)
        for regime in regimes.values():
            warn_if_learned_from(regime, trial)
        estimand = make_estimand(trial, regimes)
        if self.regimes is None:
            span = _embedded_span(self.design)
        else:
            span = structure.span(self.design, list(regimes.values()))
        values, result = analysis.run(estimand, span)
        self._borrow = BorrowingRule(borrowing_weight(result) if adaptive else None)
        self.values_ = self._borrow(
            lambda asked: values if asked is estimand else analysis.run(asked, span)[0], estimand
        )
        return estimand, result

    def _fit_no_regimes(
        self, trial: Trial, settings: ValueSettings, adaptive: bool
    ) -> tuple[Estimand, Evaluation]:
        """Fit the models to the trial as it was randomized. Each comparison checks its own part."""
        policy = Policy("as randomized", (np.full(trial.n, -1),) * len(trial.stages))
        estimand = Estimand(trial, {policy.name: policy})
        result = evaluate(estimand, replace(settings, lenient=True))
        self._borrow = BorrowingRule(borrowing_weight(result) if adaptive else None)
        notes = ["No regimes were listed; compare a stage with main_effect."]
        self.values_ = build_estimates(
            [], np.empty(0), np.empty((0, 0)), method="none", notes=notes
        )
        return estimand, result

    @property
    def adjusted_for_(self) -> tuple[Column, ...]:
        """The covariates that the values are adjusted for; empty if they are unadjusted."""
        check_is_fitted(self)
        return self._adjusted

    @property
    def borrowing_weight_(self) -> float:
        """The weight on the fit with the enrichment samples: 0 if none is used, 1 under "full"."""
        check_is_fitted(self)
        if self._borrow.weight is not None:
            return self._borrow.weight
        return float(self._estimand.trial.entry.any() and bool(self.outcome_model_))

    def predict(self, X: TableLike, regime: Regime | str | None = None) -> Floats:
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
        trial = self._estimand.trial
        if regime is not None:
            (regime,) = self._named([regime]).values()
        new = self._baseline.fill(read_trial(trial.design, X, partial=True), X)
        asked = new, regime, self._analysis.settings, self._fell_back
        expected = expected_outcomes(trial, *asked)
        weight = self._borrow.weight
        if weight is not None:
            alone = expected_outcomes(trial.take(trial.entry == 0), *asked)
            expected = alone + weight * (expected - alone)
        expected = Rounding.of(trial.y).means(expected)
        return np.clip(expected, 0, 1) if self._analysis.binary else expected

    def score(self, X: TableLike, y: OutcomeLike, sample_weight: ArrayLike | None = None) -> float:
        """Give the R² of `predict` among those whose outcome was observed."""
        from sklearn.metrics import r2_score

        check_is_fitted(self)
        outcome = read_trial(self._estimand.trial.design, X, y, partial=True).y
        seen = ~np.isnan(outcome)
        if seen.sum() < 2:
            raise Kind.TOO_FEW.error(
                f"score needs at least two observed outcomes, but y has {seen.sum()}.",
                "Use larger folds, or a splitter from smarterlearn.model_selection.",
            )
        weights = None if sample_weight is None else np.asarray(sample_weight)[seen]
        return float(r2_score(outcome[seen], self.predict(X)[seen], sample_weight=weights))

    def diagnostics(self) -> Diagnostics:
        """Tabulate paths, dropouts, effective sample sizes and checks of the enrichment sample."""
        check_is_fitted(self)
        return diagnose(self._estimand, self._analysis.settings)

    def _check_weighted(self) -> None:
        if self.cov_type == "bootstrap":
            raise Kind.UNSUPPORTED.error(
                "sample_weight cannot be combined with " + Argument("cov_type", "bootstrap") + ".",
                "Use the default, " + Argument("cov_type", "small_sample") + ".",
            )

    def _check_imputable(self) -> None:
        if self.borrowing == "adaptive":
            raise Kind.UNSUPPORTED.error(
                Argument("borrowing", "adaptive")
                + " cannot be combined with imputation, whose models use an enrichment sample in "
                "full.",
                "Use one or the other: method='aipw' handles dropouts without imputation.",
            )

    def _prepare_imputation(self, observed: Trial) -> OutcomeDescription:
        # Normal draws for a skewed outcome can be negative, which would hide what kind it is.
        kind = outcome_kind(observed.y)
        self._judged = None if kind.name == "binary" else kind
        return OutcomeDescription()

    def _analysed_part(self, completed: Trial) -> Trial:
        last = completed.outcome_names[-1:]
        return replace(completed, outcomes=completed.outcomes[:, -1:], outcome_names=last)

    def _for_resamples(self) -> Self:
        quick = super()._for_resamples()
        quick.cov_type = "sandwich"
        return quick

    def _lightened(self) -> SimpleNamespace:
        return SimpleNamespace(values_=self.values_)

    def _summary_arguments(self, summary: str | None) -> dict[str, str]:
        if summary not in (None, "final"):
            remedy = "Wrap a WeightedReplicatedGEE for summaries of the curves."
            raise must_be("summary", "'final' for a SMARTERValue", summary, remedy)
        return {}

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True
        return tags


@lru_cache(maxsize=8)
def _embedded_span(design: SMARTDesign) -> Floats | None:
    """Kept between fits, because a simulation fits one design thousands of times."""
    return structure.span(design, design.embedded_regimes())


def dropout_predictors(fitted: SMARTERValue) -> tuple[Column, ...]:
    """The columns that only the allowance for missing outcomes used."""
    return fitted._predictors
