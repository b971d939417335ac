"""The pooled results of a `WeightedReplicatedGEE`."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from operator import attrgetter, methodcaller
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd
from sklearn.utils.metaestimators import available_if

from smarterlearn._estimator import RegimesLike
from smarterlearn._types import Column, Floats, Label
from smarterlearn.impute._results import ImputationResults
from smarterlearn.inference import Estimates, OptionsLike, WaldTest
from smarterlearn.trajectories import (
    OddsTime,
    departure_scores,
    level_counts,
    score_test,
    visit_schedule,
    win_probability,
)
from smarterlearn.trial import Regime

_Method = TypeVar("_Method", bound=Callable[..., object])


def wraps(name: str) -> Callable[[_Method], _Method]:
    """Offer a method only if the wrapped estimator has it."""
    return available_if(lambda self: hasattr(self.estimator, name))


class PooledTrajectories:
    """What a `MultipleImputation` answers around a `WeightedReplicatedGEE`."""

    if TYPE_CHECKING:

        @property
        def _fitted(self) -> ImputationResults: ...

    @property
    def _fits(self) -> list[Any]:
        return [replicate.fits[0] for replicate in self._fitted.imputations]

    @property
    def coefficients_(self) -> Estimates:
        """The pooled coefficients of a `WeightedReplicatedGEE`."""
        return self._fitted.pool(attrgetter("coefficients_"))

    @property
    def times_(self) -> Floats | None:
        """The visit times of a `WeightedReplicatedGEE`."""
        return self._fits[0].times_

    @wraps("mean")
    def mean(self, time: float | None = None) -> Estimates:
        """Pool `WeightedReplicatedGEE.mean`."""
        if time is None and self.times_ is not None:
            time = self.times_[-1]
        return self._fitted.pool(methodcaller("mean", time))

    def _period(self, start: float | None, end: float | None) -> tuple[float, float]:
        """Median visit times vary between resamples, so a period is fixed on the first fit."""
        return visit_schedule(self._fits[0]).period(start, end)

    @wraps("auc")
    def auc(
        self, start: float | None = None, end: float | None = None, average: bool = False
    ) -> Estimates:
        """Pool `WeightedReplicatedGEE.auc`."""
        return self._fitted.pool(methodcaller("auc", *self._period(start, end), average))

    @wraps("change")
    def change(self, start: float | None = None, end: float | None = None) -> Estimates:
        """Pool `WeightedReplicatedGEE.change`."""
        return self._fitted.pool(methodcaller("change", *self._period(start, end)))

    @wraps("effect_size")
    def effect_size(self, start: float | None = None, end: float | None = None) -> Estimates:
        """Pool `WeightedReplicatedGEE.effect_size`."""
        return self._fitted.pool(methodcaller("effect_size", *self._period(start, end)), refit=True)

    @wraps("curves")
    def curves(self, times: Sequence[float] | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """Pool `WeightedReplicatedGEE.curves`."""
        table = self._fits[0].curves(times, alpha)
        columns = table.columns[2:]
        for time, rows in table.groupby("time").groups.items():
            table.loc[rows, columns] = self.mean(time).summary(alpha)[columns].to_numpy()
        return table

    @wraps("observed_means")
    def observed_means(self) -> pd.DataFrame:
        """Average `WeightedReplicatedGEE.observed_means` over the completed data sets."""
        return sum(fit.observed_means() for fit in self._fits) / len(self._fits)

    @wraps("odds_ratios")
    def odds_ratios(
        self,
        time: OddsTime = None,
        stage: Column | None = None,
        *,
        regimes: RegimesLike | None = None,
        options: OptionsLike | None = None,
        reference: Regime | Label | None = None,
    ) -> Estimates:
        """Pool `WeightedReplicatedGEE.odds_ratios`, on the log scale."""
        if time is None and self.times_ is not None:
            time = self.times_[-1]
        groups = {"regimes": _reusable(regimes), "options": options, "reference": reference}
        return self._fitted.pool(methodcaller("odds_ratios", time, stage, **groups))

    @wraps("probabilities")
    def probabilities(
        self,
        time: float | None = None,
        stage: Column | None = None,
        *,
        regimes: RegimesLike | None = None,
        options: OptionsLike | None = None,
    ) -> Estimates:
        """Pool `WeightedReplicatedGEE.probabilities`."""
        groups = {"regimes": _reusable(regimes), "options": options}
        return self._fitted.pool(methodcaller("probabilities", time, stage, **groups))

    @wraps("win_odds")
    def win_odds(
        self,
        time: float | None = None,
        stage: Column | None = None,
        *,
        probability: bool = False,
        regimes: RegimesLike | None = None,
        options: OptionsLike | None = None,
        reference: Regime | Label | None = None,
    ) -> Estimates:
        """Pool `WeightedReplicatedGEE.win_odds`, on the log scale of the odds."""
        groups = {"regimes": _reusable(regimes), "options": options, "reference": reference}
        odds = self._fitted.pool(methodcaller("win_odds", time, stage, **groups))
        return win_probability(odds) if probability else odds

    @wraps("test_proportional_odds")
    def test_proportional_odds(self, time: float | None = None) -> WaldTest:
        """Pool the scores of `WeightedReplicatedGEE.test_proportional_odds`, and test them."""
        return score_test(self._fitted.pool(partial(departure_scores, time=time)))

    @wraps("level_counts")
    def level_counts(
        self,
        time: float | None = None,
        stage: Column | None = None,
        *,
        regimes: RegimesLike | None = None,
        options: OptionsLike | None = None,
    ) -> pd.DataFrame:
        """Give `WeightedReplicatedGEE.level_counts` of the ratings that were observed."""
        observed = self._fitted.analysis.pattern.trial
        return level_counts(self._fits[0], observed, time, stage, regimes, options)


def _reusable(regimes: RegimesLike | None) -> RegimesLike | None:
    """Every imputation reads the regimes, and an iterator could be read once only."""
    return list(regimes) if isinstance(regimes, Iterator) else regimes
