"""A design's treatment paths, their randomization probabilities and their response rates.

A path is written as the tuple of what happens along it, in time order: ``(first treatment,
response, second treatment)``. Arguments that vary by path are dicts keyed by such tuples.
"""

import itertools
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smarterlearn._compat import restore_state
from smarterlearn._messages import (
    Argument,
    ByFrontEnd,
    is_number,
    listing,
    must_be,
    plain,
    suggestion,
)
from smarterlearn._types import Column, Floats, Label
from smarterlearn.planning._arguments import ByPath, RegimePair, ResponseRates
from smarterlearn.planning._checks import SUM_TOLERANCE, check_mapping, regime_pair
from smarterlearn.planning._errors import about, invalid, unsupported
from smarterlearn.trial import Branch, SMARTDesign, Stage, check_design, label_text, structure, tree

Events = tuple[Any, ...]
#: Pairs of embedded regimes, by their positions.
Pairs = list[tuple[int, int]]
#: For each point at which people divide by their own response: the chance of each response.
Rates = dict[Events, dict[Any, float]]

#: Conventions that bound the memory of the tables of regimes, and pairs of regimes, by paths.
_MAX_PATHS = 4096
_MAX_REGIMES = 256


@dataclass(frozen=True)
class TreatmentPath:
    """One sequence of treatments and responses that a participant can go through."""

    steps: tree.Path
    #: The columns that take a value along the path, in time order.
    facts: dict[Column, Any]
    #: Where the path depends on the participant: what came before, and what was then seen.
    responses: tuple[tuple[Events, Any], ...]

    __setstate__ = restore_state

    @property
    def events(self) -> Events:
        return tuple(self.facts.values())

    def __str__(self) -> str:
        return describe(self.facts)


def describe(facts: Mapping[Column, Any]) -> str:
    """Columns and their values in words, such as "A1 = 1, R = 0"."""
    return ", ".join(f"{column} = {label_text(value)}" for column, value in facts.items())


def _follow(stages: tuple[Stage, ...], steps: tree.Path) -> TreatmentPath:
    facts: tree.Facts = {}
    responses = []
    for stage, step in zip(stages, steps, strict=True):
        if len(tree.open_branches(stage, facts)) > 1:
            history = zip(structure.tailoring(stage), step.branch.history, strict=True)
            news = tuple(value for column, value in history if column not in facts)
            before = tuple(value for value in facts.values() if value is not None)
            responses.append((before, news[0] if len(news) == 1 else news))
        facts = tree.advance(stage, facts, step.branch, step.label)
    return TreatmentPath(steps, {c: v for c, v in facts.items() if v is not None}, tuple(responses))


def as_key(events: Events) -> Any:
    """A path's beginning as users write it: a lone first treatment needs no tuple."""
    return events[0] if len(events) == 1 else events


def by_events(name: str, values: object, content: str) -> dict[Events, Any]:
    """Read a dict whose keys are beginnings of paths."""
    values = check_mapping(name, values, content)
    return {key if isinstance(key, tuple) else (key,): value for key, value in values.items()}


