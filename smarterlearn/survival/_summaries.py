"""Summaries of the groups' curves, with each unit's influence on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from smarterlearn._messages import Argument, Kind, is_number, listing, must_be
from smarterlearn._types import Floats
from smarterlearn.inference import (
    SCALES,
    DfRule,
    Estimates,
    FewestDf,
    InfluenceDf,
    Support,
    WaldTest,
    build_estimates,
    influence_df,
    mapped,
    t_quantile,
    wald_test,
)
from smarterlearn.survival._bands import pointwise
from smarterlearn.survival._groups import WeightedGroups

#: The size given to estimates strictly between 0 and 1, so that none is taken for an end.
_AMPLE = 1e15
#: Beyond this many degrees of freedom, and short of this alpha, a series gives t's quantiles.
_MANY_DF = 100
_FAR_TAIL = 1e-4


@dataclass(frozen=True, repr=False)
class LogRankTest(WaldTest):
    """A weighted log-rank test. It has the fields of `WaldTest`, and these.

    Attributes
    ----------
    events : int
        The participants whose event counts for one of the groups.
    z : float or None
        For two groups, the signed root of the statistic: positive if the first has the higher
        hazard.
    information : float or None
        For two groups, one over the variance of their log hazard ratio if it is 0.
    """

    events: int = 0
    z: float | None = None
    information: float | None = None

    def __repr__(self) -> str:
        return f"Weighted log-rank test:{super().__repr__().partition(':')[2]}"


def estimates(
    groups: WeightedGroups,
    names: Sequence[str],
    values: Floats,
    influence: Floats,
    *notes: str,
    slopes: Floats | None = None,
    **how: Any,
) -> Estimates:
    """Wrap values and their influence, units by values, from before the regression on scores.

    Values that compare groups come with their `slopes`, values by groups.
    """
    influence = groups.variance.residuals(influence)
    rule: DfRule | None = InfluenceDf(influence) if groups.variance.corrected else None
    working = groups.cluster_df
    if rule is not None and working is not None:
        # A few influence values cannot show how heavy their own tails are.
        rule = FewestDf((rule, working if slopes is None else mapped(working, slopes)))
    return build_estimates(
        names,
        values,
        influence.T @ influence,
        method=groups.variance.method,
        df=rule,
        notes=(*notes, *groups.notes),
        **how,
    )


def check_time(groups: WeightedGroups, name: str, time: float, *, zero: bool = True) -> float:
    """Require a time up to which every curve is known."""
    if not is_number(time) or time < 0 or (time == 0 and not zero):
        raise must_be(name, f"a number {'of at least' if zero else 'above'} 0", time)
    beyond = [
        g for g, end in enumerate(groups.ends) if end < time and groups.curve(g).steps[-1] > 0
    ]
    if beyond:
        g = min(beyond, key=lambda g: groups.ends[g])
        raise Kind.OUT_OF_RANGE.error(
            Argument(name) + f" reaches {time:g}, but follow-up on the {groups.noun} "
            f"{groups.names[g]!r} ends at {groups.ends[g]:.10g}, and its curve is unknown after.",
            f"Choose a time of at most {groups.ends[g]:.10g}, in the unit of the outcome.",
        )
    return float(time)


def survival_at(groups: WeightedGroups, time: float) -> tuple[Floats, Floats]:
    """Each group's survival beyond a time, and the influence on it."""
    curves = [groups.curve(g) for g in range(len(groups.names))]
    values = np.array([curve.at(time) for curve in curves])
    rows = [c.influence(value * (c.times <= time)) for c, value in zip(curves, values, strict=True)]
    return values, np.array(rows).T


def restricted_means(groups: WeightedGroups, horizon: float) -> tuple[Floats, Floats]:
    """Each group's area under its curve, and the influence on it."""
    curves = [groups.curve(g) for g in range(len(groups.names))]
    areas = [curve.areas(horizon) for curve in curves]
    rows = [curve.influence(area[1:]) for curve, area in zip(curves, areas, strict=True)]
    return np.array([area[0] for area in areas]), np.array(rows).T


def end_size(groups: WeightedGroups, g: int, time: float) -> float:
    """The binomial sample that a curve still at 1, or down to 0, is worth."""
    curve = groups.curve(g)
    if time == 0 or 0 < curve.at(time) < 1:
        return _AMPLE
    if curve.at(time) == 1:
        return groups.effective_size(g, time)
    return groups.effective_size(g, curve.times[-1]) / curve.steps[-2]


def support(groups: WeightedGroups, time: float) -> Support | None:
    """What gives exact limits to survival of 0 or 1, where the influence values are all 0."""
    sizes = np.array([end_size(groups, g, time) for g in range(len(groups.names))])
    return (
        Support(np.diag(1 / sizes)) if groups.variance.corrected and min(sizes) < _AMPLE else None
    )


