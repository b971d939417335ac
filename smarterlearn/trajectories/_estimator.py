"""The weighted and replicated estimator of regimes' mean trajectories."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Literal, Self, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from smarterlearn._estimator import OutcomeDescription, PerStageMixin, TrialEstimator
from smarterlearn._messages import TrialWarning, check_option, warn
from smarterlearn._models import estimates_probabilities
from smarterlearn._options import (
    Correlation,
    FamilyName,
    GEECovType,
    MissingBaseline,
    Scale,
    Trajectory,
)
from smarterlearn._sklearn import RegressorMixin
from smarterlearn._types import (
    Column,
    Floats,
    OutcomeLike,
    PropensityModels,
    RandomStateLike,
    TableLike,
)
from smarterlearn.inference import Estimates, WaldTest, is_skewed
from smarterlearn.trajectories._cautions import fit_cautions
from smarterlearn.trajectories._gee._equations import Solver
from smarterlearn.trajectories._gee._replication import observed_means
from smarterlearn.trajectories._gee._working_covariance import VarianceStructure
from smarterlearn.trajectories._mean._formula import offset_names
from smarterlearn.trajectories._mean._schedule import Schedule, check_own_times
from smarterlearn.trajectories._results import _diagnostics, _estimands, _main_effects, _predict
from smarterlearn.trajectories._results._fit import TrajectoryFit
from smarterlearn.trajectories._settings import MeanSettings, read_settings
from smarterlearn.trajectories._solve_trial import solve_trial
from smarterlearn.trial import Regime, SMARTDesign, Trial, as_frame, read_trial

if TYPE_CHECKING:
    from statsmodels.genmod.families import Family as StatsmodelsFamily
    from statsmodels.genmod.generalized_estimating_equations import GEEResultsWrapper

#: What a main effect takes of the curves.
CurveSummary = Literal["final", "average", "change"]


class WeightedReplicatedGEE(PerStageMixin, RegressorMixin, TrialEstimator):
    r"""Mean trajectories of the embedded regimes, by weighted and replicated GEE.

    Each participant is copied once for every embedded regime that they agree with, and
    weighted by the inverse probability of their treatments. Visits are correlated within a copy
    only, and the variance adds up each participant's copies.

    Parameters
    ----------
    design : SMARTDesign
        The trial. Repeated measures need a ``start`` on every later stage.
    times : list of float or str, optional
        For each column of `y`, the time of that visit, or the column of `X` that holds each
        person's own time. Not needed for a single outcome.
    trajectory : {"piecewise", "spline", "saturated"}
        Straight lines or splines joined at the stages' starts, or a free mean at each visit.
        Regimes share their mean until they can first differ.
    degree : int, optional
        Of the splines, 2 by default. It is lowered in a piece that has too few visits for it.
    knots : list of float, optional
        Joins beside the stages' starts. By default a spline has one in the middle of each piece
        with at least ``2 * (degree + 1)`` visits.
    formula : str, optional
        A right-hand side that replaces `trajectory`. It can use ``time``, ``regime``, baseline
        columns, and each treatment, which holds the regime's choice: numbers as they are, two text
        labels as +1 and -1, three or more options as sum-to-zero columns, and 0 without a choice.
        Several choices at one stage go by history, as ``A2_0`` and ``A2_1``. A term such as
        ``offset(log(days))`` has its coefficient fixed at 1.
    covariates : list of str, optional
        Baseline columns to adjust for, centred. By default those of the first stage that are not
        columns of `y`; with a formula, none beyond its own.
    family : {"gaussian", "binomial", "poisson"} or statsmodels family
        The link and the variance function.
    correlation : {"independence", "exchangeable", "ar1", "car1", "unstructured"}
        The working correlation. "ar1" counts lags in scheduled visits, "car1" in elapsed time.
        With one outcome in a trial of clusters, "exchangeable" correlates a cluster's people.
    rho : float or array, optional
        Fixes the correlation's parameter (its matrix if unstructured), else estimated.
    variance : {"pooled", "visit", "regime", "visit_and_regime"}
        What the working variance may differ by.
    propensity : dict, optional
        Maps a treatment column to a formula or a classifier that estimates its probabilities from
        that stage's history. By default the design's probabilities are used, and at an
        observational stage a logistic model of the history.
    cov_type : {"small_sample", "sandwich", "CR2", "CR3"}
        "sandwich" is the large-sample variance of geepack and SAS. The default is CR3, with
        degrees of freedom that allow for replication, and counts the error of averaging over
        baseline covariates.
    solver : {"auto", "statsmodels", "batched"}
        "auto" is "statsmodels": `statsmodels.GEE` finds the root from a constant mean, and the
        batched solver, which can shorten a step, takes over with a warning if that fails. They
        agree to 1e-8.
    missing_baseline : {"error", "mean"}
        With "mean", a blank baseline covariate gets the mean of all arms, or the commonest level.
    random_state : int, Generator or None
        For a propensity classifier and the folds of its cross-fitting.

    Attributes
    ----------
    coefficients_ : Estimates
        On the scale of the link.
    times_ : ndarray of shape (n_visits,) or None
        The visit times; their medians where people have their own.
    rho_ : float, ndarray or None
        The working correlation's parameter.
    variances_ : DataFrame of shape (n_visits, n_regimes)
        The working variances, as multiples of the family's variance function.

    See Also
    --------
    smarterlearn.SMARTERValue : Regimes' means of one outcome, allowing for dropouts.
    smarterlearn.impute.MultipleImputation : For missed visits and enrichment samples.

    Notes
    -----
    The coefficients :math:`\beta` solve

    .. math:: \sum_i U_i = 0, \qquad
        U_i = w_i \sum_{a \in C_i} D_{ia}^\top V_a^{-1} \{y_i - \mu_{ia}(\beta)\},

    where :math:`C_i` holds the regimes that person :math:`i` agrees with, :math:`w_i` is one over
    the probability of their treatments, :math:`\mu_{ia}` is the mean at their observed visits,
    :math:`D_{ia} = \partial \mu_{ia} / \partial \beta`, and :math:`V_a` is the working covariance,
    estimated by weighted moments. The plain sandwich is :math:`J^{-1} \sum_i U_i U_i^\top J^{-1}`,
    with :math:`J = \sum_i w_i \sum_a D_{ia}^\top V_a^{-1} D_{ia}`; a cluster's :math:`U_i` are
    added up first. CR2 and CR3 correct each unit's residuals for its leverage.

    References
    ----------
    Lu, Nahum-Shani, Kasari, Lynch, Oslin, Pelham, Fabiano and Almirall (2016). Comparing dynamic
    treatment regimes using repeated-measures outcomes: modeling considerations in SMART studies.
    Statistics in Medicine 35(10), 1595-1615.

    NeCamp, Kilbourne and Almirall (2017). Comparing cluster-level dynamic treatment regimens using
    sequential, multiple assignment, randomized trials. Statistical Methods in Medical Research
    26(4), 1572-1589.

    Mancl and DeRouen (2001). A covariance estimator for GEE with improved small-sample properties.
    Biometrics 57(1), 126-134.

    Examples
    --------
    >>> from smarterlearn.datasets import make_autism
    >>> trial = make_autism(200, random_state=0)
    >>> model = WeightedReplicatedGEE(trial.design, times=trial.times, correlation="ar1")
    >>> model = model.fit(trial.data, trial.data[trial.outcomes])
    >>> list(model.auc(average=True).pairwise().estimate.index)
    ['(1, 1) - (1, -1)', '(1, 1) - (-1)', '(1, -1) - (-1)']
    """

    _multi_output = True
    _per_stage = ("propensity",)
    _imputation_refusal = None
    #: Whether the observed outcomes are skewed, where those that are fitted have been imputed.
    _skewed: bool | None = None
    #: Then also the largest share of a visit's outcomes that were imputed.
    _imputed_share = 0.0

    if TYPE_CHECKING:
        coefficients_: Estimates
        times_: Floats | None
        rho_: float | Floats | None
        _settings: MeanSettings
        _fit: TrajectoryFit

    missing_baseline: MissingBaseline
    random_state: RandomStateLike

    def __init__(
        self,
        design: SMARTDesign,
        *,
        times: Sequence[float | str] | None = None,
        trajectory: Trajectory = "piecewise",
        degree: int | None = None,
        knots: Sequence[float] | None = None,
        formula: str | None = None,
        covariates: Sequence[Column] | None = None,
        family: "FamilyName | StatsmodelsFamily" = "gaussian",
        correlation: Correlation = "independence",
        rho: ArrayLike | None = None,
        variance: VarianceStructure = "pooled",
        propensity: PropensityModels | None = None,
        cov_type: GEECovType = "small_sample",
        solver: Solver = "auto",
        missing_baseline: MissingBaseline = "error",
        random_state: RandomStateLike = None,
    ) -> None:
        self.design = design
        self.times = times
        self.trajectory = trajectory
        self.degree = degree
        self.knots = knots
        self.formula = formula
        self.covariates = covariates
        self.family = family
        self.correlation = correlation
        self.rho = rho
        self.variance = variance
        self.propensity = propensity
        self.cov_type = cov_type
        self.solver = solver
        self.missing_baseline = missing_baseline
        self.random_state = random_state

    def _baseline_columns(self, trial: Trial) -> list[Column]:
        if self.missing_baseline != "mean":
            return []
        estimated = estimates_probabilities(self.design, self.propensity)
        return read_settings(self).fillable(trial, estimated)

    def _fit_once(self, trial: Trial) -> None:
        self._fit_trial(trial)
        warn(*fit_cautions(self, trial))

    def _read(self, X: TableLike, y: OutcomeLike) -> Trial:
        settings = read_settings(self)
        extra = settings.extra(as_frame(X).columns if settings.formula_names else ())
        trial = read_trial(self.design, X, y, visits=True, extra=extra)
        check_own_times(settings.times, trial)
        return trial

    def _fit_trial(self, trial: Trial) -> Self:
        settings = read_settings(self)
        fit = solve_trial(self, settings, trial)
        self._settings, self._fit = settings, fit
        coefficients = fit.equations.coefficients
        self.coefficients_ = fit.estimates(fit.model.names, coefficients, np.eye(len(coefficients)))
        self.times_ = None if settings.times is None else fit.model.schedule.nominal.copy()
        self.rho_ = fit.equations.working.rho
        return self

    @property
    def _fitted(self) -> TrajectoryFit:
        check_is_fitted(self, "coefficients_")
        return self._fit

    @property
    def results_(self) -> "GEEResultsWrapper":
        """The statsmodels result on the replicated rows, with the covariance of `coefficients_`.

        What would be wrong for weighted rows, such as its ``qic`` or ``aic``, refuses and names
        what to call instead. It is made on first use, by a loop over the participants.
        """
        return self._fitted.results

    @property
    def variances_(self) -> pd.DataFrame:
        """The working variances, visits by regimes."""
        return self._table(self._fitted.equations.working.variances)

    def _table(self, values: Floats) -> pd.DataFrame:
        index = None if self.times_ is None else pd.Index(self.times_, name="time")
        return pd.DataFrame(values.T, index, self._fit.model.choices.names, copy=True)

    def mean(self, time: float | None = None) -> Estimates:
        """Estimate each regime's mean outcome at a time, by default the last visit."""
        model = self._fitted.model
        time = model.schedule.check("time", time, -1)
        when = "" if np.isinf(time) else f" at time {time:g}{_estimands.joined_note(model, time)}"
        return _estimands.by_regime(self._fit, _estimands.at(time), f"Mean{when}.", kind="mean")

    def auc(
        self, start: float | None = None, end: float | None = None, average: bool = False
    ) -> Estimates:
        """Estimate the area under each regime's fitted curve.

        Parameters
        ----------
        start, end : float, optional
            The period, by default from the first visit to the last.
        average : bool
            Divide by the period's length, which gives the mean outcome over it.
        """
        start, end = visit_schedule(self).period(start, end)
        area = _estimands.area(self._fit, start, end)
        if average:
            area = _estimands.LinearSummary(area.times, area.weights / (end - start))
        title = f"{'Average' if average else 'Area under the curve'} from time {start:g} to {end:g}"
        title += f"{_estimands.joined_note(self._fit.model)}."
        return _estimands.by_regime(self._fit, area, title, kind="mean" if average else "area")

    def change(self, start: float | None = None, end: float | None = None) -> Estimates:
        """Estimate each regime's change in mean, by default from the first visit to the last."""
        start, end = visit_schedule(self).period(start, end)
        joined = _estimands.joined_note(self._fit.model, start, end)
        summary = _estimands.at(end).minus(_estimands.at(start))
        title = f"Change from time {start:g} to {end:g}{joined}."
        return _estimands.by_regime(self._fit, summary, title, kind="change")

    def _summary(self, summary: CurveSummary) -> Estimates:
        check_option("summary", summary, get_args(CurveSummary))
        if summary == "final":
            return self.mean()
        return self.auc(average=True) if summary == "average" else self.change()

    def option_means(
        self, stage: Column | None = None, *, summary: CurveSummary = "final"
    ) -> Estimates:
        """Average a summary of the curves over the regimes that pick each option of one stage.

        The regimes' other choices count in the proportions of the design. At a later stage these
        are means of everyone, whereas `SMARTERValue.option_means` takes those randomized there.

        Parameters
        ----------
        stage : str, optional
            The stage's treatment column; by default the first.
        summary : {"final", "average", "change"}
            The mean at the last visit, the average over all visits' period, or the change over it.
        """
        return _main_effects.option_means(self._fitted, self._summary(summary), stage)

    def main_effect(
        self,
        stage: Column | None = None,
        *,
        scale: Scale = "difference",
        summary: CurveSummary = "final",
    ) -> Estimates:
        """Compare the `option_means` of one stage, for options offered to the same people.

        Parameters
        ----------
        stage, summary
            As in `option_means`.
        scale : {"difference", "ratio", "odds_ratio"}
        """
        return _main_effects.main_effect(self._fitted, self._summary(summary), stage, scale)

    def effect_size(self, start: float | None = None, end: float | None = None) -> Estimates:
        """Standardize the difference in AUC of every pair of regimes.

        The divisor is the root of the mean of the two regimes' variances of a person's own AUC, by
        the trapezoid rule on the scheduled visits. Standard errors allow for its estimation.
        """
        return _diagnostics.effect_sizes(self._fitted, *visit_schedule(self).period(start, end))

    def curves(self, times: Sequence[float] | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the fitted means with pointwise intervals, one row per regime and time.

        Parameters
        ----------
        times : list of float, optional
            By default a grid that holds every visit and every join of the curve.
        alpha : float
            One minus the confidence level.
        """
        if times is None:
            times = _estimands.grid(self._fitted.model, *visit_schedule(self).period(None, None))
        columns = ["estimate", "std_error", "ci_low", "ci_high"]
        tables = {time: self.mean(time).summary(alpha)[columns] for time in np.ravel(times)}
        table = pd.concat(tables, names=["time", "regime"]).swaplevel().reset_index()
        order = np.arange(len(table)).reshape(len(tables), -1).T.ravel()
        return table.iloc[order].reset_index(drop=True)

    def observed_means(self) -> pd.DataFrame:
        """Tabulate the weighted mean outcome of each regime's followers, visits by regimes."""
        fit = self._fitted
        return self._table(observed_means(fit.equations.blocks, len(fit.model.choices.names)))

    def qic(self) -> float:
        """Compute a weighted QIC: lower is better among mean models of the same data and weights.

        It is the weighted deviance plus twice the trace of the independence information times the
        sandwich covariance, over the number of regimes and the dispersion about `observed_means`.
        """
        return _diagnostics.qic(self._fitted)

    def lack_of_fit(self) -> WaldTest:
        """Test this model against the saturated one, which has a free mean at every visit.

        Returns
        -------
        WaldTest
            With `statistic`, `df`, `df_denominator` and `p_value`.
        """
        return _diagnostics.lack_of_fit(self._fitted)

    def predict(self, X: TableLike, regime: Regime | str | None = None) -> Floats:
        """Predict each row's mean at every visit: rows by visits, or a vector for one outcome.

        Parameters
        ----------
        X : DataFrame
            Baseline columns are enough.
        regime : Regime or str, optional
            An embedded regime. By default, the average over those that a row's treatments agree
            with.
        """
        fit = self._fitted
        extra = self._settings.extra(fit.model.columns)
        trial = read_trial(fit.model.choices.design, X, extra=extra, partial=True)
        means = _predict.predict(fit, self._baseline.fill(trial, X), regime)
        return means[:, 0] if means.shape[1] == 1 else means

    def score(self, X: TableLike, y: OutcomeLike, sample_weight: ArrayLike | None = None) -> float:
        """Compute R² on the replicated rows, weighted by the design's probabilities."""
        fit = self._fitted
        extra = self._settings.extra(fit.model.columns)
        trial = read_trial(fit.model.choices.design, X, y, visits=True, extra=extra)
        trial = self._baseline.fill(fit.model.schedule.matched(trial))
        check_own_times(self._settings.times, trial)
        weights = _predict.read_sample_weight(sample_weight, trial.n)
        trial_only = trial.entry == 0
        return _predict.r_squared(fit, trial.take(trial_only), weights[trial_only])

    def _prepare_imputation(self, observed: Trial) -> OutcomeDescription:
        settings = read_settings(self)
        settings.family.check(observed)
        # Normal draws for a skewed outcome can be negative, which would hide what kind it is.
        self._skewed = is_skewed(observed.outcomes)
        missed = np.isnan(observed.outcomes[observed.entry == 0])
        self._imputed_share = float(missed.mean(axis=0).max()) if missed.size else 0.0
        exposures = () if self.formula is None else offset_names(self.formula)
        return OutcomeDescription(settings.family.name, settings.times, exposures)

    def _analysed_part(self, completed: Trial) -> Trial:
        return completed.take(completed.entry == 0) if completed.entry.any() else completed

    def _imputation_cautions(self, completed: Trial) -> Iterable[TrialWarning]:
        return fit_cautions(self, self._analysed_part(completed))

    def _for_resamples(self) -> Self:
        quick = super()._for_resamples()
        quick.cov_type, quick.solver = "sandwich", "batched"
        return quick

    def _lightened(self) -> Self:
        self._fit = self._fit.without_rows()
        return self


def visit_schedule(fitted: WeightedReplicatedGEE) -> Schedule:
    """The visits to which an estimator was fitted."""
    return fitted._fitted.model.schedule


def adjusted_for(fitted: WeightedReplicatedGEE) -> tuple[Column, ...]:
    """The covariates that entered a fit, in its mean model or in its estimated weights."""
    return fitted._fitted.adjusted_for
