"""The groups whose survival is compared: regimes, or the options of one stage."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from smarterlearn._messages import Kind, TrialWarning, listing, suggestion
from smarterlearn._types import Column, Floats, Ints, Mask
from smarterlearn.inference import (
    ClusterDf,
    Comparison,
    adjustment_note,
    no_main_effect,
    population_note,
)
from smarterlearn.survival._cox import StackedRiskSets
from smarterlearn.survival._curve import ProductLimit
from smarterlearn.survival._spells import Spells
from smarterlearn.survival._times import FollowUp, decision_time
from smarterlearn.survival._variance import InfluenceVariance
from smarterlearn.survival._weights import StageProbabilities, stage_probabilities
from smarterlearn.trial import Regime, Trial, follow, structure


@dataclass(frozen=True)
class Timeline:
    """Everyone's follow-up, cut at their randomizations: one entry per spell, person by person."""

    person: Ints
    #: The stage whose randomization opens the spell.
    stage: Ints
    #: A spell runs from just after `start` up to `end`.
    start: Floats
    end: Floats
    event: Mask
    #: The distinct event times, and each spell's positions among them.
    grid: Floats
    first: Ints
    stop: Ints

    @classmethod
    def of(cls, follow_up: FollowUp) -> "Timeline":
        due, time = follow_up.due, follow_up.time
        ends = np.empty_like(due)
        ends[:, -1] = time
        for k in reversed(range(due.shape[1] - 1)):
            ends[:, k] = np.fmin(due[:, k + 1], ends[:, k + 1])
        person, stage = np.nonzero(due < ends)
        start, end = due[person, stage], ends[person, stage]
        grid = np.unique(time[follow_up.event])
        order = np.argsort(end)  # Searching in order keeps a long grid in the processor's cache.
        stop = np.empty(len(end), dtype=np.intp)
        stop[order] = np.searchsorted(grid, end[order], side="right")
        first = np.where(np.isfinite(start), np.roll(stop, 1), 0)
        event = follow_up.event[person] & (end == time[person])
        return cls(person, stage, start, end, event, grid, first, stop)