class PathLayout:
    """The paths of a design, and where each one's randomization probabilities sit in a vector."""

    __setstate__ = restore_state

    def __init__(self, design: SMARTDesign, response_value: Label | None = None) -> None:
        self.design = check_design(design)
        structure.require_randomized(design, "Planning")
        stages = design.stages
        sequences = list(itertools.islice(tree.paths(stages), _MAX_PATHS + 1))
        if len(sequences) > _MAX_PATHS:
            raise unsupported(
                "design", f"has more than {_MAX_PATHS:,} paths, too many to plan for."
            )
        self.paths = [_follow(stages, steps) for steps in sequences]
        #: Every randomization, with its place in `probabilities`.
        self.randomizations: dict[tuple[int, Branch], slice] = {}
        shares: list[float] = []
        for k, stage in enumerate(stages):
            for branch in (b for b in structure.branches(stage) if b.randomized):
                self.randomizations[k, branch] = slice(
                    len(shares), len(shares) + len(branch.labels)
                )
                shares += branch.probabilities
        self.probabilities = np.array(shares)
        #: Paths by stages: the place of the probability, or -1 where nobody is randomized.
        self.slots = np.array([[self._slot(*pair) for pair in enumerate(p)] for p in sequences])
        #: The responses that are possible after each run of events.
        self.possible_responses: dict[Events, list[Any]] = {}
        for before, seen in dict.fromkeys(turn for path in self.paths for turn in path.responses):
            self.possible_responses.setdefault(before, []).append(seen)
        #: The value of a two-valued response column whose chance a single rate gives.
        self.response_value: Label = 1
        if response_value is not None:
            self.response_value = self._read_response_value(response_value)

    def _read_response_value(self, given: Label) -> Label:
        pairs = [possible for possible in self.possible_responses.values() if len(possible) == 2]
        values = list(dict.fromkeys(itertools.chain(*pairs)))
        for value in values:
            if value == given or label_text(value) == label_text(given):
                return value
        allowed = (
            f"one of {listing(values)}" if values else "left out, as no response has two values"
        )
        raise must_be("response_value", allowed, given, suggestion(given, values))

    def is_binary(self, possible: Collection[Any]) -> bool:
        """Whether one rate, that of `response_value`, settles the chances of these responses."""
        return len(possible) == 2 and self.response_value in possible and None not in possible

    def split(self, before: Events, rate: float) -> dict[Any, float]:
        """The chances of both responses, from that of `response_value`."""
        (other,) = set(self.possible_responses[before]) - {self.response_value}
        return {self.response_value: rate, other: 1 - rate}

    def meaning(self, before: Events, seen: object) -> str:
        """A response in words, such as "R = 1"."""
        path = next(path for path in self.paths if (before, seen) in path.responses)
        facts: tree.Facts = {}
        for stage, step in zip(self.design.stages, path.steps, strict=True):
            history = zip(structure.tailoring(stage), step.branch.history, strict=True)
            news = {c: "blank" if v is None else v for c, v in history if c not in facts}
            known = tuple(value for value in facts.values() if value is not None)
            if known == before and len(tree.open_branches(stage, facts)) > 1:
                break
            facts = tree.advance(stage, facts, step.branch, step.label)
        return describe(news)

    def _slot(self, k: int, step: tree.Step) -> int:
        if step.label is None:
            return -1
        return self.randomizations[k, step.branch].start + step.branch.labels.index(step.label)

    def treatment_probabilities(self, probabilities: NDArray[Any] | None = None) -> NDArray[Any]:
        """The probability of each treatment given, of shape (..., n_paths, n_stages)."""
        given = self.probabilities if probabilities is None else probabilities
        return np.concatenate([given, np.ones_like(given[..., :1])], axis=-1)[..., self.slots]

    @cached_property
    def names(self) -> list[str]:
        """The embedded regimes."""
        names = [str(regime.name) for regime in self.design.embedded_regimes()]
        if len(names) > _MAX_REGIMES:
            raise unsupported(
                "design",
                f"has {len(names):,} embedded regimes, and formulas are offered for at most "
                f"{_MAX_REGIMES}.",
                "Use simulate_power with the regimes of interest.",
            )
        return names

    @cached_property
    def incidence(self) -> Floats:
        """Regimes by paths: 1 where they agree."""
        return tree.incidence(self.design.stages, self.design.embedded_regimes())

    @cached_property
    def first_incidence(self) -> Floats:
        """Regimes by paths: 1 where they agree at the first stage."""
        firsts = [path.steps[0] for path in self.paths]
        codes = np.array([firsts.index(step) for step in firsts])
        return np.array([np.isin(codes, codes[row > 0]) for row in self.incidence], dtype=float)

    def pairs(self, regimes: RegimePair | None = None) -> Pairs:
        """The pair named; else all that start differently, or all if they all start alike."""
        if regimes is not None:
            return [regime_pair("regimes", regimes, self.names)]
        every = list(itertools.combinations(range(len(self.names)), 2))
        shared, starts = self.incidence @ self.incidence.T, self.first_incidence
        apart = [(i, j) for i, j in every if not shared[i, j] and (starts[i] != starts[j]).any()]
        return apart or every

    def with_probabilities(self, probabilities: Floats) -> SMARTDesign:
        """The same design with other randomization probabilities."""
        stages = []
        for k, stage in enumerate(self.design.stages):
            options = {}
            for branch in structure.branches(stage):
                place = self.randomizations.get((k, branch))
                shares = branch.probabilities if place is None else probabilities[place].tolist()
                options[branch.history] = dict(zip(branch.labels, shares, strict=True)) or None
            chosen = options[()] if stage.given is None else options
            stages.append(Stage(stage.treatment, chosen, **structure.settings(stage)))
        return structure.replaced(self.design, stages=stages)

    def balanced(self) -> Floats:
        """Equal probabilities within every randomization."""
        sizes = [len(branch.labels) for _, branch in self.randomizations]
        return 1 / np.repeat(sizes, sizes)

    def read_rates(self, response_rates: ResponseRates | None) -> Rates:
        """Check the user's response rates against the points at which the design needs one."""
        keys = listing(map(as_key, self.possible_responses), 12)
        if response_rates is None and self.possible_responses:
            form = ByFrontEnd("a dict with keys", command="one for each of")
            raise invalid("response_rates", "is needed: one number, or " + form + f" {keys}.")
        if response_rates is None or np.isscalar(response_rates):
            given = dict.fromkeys(self.possible_responses, response_rates)
        else:
            given = by_events("response_rates", response_rates, "first treatment to rate")
        firsts = {path.events[:1] for path in self.paths}
        unknown = [key for key in given if key not in self.possible_responses and key not in firsts]
        absent = [key for key in self.possible_responses if key not in given]
        if unknown or absent:
            named = listing(map(as_key, unknown or absent))
            problem = f"{'has the unknown' if unknown else 'lacks'} {named}."
            needed = keys or "nothing, as the design does not tailor"
            raise invalid("response_rates", problem, f"It needs a rate after each of: {needed}.")
        return {key: _responses(self, key, given[key]) for key in self.possible_responses}

    def reach(self, rates: Rates) -> Floats:
        """The chance of each path's responses, for someone who is given its treatments."""
        return np.array(
            [np.prod([rates[b][seen] for b, seen in path.responses]) for path in self.paths]
        )

    def by_path(self, name: str, values: ByPath) -> Floats:
        """Spread a number, or a dict by beginnings of paths, over the paths."""
        given = {(): values} if np.isscalar(values) else by_events(name, values, "path to number")
        starts = [[path.events[:i] for i in range(len(path.events), -1, -1)] for path in self.paths]
        known = set(itertools.chain(*starts))
        example = self.paths[0]
        form = (
            f"A key is a path, such as {example.events!r} for {example}, or the beginning of one; "
            "the longest that matches is used."
        )
        for key, value in given.items():
            if key not in known:
                raise invalid(name, f"has the key {as_key(key)!r}, which no path has.", form)
            if not is_number(value):
                raise invalid(name, f"must hold numbers, but has {value!r}.")
        found = [next((given[key] for key in keys if key in given), None) for keys in starts]
        if None in found:
            lacking = self.paths[found.index(None)].events
            raise invalid(name, f"has nothing for the path {lacking!r}.", form)
        return np.array(found, dtype=float)


