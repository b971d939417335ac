"""Who was randomized among which options, as a table shows it."""

import itertools
import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from smarterlearn._types import Column, Label

#: A convention: options are taken to depend on an earlier treatment if chance would set them so
#: far apart less often than this.
_BY_CHANCE = 1e-3
#: A convention: where fewer than this share have a treatment, those are slips of data entry.
_STRAY = 0.15
#: Fewer people than this may all have dropped out.
_FEWEST = 3

History = tuple[Any, ...]
#: How many people have each label, or None.
LabelCounts = Counter[Label | None]
#: Each column's cells as labels, or None. Earlier treatments are as the design has them.
LabelColumns = Mapping[Column, Sequence[Any]]


@dataclass(frozen=True)
class ObservedHistories:
    """A stage's tailoring columns, and for each history its options and how many had what."""

    given: tuple[Column, ...]
    options: dict[History, list[Label]]
    counts: dict[History, Counter[Any]]


def ordered(labels: Iterable[Label | None]) -> list[Any]:
    """Numbers, then texts with "9 mg" before "10 mg", then None."""

    def rank(label: Label | None) -> tuple[Any, ...]:
        if not isinstance(label, str):
            return (2,) if label is None else (0, label)
        parts = re.split(r"(\d+)", label.casefold())
        return 1, [int(part) if j % 2 else part for j, part in enumerate(parts)]

    return sorted(labels, key=rank)


def tally(
    cells: LabelColumns, rows: Sequence[int], by: Sequence[Column], column: Column
) -> dict[History, Counter[Any]]:
    """For each combination of the columns `by`, how many of `rows` hold each value of `column`."""
    counts: dict[History, Counter[Any]] = defaultdict(Counter)
    for i in rows:
        counts[tuple(cells[c][i] for c in by)][cells[column][i]] += 1
    return dict(counts)


def options_in(counts: LabelCounts) -> list[Label]:
    """The options of one history. 1 leads 0 or -1, so that a difference is 1's less the other's."""
    labels = ordered(label for label in counts if label is not None)
    if counts.total() - counts[None] < _STRAY * counts.total():
        return []
    if len(labels) == 1:
        # A lone word is what everyone had. A lone number only fills the cell.
        return labels if isinstance(labels[0], str) and counts[labels[0]] > counts[None] else []
    return labels[::-1] if labels in ([0, 1], [-1, 1]) else labels


def _log_chance(part: LabelCounts, whole: LabelCounts) -> float:
    """The log of the chance that some people show as few values as they do, if all are alike."""
    n, treated = part.total(), part.total() - part[None]
    if treated < _STRAY * n:
        blank = (whole[None] - part[None] + 1) / (whole.total() - n + 2)
        usual = blank >= 1 - _STRAY or n < _FEWEST
        return 0.0 if usual else part[None] * math.log(blank) + math.log(math.comb(n, treated))
    # A rare label, such as a misprint, is expected to be absent: each counts by its share.
    share = sum(whole[label] for label in part if label is not None) / (whole.total() - whole[None])
    return treated * math.log(share)


def _differs(
    cells: LabelColumns, rows: Sequence[int], by: Sequence[Column], extra: Column, column: Column
) -> bool:
    """Whether the values of `column` depend on `extra`, among people alike in `by`."""
    wholes = tally(cells, rows, by, column)
    evidence: dict[History, float] = defaultdict(float)
    for key, part in tally(cells, rows, [*by, extra], column).items():
        if part != wholes[key[:-1]]:
            evidence[key[:-1]] += _log_chance(part, wholes[key[:-1]])
    return min(evidence.values(), default=0) < math.log(_BY_CHANCE)


def find_histories(
    cells: LabelColumns,
    rows: Sequence[int],
    treatment: Column,
    given: Sequence[Column],
    states: Sequence[Mapping[Column, Any]],
) -> ObservedHistories:
    """The histories of one stage, among the `rows` that passed the stages before it.

    `states` lists what can have happened by then. An earlier column joins `given` only where the
    options, or whether `given` was measured at all, differ by it.
    """
    earlier = list(states[0])
    new = [column for column in given if column not in earlier]
    used = [column for column in earlier if column in given]
    measured = {column: [cell is not None or None for cell in cells[column]] for column in new}
    assessed = [i for i in rows if all(measured[column][i] for column in new)]
    # Response comes before treatment among the candidates, as it is the commoner reason.
    for column in sorted(earlier, key=lambda c: len({state[c] for state in states})):
        if column not in used and (
            _differs(cells, assessed, [*used, *new], column, treatment)
            or any(_differs({**cells, **measured}, rows, used, column, c) for c in new)
        ):
            used.append(column)
    used.sort(key=earlier.index)
    counts = tally(cells, rows, [*used, *new], treatment)
    pooled = tally(cells, assessed, new, treatment)
    options = {}
    for before in dict.fromkeys(tuple(state[c] for c in used) for state in states):
        here = [i for i in rows if tuple(cells[c][i] for c in used) == before]
        levels = [
            ordered({cells[c][i] for i in assessed})
            if len(here) < _FEWEST or any(measured[c][i] for i in here)
            else [None]
            for c in new
        ]
        for values in itertools.product(*levels):
            # A history that nobody reached is given the options of its like.
            seen = counts.get(before + values) or pooled.get(values, Counter())
            options[before + values] = options_in(seen)
    return ObservedHistories(
        (*used, *new), options, {key: counts.get(key, Counter()) for key in options}
    )
