"""The estimator's methods for other rows than those of its fit."""

from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from smarterlearn._models import BaselineFill
from smarterlearn._types import Floats, OutcomeLike, TableLike
from smarterlearn.trajectories._mean._schedule import check_own_times
from smarterlearn.trajectories._ordinal._fit import OrdinalFit
from smarterlearn.trajectories._results import _predict
from smarterlearn.trajectories._results._fit import TrajectoryFit
from smarterlearn.trajectories._settings import MeanSettings
from smarterlearn.trial import Regime, Trial, read_trial


class PredictionMethods:
    """How a `WeightedReplicatedGEE` of any family predicts and is scored."""

    if TYPE_CHECKING:
        _baseline: BaselineFill
        _ordinal: OrdinalFit | None
        _settings: MeanSettings

        @property
        def _solved(self) -> TrajectoryFit: ...

    def _predictor(self) -> tuple[TrajectoryFit, _predict.InverseLink]:
        """The fit whose linear predictors give the means, and the way from one to the other."""
        fit = self._solved
        if self._ordinal is None:
            return fit, fit.equations.family.mean
        return self._ordinal.log_odds, self._ordinal.expected_position

    def _read_new(self, X: TableLike, y: OutcomeLike | None, *, partial: bool = False) -> Trial:
        """Other rows, read as those of the fit were."""
        model, order = self._solved.model, self._ordinal and self._ordinal.ratings.order
        if order and not isinstance(y, str | None):
            y = order.positions(y, X)
        extra = self._settings.extra(model.columns)
        trial = read_trial(model.choices.design, X, y, visits=True, extra=extra, partial=partial)
        return order.with_visits_as_positions(trial) if order else trial

    def predict(self, X: TableLike, regime: Regime | str | None = None) -> Floats:
        """Predict each row's mean at every visit: rows by visits, or a vector for one outcome.

        For an ordinal outcome this is the expected position in `order`, counted from 0.

        Parameters
        ----------
        X : DataFrame
            Baseline columns are enough.
        regime : Regime or str, optional
            An embedded regime. By default, the average over those that a row's treatments agree
            with.
        """
        fit, mean = self._predictor()
        trial = self._baseline.fill(self._read_new(X, None, partial=True), X)
        means = _predict.predict(fit, trial, regime, mean)
        return means[:, 0] if means.shape[1] == 1 else means

    def score(self, X: TableLike, y: OutcomeLike, sample_weight: ArrayLike | None = None) -> float:
        """Compute R² on the replicated rows, weighted by the design's probabilities.

        An ordinal outcome is scored by its position in `order`.
        """
        fit, mean = self._predictor()
        trial = self._baseline.fill(fit.model.schedule.matched(self._read_new(X, y)))
        check_own_times(self._settings.times, trial)
        weights = _predict.read_sample_weight(sample_weight, trial.n)
        trial_only = trial.entry == 0
        return _predict.r_squared(fit, trial.take(trial_only), weights[trial_only], mean)
