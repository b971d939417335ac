"""An estimator fitted to many imputations of a trial."""

from collections.abc import Callable, Mapping, Sequence
from operator import attrgetter, methodcaller
from typing import TYPE_CHECKING, Any, Literal, Self, cast, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from smarterlearn._estimator import PerStageMixin, RegimesLike, TrialEstimator, record_input
from smarterlearn._messages import Kind, check_count, check_option
from smarterlearn._options import Scale
from smarterlearn._sklearn import MetaEstimatorMixin, RegressorMixin
from smarterlearn._types import Column, Floats, Label, OutcomeLike, RandomStateLike, TableLike
from smarterlearn.impute._analysis import ImputedAnalysis, weighted_visits
from smarterlearn.impute._draws import ImputationModels
from smarterlearn.impute._export import completed_frame
from smarterlearn.impute._pooled import PooledTrajectories, wraps
from smarterlearn.impute._results import ImputationResults, run
from smarterlearn.impute._setup import (
    ImputationSettings,
    cut_for_all,
    imputable_copy,
    observed_levels,
    overview,
    read_pattern,
    read_visit_weights,
    warn_of_unknown_transitions,
)
from smarterlearn.inference import Estimates, OptionsLike
from smarterlearn.trajectories import CurveSummary
from smarterlearn.trial import Regime, SMARTDesign, as_frame, column_names, read_outcome

#: How the variance of a pooled estimate is found.
PoolingVariance = Literal["auto", "rubin", "bootstrap"]


class MultipleImputation(
    PooledTrajectories, MetaEstimatorMixin, RegressorMixin, PerStageMixin, TrialEstimator
):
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
        categorical, and ordinal outcomes and other covariates are matched. A model may select by
        name among the columns that precede its own, and one in a dict is tuned as
        ``models__<column>__<parameter>``.
    times : list of float or str, optional
        Lets `y` hold earlier visits for a `SMARTERValue`, at these times. They help to impute the
        last one, which is the outcome.
    visit_weights : list of float, optional
        With `times`: the outcome is the sum of a person's completed visits times these weights, as
        for a mean over some of them, and not the last visit.
    auxiliary : list of str, optional
        Further columns that predict the missing values, such as another outcome's visits. They may
        have blanks, may follow any randomization, and adjust nothing. Those of a wrapped
        `SMARTERValue` are used in the same way.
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
        visit_weights: Sequence[float] | None = None,
        auxiliary: Sequence[Column] | None = None,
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
        self.visit_weights = visit_weights
        self.auxiliary = auxiliary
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
        estimator, auxiliary = imputable_copy(self.estimator)
        auxiliary += () if self.auxiliary is None else column_names("auxiliary", self.auxiliary)
        check_option("variance", self.variance, get_args(PoolingVariance))
        imputations = check_count("n_imputations", self.n_imputations, 2)
        resamples = check_count("n_resamples", self.n_resamples, 10)
        iterations = check_count("n_iterations", self.n_iterations)
        weights = read_visit_weights(self.visit_weights, self.times)
        settings = ImputationSettings(
            self.times, weights, auxiliary, self.models, self.transition_times
        )
        pattern = read_pattern(estimator, X, y, settings)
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
            ImputedAnalysis(estimator, pattern, iterations, weights),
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
    def design(self) -> SMARTDesign:  # type: ignore[override]
        """The wrapped estimator's design."""
        return self.estimator.design

    def completed_data(self) -> list[pd.DataFrame]:
        """List the completed data sets: the design's columns and the outcomes, indexed like `X`.

        A treatment stays blank for those who had no choice of it.
        """
        trials = (replicate.trial for replicate in self._fitted.imputations)
        levels = self._fitted.analysis.pattern.layout.levels
        return [completed_frame(t, self._cluster, levels) for t in trials if t is not None]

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

    @wraps("option_means")
    def option_means(
        self,
        stage: Column | None = None,
        *,
        summary: CurveSummary | None = None,
        options: OptionsLike | None = None,
    ) -> Estimates:
        """Pool the estimator's `option_means`. `summary` is for a `WeightedReplicatedGEE`."""
        arguments = self.estimator._summary_arguments(summary) | _given(options=options)
        return self.pool(methodcaller("option_means", stage, **arguments))

    @wraps("main_effect")
    def main_effect(
        self,
        stage: Column | None = None,
        *,
        scale: Scale = "difference",
        summary: CurveSummary | None = None,
        options: OptionsLike | None = None,
        reference: Label | None = None,
    ) -> Estimates:
        """Pool the estimator's `main_effect`. `summary` is for a `WeightedReplicatedGEE`."""
        arguments = self.estimator._summary_arguments(summary)
        arguments |= _given(options=options, reference=reference)
        return self.pool(methodcaller("main_effect", stage, scale=scale, **arguments))

    @wraps("subgroups")
    def subgroups(
        self,
        by: Column | pd.Series | pd.Categorical,
        stage: Column | None = None,
        regimes: RegimesLike | None = None,
        *,
        scale: Scale = "difference",
        options: OptionsLike | None = None,
        reference: Regime | Label | None = None,
    ) -> Estimates:
        """Pool `SMARTERValue.subgroups`. A covariate makes its levels as it was observed."""
        by = observed_levels(self._fitted.analysis.pattern, by)
        chosen, cut = _given(options=options, reference=reference), None
        if stage is not None:
            completed = [each.trial for each in self._fitted.imputations if each.trial is not None]
            cut = cut_for_all(completed, by, stage, options)
        result = methodcaller("subgroups", cut or by, stage, regimes, scale=scale, **chosen)
        return self._fitted.pool(result, refit=True, same_names=False)

    def predict(self, X: TableLike, regime: Regime | str | None = None) -> Floats:
        """Average the predictions of the fits."""
        return np.mean([fit.predict(X, regime) for fit in self._fits], axis=0)

    def score(self, X: TableLike, y: OutcomeLike, sample_weight: ArrayLike | None = None) -> float:
        """Average the scores of the fits, on the outcomes that were observed."""
        weights, has_visits = self._fitted.analysis.visit_weights, np.ndim(cast(ArrayLike, y)) == 2
        if weights is not None and has_visits:
            y = weighted_visits(read_outcome(y, X, as_frame(X).index)[0], weights)
        elif self.times is not None and has_visits:
            last = as_frame(y, "y").iloc[:, -1]
            y = last if isinstance(y, pd.DataFrame) else last.to_numpy()
        return float(np.mean([fit.score(X, y, sample_weight) for fit in self._fits]))


def _given(**arguments: Any) -> dict[str, Any]:
    """The arguments that were set."""
    return {name: value for name, value in arguments.items() if value is not None}
