"""The estimator of regimes' survival."""

from collections.abc import Callable, Mapping, Sequence, Sized
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from smarterlearn._estimator import RegimesLike, TrialEstimator
from smarterlearn._messages import Argument, Kind, is_number, listing, must_be, warn
from smarterlearn._options import COV_TYPE, CovType, MissingBaseline
from smarterlearn._types import Column, Floats, Ints, OutcomeLike, TableLike
from smarterlearn.inference import Estimates, OptionsLike, read_levels
from smarterlearn.survival._analysis import SurvivalAnalysis
from smarterlearn.survival._censoring import read_censoring_covariates
from smarterlearn.survival._codes import Role, read_event_codes, warn_if_reversed
from smarterlearn.survival._curve import ProductLimit
from smarterlearn.survival._dropout_check import selective_dropout
from smarterlearn.survival._groups import WeightedGroups
from smarterlearn.survival._measures import Measure, check_time
from smarterlearn.survival._pseudo import pseudo_outcomes
from smarterlearn.survival._results import SurvivalCurves
from smarterlearn.survival._subgroups import subgroups
from smarterlearn.survival._times import follow_up, read_survival, time_columns
from smarterlearn.survival._weights import read_covariates
from smarterlearn.trial import (
    Regime,
    SMARTDesign,
    Trial,
    check_design,
    follow,
    read_trial,
    structure,
    warn_if_learned_from,
)


