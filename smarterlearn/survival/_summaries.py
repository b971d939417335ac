"""Results from the groups' curves: estimates, bands, medians, hazard ratios and tests."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from smarterlearn._compat import restore_state
from smarterlearn._messages import Kind, listing
from smarterlearn._types import Floats
from smarterlearn.inference import (
    SCALES,
    DfRule,
    Estimates,
    FewestDf,
    InfluenceDf,
    WaldTest,
    build_estimates,
    influence_df,
    mapped,
    t_quantile,
    wald_test,
)
from smarterlearn.survival._bands import pointwise
from smarterlearn.survival._groups import WeightedGroups
from smarterlearn.survival._measures import binomial_sizes

#: Beyond this many degrees of freedom, and short of this alpha, a series gives t's quantiles.
_MANY_DF = 100
_FAR_TAIL = 1e-4
_CAUSE_SPECIFIC = "A competing event ends follow-up, so this does not compare incidences."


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
    _notes: tuple[str, ...] = field(default=(), compare=False)

    __setstate__ = restore_state

    def __repr__(self) -> str:
        test = f"Weighted log-rank test:{super().__repr__().partition(':')[2]}"
        return "\n".join([test, *self._notes])


def estimates(
    groups: WeightedGroups,
    names: Sequence[str],
    values: Floats,
    influence: Floats,
    *notes: str,
    slopes: Floats | None = None,
    allowance: Floats | None = None,
    **how: Any,
) -> Estimates:
    """Wrap values and their influence, units by values, from before the regression on scores.

    Values that compare groups come with their `slopes`, values by groups. An `allowance` adds its
    cross-products to the covariance, and nothing to the degrees of freedom.
    """
    influence = groups.variance.residuals(influence)
    rule: DfRule | None = InfluenceDf(influence) if groups.variance.corrected else None
    working = groups.cluster_df
    if rule is not None and working is not None:
        # A few influence values cannot show how heavy their own tails are.
        rule = FewestDf((rule, working if slopes is None else mapped(working, slopes)))
    covariance = influence.T @ influence
    if allowance is not None:
        covariance += allowance.T @ allowance
    return build_estimates(
        names,
        values,
        covariance,
        method=groups.variance.method,
        df=rule,
        notes=(*notes, *groups.notes),
        **how,
    )


def band(
    groups: WeightedGroups, g: int, times: Floats | None, alpha: float, incidence: bool = False
) -> dict[str, Floats]:
    """One curve with pointwise limits: by default at 0, at its events and at its end."""
    curve = groups.curve(g)
    if times is None:
        times = np.unique(np.concatenate([[0, curve.end], curve.times]))
    squares, df = pointwise(curve, groups.variance, incidence)
    if groups.cluster_df is not None:
        df = np.minimum(df, groups.cluster_df(np.eye(len(groups.names))[[g]]))
    # An incidence has the limits of its complement, which falls as survival does.
    falling = 1 - curve.incidence if incidence else curve.steps
    errors = np.sqrt(np.append(0, squares)) * (falling > 0 if incidence else falling)
    margin = _critical(alpha, np.append(np.inf, df)) * errors
    low, high = SCALES["probability"].interval(falling, margin)
    if curve.corrected:
        # Survival cannot rise, so a limit holds for earlier or later times too. This matters at
        # the first and last few events, whose own limits rest on one or two degrees of freedom.
        low, high = np.maximum.accumulate(low[::-1])[::-1], np.minimum.accumulate(high)
    steps = np.searchsorted(curve.times, times, side="right")
    floor, ceiling = low[falling < 1].max(initial=0), high[falling > 0].min(initial=1)
    estimate, std_error, low, high = (v[steps] for v in (falling, errors, low, high))
    at_end = ((estimate == 1) | (estimate == 0)) & (times > 0)
    if curve.corrected and at_end.any():
        limit, whole = (alpha / 2) ** (1 / binomial_sizes(groups, g, times[at_end])), estimate == 1
        low[at_end] = np.where(whole[at_end], np.maximum(limit, floor), 0)
        high[at_end] = np.where(whole[at_end], 1, np.minimum(1 - limit, ceiling))
        if incidence:
            latest_first = np.argsort(-times)
            low[latest_first] = np.maximum.accumulate(low[latest_first])
    if incidence:
        estimate, low, high = curve.incidence[steps], 1 - high, 1 - low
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
    return table.rename_axis(columns="free of any event") if groups.competing else table


def ratio_note(groups: WeightedGroups) -> str:
    """What the groups' hazard ratios are."""
    if not groups.competing:
        return "Hazard ratios, each an average over follow-up."
    return f"Cause-specific hazard ratios, each an average over follow-up. {_CAUSE_SPECIFIC}"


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
    notes = [groups.tally] if groups.tally else []
    if groups.competing:
        notes.append(f"The hazards are cause-specific. {_CAUSE_SPECIFIC}")
    found = LogRankTest(**vars(test), events=events, _notes=tuple(notes))
    if len(listed) > 2:
        return found
    z, information = score[0] / np.sqrt(covariance[0, 0]), slope[0, 0] ** 2 / covariance[0, 0]
    return replace(found, z=float(z), information=float(information))
