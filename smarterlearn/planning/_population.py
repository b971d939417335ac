"""A design's treatment paths, with how likely each is and what its outcomes look like.

A path is written as the tuple of what happens along it, in time order: ``(first treatment,
response, second treatment)``. Arguments that vary by path are dicts keyed by such tuples.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from smarterlearn._messages import ByDoor, is_number, listing, plain
from smarterlearn._types import Column, Floats
from smarterlearn.planning._checks import check_mapping, check_positive, regime_pair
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
class Route:
    """One treatment path."""

    steps: tree.Path
    #: The columns that take a value along the path, in time order.
    facts: dict[Column, Any]
    #: Where the path depends on the participant: what came before, and what was then seen.
    turns: tuple[tuple[Events, Any], ...]

    @property
    def events(self) -> Events:
        return tuple(self.facts.values())

    def __str__(self) -> str:
        return describe(self.facts)


def describe(facts: Mapping[Column, Any]) -> str:
    """Columns and their values in words, such as "A1 = 1, R = 0"."""
    return ", ".join(f"{column} = {label_text(value)}" for column, value in facts.items())


def _follow(stages: tuple[Stage, ...], steps: tree.Path) -> Route:
    facts: tree.Facts = {}
    turns = []
    for stage, step in zip(stages, steps, strict=True):
        if len(tree.open_branches(stage, facts)) > 1:
            history = zip(structure.tailoring(stage), step.branch.history, strict=True)
            news = tuple(value for column, value in history if column not in facts)
            before = tuple(value for value in facts.values() if value is not None)
            turns.append((before, news[0] if len(news) == 1 else news))
        facts = tree.advance(stage, facts, step.branch, step.label)
    return Route(steps, {c: v for c, v in facts.items() if v is not None}, tuple(turns))


def as_key(events: Events) -> Any:
    """A path's beginning as users write it: a lone first treatment needs no tuple."""
    return events[0] if len(events) == 1 else events


def by_events(name: str, values: Any, content: str) -> dict[Events, Any]:
    """Read a dict whose keys are beginnings of paths."""
    values = check_mapping(name, values, content)
    return {key if isinstance(key, tuple) else (key,): value for key, value in values.items()}