def band(groups: WeightedGroups, g: int, times: Floats | None, alpha: float) -> dict[str, Floats]:
    """One curve with pointwise limits: by default at 0, at its events and at its end."""
    curve = groups.curve(g)
    if times is None:
        times = np.unique(np.concatenate([[0, curve.end], curve.times]))
    squares, df = pointwise(curve, groups.variance)
    if groups.cluster_df is not None:
        df = np.minimum(df, groups.cluster_df(np.eye(len(groups.names))[[g]]))
    errors = curve.steps * np.sqrt(np.append(0, squares))
    margin = _critical(alpha, np.append(np.inf, df)) * errors
    low, high = SCALES["probability"].interval(curve.steps, margin)
    if curve.corrected:
        # Survival cannot rise, so a limit holds for earlier or later times too. This matters at
        # the first and last few events, whose own limits rest on one or two degrees of freedom.
        low, high = np.maximum.accumulate(low[::-1])[::-1], np.minimum.accumulate(high)
    steps = np.searchsorted(curve.times, times, side="right")
    floor, ceiling = low[1:2].max(initial=0), high[-2:-1].min(initial=1)
    estimate, std_error, low, high = (v[steps] for v in (curve.steps, errors, low, high))
    if curve.corrected:
        for i in np.flatnonzero(((estimate == 1) | (estimate == 0)) & (times > 0)):
            limit = (alpha / 2) ** (1 / end_size(groups, g, times[i]))
            low[i], high[i] = (
                (max(limit, floor), 1) if estimate[i] else (0, min(1 - limit, ceiling))
            )
    columns = times, estimate, std_error, low, high
    return dict(zip(("time", "estimate", "std_error", "ci_low", "ci_high"), columns, strict=True))


def _critical(alpha: float, df: Floats) -> Floats:
    """Quantiles of t. With many df their Cornish-Fisher series is as good, and far quicker."""
    z, many = (
        float(t_quantile(alpha / 2, np.array([np.inf]))[0]),
        (df > _MANY_DF) & (alpha > _FAR_TAIL),
    )
    terms = [
        z * (79 * z**8 + 776 * z**6 + 1482 * z**4 - 1920 * z**2 - 945) / 92160,
        z * (3 * z**6 + 19 * z**4 + 17 * z**2 - 15) / 384,
        z * (5 * z**4 + 16 * z**2 + 3) / 96,
        z * (z**2 + 1) / 4,
        z,
    ]
    critical = np.asarray(np.polyval(terms, 1 / df), dtype=float)
    critical[~many] = t_quantile(alpha / 2, df[~many])
    return critical


def medians(groups: WeightedGroups, alpha: float) -> pd.DataFrame:
    """Median times, with limits where the pointwise limits of each curve cross one half."""
    rows = []
    for g in range(len(groups.names)):
        limits = band(groups, g, None, alpha)
        ends = (limits["time"][limits[side] <= 0.5] for side in ("ci_low", "ci_high"))
        rows.append([groups.curve(g).median(), *(end.min(initial=np.inf) for end in ends)])
    table = pd.DataFrame(rows, index=groups.names, columns=["estimate", "ci_low", "ci_high"])
    table["ci_high"] = np.maximum(table["ci_high"], table["estimate"])
    return table


def log_ratios(
    groups: WeightedGroups, block: Sequence[int], where: str = ""
) -> tuple[Floats, Floats]:
    """The log hazards of a block's later groups against its first, and the influence on them."""
    names, risk = [groups.names[g] for g in block], groups.stacked(block)
    for g in np.flatnonzero(~risk.events.any(axis=1)):
        raise Kind.TOO_FEW.error(
            f"The {groups.noun} {names[g]!r} has no events{where}, so it has no hazard ratio.",
            "Leave it out, or compare survival at a time or use the log-rank test.",
        )
    logs = risk.solve()
    if logs is None:
        raise Kind.CONVERGENCE.error(
            f"A hazard ratio among {listing(names)} is 0 or infinite{where}: some {groups.noun} "
            "has all its events after another's follow-up has ended.",
            "Compare survival at a time, or use the log-rank test.",
        )
    inverse = np.linalg.inv(risk.score(logs)[1][1:, 1:])
    influence = risk.influence(logs, np.vstack([np.zeros(len(inverse)), inverse]))
    return np.where(influence.any(axis=0), logs[1:], 0), influence


def logrank(groups: WeightedGroups, blocks: Sequence[Sequence[int]]) -> LogRankTest:
    """Test that the groups within each block have one hazard."""
    listed = [g for block in blocks for g in block]
    events, scores, parts = groups.sizes(listed)[1], [], []
    for risk in map(groups.stacked, blocks):
        if risk.events.size:
            score, slope = risk.score(np.zeros(len(risk.total)))
            scores.append(score)
            parts.append(risk.influence(np.zeros(len(score)), np.eye(len(score))))
    if not any(part.any() for part in parts):
        names = listing(groups.names[g] for g in listed)
        raise Kind.RANK.error(
            f"There is nothing to test: no event yet tells {names} apart.",
            "Test after more events, or compare others.",
        )
    score, influence = np.concatenate(scores), groups.variance.residuals(np.hstack(parts))
    covariance = influence.T @ influence

    def rule(weights: Floats) -> Floats:
        """No joint form: a score's variance is not centred, so its noise would count twice."""
        if groups.variance.corrected:
            return influence_df(influence @ weights.T)
        return np.full(len(weights), np.inf)

    test = wald_test(score, covariance, np.eye(len(score)), rule)
    if len(listed) > 2:
        return LogRankTest(**vars(test), events=events)
    z, information = score[0] / np.sqrt(covariance[0, 0]), slope[0, 0] ** 2 / covariance[0, 0]
    return LogRankTest(**vars(test), events=events, z=float(z), information=float(information))