@dataclass(frozen=True)
class WeightedGroups:
    """Regimes or options, each as time-varying inverse probability weights on one timeline."""

    names: list[str]
    #: What a group is, for messages.
    noun: str
    #: The sets of groups that were randomized against each other.
    blocks: list[list[int]]
    timeline: Timeline
    #: Groups by spells.
    weights: Floats
    #: For each group, the people whose treatments all agree with it.
    followers: Ints
    #: Each person's independent unit, from 0.
    unit: Ints
    variance: InfluenceVariance
    notes: tuple[str | TrialWarning, ...]
    #: Columns that span the groups' possible true values; None if they are free.
    span: Floats | None = None
    _curves: dict[int, ProductLimit] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def units(self) -> int:
        return int(self.unit.max()) + 1

    @cached_property
    def ends(self) -> Floats:
        """For each group, the last time at which anyone is at risk; NaN if it has nobody."""
        ends = self.timeline.end
        return np.array([np.fmax.reduce(ends[w > 0], initial=np.nan) for w in self.weights])

    @cached_property
    def starters(self) -> Ints:
        """For each group, the people who count for it at the start."""
        return np.count_nonzero(self.weights[:, np.isinf(self.timeline.start)], axis=1)

    @cached_property
    def cluster_df(self) -> ClusterDf | None:
        """The degrees of freedom that means would have under people's last weights, in clusters."""
        if not (self.variance.clustered and self.variance.corrected):
            return None
        last = np.flatnonzero(np.diff(self.timeline.person, append=-1))
        unit = self.unit[self.timeline.person[last]]
        sums = np.array([np.bincount(unit, w[last], self.units) for w in self.weights], dtype=float)
        totals, sizes = sums.sum(axis=1, keepdims=True), np.bincount(self.unit)
        return ClusterDf(sums / np.where(totals > 0, totals, 1), 1 / np.maximum(sizes, 1))

    def _spells(self, groups: Sequence[int]) -> Spells:
        line, weights = self.timeline, self.weights[list(groups)]
        kept = np.flatnonzero(weights.any(axis=0))
        weights, unit = weights.take(kept, axis=1), self.unit[line.person[kept]]
        return Spells(unit, line.first[kept], line.stop[kept], weights, weights * line.event[kept])

    def curve(self, g: int) -> ProductLimit:
        if g not in self._curves:
            self._curves[g] = ProductLimit.of(
                self.timeline.grid,
                self._spells([g]),
                self.variance.clustered,
                units=self.units,
                corrected=self.variance.corrected,
                end=float(self.ends[g]),
            )
        return self._curves[g]

    def stacked(self, groups: Sequence[int]) -> StackedRiskSets:
        size, how = len(self.timeline.grid), self.variance
        return StackedRiskSets.of(
            size, self._spells(groups), how.clustered, self.units, how.corrected
        )

    def at_risk(self, g: int, times: Floats) -> Ints:
        """How many people count for a group at each of `times`."""
        line, counts = self.timeline, self.weights[g] > 0
        began, ended = (np.searchsorted(np.sort(t[counts]), times) for t in (line.start, line.end))
        return began - ended

    def effective_size(self, g: int, time: float) -> float:
        """Kish's number of units at risk at a time."""
        line = self.timeline
        present = (line.start < time) & (time <= line.end)
        weights = np.bincount(self.unit[line.person[present]], self.weights[g][present])
        return float(weights.sum() ** 2 / (weights @ weights))

    def sizes(self, groups: Sequence[int]) -> tuple[int, int]:
        """The people who count for any of these groups at the start, and with an event."""
        counts, line = self.weights[list(groups)].any(axis=0), self.timeline
        return int(np.sum(counts & np.isinf(line.start))), int(np.sum(counts & line.event))

    def counts(self) -> pd.DataFrame:
        n, events = np.transpose([self.sizes([g]) for g in range(len(self.names))])
        columns = {"n": n, "followers": self.followers, "events": events, "follow_up": self.ends}
        return pd.DataFrame(columns, index=self.names, copy=True)

    def position(self, group: Regime | str) -> int:
        name = group.name if isinstance(group, Regime) else group
        if not isinstance(name, str) or name not in self.names:
            raise Kind.REGIME.error(
                f"No {self.noun} of this fit is named {name!r}.",
                f"The names are {listing(self.names, 12)}.{suggestion(name, self.names)}",
            )
        return self.names.index(name)

    def require_people(self) -> None:
        for g in np.flatnonzero(np.isnan(self.ends)):
            raise Kind.TOO_FEW.error(
                f"Nobody followed the {self.noun} {self.names[g]!r}, so it has no curve.",
                "Leave it out, or check the coding of the treatments.",
            )

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in self.__dataclass_fields__} | {"_curves": {}}


