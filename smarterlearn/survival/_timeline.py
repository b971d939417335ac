"""Everyone's follow-up as spells on the grid of event times."""

from dataclasses import dataclass

import numpy as np

from smarterlearn._compat import restore_state
from smarterlearn._types import Floats, Ints, Mask
from smarterlearn.survival._times import FollowUp


@dataclass(frozen=True)
class Timeline:
    """Everyone's follow-up, cut at their decisions: one entry per spell, person by person."""

    person: Ints
    #: The stage whose decision opens the spell.
    stage: Ints
    #: A spell runs from just after `start` up to `end`.
    start: Floats
    end: Floats
    #: Whether it ends in an event of any kind, and in a competing one.
    event: Mask
    competing: Mask
    #: The distinct event times, and each spell's positions among them.
    grid: Floats
    first: Ints
    stop: Ints

    __setstate__ = restore_state

    @property
    def of_interest(self) -> Mask:
        return self.event & ~self.competing

    @classmethod
    def of(cls, follow_up: FollowUp, cuts: Floats) -> "Timeline":
        """Cut at times by people and stages, which hold at least those of the randomizations."""
        time, ends = follow_up.time, follow_up.ends(cuts)
        person, stage = np.nonzero(cuts < ends)
        start, end = cuts[person, stage], ends[person, stage]
        grid = np.unique(time[follow_up.event])
        order = np.argsort(end)  # Searching in order keeps a long grid in the processor's cache.
        stop = np.empty(len(end), dtype=np.intp)
        stop[order] = np.searchsorted(grid, end[order], side="right")
        first = np.where(np.isfinite(start), np.roll(stop, 1), 0)
        event = follow_up.event[person] & (end == time[person])
        competing = event & follow_up.competing[person]
        return cls(person, stage, start, end, event, competing, grid, first, stop)
