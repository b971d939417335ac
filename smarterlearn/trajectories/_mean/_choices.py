"""What each embedded regime chooses, from when, and how a model codes it."""

import itertools
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from smarterlearn._messages import Kind
from smarterlearn._models import independent_columns
from smarterlearn._types import Floats, Label, Mask
from smarterlearn.trial import Branch, SMARTDesign, Stage, Trial, label_text, structure, tree

Columns = dict[str, Floats]


@dataclass(frozen=True)
class ChoiceFactor:
    """One choice that a regime makes at most once, such as the non-responders' treatment."""

    name: str
    stage: Stage
    #: By regime: the label picked, or None.
    labels: tuple[Label | None, ...]
    #: By regime: when the choice can first have an effect; infinite where it is not made.
    starts: Floats
    #: The numeric coding, by regime: one column for two options, else sum-to-zero columns.
    columns: Columns


class RegimeChoices:
    """The embedded regimes of a design, as a mean model sees them."""

    def __init__(self, design: SMARTDesign) -> None:
        self.design = design
        self.regimes = design.embedded_regimes()
        self.names = [str(regime.name) for regime in self.regimes]
        self._plans = [tree.plan_of(design.stages, regime) for regime in self.regimes]
        starts = [_effective_starts(design.stages, plan) for plan in self._plans]
        self.factors = [
            _factor(name, stage, branches, [p[k] for p in self._plans], [s[k] for s in starts])
            for k, stage in enumerate(design.stages)
            for name, branches in _group_branches(design, k, self._plans).items()
        ]
        #: The times at which regimes can first differ, in order.
        self.starts = sorted({float(t) for f in self.factors for t in f.starts if np.isfinite(t)})
        self._effects: dict[float, Columns] = {}

    @cached_property
    def span(self) -> Floats | None:
        """Columns that span the true means that the regimes can have."""
        return structure.span(self.design, self.regimes)

    def require_starts(self) -> None:
        """Refuse a design that does not say when its later stages begin."""
        for stage in self.design.stages[1:]:
            if structure.labels(stage) and stage.start is None:
                raise Kind.DESIGN.error(
                    f"Stage {stage.treatment!r} has no start.",
                    "Repeated measures need the earliest time at which it can begin, on the scale "
                    "of times: write Stage(..., start=12).",
                    column=stage.treatment,
                )

    def effects(self, time: float) -> Columns:
        """A basis, by regime, for the differences that choices made before `time` can cause.

        It holds a constant (named ""), then main effects, then interactions.
        """
        time = max((start for start in self.starts if start < time), default=-np.inf)
        if time not in self._effects:
            terms: dict[tuple[str, ...], Floats] = {(): np.ones(len(self.names))}
            for factor in self.factors:
                terms |= {
                    (*term, name): earlier * column * (factor.starts <= time)
                    for term, earlier in terms.items()
                    for name, column in factor.columns.items()
                }
                new = independent_columns(np.column_stack(list(terms.values())))
                terms = dict(itertools.compress(terms.items(), new))
            self._effects[time] = {":".join(term): terms[term] for term in sorted(terms, key=len)}
        return self._effects[time]

    @cached_property
    def _accepts(self) -> list[Mask]:
        """By stage: histories by treatments by regimes, true unless the treatment departs."""
        tables = []
        for k, stage in enumerate(self.design.stages):
            branches, labels = structure.branches(stage), structure.labels(stage)
            table = np.zeros((len(branches) + 1, len(labels) + 1, len(self.names)), dtype=bool)
            table[:, -1] = True
            for r, plan in enumerate(self._plans):
                for branch, label in plan[k].items():
                    table[branches.index(branch), labels.index(label), r] = True
            tables.append(table)
        return tables

    def agreement(self, trial: Trial) -> Mask:
        """People by regimes: no treatment received departs from the regime."""
        agrees = np.ones((trial.n, len(self.names)), dtype=bool)
        for table, arrays in zip(self._accepts, trial.stages, strict=True):
            agrees &= table[np.where(arrays.has_choice, arrays.history, -1), arrays.treatment]
        return agrees

    def incomplete(self, trial: Trial, counted: Mask) -> list[str]:
        """The regimes that pick an option which none of the counted people who could have got."""
        paths = trial.path_codes()
        examples = np.full(paths.max() + 1, -1)
        examples[paths[counted]] = np.flatnonzero(counted)
        examples = examples[examples >= 0]
        agrees = np.ones((len(examples), len(self.names)), dtype=bool)
        lacking = np.zeros(len(self.names), dtype=bool)
        for table, arrays in zip(self._accepts, trial.stages, strict=True):
            history = np.where(arrays.has_choice, arrays.history, -1)[examples]
            treatment = arrays.treatment[examples]
            treated = (history == np.arange(len(table))[:, None]) & (treatment >= 0)
            reached = treated @ agrees
            agrees &= table[history, treatment]
            lacking |= (reached & ~(treated @ agrees)).any(axis=0)
        return [self.names[r] for r in np.flatnonzero(lacking)]