class SMARTSurvival(TrialEstimator, SurvivalCurves):
    r"""Estimate and compare the survival curves of regimes, from censored times.

    `y` has two columns, the time from the first randomization and then the event (1, or 0 if
    censored, unless `event_codes` says otherwise), or is scikit-survival's structured array.
    Censoring must be unrelated to prognosis, given `censoring_covariates`.

    Someone whose follow-up ended before a decision has a blank time, history and treatment there,
    and counts for every regime followed so far. Someone who left at a decision has its time and
    history but no treatment, and is censored there; those who stayed carry their weight.

    Parameters
    ----------
    design : SMARTDesign
    regimes : list of Regime or str, optional
        The regimes to follow, or names of embedded ones. By default, all the embedded regimes.
        An empty list fits for `by_option` and `subgroups` alone, in a design of any size.
    decision_times : dict, optional
        For each later treatment, the column of times at which people reached that decision. A
        stage that is left out uses its `start`.
    covariates : list of str
        Covariates of the design, each used from its own stage on. The chances of each treatment
        and of staying for it are then fitted on each path, which removes chance imbalance.
    cov_type : {"small_sample", "sandwich"}
        "sandwich" is the large-sample variance from the influence function. The default corrects
        each term for its leverage, and uses t and F.
    missing_baseline : {"error", "mean"}
        "mean" fills blanks in the first stage's covariates with their mean over all arms.
    event_codes : dict, optional
        The code, or list of codes, of each role in the second column of `y`: "event", and any of
        "competing", "censored" and "dropout". Every code needs one role. A dropout is censored,
        and set apart for the censoring weights. For CDISC's CNSR it is
        ``{"event": 0, "censored": [1, 2]}``.
    censoring_covariates : list of str
        Columns of the design that predict both dropout and the outcome. A Cox model of dropout,
        stratified by treatment path, then weighs those who stay (Robins and Finkelstein, 2000).
        Without the role "dropout", it is a model of all censoring.

    Attributes
    ----------
    horizon_ : float
        The last time at which every regime has someone at risk.
    notes_ : list of str
        Which codes were events, and how the weights were made. Results print these.

    See Also
    --------
    smarterlearn.survival.SurvivalCurves : The summaries and comparisons of a fit.
    smarterlearn.SMARTERValue : Regimes' means of an outcome that is not censored.

    Notes
    -----
    Let :math:`p_{ik}` be the probability of the treatment that person :math:`i` got at time
    :math:`\tau_{ik}`, and :math:`r_{ik}` the share of those due on the same path who were
    randomized. While they are followed, their weight for regime :math:`d` is

    .. math:: w_i(t) = \prod_{k:\, \tau_{ik} < t} \frac{1\{A_{ik} = d_k\}}{p_{ik} r_{ik}},

    where the first randomization always counts. With :math:`dN_i(s) = 1` for an event at
    :math:`s`, the curve is the weighted product limit

    .. math:: \hat S(t) = \prod_{s \le t}
        \left(1 - \frac{\sum_i w_i(s)\, dN_i(s)}{\sum_i w_i(s)}\right).

    Hazard ratios and log-rank tests come from a Cox model on the regimes' stacked risk sets. All
    variances are sums of squares of each person's or cluster's influence, so they allow for the
    weights and for people whom regimes share.

    References
    ----------
    Guo and Tsiatis (2005). A weighted risk set estimator for survival distributions in two-stage
    randomization designs with censored survival data. International Journal of Biostatistics 1(1).

    Robins and Finkelstein (2000). Correcting for noncompliance and dependent censoring in an AIDS
    clinical trial with inverse probability of censoring weighted (IPCW) log-rank tests. Biometrics
    56(3), 779-788.

    Tsiatis and Davidian (2024). A generalized logrank-type test for comparison of treatment
    regimes in sequential multiple assignment randomized trials. Biometrics 80(4), ujae139.

    Examples
    --------
    >>> from smarterlearn.datasets import make_survival
    >>> trial = make_survival(n=400, random_state=0)
    >>> model = SMARTSurvival(trial.design, decision_times={"A2": "decision_time"})
    >>> model.fit(trial.data, trial.data[["time", "event"]]).survival(12).estimate.round(2)
    (1, 1)      0.67
    (1, -1)     0.62
    (-1, 1)     0.50
    (-1, -1)    0.41
    Name: estimate, dtype: float64
    """

    _multi_output = True
    _imputation_refusal = (
        "Times to an event are not imputed. It treats dropouts as censored, and fills "
        "blank baseline covariates with missing_baseline='mean'."
    )

    def __init__(
        self,
        design: SMARTDesign,
        regimes: RegimesLike | None = None,
        *,
        decision_times: Mapping[Column, Column] | None = None,
        covariates: Sequence[Column] = (),
        cov_type: CovType = "small_sample",
        missing_baseline: MissingBaseline = "error",
        event_codes: Mapping[str, Any] | None = None,
        censoring_covariates: Sequence[Column] = (),
    ) -> None:
        self.design = design
        self.regimes = regimes
        self.decision_times = decision_times
        self.covariates = covariates
        self.cov_type = cov_type
        self.missing_baseline = missing_baseline
        self.event_codes = event_codes
        self.censoring_covariates = censoring_covariates

    def _read(self, X: TableLike, y: OutcomeLike) -> Trial:
        design = check_design(self.design)
        COV_TYPE.check(self.cov_type)
        read_covariates(design, self.covariates)
        read_censoring_covariates(design, self.censoring_covariates)
        codes = read_event_codes(self.event_codes)
        trial = read_survival(design, X, y, time_columns(design, self.decision_times), codes)
        if not np.isin(trial.y, (Role.EVENT, Role.COMPETING)).any():
            name = trial.outcome_names[1]
            raise Kind.OUTCOME.error(
                f"Column {name!r} has no events: {codes.tally(name, trial.y.astype(np.intp))}",
                "Code an event as 1 and a censored time as 0, or say which code is the event in "
                + Argument("event_codes")
                + ".",
                column=name,
            )
        return trial

    def _screen(self, trial: Trial) -> None:
        codes, (first, *later) = read_event_codes(self.event_codes), trial.design.stages
        # Where the event triggers a stage, the outcome is that stage's time and its response.
        clocks = time_columns(trial.design, self.decision_times).values()
        triggers = {*clocks, *(c for stage in later for c in structure.tailoring(stage))}
        triggers -= set(first.covariates)
        declared = {c for stage in trial.design.stages for c in stage.covariates} - triggers
        for j, name in enumerate(trial.outcome_names):
            if name in declared and (
                (j == 1 and codes.stated)
                or np.array_equal(trial.columns[name], trial.outcomes[:, j])
            ):
                raise Kind.LEAKAGE.error(
                    f"Column {name!r} is part of the outcome, and also a covariate of the design.",
                    "Take it out of the covariates: it was not known before the treatment.",
                    column=name,
                )
        warn_if_reversed(trial.outcome_names[1], codes)
        # The shared checks take the last column for the outcome, which here is the time.
        outcomes = np.column_stack([trial.y == Role.EVENT, trial.outcomes[:, 0]])
        columns = {name: v for name, v in trial.columns.items() if name not in triggers}
        names = trial.outcome_names[::-1]
        super()._screen(replace(trial, columns=columns, outcomes=outcomes, outcome_names=names))

    def _fill_baseline(self, trial: Trial) -> Trial:
        filled = super()._fill_baseline(trial)
        self._unfilled = {column: trial.columns[column] for column in self._baseline.counts}
        return filled

    def _fit_once(self, trial: Trial) -> None:
        self._fit_trial(trial)
        if not self._analysis.censoring_covariates:
            warn(*selective_dropout(trial, self._analysis.follow_up))

    def _fit_trial(self, trial: Trial) -> Self:
        unlisted = isinstance(self.regimes, Sized) and len(self.regimes) == 0
        regimes = {} if unlisted else structure.named_regimes(self.design, self.regimes)
        for regime in regimes.values():
            warn_if_learned_from(regime, trial)
        columns = time_columns(self.design, self.decision_times)
        codes = read_event_codes(self.event_codes)
        followed, doubts = follow_up(trial, columns, codes)
        analysis = SurvivalAnalysis(
            trial,
            followed,
            columns,
            read_covariates(self.design, self.covariates),
            corrected=self.cov_type == "small_sample",
            notes=self._baseline.notes,
            codes=codes,
            censoring_covariates=read_censoring_covariates(self.design, self.censoring_covariates),
        )
        self._hold(analysis.regimes(regimes))
        self._analysis, self._regimes = analysis, regimes
        warn(*doubts, *(note for note in self._groups.notes if isinstance(note, Warning)))
        return self

    @property
    def _held(self) -> WeightedGroups:
        check_is_fitted(self)
        return self._groups

    def by_option(
        self, stage: Column | None = None, *, options: OptionsLike | None = None
    ) -> SurvivalCurves:
        """Give the curves of one stage's options, among those randomized there: its main effect.

        Time runs from that decision, and later treatments fall as the design randomizes them.

        Parameters
        ----------
        stage : str, optional
            The stage's treatment column; by default the first.
        options : list or dict, optional
            Compare only these, among all whose history offered every one. A dict gives names to
            groups of treatments, each of which then counts as one option.
        """
        k = self._stage(stage)
        groups = self._analysis.options(k, options)
        if k > 0 or options is not None:
            warn(*groups.censoring_cautions)  # These people have a model of their own.
        return SurvivalCurves()._hold(groups)

    def subgroups(
        self,
        by: Column | pd.Series,
        stage: Column | None = None,
        regimes: RegimesLike | None = None,
        *,
        time: float | None = None,
        horizon: float | None = None,
        options: OptionsLike | None = None,
    ) -> Estimates:
        """Estimate one comparison at each level of a column: by default, a hazard ratio.

        Each level is analysed on its own, with the first option or regime against the second. The
        result's `test_equal` is the test of interaction, and its `n` the number of participants
        behind each row. With over two options or regimes there is a row for each level and pair.

        Parameters
        ----------
        by : str or Series
            A column that the design places before the randomization, or any other as a Series
            with the fitted table's index. A number with over two values is cut at its median;
            give codes a categorical dtype. Blanks are left out, with a warning.
        stage : str, optional
            Compare the options of this treatment column, as `by_option` does; by default the first.
        regimes : list of Regime or str, optional
            Compare these regimes instead.
        time, horizon : float, optional
            Take the difference in survival at this time, or in restricted means to this horizon.
            With competing events, take it in cumulative incidence or in time lost.
        options : list or dict, optional
            The options to compare, as in `by_option`.
        """
        k, analysis = self._stage(stage), self._analysis
        if time is not None and horizon is not None:
            raise Kind.ARGUMENT.error("Give a time for survival or a horizon, but not both.")
        within: Callable[[Ints | None], WeightedGroups] = partial(analysis.options, k, options)
        if regimes is not None:
            named = self._named(regimes)
            if len(named) < 2 or stage is not None or options is not None:
                raise Kind.ARGUMENT.error(
                    "Subgroups compare either the options of one stage, or two or more regimes.",
                    "List both sides in " + Argument("regimes") + ", and no stage or options.",
                )
            within = partial(analysis.regimes, named)
        compared = analysis.trial.stages[k].randomized | (regimes is not None)
        if options is not None:
            compared &= analysis.eligible(k, options)
        levels = read_levels(analysis.trial, by, k, compared, self._unfilled)
        measure = None
        if time is not None:
            measure = Measure(time, incidence=analysis.codes.competing)
        elif horizon is not None:
            measure = Measure(horizon, area=True, incidence=analysis.codes.competing)
        return subgroups(within, levels, measure)

    def _stage(self, stage: Column | None) -> int:
        check_is_fitted(self)
        return 0 if stage is None else structure.position(self._analysis.trial.design, stage)

    def _named(self, regimes: RegimesLike) -> dict[str, Regime]:
        """Regimes, among which names may be those of fitted or of embedded ones."""
        if isinstance(regimes, list | tuple):
            fitted = {name: Regime(r.rules, name) for name, r in self._regimes.items()}
            regimes = [fitted.get(r, r) if isinstance(r, str) else r for r in regimes]
        return structure.named_regimes(self._analysis.trial.design, regimes)

    def pseudo_outcomes(self, horizon: float) -> pd.Series:
        """Give each training row one number whose mean, under any regime, is the restricted mean.

        Any learner, and `SMARTERValue`, takes it as `y`. It is blank for those who left at a
        decision. Their design must list the blank history of those whose follow-up ended before a
        decision as not randomized, as in ``{0: [1, -1], 1: None, None: None}``, and should declare
        the decision time as a covariate.

        With competing events its mean is the horizon less the `time_lost`.

        Parameters
        ----------
        horizon : float
            The end of the time that counts. Where few are still followed, it makes noisy outcomes.
        """
        check_is_fitted(self)
        if not is_number(horizon) or horizon <= 0:
            raise must_be("horizon", "a number above 0", horizon)
        if self._analysis.censoring_covariates:
            raise Kind.UNSUPPORTED.error(
                "Pseudo-outcomes assume that censoring is unrelated to prognosis, so they cannot "
                "be used with " + Argument("censoring_covariates") + ".",
                "Fit again without those, if that assumption will do.",
            )
        values = pseudo_outcomes(self._analysis.follow_up, float(horizon))
        if self._analysis.codes.competing:
            Kind.OUTCOME.warn(
                "Pseudo-outcomes count only the time lost to the event of interest, so a regime "
                "can score well by causing the competing event.",
                "Check the competing event's incidence under the learned regime, or list both "
                "codes as the event.",
            )
        return pd.Series(values, index=self._analysis.trial.index, name="pseudo_outcome")

    def predict(self, X: TableLike, regime: Regime | str | None = None) -> Floats:
        """Give each row the restricted mean to `horizon_` of a regime.

        Parameters
        ----------
        X : DataFrame or array
            Histories, which may stop anywhere.
        regime : Regime or str, optional
            A regime, or the name of a fitted or embedded one. By default, the average over the
            fitted regimes that a row's treatments agree with; NaN if there are none.
        """
        groups = self._fitted if regime is None else self._held
        design = self._analysis.trial.design
        new = self._baseline.fill(read_trial(design, X, partial=True), X)
        if regime is not None:
            if not (isinstance(regime, str) and regime in self._regimes):
                groups = self._analysis.regimes(structure.named_regimes(design, [regime]))
                groups.require_people()
                check_time(groups, "horizon_", self.horizon_)
                regime = groups.names[0]
            return np.full(new.n, groups.curve(groups.position(regime)).areas(self.horizon_)[0])
        means = [groups.curve(g).areas(self.horizon_)[0] for g in range(len(groups.names))]
        agrees = np.column_stack([follow(new, each).agrees[-1] for each in self._regimes.values()])
        count = agrees.sum(axis=1)
        return np.divide(agrees @ means, count, where=count > 0, out=np.full(new.n, np.nan))

    def score(self, X: TableLike, y: OutcomeLike, sample_weight: ArrayLike | None = None) -> float:
        """Give minus the squared gap between the fitted curves and the unadjusted ones of `X`.

        It is averaged over regimes, and over time up to `horizon_`. A curve of `X` stays level
        after its own follow-up ends.
        """
        fitted, analysis = self._fitted, self._analysis
        trial = read_survival(analysis.trial.design, X, y, analysis.columns, analysis.codes)
        followed = follow_up(trial, analysis.columns, analysis.codes)[0]
        new = SurvivalAnalysis(trial, followed, analysis.columns, (), False, codes=analysis.codes)
        groups = new.regimes(self._regimes, lenient=True)
        if sample_weight is not None:
            weights = np.asarray(sample_weight, dtype=float)
            if weights.shape != (trial.n,) or not (np.isfinite(weights) & (weights >= 0)).all():
                problem = f"sample_weight must hold {trial.n} finite numbers of at least 0."
                raise Kind.ARGUMENT.error(problem)
            groups = replace(groups, weights=groups.weights * weights[groups.timeline.person])
        empty = np.isnan(groups.ends)
        if empty.any():
            problem = f"Nobody in these rows follows {listing(np.array(groups.names)[empty])}."
            if empty.all():
                raise Kind.TOO_FEW.error(problem, "Use larger folds.")
            Kind.TOO_FEW.warn(problem, "The score averages over the other regimes.")
        present = np.flatnonzero(~empty).tolist()
        gaps = [_squared_gap(fitted.curve(g), groups.curve(g), self.horizon_) for g in present]
        return -float(np.mean(gaps))


def _squared_gap(a: ProductLimit, b: ProductLimit, horizon: float) -> float:
    """The mean over time, up to `horizon`, of the squared difference between two curves."""
    knots = np.unique(np.concatenate([[0], a.times, b.times]))
    knots = knots[knots < horizon] if horizon else knots[:1]
    widths = np.diff(knots, append=horizon) / horizon if horizon else np.ones(1)
    return float(widths @ (a.at(knots) - b.at(knots)) ** 2)
