"""A linear rule in words, with as many digits as it takes to give the learner's treatments."""

import textwrap
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from smarterlearn._messages import plain
from smarterlearn._models import OptionSet, option_sets
from smarterlearn._types import Floats, Ints
from smarterlearn.learning._gain import Gain, Term
from smarterlearn.learning._stage_model import FittedStage
from smarterlearn.trial import Trial, label_text, structure

#: A convention: printed rules fit a notebook cell or a report's page without scrolling.
_WIDTH = 88
#: The significant digits of a coefficient: from those that are easy to read to all that it has.
_DIGITS = range(4, 18)
#: A threshold is a rule's only number, and gets this many digits more.
_THRESHOLD_DIGITS = 2
#: Rounding may move a score by this share of its standard deviation, whichever way the roundings
#: fall. A convention, which bounds the share of new patients whom it can affect.
_MAX_ROUNDING = 1e-3

#: From a set of options, some people's frame and histories, an option and another: what the one
#: gains over the other.
GainFunction = Callable[[OptionSet, pd.DataFrame, Ints, int, int], Gain]


def heading(model: FittedStage, option_set: OptionSet) -> str:
    """The stage, and the histories to which a rule applies unless it is all of them."""
    everyone = len(option_set.branches) == len(structure.branches(model.stage))
    if everyone:
        return f"{model.stage.treatment}:"
    return f"{model.stage.treatment}, when {option_set.text}:"


def paragraph(note: str) -> str:
    """A note, wrapped like the rules above it."""
    return textwrap.fill(note, _WIDTH, break_long_words=False, break_on_hyphens=False)


def reading_notes(model: FittedStage, trial: Trial, unrealistic: str) -> list[str]:
    """What else a reader needs to apply a stage's printed rule, as for an `unrealistic` option."""
    rows, notes = model.decidable(trial), []
    frame = model.features.frame(trial, rows)
    for column in frame:
        coded = trial.coded(column)
        idle = ~trial.applies(column)[rows] if coded is None else coded[0][rows] < 0
        if idle.any():
            value = label_text(plain(frame[column][idle].iloc[0]))
            notes.append(f"  ({column} counts as {value} for those who had no choice at its stage)")
    if model.realistic is not None:
        floor = model.realistic.min_probability
        notes.append(
            f"  ({unrealistic} where such people's chance of getting it was under {floor:g})"
        )
    return notes


def linear_rule(model: FittedStage, trial: Trial, gain: GainFunction) -> str | None:
    """Each option's gain over the first, as a sum of terms, for every set of options.

    None if no number of digits gives the model's choices for the people of `trial`.
    """
    rows, labels = model.decidable(trial), structure.labels(model.stage)
    frame, history = model.features.frame(trial, rows), trial.stages[model.k].history[rows]
    q = model.q(trial, rows)
    picks, tied = model.pick(q, history), (model.regret(q) == 0).sum(axis=1) > 1
    lines = []
    for option_set in (each for each in option_sets(model.stage) if each.options):
        has_ties = bool(tied[np.isin(history, option_set.branches)].any())
        for group in _listed_alike(model, option_set) if has_ties else [option_set]:
            inside = np.isin(history, group.branches)
            first, *others = (o for o in group.options if model.available[group.branches[0], o])
            gains = [
                _net(model, gain(option_set, frame[inside], history[inside], o, first), o, first)
                for o in others
            ]
            names = [label_text(labels[option]) for option in (first, *others)]
            for rule in _roundings(gains, model.sign, model.resolution, int(inside.sum())):
                if (np.array([first, *others])[rule.choices()] == picks[inside]).all():
                    lines += [heading(model, group), *rule.lines(names, has_ties)]
                    break
            else:
                return None
    return "\n".join([*lines, *reading_notes(model, trial, "leave an option out")])


def _listed_alike(model: FittedStage, option_set: OptionSet) -> list[OptionSet]:
    """The histories of a set of options, split by the order of their options, which breaks ties."""
    stage, groups = model.stage, dict[tuple[int, ...], list[int]]()
    branches = structure.branches(stage)
    for b in option_set.branches:
        order = tuple(map(structure.labels(stage).index, branches[b].labels))
        groups.setdefault(order, []).append(b)
    return [
        OptionSet(
            tuple(own), order, " or ".join(structure.describe(stage, branches[b]) for b in own)
        )
        for order, own in groups.items()
    ]


def _net(model: FittedStage, gain: Gain, option: int, first: int) -> Gain:
    """A gain less the options' priced costs, and without the terms that are rounding error."""
    charge = 0.0 if model.charges is None else model.charges[option] - model.charges[first]
    constant, terms = gain.constant - charge, []
    for term in gain.terms:
        if 0 < abs(term.coefficient) * np.ptp(term.values) <= model.resolution:
            constant += term.coefficient * float(term.values.mean())
        elif term.size > model.resolution:
            terms.append(term)
    return Gain(constant if abs(constant) > model.resolution else 0.0, terms)


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}") + 0.0


