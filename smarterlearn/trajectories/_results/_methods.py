"""The estimator's methods for the means of an outcome."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, get_args

import numpy as np
import pandas as pd

from smarterlearn._messages import check_option
from smarterlearn._options import Scale
from smarterlearn._types import Column, Floats, Label
from smarterlearn.inference import Estimates, OptionsLike, WaldTest
from smarterlearn.trajectories._gee._replication import observed_means
from smarterlearn.trajectories._results import _diagnostics, _estimands, _main_effects
from smarterlearn.trajectories._results._fit import TrajectoryFit
from smarterlearn.trajectories._results._groups import option_groups

#: What a main effect takes of the curves.
CurveSummary = Literal["final", "average", "change"]


class MeanMethods:
    """What a `WeightedReplicatedGEE` answers under any family but "ordinal"."""

    if TYPE_CHECKING:

        def _table(self, values: Floats) -> pd.DataFrame: ...

        def _mean_fit(self) -> TrajectoryFit: ...

    def mean(self, time: float | None = None) -> Estimates:
        """Estimate each regime's mean outcome at a time, by default the last visit."""
        model = self._mean_fit().model
        time = model.schedule.check("time", time, -1)
        when = "" if np.isinf(time) else f" at time {time:g}{_estimands.joined_note(model, time)}"
        return _estimands.by_regime(
            self._mean_fit(), _estimands.at(time), f"Mean{when}.", kind="mean"
        )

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
        start, end = self._mean_fit().model.schedule.period(start, end)
        area = _estimands.area(self._mean_fit(), start, end)
        if average:
            area = _estimands.LinearSummary(area.times, area.weights / (end - start))
        title = f"{'Average' if average else 'Area under the curve'} from time {start:g} to {end:g}"
        title += f"{_estimands.joined_note(self._mean_fit().model)}."
        return _estimands.by_regime(
            self._mean_fit(), area, title, kind="mean" if average else "area"
        )

    def change(self, start: float | None = None, end: float | None = None) -> Estimates:
        """Estimate each regime's change in mean, by default from the first visit to the last."""
        start, end = self._mean_fit().model.schedule.period(start, end)
        joined = _estimands.joined_note(self._mean_fit().model, start, end)
        summary = _estimands.at(end).minus(_estimands.at(start))
        title = f"Change from time {start:g} to {end:g}{joined}."
        return _estimands.by_regime(self._mean_fit(), summary, title, kind="change")

    def _summary(self, summary: CurveSummary) -> Estimates:
        check_option("summary", summary, get_args(CurveSummary))
        if summary == "final":
            return self.mean()
        return self.auc(average=True) if summary == "average" else self.change()

    def option_means(
        self,
        stage: Column | None = None,
        *,
        summary: CurveSummary = "final",
        options: OptionsLike | None = None,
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
        options : list or dict, optional
            Some of the stage's labels, or named groups of them, whose members count in the design's
            proportions. Everyone who is randomized at the stage must be offered them all.
        """
        groups = option_groups(self._mean_fit().model.choices, stage, options=options)
        return _main_effects.option_means(self._mean_fit(), self._summary(summary), groups)

    def main_effect(
        self,
        stage: Column | None = None,
        *,
        scale: Scale = "difference",
        summary: CurveSummary = "final",
        options: OptionsLike | None = None,
        reference: Label | None = None,
    ) -> Estimates:
        """Compare the `option_means` of one stage, for options offered to the same people.

        Parameters
        ----------
        stage, summary, options
            As in `option_means`.
        scale : {"difference", "ratio", "odds_ratio"}
        reference : label, optional
            Compare each other option with this one.
        """
        groups = option_groups(self._mean_fit().model.choices, stage, scale, options, reference)
        return _main_effects.main_effect(self._mean_fit(), self._summary(summary), groups)

    def effect_size(self, start: float | None = None, end: float | None = None) -> Estimates:
        """Standardize the difference in AUC of every pair of regimes.

        The divisor is the root of the mean of the two regimes' variances of a person's own AUC, by
        the trapezoid rule on the scheduled visits. Standard errors allow for its estimation.
        """
        return _diagnostics.effect_sizes(
            self._mean_fit(), *self._mean_fit().model.schedule.period(start, end)
        )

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
            times = _estimands.grid(
                self._mean_fit().model, *self._mean_fit().model.schedule.period(None, None)
            )
        columns = ["estimate", "std_error", "ci_low", "ci_high"]
        tables = {time: self.mean(time).summary(alpha)[columns] for time in np.ravel(times)}
        table = pd.concat(tables, names=["time", "regime"]).swaplevel().reset_index()
        order = np.arange(len(table)).reshape(len(tables), -1).T.ravel()
        return table.iloc[order].reset_index(drop=True)

    def observed_means(self) -> pd.DataFrame:
        """Tabulate the weighted mean outcome of each regime's followers, visits by regimes."""
        fit = self._mean_fit()
        return self._table(observed_means(fit.equations.blocks, len(fit.model.choices.names)))

    def qic(self) -> float:
        """Compute a weighted QIC: lower is better among mean models of the same data and weights.

        It is the weighted deviance plus twice the trace of the independence information times the
        sandwich covariance, over the number of regimes and the dispersion about `observed_means`.
        """
        return _diagnostics.qic(self._mean_fit())

    def lack_of_fit(self) -> WaldTest:
        """Test this model against the saturated one, which has a free mean at every visit.

        Returns
        -------
        WaldTest
            With `statistic`, `df`, `df_denominator` and `p_value`.
        """
        return _diagnostics.lack_of_fit(self._mean_fit())