class PathLayout:
    """The paths of a design, and where each one's randomization probabilities sit in a vector."""

    def __init__(self, design: SMARTDesign) -> None:
        self.design = check_design(design)
        stages = design.stages
        paths = list(itertools.islice(tree.paths(stages), _MAX_PATHS + 1))
        if len(paths) > _MAX_PATHS:
            raise unsupported(
                "design", f"has more than {_MAX_PATHS:,} paths, too many to plan for."
            )
        self.routes = [_follow(stages, path) for path in paths]
        #: Every randomization, with its place in `probabilities`.
        self.blocks: dict[tuple[int, Branch], slice] = {}
        shares: list[float] = []
        for k, stage in enumerate(stages):
            for branch in (b for b in structure.branches(stage) if b.randomized):
                self.blocks[k, branch] = slice(len(shares), len(shares) + len(branch.labels))
                shares += branch.probabilities
        self.probabilities = np.array(shares)
        #: Paths by stages: the place of the probability, or -1 where nobody is randomized.
        self.slots = np.array([[self._slot(*pair) for pair in enumerate(p)] for p in paths])
        #: The responses that are possible after each run of events.
        self.forks: dict[Events, list[Any]] = {}
        for before, seen in dict.fromkeys(turn for route in self.routes for turn in route.turns):
            self.forks.setdefault(before, []).append(seen)

    def _slot(self, k: int, step: tree.Step) -> int:
        if step.label is None:
            return -1
        return self.blocks[k, step.branch].start + step.branch.labels.index(step.label)

    def chances(self, probabilities: NDArray[Any] | None = None) -> NDArray[Any]:
        """Paths by stages: the chance of the treatment given. Leading axes are kept."""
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
        firsts = [route.steps[0] for route in self.routes]
        codes = np.array([firsts.index(step) for step in firsts])
        return np.array([np.isin(codes, codes[row > 0]) for row in self.incidence], dtype=float)

    def pairs(self, regimes: Any = None) -> Pairs:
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
                place = self.blocks.get((k, branch))
                shares = branch.probabilities if place is None else probabilities[place].tolist()
                options[branch.history] = dict(zip(branch.labels, shares, strict=True)) or None
            chosen = options[()] if stage.given is None else options
            stages.append(Stage(stage.treatment, chosen, **structure.settings(stage)))
        return SMARTDesign(stages, cluster=self.design.cluster)

    def balanced(self) -> Floats:
        """Equal probabilities within every randomization."""
        sizes = [len(branch.labels) for _, branch in self.blocks]
        return 1 / np.repeat(sizes, sizes)

    def read_rates(self, response_rates: Any) -> Rates:
        """Check the user's response rates against the points at which the design needs one."""
        keys = listing(map(as_key, self.forks), 12)
        if response_rates is None and self.forks:
            form = ByDoor("a dict with keys", command="one for each of")
            raise invalid("response_rates", "is needed: one number, or " + form + f" {keys}.")
        if response_rates is None or np.isscalar(response_rates):
            given = dict.fromkeys(self.forks, response_rates)
        else:
            given = by_events("response_rates", response_rates, "first treatment to rate")
        firsts = {route.events[:1] for route in self.routes}
        unknown = [key for key in given if key not in self.forks and key not in firsts]
        absent = [key for key in self.forks if key not in given]
        if unknown or absent:
            named = listing(map(as_key, unknown or absent))
            problem = f"{'has the unknown' if unknown else 'lacks'} {named}."
            needed = keys or "nothing, as the design does not tailor"
            raise invalid("response_rates", problem, f"It needs a rate after each of: {needed}.")
        return {key: _responses(key, given[key], seen) for key, seen in self.forks.items()}

    def reach(self, rates: Rates) -> Floats:
        """The chance of each path's responses, for someone who is given its treatments."""
        return np.array([np.prod([rates[b][seen] for b, seen in r.turns]) for r in self.routes])

    def by_path(self, name: str, values: Any) -> Floats:
        """Spread a number, or a dict by beginnings of paths, over the paths."""
        given = {(): values} if np.isscalar(values) else by_events(name, values, "path to number")
        starts = [[r.events[:i] for i in range(len(r.events), -1, -1)] for r in self.routes]
        known = set(itertools.chain(*starts))
        example = self.routes[0]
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
            lacking = self.routes[found.index(None)].events
            raise invalid(name, f"has nothing for the path {lacking!r}.", form)
        return np.array(found, dtype=float)


def _responses(before: Events, rate: Any, possible: list[Any]) -> dict[Any, float]:
    name = about("response_rates", f"after {as_key(before)!r}") if before else "response_rates"

    def share(value: Any) -> float:
        if is_number(value) and 0 <= value <= 1:
            return float(value)
        problem = f"must be a number at least 0 and at most 1, but is {plain(value)!r}."
        raise invalid(name, problem)

    if isinstance(rate, Mapping) and set(rate) == set(possible):
        shares = {seen: share(rate[seen]) for seen in possible}
        if abs(sum(shares.values()) - 1) > 1e-6:
            raise invalid(name, f"must sum to 1, but sums to {sum(shares.values()):g}.")
        return shares
    if isinstance(rate, Mapping) or set(possible) != {0, 1}:
        raise invalid(
            name,
            f"must be a dict with a probability for each of {listing(possible)}, but is {rate!r}.",
            "One number is enough where the response is coded 0 and 1.",
        )
    return {1: share(rate), 0: 1 - share(rate)}


def after(events: Events) -> str:
    """A path's beginning as text."""
    text = ", ".join(map(label_text, events))
    return f"({text})" if len(events) > 1 else f"treatment {text}" if events else "entry"


def rates_sentence(rates: Rates) -> list[str]:
    """The response rates as an assumption, if the design needs any."""
    parts = []
    distinct = {tuple(shares.items()) for shares in rates.values()}
    for before, shares in ({(): dict(*distinct)} if len(distinct) == 1 else rates).items():
        if set(shares) == {0, 1}:
            text = f"{shares[1]:.3g}"
        else:
            text = " / ".join(f"{share:.3g} ({label_text(seen)})" for seen, share in shares.items())
        parts.append(f"{text} after {after(before)}" if before else text)
    return [f"The response rate is {'; '.join(parts)}."] if parts else []