@dataclass(frozen=True)
class _Constant:
    """One option for everyone."""

    best: int
    count: int

    def choices(self) -> Ints:
        return np.full(self.count, self.best)

    def lines(self, names: Sequence[str], has_ties: bool) -> list[str]:
        return [f"  give {names[self.best]} to everyone"]


@dataclass(frozen=True)
class _Threshold:
    """The second option on one side of a threshold, and the first on the other."""

    term: Term
    above: bool
    threshold: float
    digits: int

    def choices(self) -> Ints:
        values = self.term.values
        return 1 * (values > self.threshold if self.above else values < self.threshold)

    def lines(self, names: Sequence[str], has_ties: bool) -> list[str]:
        condition = (
            f"{self.term.name} {'>' if self.above else '<'} {self.threshold:.{self.digits}g}"
        )
        return [f"  give {names[1]} if {condition}, otherwise {names[0]}"]


@dataclass(frozen=True)
class _Scores:
    """The option with the best score. That of the first is 0."""

    gains: Sequence[Gain]
    sign: int
    digits: int
    count: int

    def choices(self) -> Ints:
        scores = [np.zeros(self.count), *(gain.values(self.count) for gain in self.gains)]
        return np.argmax(self.sign * np.array(scores), axis=0)

    def lines(self, names: Sequence[str], has_ties: bool) -> list[str]:
        if len(self.gains) == 1:
            side = "above" if self.sign > 0 else "below"
            return [
                f"  give {names[1]} if this score is {side} 0, otherwise {names[0]}",
                self._wrap("score =", self.gains[0]),
            ]
        extreme = "highest" if self.sign > 0 else "lowest"
        ties = ", or the first of those tied" if has_ties else ""
        return [
            f"  give the option with the {extreme} score{ties}",
            f"    {names[0]}: 0",
            *(self._wrap(f"{name}:", g) for name, g in zip(names[1:], self.gains, strict=True)),
        ]

    def _wrap(self, start: str, gain: Gain) -> str:
        """Break lines between terms only."""
        pieces = [start, f"{gain.constant:.{self.digits}g}"]
        for term in gain.terms:
            sign = "+" if term.coefficient > 0 else "-"
            pieces.append(f"{sign} {abs(term.coefficient):.{self.digits}g} * {term.name}")
        lines = textwrap.wrap(
            " ".join(piece.replace(" ", "\0") for piece in pieces),
            _WIDTH,
            initial_indent=" " * 4,
            subsequent_indent=" " * 8,
            break_long_words=False,
            break_on_hyphens=False,
        )
        return "\n".join(lines).replace("\0", " ")


def _roundings(
    gains: Sequence[Gain], sign: int, resolution: float, count: int
) -> Iterator[_Constant | _Threshold | _Scores]:
    """Ways to print a rule for `count` people that are close enough to it, the shortest first.

    With each number of digits, the second way holds every option a little behind those listed
    before it, so that no rounding can win it a tie.
    """
    if not any(gain.terms for gain in gains):
        scores = sign * np.array([0.0, *(gain.constant for gain in gains)])
        yield _Constant(int(np.argmax(scores >= scores.max() - resolution)), count)
        return
    size = max(abs(gain.constant) + sum(term.size for term in gain.terms) for gain in gains)
    spread = max(gain.values(count).std() for gain in gains) if count else 0.0
    allowed = max(_MAX_ROUNDING * spread, 4 * len(gains) * resolution)
    for digits in _DIGITS:
        for step in (0.0, sign * (2 * resolution + size * 10.0 ** (1 - digits))):
            held = [replace(g, constant=g.constant - j * step) for j, g in enumerate(gains, 1)]
            if len(gains) == 1 and len(gains[0].terms) == 1 and not gains[0].terms[0].indicator:
                (term,), shown = gains[0].terms, digits + _THRESHOLD_DIGITS
                threshold = _rounded(-held[0].constant / term.coefficient, shown)
                if abs(threshold * term.coefficient + gains[0].constant) <= allowed:
                    yield _Threshold(term, sign * term.coefficient > 0, threshold, shown)
                continue
            printed = [_rounded_gain(gain, digits) for gain in held]
            if max(map(_largest_gap, gains, printed)) <= allowed:
                yield _Scores(printed, sign, digits, count)


def _rounded_gain(gain: Gain, digits: int) -> Gain:
    terms = [replace(t, coefficient=_rounded(t.coefficient, digits)) for t in gain.terms]
    return Gain(_rounded(gain.constant, digits), terms)


def _largest_gap(exact: Gain, printed: Gain) -> float:
    """How far apart two scores can be, for any values as large as those seen."""
    gaps: Floats = np.array(
        [
            replace(a, coefficient=a.coefficient - b.coefficient).size
            for a, b in zip(exact.terms, printed.terms, strict=True)
        ]
    )
    return abs(exact.constant - printed.constant) + float(gaps.sum())