def _responses(layout: PathLayout, before: Events, rate: object) -> dict[Any, float]:
    possible = layout.possible_responses[before]
    name = about("response_rates", f"after {as_key(before)!r}") if before else "response_rates"

    def share(value: Any) -> float:
        if is_number(value) and 0 <= value <= 1:
            return float(value)
        problem = f"must be a number at least 0 and at most 1, but is {plain(value)!r}."
        raise invalid(name, problem)

    if isinstance(rate, Mapping) and set(rate) == set(possible):
        shares = {seen: share(rate[seen]) for seen in possible}
        if abs(sum(shares.values()) - 1) > SUM_TOLERANCE:
            raise invalid(name, f"must sum to 1, but sums to {sum(shares.values()):g}.")
        return shares
    if isinstance(rate, Mapping) or not layout.is_binary(possible):
        raise invalid(
            name,
            f"must be a dict with a probability for each of {listing(possible)}, but is {rate!r}.",
            "One number is enough where the response is coded 0 and 1, or has two values and "
            + Argument("response_value")
            + " names one.",
        )
    return layout.split(before, share(rate))


def after(events: Events) -> str:
    """A path's beginning as text."""
    text = ", ".join(map(label_text, events))
    if len(events) > 1:
        return f"({text})"
    return f"treatment {text}" if events else "entry"


def rates_sentence(layout: PathLayout, rates: Rates) -> list[str]:
    """The response rates as an assumption, with the column and value that they are for."""
    parts = []
    distinct = {tuple(shares.items()) for shares in rates.values()}
    for before, shares in list(rates.items())[: 1 if len(distinct) == 1 else None]:
        if layout.is_binary(shares):
            text = f"{shares[layout.response_value]:.3g}"
        else:
            text = " / ".join(f"{p:.3g} ({layout.meaning(before, s)})" for s, p in shares.items())
        parts.append(f"{text} after {after(before)}" if before and len(distinct) > 1 else text)
    return [f"The response rate is {'; '.join(parts)}.{response_note(layout)}"] if parts else []


def alike_sentence(layout: PathLayout, pairs: Iterable[tuple[int, int]]) -> list[str]:
    """The assumption behind comparisons of regimes that start alike, if any of `pairs` do."""
    starts = layout.first_incidence
    if not any((starts[first] == starts[second]).all() for first, second in pairs):
        return []
    return [
        "Regimes that start alike differ only in those who are randomized again. If response is a "
        "threshold on the outcome, those people lie far from the mean, and weighted means have "
        'less power than under equal spread. The doubly robust estimator ("aipw") avoids that loss.'
    ]


def response_note(layout: PathLayout) -> str:
    """Which column and value a single rate is for, and what becomes of those people."""
    value = layout.response_value
    binary = [
        before
        for before, possible in layout.possible_responses.items()
        if layout.is_binary(possible)
    ]
    if not binary:
        return ""
    meanings = " or ".join(dict.fromkeys(layout.meaning(before, value) for before in binary))
    last = [path for path in layout.paths if path.responses and path.responses[-1][0] in binary]
    again = {path.responses[-1][1] for path in last if path.steps[-1].branch.randomized}
    who = "; only these people are randomized again" if again == {value} else ""
    return f" That is the chance that {meanings}{who}."
