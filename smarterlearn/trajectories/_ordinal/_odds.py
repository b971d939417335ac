"""Common odds ratios, and the checks of the model behind them."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from smarterlearn._messages import Argument, Kind, TrialWarning, listing, must_be
from smarterlearn._types import Floats
from smarterlearn.inference import (
    CLEAR_FAILURE,
    Estimates,
    JointNull,
    WaldTest,
    build_estimates,
    combine,
    contents,
    edited,
    mapped,
    p_value,
    score_statistic,
)
from smarterlearn.trajectories._gee._replication import ReplicatedBlock, groups
from smarterlearn.trajectories._ordinal._equations import Cuts, efficient_scores, solve_ordinal
from smarterlearn.trajectories._ordinal._fit import OrdinalFit, at_time, decision_time, has_own_cuts
from smarterlearn.trajectories._results import _estimands
from smarterlearn.trajectories._results._diagnostics import saturated_columns
from smarterlearn.trajectories._results._groups import RegimeGroups
from smarterlearn.trajectories._results._misfit import assumes_shape, departures, misfit_warning

#: A time, or "average" for the mean over the visits' period.
OddsTime = float | Literal["average"] | None

#: Directions below this share of the longest are rounding error.
_ALIASED = 1e-8
_USE_WIN_ODDS = "Use win_odds() or probabilities(), which need no model."


class ScoreTest(WaldTest):
    """A score test, with the fields of a `WaldTest`."""

    def __repr__(self) -> str:
        return f"Score test:{super().__repr__().partition(':')[2]}"


def odds_ratios(fit: OrdinalFit, time: OddsTime, compared: RegimeGroups) -> Estimates:
    """The ratio of the odds of a higher level, for each pair of groups."""
    if not fit.stacked.solution.converged:
        raise Kind.CONVERGENCE.error(
            "There are no odds ratios, because the fit found no root. Most often some group's "
            "ratings do not overlap with the others', so that a ratio is infinite.",
            _USE_WIN_ODDS,
        )
    summary, title = _summary(fit, time)
    values, slopes, extra, notes = _estimands.linearized(fit.log_odds, summary)
    if not fit.model.curve.personal:
        # Covariates then shift every regime alike, so their average plays no part in a ratio.
        extra, notes = None, []
    gradient = np.hstack([np.zeros((len(values), fit.cuts.count)), slopes[:, fit.columns]])
    if fit.model.adjusted_for:
        notes.append("The odds ratios are conditional on the covariates.")
    order = f"Levels, lowest first: {listing(fit.ratings.order.levels, 12)}."
    notes = [title, *compared.notes, order, *notes]
    by_regime = fit.stacked.estimates(fit.model.choices.names, values, gradient, extra, notes=notes)
    logs = contents(combine(by_regime, compared.pair_names, compared.differences @ compared.shares))
    ratios = np.exp(logs.estimate)
    return edited(
        by_regime,
        names=logs.names,
        estimate=ratios,
        covariance=logs.covariance * np.outer(ratios, ratios),
        df=mapped(logs.df, np.diag(ratios)),
        scale="ratio",
        joint=JointNull.of_pairs(compared.differences, compared.span),
    )


def _summary(fit: OrdinalFit, time: OddsTime) -> tuple[_estimands.LinearSummary, str]:
    """The times at which the log odds are taken, and the title that says so."""
    model, title = fit.model, "Common odds ratios of a higher level"
    visits = model.schedule.nominal
    skipped = np.setdiff1d(np.arange(len(visits)), fit.cuts.visit)
    if isinstance(time, str) and time != "average":
        raise must_be("time", "a number or 'average'", time)
    if time == "average" and len(visits) > 1:
        start, end = model.schedule.period(None, None)
        area = _estimands.area(fit.log_odds, start, end)
        title += f", averaged on the log scale from time {start:g} to {end:g}"
        title += f"{_estimands.joined_note(model)}."
        if len(skipped):
            title += (
                f" They count as 1 at time {listing(visits[skipped])}, where all ratings are alike."
            )
        return _estimands.LinearSummary(area.times, area.weights / (end - start)), title
    at = model.schedule.check("time", None if isinstance(time, str) else time, -1)
    if len(skipped) and _estimands.at(at).on_visits(visits).weights[skipped].any():
        raise Kind.TOO_FEW.error(
            f"Everyone has the same level at time {listing(visits[skipped])}, so there are no odds "
            f"ratios{at_time(at)}.",
            "Choose another " + Argument("time") + ".",
        )
    return _estimands.at(at), f"{title}{at_time(at)}{_estimands.joined_note(model, at)}."


def departure_scores(fit: OrdinalFit, visit: int) -> Estimates:
    """The scores for contrasts of regimes that change from cut to cut, at one visit alone.

    They come as `Estimates`, so that imputations can be pooled. Their `test_equal` tests them.
    """
    choices, schedule = fit.model.choices, fit.model.schedule
    when = at_time(schedule.nominal[visit])
    cuts = Cuts.of(fit.ratings.positions[:, [visit]], by_visit=True)
    if len(cuts.visit) < 2:
        raise Kind.TOO_FEW.error(
            f"The check of proportional odds needs three levels, but the ratings{when} have fewer.",
            "With two levels there is one cut, and nothing to check.",
        )
    effects = np.column_stack(list(choices.effects(decision_time(schedule, visit)).values()))[:, 1:]
    if not effects.size:
        raise Kind.RANK.error(
            f"There is nothing to test: no regimes can differ{when}.",
            "Choose a later " + Argument("time") + ".",
        )
    columns = np.arange(effects.shape[1])
    blocks = [cuts.stacked(block, columns) for block in _one_visit(fit, visit, effects)]
    names = [*(f"cut {k + 1}" for k in range(cuts.count)), *(f"contrast {j + 1}" for j in columns)]
    advice = "Some regime has no ratings at that visit."
    solution = solve_ordinal(blocks, cuts, None, len(effects), names, advice, "batched")
    if not solution.converged:
        raise Kind.CONVERGENCE.error(
            f"Proportional odds cannot be checked{when}: some regime's ratings do not overlap with "
            "the others'.",
            _USE_WIN_ODDS,
        )
    free = saturated_columns(choices, schedule.latest)[:, visit]
    axes, sizes, _ = np.linalg.svd(free - free.mean(axis=0), full_matrices=False)
    extra = axes[:, None, sizes > _ALIASED * sizes.max()] * cuts.intercept[:, None]
    scores = fit.stacked.by_unit(_padded(efficient_scores(solution.equations, extra), fit))
    return build_estimates(
        [f"departure {j + 1}" for j in range(scores.shape[1])],
        scores.sum(axis=0),
        scores.T @ scores,
        method="scores",
        joint=JointNull(np.eye(scores.shape[1])),
    )


def score_test(scores: Estimates) -> ScoreTest:
    """Test that `departure_scores`, pooled or not, are all 0."""
    return ScoreTest(**vars(scores.test_equal()))


def _one_visit(fit: OrdinalFit, visit: int, effects: Floats) -> Iterator[ReplicatedBlock]:
    """The copies of those seen at a visit, with the regimes' `effects` as their model."""
    ratings = fit.ratings
    positions = ratings.positions[:, visit]
    agrees = ratings.agrees & ~np.isnan(positions)[:, None]
    for people, regimes in groups(agrees, effects.shape[1] * len(ratings.order.levels)):
        design, outcomes = effects[regimes][:, :, None], positions[people, None, None]
        weights = ratings.weights[people]
        yield ReplicatedBlock(people, regimes, design, outcomes, None, weights, np.zeros((1, 1)))


def _padded(scores: Floats, fit: OrdinalFit) -> Floats:
    return np.pad(scores, ((0, fit.stacked.n - len(scores)), (0, 0)))


def ordinal_misfit(fit: OrdinalFit, evidence: float) -> Iterator[TrialWarning]:
    """A warning if a score test clearly rejects the assumed shape of the log odds over time.

    `evidence` is the share of the statistic that counts.
    """
    stacked = fit.stacked
    if has_own_cuts(fit.model) or not assumes_shape(stacked):
        return
    patterns = departures(fit.model)
    if not 0 < patterns.shape[1] < stacked.count - 1:
        return
    extra = patterns.reshape(-1, len(fit.model.schedule.nominal), patterns.shape[1])
    scores = _padded(efficient_scores(stacked.equations, extra[:, fit.cuts.visit]), fit)
    statistic, df = score_statistic(scores, stacked.equations.cluster)
    found = p_value(statistic * evidence, df)
    if found < CLEAR_FAILURE:
        yield misfit_warning(fit.model, "log odds", found)
