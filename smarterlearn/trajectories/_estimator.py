"""The weighted and replicated estimator of regimes' mean trajectories."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from smarterlearn._estimator import OutcomeDescription, PerStageMixin, TrialEstimator
from smarterlearn._messages import Argument, Kind, TrialWarning, warn
from smarterlearn._models import estimates_probabilities
from smarterlearn._options import (
    Correlation,
    GEECovType,
    GEEFamilyName,
    MissingBaseline,
    Trajectory,
)
from smarterlearn._sklearn import RegressorMixin
from smarterlearn._types import (
    Column,
    Floats,
    Label,
    OutcomeLike,
    PropensityModels,
    RandomStateLike,
    TableLike,
)
from smarterlearn.inference import Estimates, is_skewed
from smarterlearn.trajectories._cautions import fit_cautions
from smarterlearn.trajectories._gee._equations import Solver
from smarterlearn.trajectories._gee._replication import design_of
from smarterlearn.trajectories._gee._working_covariance import VarianceStructure
from smarterlearn.trajectories._mean._formula import offset_names
from smarterlearn.trajectories._mean._schedule import Schedule, check_own_times
from smarterlearn.trajectories._ordinal._fit import OrdinalFit
from smarterlearn.trajectories._ordinal._methods import OrdinalMethods
from smarterlearn.trajectories._ordinal._order import LevelOrder, read_order
from smarterlearn.trajectories._prediction import PredictionMethods
from smarterlearn.trajectories._results._fit import TrajectoryFit
from smarterlearn.trajectories._results._methods import MeanMethods
from smarterlearn.trajectories._settings import MeanSettings, is_ordinal, read_settings
from smarterlearn.trajectories._solve_trial import solve_ordinal_trial, solve_trial
from smarterlearn.trial import SMARTDesign, Trial, as_frame, read_trial

if TYPE_CHECKING:
    from statsmodels.genmod.families import Family as StatsmodelsFamily
    from statsmodels.genmod.generalized_estimating_equations import GEEResultsWrapper


class WeightedReplicatedGEE(
    MeanMethods, OrdinalMethods, PredictionMethods, PerStageMixin, RegressorMixin, TrialEstimator
):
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
    family : {"gaussian", "binomial", "poisson", "ordinal"} or statsmodels family
        The link and the variance function. "ordinal" is the proportional odds model, whose results
        are `odds_ratios`, `probabilities` and `win_odds` in place of means.
    order : list, optional
        The levels of an ordinal outcome, lowest first. By default they are the categories of an
        ordered categorical, or the sorted numbers.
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

    McCullagh (1980). Regression models for ordinal data. Journal of the Royal Statistical Society B
    42(2), 109-142.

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
    _takes_sample_weight = True
    #: The levels of the ordinal outcome that was last read.
    _order: LevelOrder | None = None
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
        _ordinal: OrdinalFit | None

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
        family: "GEEFamilyName | StatsmodelsFamily" = "gaussian",
        order: Sequence[Label] | None = None,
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
        self.order = order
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

    def _check_weighted(self) -> None:
        super()._check_weighted()
        visits = len(read_settings(self).times or [0])
        if self.design.cluster is not None and visits == 1 and self.correlation == "exchangeable":
            raise Kind.UNSUPPORTED.error(
                "sample_weight cannot be combined with a correlation among a cluster's people.",
                "Leave out "
                + Argument("correlation")
                + ": the standard errors allow for the clusters all the same.",
            )

    def _read(self, X: TableLike, y: OutcomeLike) -> Trial:
        settings, order = read_settings(self), None
        extra = settings.extra(as_frame(X).columns if settings.formula_names else ())
        if is_ordinal(self) and not isinstance(y, str | None):
            order = LevelOrder.of(y, read_order(self.order))
            y = order.positions(y, X)
        trial = read_trial(self.design, X, y, visits=True, extra=extra)
        check_own_times(settings.times, trial)
        self._order = None if order is None else order.noting_visits(trial)
        return trial if self._order is None else self._order.with_visits_as_positions(trial)

    def _screen(self, trial: Trial) -> None:
        if self._order is not None:
            self._order.check(trial)
            trial = self._order.as_screened(trial)
        super()._screen(trial)

    def _fit_trial(self, trial: Trial) -> Self:
        settings = read_settings(self)
        if self._order is None:
            fit, ordinal = solve_trial(self, settings, trial), None
        else:
            ordinal = solve_ordinal_trial(self, settings, trial, self._order)
            fit = ordinal.stacked
        self._settings, self._fit, self._ordinal = settings, fit, ordinal
        self.coefficients_ = fit.coefficients()
        self.times_ = None if settings.times is None else fit.model.schedule.nominal.copy()
        self.rho_ = fit.equations.working.rho if ordinal is None else None
        return self

    @property
    def _solved(self) -> TrajectoryFit:
        """The fit, of any family."""
        check_is_fitted(self, "coefficients_")
        return self._fit

    def _mean_fit(self) -> TrajectoryFit:
        check_is_fitted(self, "coefficients_")
        if self._ordinal is not None:
            raise Kind.UNSUPPORTED.error(
                "This call is about means, and the levels of an ordinal outcome have none.",
                "Use odds_ratios(), probabilities(), win_odds(), test_proportional_odds() or "
                "plotting.plot_levels().",
            )
        return self._fit

    def _ordinal_fit(self) -> OrdinalFit:
        check_is_fitted(self, "coefficients_")
        if self._ordinal is None:
            raise Kind.UNSUPPORTED.error(
                "This call is about the levels of an ordinal outcome, but means were fitted.",
                "Fit with "
                + Argument("family", "ordinal")
                + ". For a binary outcome, mean().pairwise(scale='odds_ratio') gives odds ratios.",
            )
        return self._ordinal

    @property
    def results_(self) -> "GEEResultsWrapper":
        """The statsmodels result on the replicated rows, with the covariance of `coefficients_`.

        What would be wrong for weighted rows, such as its ``qic`` or ``aic``, refuses and names
        what to call instead. It is made on first use, by a loop over the participants.
        """
        return self._solved.results

    @property
    def variances_(self) -> pd.DataFrame:
        """The working variances, visits by regimes. Those of an ordinal outcome are all 1."""
        fit = self._solved
        if self._ordinal is None:
            return self._table(fit.equations.working.variances)
        return self._table(np.ones((len(fit.model.choices.names), len(fit.model.schedule.nominal))))

    def _table(self, values: Floats) -> pd.DataFrame:
        index = None if self.times_ is None else pd.Index(self.times_, name="time")
        return pd.DataFrame(values.T, index, self._fit.model.choices.names, copy=True)

    def _prepare_imputation(self, observed: Trial) -> OutcomeDescription:
        settings = read_settings(self)
        missed = np.isnan(observed.outcomes[observed.entry == 0])
        self._imputed_share = float(missed.mean(axis=0).max()) if missed.size else 0.0
        if self._order is not None:
            return OutcomeDescription("ordinal", settings.times, levels=self._order.levels)
        settings.family.check(observed)
        # Normal draws for a skewed outcome can be negative, which would hide what kind it is.
        self._skewed = is_skewed(observed.outcomes)
        exposures = () if self.formula is None else offset_names(self.formula)
        return OutcomeDescription(settings.family.name, settings.times, exposures)

    def _analysed_part(self, completed: Trial) -> Trial:
        return completed.take(completed.entry == 0) if completed.entry.any() else completed

    def _imputation_cautions(self, completed: Trial) -> Iterable[TrialWarning]:
        return fit_cautions(self, self._analysed_part(completed))

    def _compacted(self) -> Self:
        if self._ordinal is None:
            self._fit = self._fit.compacted(partial(design_of, self._fit.model, self._fit.baseline))
        else:
            self._ordinal = self._ordinal.compacted()
            self._fit = self._ordinal.stacked
        self.coefficients_ = self._fit.coefficients()
        return self

    def _for_resamples(self) -> Self:
        quick = super()._for_resamples()
        quick.cov_type, quick.solver = "sandwich", "batched"
        return quick

    def _lightened(self) -> Self:
        self._fit = self._fit.without_rows()
        if self._ordinal is not None:
            self._ordinal = replace(self._ordinal, stacked=self._fit)
        return self


def visit_schedule(fitted: WeightedReplicatedGEE) -> Schedule:
    """The visits to which an estimator was fitted."""
    return fitted._solved.model.schedule


def adjusted_for(fitted: WeightedReplicatedGEE) -> tuple[Column, ...]:
    """The covariates that entered a fit, in its mean model or in its estimated weights."""
    return fitted._solved.adjusted_for
