"""Level probabilities and win odds: weighted shares at one visit, which need no model."""

from functools import cached_property

import numpy as np
import pandas as pd

from smarterlearn._messages import Kind, TrialWarning, listing, warn
from smarterlearn._types import Floats, Ints, Mask
from smarterlearn.inference import (
    ClusterDf,
    DfRule,
    Estimates,
    FewestDf,
    FixedDf,
    InfluenceDf,
    JointNull,
    Support,
    adjustment_note,
    build_estimates,
    contents,
    edited,
    mapped,
)
from smarterlearn.trajectories._ordinal._fit import OrdinalFit, at_time, decision_time
from smarterlearn.trajectories._results._groups import RegimeGroups

#: A share within this of 0 or 1 is there but for rounding error.
_ROUNDING = 1e-12
#: By variance: the power of one minus a unit's share of the weight that divides its influence.
_LEVERAGE_POWER = {"sandwich": 0.0, "CR2": 0.5, "CR3": 1.0, "small_sample": 1.0}


class LevelShares:
    """Each group's weighted share of each level at one visit, with the units' influence on it."""

    def __init__(self, fit: OrdinalFit, visit: int, compared: RegimeGroups) -> None:
        self.fit, self.compared = fit, compared
        self.when = at_time(fit.model.schedule.nominal[visit])
        ratings, stacked = fit.ratings, fit.stacked
        seen = ~np.isnan(ratings.positions[:, visit])
        at_level = ratings.positions[:, [visit]] == np.arange(len(ratings.order.levels))
        # Regimes that cannot differ yet are one cell, in which their followers' copies are pooled.
        effects = fit.model.choices.effects(decision_time(fit.model.schedule, visit))
        cell = np.unique(np.column_stack(list(effects.values())), axis=0, return_inverse=True)[1]
        members = 1.0 * (cell.reshape(-1, 1) == np.arange(cell.max() + 1))
        mixing = compared.shares @ members
        members, mixing = members[:, mixing.any(axis=0)], mixing[:, mixing.any(axis=0)]
        weights = (ratings.agrees @ members) * (ratings.weights * seen)[:, None]
        self._check_seen(members[:, ~weights.any(axis=0)].any(axis=1))
        weights /= weights.sum(axis=0)
        self._at_level, self._weights, self._mixing = at_level, weights, mixing
        self._by_cell = weights.T @ at_level
        #: Groups by levels.
        self.values = np.clip(mixing @ self._by_cell, 0, 1)
        self.values[self.values > 1 - _ROUNDING] = 1
        #: Units by groups: each one's share of the weight.
        self.unit_weights = stacked.by_unit(weights) @ mixing.T
        #: People by groups.
        self.counted: Mask = weights @ mixing.T > 0

    def _check_seen(self, unseen: Mask) -> None:
        if unseen.any():
            names = np.array(self.fit.model.choices.names)[unseen]
            raise Kind.TOO_FEW.error(
                f"Nobody who followed {listing(names)} has a rating{self.when}.",
                "Choose another visit or other regimes, or impute (smarterlearn.impute).",
            )

    @cached_property
    def influence(self) -> Floats:
        """Units by groups by levels."""
        stacked, power = self.fit.stacked, _LEVERAGE_POWER[self.fit.stacked.cov_type]
        influence = np.zeros((stacked.count, *self.values.shape))
        for weights, shares, mixing in zip(
            self._weights.T, self._by_cell, self._mixing.T, strict=True
        ):
            own = stacked.by_unit(weights[:, None] * (self._at_level - shares))
            room = 1 - stacked.by_unit(weights[:, None])
            own /= np.where(room > _ROUNDING, room, 1) ** power
            for group in np.flatnonzero(mixing):
                influence[:, group] += mixing[group] * own
        return stacked.for_weights(influence.reshape(stacked.count, -1)).reshape(influence.shape)

    def same(self, first: int, second: int) -> bool:
        """Whether two groups cannot differ at this visit."""
        return np.allclose(self._mixing[first], self._mixing[second], atol=_ROUNDING)

    @property
    def method(self) -> str:
        stacked = self.fit.stacked
        kind = "plain sandwich" if stacked.cov_type == "sandwich" else "small-sample sandwich"
        return f"{kind}{stacked.method_details}"

    def notes(self, title: str) -> list[str]:
        fit = self.fit
        detail = ", through the estimated probabilities of treatment"
        notes = [
            title,
            *self.compared.notes,
            f"Levels, lowest first: {listing(fit.ratings.order.levels, 12)}.",
            "Weighted shares at that visit, which need no proportional odds.",
            adjustment_note(fit.stacked.weighted_by, detail if fit.stacked.weighted_by else ""),
        ]
        if fit.model.adjusted_for:
            notes.append(f"This ignores the model's covariates, {listing(fit.model.adjusted_for)}.")
        return [*notes, *fit.ratings.notes]


