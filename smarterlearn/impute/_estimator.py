"""An estimator fitted to many imputations of a trial."""

from collections.abc import Callable, Mapping, Sequence
from operator import attrgetter, methodcaller
from typing import TYPE_CHECKING, Any, Literal, Self, TypeVar, cast, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from smarterlearn._estimator import PerStageMixin, RegimesLike, TrialEstimator, record_input
from smarterlearn._messages import Kind, check_count, check_option
from smarterlearn._options import Scale
from smarterlearn._sklearn import MetaEstimatorMixin, RegressorMixin
from smarterlearn._types import Column, Floats, OutcomeLike, RandomStateLike, TableLike
from smarterlearn.impute._analysis import ImputedAnalysis
from smarterlearn.impute._draws import ImputationModels
from smarterlearn.impute._export import completed_frame
from smarterlearn.impute._results import ImputationResults, run
from smarterlearn.impute._setup import (
    check_estimator,
    observed_levels,
    overview,
    read_pattern,
    warn_of_unknown_transitions,
)
from smarterlearn.inference import Estimates
from smarterlearn.trajectories import CurveSummary, visit_schedule
from smarterlearn.trial import Regime, SMARTDesign, as_frame

#: How the variance of a pooled estimate is found.
PoolingVariance = Literal["auto", "rubin", "bootstrap"]
_Method = TypeVar("_Method", bound=Callable[..., object])


def _wraps(name: str) -> Callable[[_Method], _Method]:
    """Offer a method only if the wrapped estimator has it."""
    return available_if(lambda self: hasattr(self.estimator, name))


