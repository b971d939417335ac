"""The groups whose survival is compared: regimes, or the options of one stage."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from smarterlearn._compat import restore_state
from smarterlearn._messages import Kind, TrialWarning, listing, plain, suggestion
from smarterlearn._types import Floats, Ints, Label, Mask
from smarterlearn.inference import ClusterDf
from smarterlearn.survival._censoring import CensoringWeights
from smarterlearn.survival._cox import StackedRiskSets
from smarterlearn.survival._curve import ProductLimit
from smarterlearn.survival._spells import Spells
from smarterlearn.survival._timeline import Timeline
from smarterlearn.survival._variance import InfluenceVariance
from smarterlearn.trial import Regime, label_text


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
    #: Which codes were taken for what, and how many people had each.
    tally: str = ""
    #: Whether any code was given the role of a competing event.
    competing: bool = False
    censoring: CensoringWeights | None = None
    #: For options, each one's treatment or named group as text.
    labels: tuple[str, ...] = ()
    _curves: dict[int, ProductLimit] = field(default_factory=dict, init=False, repr=False)

    __setstate__ = restore_state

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

    @property
    def censoring_cautions(self) -> list[TrialWarning]:
        """The warnings of the model of dropout."""
        notes = () if self.censoring is None else self.censoring.notes
        return [note for note in notes if isinstance(note, TrialWarning)]

    def _spells(self, groups: Sequence[int], events: Mask) -> Spells:
        """People's spells for some groups, with one or more rows of flags for their events."""
        line, weights = self.timeline, self.weights[list(groups)]
        kept = np.flatnonzero(weights.any(axis=0))
        weights, unit = weights.take(kept, axis=1), self.unit[line.person[kept]]
        ending, factors = weights * events.take(kept, axis=-1), None
        if self.censoring is not None:
            factors = self.censoring.factors.take(kept)
            ending *= factors.at(line.end[kept])
        return Spells(unit, line.first[kept], line.stop[kept], weights, ending, line.grid, factors)

    def curve(self, g: int) -> ProductLimit:
        if g not in self._curves:
            line = self.timeline
            kinds = np.array([line.event, line.of_interest]) if self.competing else line.event
            self._curves[g] = ProductLimit.of(
                self._spells([g], kinds),
                self.variance.clustered,
                units=self.units,
                corrected=self.variance.corrected,
                end=float(self.ends[g]),
            )
        return self._curves[g]

    def stacked(self, groups: Sequence[int]) -> StackedRiskSets:
        """The risk sets for the event of interest, which a competing one leaves."""
        spells, how = self._spells(groups, self.timeline.of_interest), self.variance
        return StackedRiskSets.of(spells, how.clustered, self.units, how.corrected)

    def at_risk(self, g: int, times: Floats) -> Ints:
        """How many people count for a group at each of `times`."""
        line, counts = self.timeline, self.weights[g] > 0
        began, ended = (np.searchsorted(np.sort(t[counts]), times) for t in (line.start, line.end))
        return began - ended

    def unit_weights(self, g: int, time: float) -> Floats:
        """Each unit's weight at risk for a group at a time."""
        line = self.timeline
        present = np.flatnonzero((line.start < time) & (time <= line.end) & (self.weights[g] > 0))
        weights = self.weights[g][present]
        if self.censoring is not None:
            weights *= self.censoring.factors.take(present).at(np.full(len(present), time))
        return np.asarray(np.bincount(self.unit[line.person[present]], weights, self.units), float)

    def effective_sizes(self, g: int, times: Floats) -> Floats:
        """Kish's number of units at risk at each of `times`."""
        line, (grid, position) = self.timeline, np.unique(times, return_inverse=True)
        first, stop = (np.searchsorted(grid, t, side="right") for t in (line.start, line.end))
        regridded = replace(self, timeline=replace(line, grid=grid, first=first, stop=stop))
        spells = regridded._spells([g], np.zeros_like(line.event))
        spells = spells.on(np.ones(len(grid), dtype=bool), self.variance.clustered)
        return (spells.totals()[0] ** 2 / spells.totals(2)[0])[position]

    def sizes(self, groups: Sequence[int]) -> tuple[int, int]:
        """The people who count for any of these groups at the start, and with the event."""
        counts, line = self.weights[list(groups)].any(axis=0), self.timeline
        return int(np.sum(counts & np.isinf(line.start))), int(np.sum(counts & line.of_interest))

    def counts(self) -> pd.DataFrame:
        n, events = np.transpose([self.sizes([g]) for g in range(len(self.names))])
        columns = {"n": n, "followers": self.followers, "events": events}
        if self.competing:
            columns["competing"] = np.count_nonzero(
                self.weights[:, self.timeline.competing], axis=1
            )
        return pd.DataFrame(columns | {"follow_up": self.ends}, index=self.names, copy=True)

    def positions(self, group: Regime | Label) -> list[int]:
        """The group of this name, or else those of this treatment, in each set of options."""
        if not isinstance(group, str) or group not in self.names:
            alike = [g for g, label in enumerate(self.labels) if label == label_text(plain(group))]
            if alike:
                return alike
        return [self.position(group)]

    def position(self, group: Regime | Label) -> int:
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