def choices_of(design: SMARTDesign) -> RegimeChoices:
    """The choices of a design, worked out once."""
    # Labels such as 1 and True are equal, but are written differently in names.
    design = structure.declared(design)
    return _cached(design, repr([structure.labels(stage) for stage in design.stages]))


@lru_cache(maxsize=16)
def _cached(design: SMARTDesign, spelling: str) -> RegimeChoices:
    return RegimeChoices(design)


def _effective_starts(
    stages: tuple[Stage, ...], plan: list[dict[Branch, Label]]
) -> list[dict[Branch, float]]:
    """The earliest time at which someone who follows a plan can reach each history."""
    states: list[tuple[tree.Facts, float]] = [({}, -np.inf)]
    starts = []
    for k, (stage, picks) in enumerate(zip(stages, plan, strict=True)):
        reached: dict[Branch, float] = {}
        following = []
        for facts, time in states:
            for branch in tree.open_branches(stage, facts):
                default = time if k else 0.0
                start = max(time, default if branch.start is None else branch.start)
                reached[branch] = min(start, reached.get(branch, np.inf))
                following.append((tree.advance(stage, facts, branch, picks.get(branch)), start))
        starts.append(reached)
        states = following
    return starts


def _group_branches(
    design: SMARTDesign, k: int, plans: list[list[dict[Branch, Label]]]
) -> dict[str, list[Branch]]:
    """Name a stage's choices by as little of the history as tells one regime's choices apart."""
    stage = design.stages[k]
    treatments = {earlier.treatment for earlier in design.stages[:k]}
    observed = [
        j for j, column in enumerate(structure.tailoring(stage)) if column not in treatments
    ]
    randomized = [branch for branch in structure.branches(stage) if branch.randomized]
    for positions in ([], observed, range(len(structure.tailoring(stage)))):
        names = {
            b: "_".join([str(stage.treatment), *(label_text(b.history[j]) for j in positions)])
            for b in randomized
        }
        if all(len({names[branch] for branch in plan[k]}) == len(plan[k]) for plan in plans):
            break
    return {name: [b for b in randomized if names[b] == name] for name in names.values()}


def _factor(
    name: str,
    stage: Stage,
    branches: list[Branch],
    picks: list[dict[Branch, Label]],
    reached: list[dict[Branch, float]],
) -> ChoiceFactor:
    labels: list[Label | None] = [None] * len(picks)
    starts = np.full(len(picks), np.inf)
    columns: Columns = {}
    for branch in branches:
        # Histories with the same options share the coding of the first of them.
        options = next(b.labels for b in branches if set(b.labels) == set(branch.labels))
        if len(options) > 2:
            codes = {f"{name}[{label_text(a)}]": {a: 1.0, options[-1]: -1.0} for a in options[:-1]}
        elif any(isinstance(option, str) for option in options):
            codes = {name: {options[0]: 1.0, options[1]: -1.0}}
        else:
            codes = {name: {option: float(option) for option in options}}
        for r, pick in enumerate(picks):
            if branch in pick:
                labels[r], starts[r] = pick[branch], reached[r][branch]
                for column, code in codes.items():
                    columns.setdefault(column, np.zeros(len(picks)))[r] = code.get(pick[branch], 0)
    return ChoiceFactor(name, stage, tuple(labels), starts, columns)