class MultipleImputation(MetaEstimatorMixin, RegressorMixin, PerStageMixin, TrialEstimator):
    r"""Impute a trial's missing values many times, fit an estimator to each, and pool the results.

    Columns are imputed in the order in which they were measured. A missing randomization is drawn
    from the design's probabilities, and a missing choice at an observational stage from a model
    of its history. Nobody gets a treatment that the design does not offer them. Enrichment
    participants inform the models of what follows their entry. The results are valid if values are
    missing at random given the design's columns and the other visits.

    Parameters
    ----------
    estimator : WeightedReplicatedGEE or SMARTERValue
        Its results are offered under the same names, pooled.
    n_imputations : int
        The number of completed data sets.
    models : dict, str or scikit-learn model, optional
        By column, or one for all the outcomes: "normal", "count" (negative binomial), "categorical"
        (logistic), "matching" (predictive mean matching), a regressor to match on, or a classifier.
        By default outcomes follow the estimator's family, text and two-valued columns are
        categorical, and other covariates are matched. A model may select by name among the columns
        that precede its own, and one in a dict is tuned as ``models__<column>__<parameter>``.
    times : list of float or str, optional
        Lets `y` hold earlier visits for a `SMARTERValue`, at these times. They help to impute the
        last one, which is the outcome.
    transition_times : dict, optional
        Where people move to a stage at different times: by treatment column, the stage's covariate
        that says when, on the scale of the visits. It may be blank for those who never move.
    variance : {"auto", "rubin", "bootstrap"}
        Rubin's rules, or resampling participants and imputing each resample afresh. "auto" is the
        bootstrap if there is an enrichment sample, for which Rubin's variance is too large.
    n_resamples : int
        The number of bootstrap resamples. Each is imputed twice.
    n_iterations : int
        The rounds of chained equations for blanks that have measurements after them. Dropout alone
        needs none.
    random_state : int, Generator or None
        Also seeds the imputation models, and an estimator that has no seed of its own.
    n_jobs : int, optional
        Parallel workers. Results do not depend on their number.

    Attributes
    ----------
    estimators_ : list
        The fit to each completed data set. There is just one if nothing was missing.
    missing_ : DataFrame
        By column, in time order: the number of blanks, how many of them have later measurements,
        and the model. For a treatment, blanks include everyone whose history is unknown.

    See Also
    --------
    smarterlearn.impute.pool : Rubin's rules for data sets that were imputed elsewhere.
    smarterlearn.impute.missing_information : How much the missing values cost.

    Notes
    -----
    With estimates :math:`Q_j` and covariances :math:`U_j` from :math:`m` completed data sets, the
    pooled estimate is the mean of the :math:`Q_j`. Rubin's rules give it the covariance

    .. math:: T = \bar U + (1 + 1/m) B,

    where :math:`B` is the sample covariance of the :math:`Q_j`. The bootstrap gives it

    .. math:: T = (S - W/2)_+ + B/m,

    where :math:`S` is the covariance of the resamples' means over their two imputations,
    :math:`W` is the covariance within resamples, and the difference is raised to 0 along the axes
    where it is negative. Ratios are pooled on the log scale.

    References
    ----------
    Rubin (1987). Multiple Imputation for Nonresponse in Surveys. Wiley.

    Barnard and Rubin (1999). Small-sample degrees of freedom with multiple imputation.
    Biometrika 86, 948-955.

    von Hippel and Bartlett (2021). Maximum likelihood multiple imputation: faster imputations and
    consistent standard errors without posterior draws. Statistical Science 36, 400-420.

    Examples
    --------
    >>> from smarterlearn import WeightedReplicatedGEE
    >>> from smarterlearn.datasets import make_autism
    >>> trial = make_autism(200, dropout=0.3, random_state=0)
    >>> gee = WeightedReplicatedGEE(trial.design, times=trial.times, correlation="ar1")
    >>> model = MultipleImputation(gee, random_state=0).fit(trial.data, trial.data[trial.outcomes])
    >>> list(model.missing_.index)
    ['Y12', 'R', 'A2', 'Y24', 'Y36']
    >>> model.auc(average=True).best_set()
    ['(-1)']
    """

    _multi_output = True
    _per_stage = ("models",)

    if TYPE_CHECKING:
        estimators_: list[Any]
        missing_: pd.DataFrame

    def __init__(
        self,
        estimator: TrialEstimator,
        *,
        n_imputations: int = 20,
        models: ImputationModels | None = None,
        times: Sequence[float | str] | None = None,
        transition_times: Mapping[Column, Column] | None = None,
        variance: PoolingVariance = "auto",
        n_resamples: int = 200,
        n_iterations: int = 5,
        random_state: RandomStateLike = None,
        n_jobs: int | None = None,
    ) -> None:
        self.estimator = estimator
        self.n_imputations = n_imputations
        self.models = models
        self.times = times
        self.transition_times = transition_times
        self.variance = variance
        self.n_resamples = n_resamples
        self.n_iterations = n_iterations
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: TableLike, y: OutcomeLike, sample_weight: ArrayLike | None = None) -> Self:
        """Impute and fit. `X` and `y` are as for the estimator, but covariates may be blank."""
        if sample_weight is not None:
            self._check_weighted()
        check_estimator(self.estimator)
        check_option("variance", self.variance, get_args(PoolingVariance))
        imputations = check_count("n_imputations", self.n_imputations, 2)
        resamples = check_count("n_resamples", self.n_resamples, 10)
        iterations = check_count("n_iterations", self.n_iterations)
        estimator = clone(self.estimator)
        pattern = read_pattern(estimator, X, y, self.times, self.models, self.transition_times)
        warn_of_unknown_transitions(pattern)
        blanks, enriched = pattern.missing.any(), pattern.trial.entry.any()
        if blanks and enriched and self.variance == "rubin":
            Kind.MISSING_DATA.warn(
                "With an enrichment sample, Rubin's rules overstate the variance and hide what "
                "the sample adds.",
                "Use variance='auto', which is the bootstrap here.",
            )
        wanted = self.variance == "auto" and enriched and blanks
        bootstrap = wanted or self.variance == "bootstrap"
        self._results = run(
            ImputedAnalysis(estimator, pattern, iterations),
            imputations if blanks or bootstrap else 1,
            resamples if bootstrap else 0,
            self.random_state,
            self.n_jobs,
        )
        self.estimators_ = [replicate.fits[0] for replicate in self._results.imputations]
        self.missing_ = overview(pattern)
        cluster = pattern.trial.design.cluster
        self._cluster = None if cluster is None else as_frame(X)[cluster].array.copy()
        record_input(self, X)
        return self

    def _treatments(self) -> dict[str, Column]:
        """`models` goes by the columns that it imputes, so a shared one is not split by stage."""
        return {}

    @property
    def _fitted(self) -> ImputationResults:
        check_is_fitted(self, "estimators_")
        return self._results

    @property
    def _fits(self) -> list[Any]:
        return [replicate.fits[0] for replicate in self._fitted.imputations]

    @property
    def design(self) -> SMARTDesign:  # type: ignore[override]
        """The wrapped estimator's design."""
        return self.estimator.design

    def completed_data(self) -> list[pd.DataFrame]:
        """List the completed data sets: the design's columns and the outcomes, indexed like `X`.

        A treatment stays blank for those who had no choice of it.
        """
        trials = (replicate.trial for replicate in self._fitted.imputations)
        return [completed_frame(trial, self._cluster) for trial in trials if trial is not None]

    def pool(self, result: Callable[[Any], Estimates]) -> Estimates:
        """Pool any result of the estimator.

        Parameters
        ----------
        result : callable
            Takes a fitted estimator and returns `Estimates`, as in
            ``lambda fit: fit.mean().pairwise(scale="odds_ratio")``. With the bootstrap, the same
            resamples are imputed and fitted again for it.
        """
        return self._fitted.pool(result, refit=True)

    @property
    def values_(self) -> Estimates:
        """The pooled regime values of a `SMARTERValue`."""
        return self._fitted.pool(attrgetter("values_"))

    @_wraps("option_means")
    def option_means(
        self, stage: Column | None = None, *, summary: CurveSummary | None = None
    ) -> Estimates:
        """Pool the estimator's `option_means`. `summary` is for a `WeightedReplicatedGEE`."""
        arguments = self.estimator._summary_arguments(summary)
        return self.pool(methodcaller("option_means", stage, **arguments))

    @_wraps("main_effect")
    def main_effect(
        self,
        stage: Column | None = None,
        *,
        scale: Scale = "difference",
        summary: CurveSummary | None = None,
    ) -> Estimates:
        """Pool the estimator's `main_effect`. `summary` is for a `WeightedReplicatedGEE`."""
        arguments = self.estimator._summary_arguments(summary)
        return self.pool(methodcaller("main_effect", stage, scale=scale, **arguments))

    @_wraps("subgroups")
    def subgroups(
        self,
        by: Column | pd.Series,
        stage: Column | None = None,
        regimes: RegimesLike | None = None,
        *,
        scale: Scale = "difference",
    ) -> Estimates:
        """Pool `SMARTERValue.subgroups`. A covariate makes its levels as it was observed."""
        by = observed_levels(self._fitted.analysis.pattern, by)
        result = methodcaller("subgroups", by, stage, regimes, scale=scale)
        return self._fitted.pool(result, refit=True, same_names=False)

    @property
    def coefficients_(self) -> Estimates:
        """The pooled coefficients of a `WeightedReplicatedGEE`."""
        return self._fitted.pool(attrgetter("coefficients_"))

    @property
    def times_(self) -> Floats | None:
        """The visit times of a `WeightedReplicatedGEE`."""
        return self._fits[0].times_

    @_wraps("mean")
    def mean(self, time: float | None = None) -> Estimates:
        """Pool `WeightedReplicatedGEE.mean`."""
        if time is None and self.times_ is not None:
            time = self.times_[-1]
        return self._fitted.pool(methodcaller("mean", time))

    def _period(self, start: float | None, end: float | None) -> tuple[float, float]:
        """Median visit times vary between resamples, so a period is fixed on the first fit."""
        return visit_schedule(self._fits[0]).period(start, end)

    @_wraps("auc")
    def auc(
        self, start: float | None = None, end: float | None = None, average: bool = False
    ) -> Estimates:
        """Pool `WeightedReplicatedGEE.auc`."""
        return self._fitted.pool(methodcaller("auc", *self._period(start, end), average))

    @_wraps("change")
    def change(self, start: float | None = None, end: float | None = None) -> Estimates:
        """Pool `WeightedReplicatedGEE.change`."""
        return self._fitted.pool(methodcaller("change", *self._period(start, end)))

    @_wraps("effect_size")
    def effect_size(self, start: float | None = None, end: float | None = None) -> Estimates:
        """Pool `WeightedReplicatedGEE.effect_size`."""
        return self.pool(methodcaller("effect_size", *self._period(start, end)))

    @_wraps("curves")
    def curves(self, times: Sequence[float] | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """Pool `WeightedReplicatedGEE.curves`."""
        table = self._fits[0].curves(times, alpha)
        columns = table.columns[2:]
        for time, rows in table.groupby("time").groups.items():
            table.loc[rows, columns] = self.mean(time).summary(alpha)[columns].to_numpy()
        return table

    @_wraps("observed_means")
    def observed_means(self) -> pd.DataFrame:
        """Average `WeightedReplicatedGEE.observed_means` over the completed data sets."""
        return sum(fit.observed_means() for fit in self._fits) / len(self._fits)

    def predict(self, X: TableLike, regime: Regime | str | None = None) -> Floats:
        """Average the predictions of the fits."""
        return np.mean([fit.predict(X, regime) for fit in self._fits], axis=0)

    def score(self, X: TableLike, y: OutcomeLike, sample_weight: ArrayLike | None = None) -> float:
        """Average the scores of the fits, on the outcomes that were observed."""
        if self.times is not None and np.ndim(cast(ArrayLike, y)) == 2:
            last = as_frame(y, "y").iloc[:, -1]
            y = last if isinstance(y, pd.DataFrame) else last.to_numpy()
        return float(np.mean([fit.score(X, y, sample_weight) for fit in self._fits]))