@dataclass(frozen=True)
class Population:
    """A design with response rates, and the outcome's mean and variance on each path."""

    layout: PathLayout
    rates: Rates
    #: None stands for outcomes that are spread around a regime's mean alike on all its paths.
    means: Floats | None
    variances: Floats

    @classmethod
    def read(
        cls, design: SMARTDesign, response_rates: Any, means: Any = None, variances: Any = None
    ) -> Self:
        layout = PathLayout(design)
        spread = layout.by_path("variances", 1 if variances is None else variances)
        check_positive("variances", spread.min())
        centres = None if means is None else layout.by_path("means", means)
        return cls(layout, layout.read_rates(response_rates), centres, spread)

    @classmethod
    def without_rates(cls, design: SMARTDesign) -> Self:
        """For calculations that need the design's regimes but not how people respond."""
        layout = PathLayout(design)
        return cls(layout, {}, None, np.ones(len(layout.routes)))

    def with_rates(self, rates: Rates) -> Self:
        return replace(self, rates=rates)

    @cached_property
    def reach(self) -> Floats:
        return self.layout.reach(self.rates)

    def shares(self, probabilities: NDArray[Any] | None = None) -> NDArray[Any]:
        """The expected share of the trial on each path."""
        return self.reach * self.layout.chances(probabilities).prod(axis=-1)

    @property
    def values(self) -> Floats:
        """Each embedded regime's mean outcome."""
        return self.layout.incidence @ (self.reach * (0 if self.means is None else self.means))

    def _deviations(self) -> Floats:
        """Regimes by paths: the path's mean less the regime's, where they agree."""
        means = 0 if self.means is None else self.means
        return self.layout.incidence * (means - self.values[:, None])

    def covariance(self) -> Floats:
        """The covariance of the regimes' weighted means, times n: E[w w' (Y - mu)(Y - mu')]."""
        weight = self.reach / self.layout.chances().prod(axis=-1)
        agrees, deviations = self.layout.incidence, self._deviations()
        return (agrees * weight * self.variances) @ agrees.T + (deviations * weight) @ deviations.T

    def loads(self, pairs: Pairs) -> Floats:
        """Pairs by paths. Divided by the paths' chances, a row sums to n times its variance."""
        first, second = np.array(pairs).T
        agrees, deviations = self.layout.incidence, self._deviations()
        within = (agrees[first] - agrees[second]) ** 2 * self.variances
        return self.reach * (within + (deviations[first] - deviations[second]) ** 2)

    def pair_weights(self, pairs: Pairs, probabilities: Any = None) -> tuple[Floats, Floats]:
        """W and W1 of `_efficiency` for each pair: sums over two regimes, less what they share."""
        layout, chances = self.layout, self.layout.chances(probabilities)
        first, second = np.array(pairs).T
        apart = (layout.first_incidence[first] - layout.first_incidence[second]) ** 2
        own_paths = (layout.incidence[first] + layout.incidence[second]) * apart * self.reach
        whole = (1 / chances.prod(axis=-1)) @ self.loads(pairs).T
        return whole, (1 / chances[..., 0]) @ own_paths.T

    def weight_moments(self, pair: tuple[int, int]) -> tuple[float, float]:
        """The mean square and fourth power of a participant's weight in a difference."""
        share = self.reach * (self.layout.incidence[pair[0]] != self.layout.incidence[pair[1]])
        chances = self.layout.chances().prod(axis=-1)
        return float(share @ chances**-1), float(share @ chances**-3)

    @property
    def units(self) -> str:
        """What to write after an effect."""
        return " SD" if self.means is None and (self.variances == 1).all() else ""

    def assumptions(self) -> list[str]:
        if self.means is not None:
            spread = "The outcome has the stated mean and variance on each treatment path."
        elif np.ptp(self.variances):
            spread = "Outcomes have the stated variance around a regime's mean on each path."
        else:
            sd = "" if self.units else f" (SD {np.sqrt(self.variances[0]):.4g})"
            spread = (
                f"Outcomes are as spread around a regime's mean{sd} among responders as among "
                "non-responders; power is lower if those who are randomized again lie further out."
            )
        return [*rates_sentence(self.rates), spread]