def probabilities(shares: LevelShares) -> Estimates:
    """Each group's probability of each level."""
    levels, weights = shares.fit.ratings.order.names, shares.unit_weights
    influence, gram = shares.influence.reshape(len(weights), -1), weights.T @ weights
    kish = FixedDf(np.repeat(np.maximum(1 / gram.diagonal() - 1, 1), len(levels)))
    return build_estimates(
        [f"{group}: {level}" for group in shares.compared.names for level in levels],
        shares.values.ravel(),
        influence.T @ influence,
        method=shares.method,
        df=None if shares.fit.stacked.cov_type == "sandwich" else kish,
        scale="probability",
        notes=shares.notes(f"The probability of each level{shares.when}."),
        support=Support(np.kron(gram, np.eye(len(levels)))),
        counts=np.repeat(shares.counted.sum(axis=0), len(levels)),
        joint=JointNull(None),
    )


def win_odds(shares: LevelShares) -> Estimates:
    """For each pair, the odds that a rating from the first group is higher; a tie counts half."""
    compared, values = shares.compared, shares.values
    # Groups by levels: the chance that a rating from the group loses to that level.
    beaten = values.cumsum(axis=1) - values / 2
    chances = np.full(len(compared.pair_names), 0.5)
    influence = np.zeros((len(shares.unit_weights), len(chances)))
    for row, (a, b) in enumerate(compared.comparison.positions):
        if shares.same(a, b):
            continue
        chances[row] = values[a] @ beaten[b]
        influence[:, row] = shares.influence[:, a] @ beaten[b] - shares.influence[:, b] @ beaten[a]
    certain = np.minimum(chances, 1 - chances) < _ROUNDING
    if certain.any():
        raise Kind.TOO_FEW.error(
            f"The win odds of {listing(np.array(compared.pair_names)[certain])} are 0 or infinite"
            f"{shares.when}: every rating in one group is higher than all in the other.",
            "Report probabilities(), which have exact limits.",
        )
    odds, slopes = chances / (1 - chances), 1 / (1 - chances) ** 2
    influence *= slopes
    title = f"The first group wins{shares.when} with a higher level; a tie counts half."
    cautions = _all_tied(shares)
    warn(*cautions)
    return build_estimates(
        compared.pair_names,
        odds,
        influence.T @ influence,
        method=shares.method,
        df=_win_df(shares, influence, slopes),
        scale="ratio",
        notes=[*shares.notes(title), *cautions],
        joint=JointNull.of_pairs(compared.differences, compared.span, wins=True),
    )


def _all_tied(shares: LevelShares) -> list[TrialWarning]:
    """A warning for pairs that could differ, but have one and the same rating throughout."""
    compared, values = shares.compared, shares.values
    tied = [
        name
        for name, (a, b) in zip(compared.pair_names, compared.comparison.positions, strict=True)
        if values[a] @ values[b] > 1 - _ROUNDING and not shares.same(a, b)
    ]
    if not tied:
        return []
    return [
        Kind.TOO_FEW.warning(
            f"Everyone in {listing(tied)} has the same level{shares.when}, which shows no spread: "
            "those intervals have no width, and are no evidence that the groups are alike.",
            "Report probabilities(), which have exact limits.",
        )
    ]


def _win_df(shares: LevelShares, influence: Floats, slopes: Floats) -> DfRule | None:
    stacked = shares.fit.stacked
    if stacked.cov_type == "sandwich":
        return None
    cluster = stacked.equations.cluster
    if cluster is None:
        return InfluenceDf(influence)
    # A few influence values cannot show how heavy their own tails are.
    sizes: Ints = np.bincount(cluster[shares.counted.any(axis=1)], minlength=stacked.count)
    means = ClusterDf(shares.unit_weights.T, 1 / np.maximum(sizes, 1))
    jacobian = slopes[:, None] * shares.compared.differences
    return FewestDf((InfluenceDf(influence), mapped(means, jacobian)))


def win_probability(odds: Estimates) -> Estimates:
    """Win odds, pooled or not, as probabilities with the same p-values and joint test."""
    held = contents(odds)
    slopes = 1 / (1 + held.estimate) ** 2
    return edited(
        odds,
        estimate=held.estimate / (1 + held.estimate),
        covariance=held.covariance * np.outer(slopes, slopes),
        df=mapped(held.df, np.diag(slopes)),
        scale="win_probability",
    )


def level_counts(
    positions: Floats, agrees: Mask, compared: RegimeGroups, levels: pd.Index
) -> pd.DataFrame:
    """Groups by levels: how many who agree with one of the group's regimes have that rating."""
    counted = 1 * (agrees @ (compared.shares > 0).T)
    counts = counted.T @ (positions[:, None] == np.arange(len(levels)))
    return pd.DataFrame(counts, pd.Index(compared.names, name="group"), levels)
