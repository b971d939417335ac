"""Walks through a design: its treatment paths and the regimes embedded in it."""

import itertools
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smarterlearn._messages import ByFrontEnd, InputError, Kind, listing, suggestion
from smarterlearn._types import Column, Label
from smarterlearn.trial._design._regime import Regime, name_from_choices
from smarterlearn.trial._design._stage import Branch, Stage

#: Their covariance then takes 134 MB, and twice as many regimes would take four times that.
MAX_REGIMES = 4096

#: The values of the tailoring and treatment columns along the way so far.
Facts = dict[Column, Label | None]


@dataclass(frozen=True)
class Step:
    """One stage of a treatment path. `label` is None where nobody is randomized."""

    branch: Branch
    label: Label | None
    probability: float


Path = tuple[Step, ...]


def open_branches(stage: Stage, facts: Facts) -> list[Branch]:
    """The histories of a stage that do not contradict what has happened so far."""
    return [
        branch
        for branch in stage._branches
        if all(facts.get(c, v) == v for c, v in zip(stage._tailoring, branch.history, strict=True))
    ]


def steps(branch: Branch) -> list[Step]:
    """The ways to go on from one history."""
    if not branch.randomized:
        return [Step(branch, None, 1.0)]
    return [Step(branch, *pair) for pair in zip(branch.labels, branch.probabilities, strict=True)]


def advance(stage: Stage, facts: Facts, branch: Branch, label: Label | None) -> Facts:
    """The facts after a stage. A branch's single label counts as its treatment."""
    if not branch.randomized:
        label = branch.labels[0] if branch.labels else None
    tailoring = dict(zip(stage._tailoring, branch.history, strict=True))
    return {**facts, **tailoring, stage.treatment: label}


def paths(stages: Sequence[Stage], facts: Facts | None = None) -> Iterator[Path]:
    """Every sequence of histories and treatments that a participant can go through."""
    if not stages:
        yield ()
        return
    for branch in open_branches(stages[0], facts or {}):
        for step in steps(branch):
            after = advance(stages[0], facts or {}, branch, step.label)
            yield from ((step, *rest) for rest in paths(stages[1:], after))


def _tailoring(stages: Sequence[Stage]) -> set[Column]:
    return {column for stage in stages for column in stage._tailoring}


def following(stage: Stage, states: list[Facts], needed: Collection[Column]) -> list[Facts]:
    """The distinct facts about the `needed` columns with which people can leave a stage."""
    after = [
        advance(stage, facts, branch, step.label)
        for facts in states
        for branch in open_branches(stage, facts)
        for step in steps(branch)
    ]
    return _distinct(after, needed)


def _distinct(states: list[Facts], needed: Collection[Column]) -> list[Facts]:
    """Forget the facts that no later stage asks for, which keeps long designs cheap to walk."""
    kept = (tuple((c, v) for c, v in facts.items() if c in needed) for facts in states)
    return [dict(items) for items in dict.fromkeys(kept)]


def _decisions(stage: Stage, states: list[Facts]) -> list[Branch]:
    """The randomized histories that some state can reach, in the order written."""
    reached = {branch for facts in states for branch in open_branches(stage, facts)}
    return [branch for branch in stage._branches if branch.randomized and branch in reached]


def _after(stages: Sequence[Stage], states: list[Facts], picks: dict[Branch, Label]) -> list[Facts]:
    after = [
        advance(stages[0], facts, branch, picks.get(branch))
        for facts in states
        for branch in open_branches(stages[0], facts)
    ]
    return _distinct(after, _tailoring(stages[1:]))


def _plans(stages: Sequence[Stage], states: list[Facts]) -> Iterator[list[dict[Branch, Label]]]:
    if not stages:
        yield []
        return
    decisions = _decisions(stages[0], states)
    for labels in itertools.product(*(branch.labels for branch in decisions)):
        picks = dict(zip(decisions, labels, strict=True))
        yield from ([picks, *rest] for rest in _plans(stages[1:], _after(stages, states, picks)))


def _name(plan: list[dict[Branch, Label]], quoted: bool) -> str:
    return name_from_choices([label for picks in plan for label in picks.values()], quoted=quoted)


@lru_cache(maxsize=16)
def _names_collide(stages: tuple[Stage, ...]) -> bool:
    """Whether commas in the labels would give two of the embedded regimes one name."""
    plans = itertools.islice(_plans(stages, [{}]), MAX_REGIMES)
    names = [_name(plan, False) for plan in plans]
    return len(set(names)) < len(names)


def _needs_quotes(stages: Sequence[Stage]) -> bool:
    commas = any("," in str(label) for stage in stages for label in stage._labels)
    return commas and _names_collide(tuple(stages))


def embedded_regimes(stages: Sequence[Stage]) -> tuple[Regime, ...]:
    """Every way to pick one option at each history that the earlier picks leave open."""
    plans = list(itertools.islice(_plans(stages, [{}]), MAX_REGIMES + 1))
    if len(plans) > MAX_REGIMES:
        raise Kind.UNSUPPORTED.error(
            f"This design has more than {MAX_REGIMES:,} embedded regimes, too many to list or "
            "compare.",
            ByFrontEnd(
                "Write the ones of interest as Regime objects and pass them as regimes=.",
                elsewhere="Analyse this design in Python.",
            ),
        )
    regimes, quoted = [], _needs_quotes(stages)
    for plan in plans:
        rules: dict[Column, Any] = {}
        for stage, picks in zip(stages, plan, strict=True):
            if picks and stage.given is None:
                (rules[stage.treatment],) = picks.values()
            elif picks:
                rules[stage.treatment] = {stage._key(b.history): a for b, a in picks.items()}
        regimes.append(Regime(rules, _name(plan, quoted)))
    return tuple(regimes)


