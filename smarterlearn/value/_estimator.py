"""The estimator of regime values."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, Self, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from smarterlearn._estimator import OutcomeDescription, PerStageMixin, RegimesLike, TrialEstimator
from smarterlearn._evaluation import (
    Estimand,
    OutcomeKind,
    ValueAnalysis,
    ValueSettings,
    adjustment,
    borrowing_weight,
    expected_outcomes,
    is_learner,
    make_estimand,
    outcome_kind,
    read_models,
    read_strata,
)
from smarterlearn._messages import Argument, Kind, check_alpha, check_count, check_option, must_be
from smarterlearn._models import as_generator
from smarterlearn._options import (
    BORROWING,
    METHOD,
    SCALE,
    Borrowing,
    MissingBaseline,
    Scale,
    ValueCovType,
    ValueMethod,
)
from smarterlearn._sklearn import RegressorMixin
from smarterlearn._types import (
    Column,
    Floats,
    Label,
    ModelOrFormula,
    OutcomeLike,
    PropensityModels,
    RandomStateLike,
    TableLike,
)
from smarterlearn.inference import Estimates
from smarterlearn.trial import (
    Regime,
    SMARTDesign,
    Trial,
    Values,
    read_trial,
    structure,
    warn_if_learned_from,
)
from smarterlearn.value import _main_effects, _sensitivity, _subgroups
from smarterlearn.value._borrow import BorrowingRule
from smarterlearn.value._cautions import warn_of_assumptions
from smarterlearn.value._diagnostics import Diagnostics, diagnose
from smarterlearn.value._shifted import SensitivityTarget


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

    Adaptive borrowing moves the trial's own estimates by :math:`wD`, where :math:`D` is the change
    that the enrichment samples make and :math:`w = \min(1, \max(k - 2, 1) / Q)`. Here :math:`Q`
    is the chi-square statistic of comparability in `diagnostics`, on :math:`k` degrees of freedom.
    The covariance is :math:`w V_1 + (1 - w) V_0 + w^2 DD'`, from those with and without them.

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
    _imputation_refusal = None
    #: The kind of the observed outcomes, where those that are fitted have been imputed.
    _judged: OutcomeKind | None = None

    if TYPE_CHECKING:
        values_: Estimates
        outcome_model_: dict[Column, str]
        _estimand: Estimand
        _analysis: ValueAnalysis
        _borrow: BorrowingRule
        _adjusted: tuple[Column, ...]
        _fell_back: bool
        #: The baseline columns whose blanks were filled, as they were given.
        _unfilled: Mapping[Column, Values]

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
        return super()._read(X, y)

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
        return ValueSettings(
            self.method, models, strata, self.propensity, seed=seed, n_jobs=self.n_jobs
        )

    def _fit_trial(self, trial: Trial) -> Self:
        settings, regimes = self._settings(), structure.named_regimes(self.design, self.regimes)
        for regime in regimes.values():
            warn_if_learned_from(regime, trial)
        estimand = make_estimand(trial, regimes)
        outcome, resamples = self._judged or outcome_kind(trial.y), int(self.n_resamples)
        binary, notes = outcome.name == "binary", self._baseline.notes
        analysis = ValueAnalysis(settings, self.cov_type, resamples, binary, outcome, notes)
        if self.regimes is None:
            span = _embedded_span(self.design)
        else:
            span = structure.span(self.design, list(regimes.values()))
        values, result = analysis.run(estimand, span)
        adaptive = self.borrowing == "adaptive" and trial.entry.any()
        self._borrow = BorrowingRule(borrowing_weight(result) if adaptive else None)
        self.values_ = self._borrow(
            lambda asked: values if asked is estimand else analysis.run(asked, span)[0], estimand
        )
        self.outcome_model_, self._adjusted = result.model_texts, adjustment(result).covariates
        self._estimand, self._analysis, self._fell_back = estimand, analysis, bool(result.fallback)
        warn_of_assumptions(trial, result, comparable=not adaptive)
        return self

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

    def _named(self, regimes: RegimesLike) -> dict[str, Regime]:
        """Regimes by name. A text names a fitted regime, or else an embedded one."""
        design = self._estimand.trial.design
        fitted = structure.named_regimes(design, self.regimes)
        if isinstance(regimes, list | tuple):
            regimes = [
                _as_named(r, fitted[r]) if isinstance(r, str) and r in fitted else r
                for r in regimes
            ]
        return structure.named_regimes(design, regimes)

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

    def _stage(self, stage: Column | None) -> int:
        check_is_fitted(self)
        return 0 if stage is None else structure.position(self._estimand.trial.design, stage)

    def option_means(self, stage: Column | None = None) -> Estimates:
        """Estimate the mean outcome under each option of one stage, among those randomized there.

        Later treatments fall as the design randomizes them, and dropouts are handled as in the
        fit. An enrichment sample counts as randomized from the stage at which it joined. The
        result's `n` holds the number analysed under each option.

        Parameters
        ----------
        stage : str, optional
            The stage's treatment column; by default the first.
        """
        k = self._stage(stage)
        return self._borrow(partial(_main_effects.option_means, k, self._analysis), self._estimand)

    def main_effect(self, stage: Column | None = None, *, scale: Scale = "difference") -> Estimates:
        """Compare the `option_means` of one stage, for options offered to the same people.

        Parameters
        ----------
        stage : str, optional
            The stage's treatment column; by default the first.
        scale : {"difference", "ratio", "odds_ratio"}
        """
        k = self._stage(stage)
        return _main_effects.main_effect(self.option_means(stage), self._estimand.trial, k, scale)

    def subgroups(
        self,
        by: Column | pd.Series,
        stage: Column | None = None,
        regimes: RegimesLike | None = None,
        *,
        scale: Scale = "difference",
    ) -> Estimates:
        """Estimate one comparison at each level of a column.

        Each level is analysed on its own, as the whole trial was. The result's `test_equal` is
        the test of interaction, and its `n` the number of participants behind each row. With over
        two options or regimes there is a row for each level and pair.

        Parameters
        ----------
        by : str or Series
            A column that the design places before the randomization, or any other as a Series
            with the fitted table's index. A number with over two values is cut at its median;
            give codes a categorical dtype. Blanks are left out, with a warning.
        stage : str, optional
            Compare the options of this treatment column; by default the first.
        regimes : list of Regime or str, optional
            Compare these regimes instead.
        scale : {"difference", "ratio", "odds_ratio"}
            For ratios, the interaction is tested on the log scale.
        """
        k, whole, analysis = self._stage(stage), self._estimand, self._analysis
        SCALE.check(scale)
        question = _subgroups.SubgroupAnalysis(analysis, k, scale)
        if regimes is not None:
            named = self._named(regimes)
            if len(named) < 2 or stage is not None:
                raise Kind.ARGUMENT.error(
                    "Subgroups compare either the options of one stage, or two or more regimes.",
                    "List both sides of the comparison in "
                    + Argument("regimes")
                    + ", and no stage.",
                )
            for regime in named.values():
                warn_if_learned_from(regime, whole.trial)
            span = structure.span(whole.trial.design, list(named.values()))
            whole = make_estimand(whole.trial, named)
            question = _subgroups.SubgroupAnalysis(analysis, None, scale, span)
        return _subgroups.subgroups(whole, question, self._borrow, by, self._unfilled)

    def diagnostics(self) -> Diagnostics:
        """Tabulate paths, dropouts, effective sample sizes and checks of the enrichment sample."""
        check_is_fitted(self)
        return diagnose(self._estimand, self._analysis.settings)

    def sensitivity(
        self,
        shifted: _sensitivity.Shifted = "dropouts",
        shifts: Sequence[float] | Floats | None = None,
        *,
        where: Mapping[Column, Label] | None = None,
        alpha: float = 0.05,
        stage: Column | None = None,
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
        stage : str, optional
            Follow the main effect of this treatment column, in place of the regimes' pairs.
        """
        check_is_fitted(self)
        check_option("shifted", shifted, get_args(_sensitivity.Shifted))
        k = None if stage is None else self._stage(stage)
        target = SensitivityTarget(self._estimand, self._analysis, self._borrow.weight, k)
        return _sensitivity.sensitivity(target, shifted, shifts, where, check_alpha(alpha))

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


def _as_named(name: str, regime: Regime) -> Regime:
    """A fitted regime without a name was given one by its place in the list."""
    return regime if regime.name is not None else Regime(regime.rules, name=name)


@lru_cache(maxsize=8)
def _embedded_span(design: SMARTDesign) -> Floats | None:
    """Kept between fits, because a simulation fits one design thousands of times."""
    return structure.span(design, design.embedded_regimes())
