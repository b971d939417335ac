"""The estimator's methods for an ordinal outcome."""

from typing import TYPE_CHECKING

import pandas as pd

from smarterlearn._estimator import RegimesLike
from smarterlearn._types import Column, Label
from smarterlearn.inference import Estimates, OptionsLike, WaldTest
from smarterlearn.trajectories._ordinal import _odds, _probabilities
from smarterlearn.trajectories._ordinal._fit import OrdinalFit, visit_at
from smarterlearn.trajectories._ordinal._odds import OddsTime
from smarterlearn.trajectories._ordinal._probabilities import LevelShares
from smarterlearn.trajectories._results._groups import regime_groups
from smarterlearn.trial import Regime, Trial


class OrdinalMethods:
    """What a `WeightedReplicatedGEE` answers under ``family="ordinal"``."""

    if TYPE_CHECKING:

        def _ordinal_fit(self) -> OrdinalFit: ...

    def odds_ratios(
        self,
        time: OddsTime = None,
        stage: Column | None = None,
        *,
        regimes: RegimesLike | None = None,
        options: OptionsLike | None = None,
        reference: Regime | Label | None = None,
    ) -> Estimates:
        """Estimate the common odds ratio of a higher level, for every pair of regimes.

        The ratios are conditional on the covariates. The result's `test_equal` tests that all the
        groups are alike.

        Parameters
        ----------
        time : float or "average", optional
            By default the last visit. "average" averages the ratios' logarithms from the first
            visit to the last.
        stage : str, optional
            Compare the options of this treatment column, as averages over regimes in the
            proportions of `option_means`.
        regimes : list of str or Regime, optional
            Without `stage`, the embedded regimes to compare; all by default.
        options : list or dict, optional
            With `stage`, as in `option_means`.
        reference : str, Regime or label, optional
            Compare each other regime or option with this one.
        """
        fit = self._ordinal_fit()
        compared = regime_groups(fit.model.choices, stage, regimes, options, reference)
        return _odds.odds_ratios(fit, time, compared.paired())

    def probabilities(
        self,
        time: float | None = None,
        stage: Column | None = None,
        *,
        regimes: RegimesLike | None = None,
        options: OptionsLike | None = None,
    ) -> Estimates:
        """Estimate each regime's probability of each level, in rows named ``"regime: level"``.

        These are weighted shares at one visit. They need no proportional odds, and ignore
        `covariates`. The arguments are as in `odds_ratios`, but `time` must be a visit's.
        """
        fit = self._ordinal_fit()
        compared = regime_groups(fit.model.choices, stage, regimes, options)
        visit = visit_at(fit.model.schedule, time)
        return _probabilities.probabilities(LevelShares(fit, visit, compared))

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
        """Estimate the odds that a rating under one regime is higher than one under another.

        A tie counts half. The odds follow from `probabilities`, so they need no proportional odds
        and ignore `covariates`. The result's `test_equal` tests that no group tends to win.

        Parameters
        ----------
        time, stage, regimes, options, reference
            As in `odds_ratios`, but `time` must be a visit's.
        probability : bool
            Give the probability of winning in place of its odds, with the same tests.
        """
        fit = self._ordinal_fit()
        compared = regime_groups(fit.model.choices, stage, regimes, options, reference).paired()
        odds = _probabilities.win_odds(
            LevelShares(fit, visit_at(fit.model.schedule, time), compared)
        )
        return _probabilities.win_probability(odds) if probability else odds

    def test_proportional_odds(self, time: float | None = None) -> WaldTest:
        """Test that the regimes' odds ratios are the same at every cut, by a score test.

        It uses one visit, by default the last, and no covariates. It needs three levels.

        Returns
        -------
        WaldTest
            With `statistic`, `df`, `df_denominator` and `p_value`.
        """
        return _odds.score_test(departure_scores(self, time))

    def level_counts(
        self,
        time: float | None = None,
        stage: Column | None = None,
        *,
        regimes: RegimesLike | None = None,
        options: OptionsLike | None = None,
    ) -> pd.DataFrame:
        """Count the people at each level, without weights: groups by levels.

        Someone counts under each regime that they agree with, so the groups can overlap. The
        arguments are as in `probabilities`.
        """
        return level_counts(self, None, time, stage, regimes, options)


def departure_scores(fitted: OrdinalMethods, time: float | None) -> Estimates:
    """The scores behind `test_proportional_odds`, which can be pooled over imputations."""
    fit = fitted._ordinal_fit()
    return _odds.departure_scores(fit, visit_at(fit.model.schedule, time))


def level_counts(
    fitted: OrdinalMethods,
    observed: Trial | None,
    time: float | None,
    stage: Column | None,
    regimes: RegimesLike | None,
    options: OptionsLike | None,
) -> pd.DataFrame:
    """The counts of the fitted trial, or of the `observed` one from which that was imputed."""
    fit = fitted._ordinal_fit()
    positions, agrees = fit.ratings.positions, fit.ratings.agrees
    if observed is not None:
        observed = observed.take(observed.entry == 0)
        positions, agrees = observed.outcomes, fit.model.choices.agreement(observed)
    compared = regime_groups(fit.model.choices, stage, regimes, options)
    levels = pd.Index(fit.ratings.order.levels, name="level")
    visit = visit_at(fit.model.schedule, time)
    return _probabilities.level_counts(positions[:, visit], agrees, compared, levels)