def plan_of(stages: Sequence[Stage], regime: Regime) -> list[dict[Branch, Label]]:
    """A constant regime's pick at each history that it can reach, checked against the design."""
    plan: list[dict[Branch, Label]] = []
    states: list[Facts] = [{}]
    for k, stage in enumerate(stages):
        picks = {}
        for branch in _decisions(stage, states):
            label = regime._choice(stage, branch)
            if label not in branch.labels:
                raise not_allowed(regime, stage, branch, label)
            picks[branch] = branch.labels[branch.labels.index(label)]
        plan.append(picks)
        states = _after(stages[k:], states, picks)
    return plan


def not_allowed(regime: Regime, stage: Stage, branch: Branch, label: object) -> InputError:
    """The error for a rule that picks nothing, or an option that the history does not offer."""
    who = "A regime" if regime.name is None else f"Regime {regime.name!r}"
    what = "has no choice" if label is None else f"picks {listing([label])}"
    where = f" when {stage._describe(branch)}" if branch.history else ""
    hint = "" if label is None else suggestion(label, branch.labels)
    return Kind.REGIME.error(
        f"{who} {what} for {stage.treatment!r}{where}.",
        f"Its rule must pick one of the design's options there: {listing(branch.labels)}.{hint}",
    )


def result_name(stages: Sequence[Stage], regime: Regime, position: int) -> str:
    """Check a regime against the design and return its name in results."""
    regime._check_keys(tuple(stages))
    given = regime._given_name
    if not regime._is_constant:
        return given or f"regime {position + 1}"
    quoted = _needs_quotes(stages)
    default = _name(plan_of(stages, regime), quoted)
    # Only a name in brackets can be an embedded regime's, so no other is worth the search.
    if given not in (None, default) and given.startswith("("):
        plans = itertools.islice(_plans(stages, [{}]), MAX_REGIMES)
        if any(_name(plan, quoted) == given for plan in plans):
            Kind.REGIME.warn(
                f"A regime is named {given!r}, which is another of this design's regimes: its own "
                f"choices are {default!r}.",
                "Give it another name, or leave its name out.",
            )
    return given or default


def incidence(stages: Sequence[Stage], regimes: Sequence[Regime]) -> NDArray[np.float64]:
    """The incidence matrix, of shape (n_regimes, n_paths): 1 where a regime agrees with a path.

    The regimes must be constant. The columns are in the order of `paths`.
    """
    all_paths = list(paths(stages))
    agrees = np.ones((len(regimes), len(all_paths)), dtype=bool)
    for k, stage in enumerate(stages):
        distinct = {step: i for i, step in enumerate(dict.fromkeys(p[k] for p in all_paths))}
        by_step = [
            [s.label is None or regime._choice(stage, s.branch) == s.label for s in distinct]
            for regime in regimes
        ]
        agrees &= np.array(by_step)[:, [distinct[path[k]] for path in all_paths]]
    return agrees.astype(float)


def check_reachable(stages: Sequence[Stage]) -> None:
    """Require a listed history wherever people can arrive, and a way to arrive at each."""
    states: list[Facts] = [{}]
    for k, stage in enumerate(stages):
        options = [(facts, open_branches(stage, facts)) for facts in states]
        reached = {branch for _, branches in options for branch in branches}
        for branch in stage._branches:
            if branch not in reached:
                raise Kind.DESIGN.error(
                    f"Stage {stage.treatment!r} lists the history {stage._describe(branch)}, which "
                    "the earlier stages cannot lead to.",
                    "Check its labels against their options; an earlier treatment that was not "
                    "randomized is written None.",
                )
        for facts, branches in options:
            if not branches:
                known = ", ".join(f"{c} = {facts[c]!r}" for c in stage._tailoring if c in facts)
                raise Kind.DESIGN.error(
                    f"Stage {stage.treatment!r} lists no history with {known}.",
                    "List every history, with None as the options of those who are not randomized.",
                )
        states = following(stage, states, _tailoring(stages[k + 1 :]))


def draw(stages: Sequence[Stage], facts: Facts, indent: str = "") -> Iterator[str]:
    """The lines of a text tree of the paths, in ASCII so that any console can print it."""
    if not stages:
        return
    stage = stages[0]
    rows = [(b, step) for b in open_branches(stage, facts) for step in steps(b)]
    for i, (branch, step) in enumerate(rows):
        news = zip(stage._tailoring, branch.history, strict=True)
        history = ", ".join(f"{c} = {v!r}" for c, v in news if c not in facts)
        if step.label is not None:
            chance = "chosen" if stage.observational else f"p = {step.probability:.3g}"
            text = f"{stage.treatment} = {step.label!r} ({chance})"
        elif branch.labels:
            text = f"{stage.treatment} = {branch.labels[0]!r} (not randomized)"
        else:
            text = "not randomized"
        last = i == len(rows) - 1
        if history:
            text = f"{history}: {text}"
        yield f"{indent}{'`-' if last else '|-'} {text}"
        after = advance(stage, facts, branch, step.label)
        yield from draw(stages[1:], after, indent + ("   " if last else "|  "))