@dataclass(frozen=True)
class SurvivalAnalysis:
    """A trial with the settings that every result of one fit shares."""

    trial: Trial
    follow_up: FollowUp
    #: The columns of decision times, by stage.
    columns: Mapping[int, Column]
    covariates: tuple[Column, ...]
    corrected: bool
    notes: tuple[str, ...] = ()

    def regimes(
        self, regimes: Mapping[str, Regime], strata: Ints | None = None, *, lenient: bool = False
    ) -> WeightedGroups:
        """A group for each regime; with `strata`, see `_groups`."""
        trial, due = self.trial, ~np.isnan(self.follow_up.due)
        found = stage_probabilities(
            trial, self.follow_up, self.covariates, strata=strata, lenient=lenient
        )
        stayed = np.column_stack([arrays.passed for arrays in trial.stages])
        inverse = np.where(due, stayed / (found.treatment * found.staying), 1).cumprod(axis=1)
        agreements, gaps = [], []
        for name, regime in regimes.items():
            agrees = np.column_stack(follow(trial, regime).agrees)
            agreements.append(agrees | ~due)
            gaps += _empty_paths(trial, name, agrees, due & stayed)
        groups = self._groups(list(regimes), "regime", agreements, inverse, found, strata)
        span = structure.span(trial.design, list(regimes.values())) if strata is None else None
        return replace(groups, span=span, notes=(*groups.notes, *gaps))

    def options(self, k: int, strata: Ints | None = None) -> WeightedGroups:
        """A group for each option of stage `k`, followed from that decision."""
        stage, treated = self.trial.design.stages[k], self.trial.stages[k].treatment >= 0
        origin = decision_time(self.trial, k, self.columns) if k else np.zeros(self.trial.n)
        rows = treated & (origin <= self.follow_up.time)
        if not rows.any():
            raise no_main_effect(stage)
        part = self
        if k or not rows.all():
            since = self.follow_up.since(k, rows, origin)
            part = replace(self, trial=self.trial.take(rows), follow_up=since)
        return part._options(k, None if strata is None else strata[rows])

    def _options(self, k: int, strata: Ints | None) -> WeightedGroups:
        trial, due = self.trial, ~np.isnan(self.follow_up.due)
        stage, arrays = trial.design.stages[k], trial.stages[k]
        found = stage_probabilities(
            trial, self.follow_up, self.covariates, options_of=k, strata=strata
        )
        # Later treatments keep the mix that the design gives them.
        wanted = np.where(np.arange(due.shape[1]) == k, 1, found.planned)
        stayed = np.column_stack([each.passed for each in trial.stages])
        inverse = np.where(due, stayed * wanted / (found.treatment * found.staying), 1)
        comparison = Comparison.of_options(trial.design, stage.treatment, trial)
        names, members = list(comparison.groups), []
        for option in comparison.options.values():
            offered = np.isin(arrays.history, option.option_set.branches)
            members.append((offered & (arrays.treatment == option.code))[:, None])
        blocks = [[names.index(name) for name in block.groups] for block in comparison.blocks()]
        groups = self._groups(
            names, "option", members, inverse.cumprod(axis=1), found, strata, blocks
        )
        note = population_note(
            trial.design,
            k,
            observational=bool(structure.observational(trial.design)),
            detail=", with time from that decision" if k else "",
        )
        return replace(groups, notes=(note, *groups.notes))

    def _groups(
        self,
        names: list[str],
        noun: str,
        members: list[Mask],
        inverse: Floats,
        found: StageProbabilities,
        strata: Ints | None,
        blocks: list[list[int]] | None = None,
    ) -> WeightedGroups:
        """Weigh each group's `members`, people by stages, by `inverse`.

        With `strata`, codes from 1, each stratum in turn has all the groups. Code 0 is in none.
        """
        trial, line = self.trial, Timeline.of(self.follow_up)
        blocks = blocks or [list(range(len(names)))]
        if strata is not None:
            levels = range(int(strata.max()))
            members = [m & (strata == level + 1)[:, None] for level in levels for m in members]
            blocks = [[g + level * len(names) for g in b] for level in levels for b in blocks]
            names = names * len(levels)
        cells = line.person * inverse.shape[1] + line.stage
        by_spell, stays = inverse.ravel()[cells], inverse[:, -1] > 0
        weights, followers = np.empty((len(names), len(cells))), np.empty(len(names), dtype=np.intp)
        for g, inside in enumerate(members):
            so_far = np.array(np.broadcast_to(inside, inverse.shape))
            for k in range(1, so_far.shape[1]):
                so_far[:, k] &= so_far[:, k - 1]
            weights[g], followers[g] = (
                by_spell * so_far.ravel()[cells],
                np.sum(so_far[:, -1] & stays),
            )
        unit = np.arange(trial.n)
        if trial.cluster is not None:
            unit = np.unique(trial.cluster, return_inverse=True)[1]
        basis = found.basis(unit, int(unit.max()) + 1)
        variance = InfluenceVariance(self.corrected, trial.cluster is not None, basis)
        notes = [adjustment_note(self.covariates), *self.notes, *dict.fromkeys(found.notes)]
        left = int(self.follow_up.left.sum())
        if left:
            notes.append(
                f"{left} who left at a decision {'is' if left == 1 else 'are'} censored there, and "
                "those who stayed on the same path carry their weight."
            )
        return WeightedGroups(
            names, noun, blocks, line, weights, followers, unit, variance, tuple(notes)
        )


def _empty_paths(trial: Trial, name: str, agrees: Mask, treated: Mask) -> list[TrialWarning]:
    """Warnings for histories at which a regime's followers all got something else."""
    found = []
    for k, (stage, arrays) in enumerate(zip(trial.design.stages, trial.stages, strict=True)):
        arrived = treated[:, k] & arrays.has_choice & (agrees[:, k - 1] if k else False)
        branches = structure.branches(stage)
        came, went_on = (
            np.bincount(arrays.history[rows], minlength=len(branches))
            for rows in (arrived, arrived & agrees[:, k])
        )
        for b in np.flatnonzero((came > 0) & (went_on == 0)):
            where = f" when {structure.describe(stage, branches[b])}" if branches[b].history else ""
            found.append(
                Kind.TOO_FEW.warning(
                    f"Of the {came[b]} who reached {stage.treatment!r}{where} on regime {name!r}, "
                    "nobody got its choice.",
                    "After that decision its curve rests on the other people alone, and is biased.",
                    column=stage.treatment,
                )
            )
    return found
