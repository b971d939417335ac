"""A shallow tree that approximates a learned regime."""

import html
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from smarterlearn._doubly_robust import weights_of
from smarterlearn._messages import plain
from smarterlearn._models import BaselineFill, OptionSet, StageFeatures, option_sets
from smarterlearn._types import Column, Floats, Ints, Label, Mask
from smarterlearn.learning._columns import Ranges
from smarterlearn.learning._describe import heading, reading_notes
from smarterlearn.learning._realistic import RealisticOptions
from smarterlearn.learning._stage_model import FittedStage, LearnedRule
from smarterlearn.trial import Regime, Trial, label_text, structure

#: Each leaf holds at least this share of the people who face the choice. A convention: smaller
#: leaves would follow the learner more closely, with branches that hardly anyone takes.
_SMALLEST_LEAF = 0.05
#: Options whose total regrets differ by less than this share are tied: it is rounding error.
_TIED = 1e-9
#: The significant digits that tell any two doubles apart.
_DOUBLE_DIGITS = 17


class TreeRegime(Regime):
    """A `Regime` whose rules are shallow trees, as returned by a learner's `simplify`.

    It prints as its trees. The thresholds shown are exactly those applied.

    Attributes
    ----------
    value_lost : float
        How much worse the mean outcome is than under the learned regime, according to the
        learner's own models. It is overstated where they overfit.
    agreement : Series
        By stage, the share of the participants who get the same recommendation from both.

    See Also
    --------
    smarterlearn.QLearner.simplify : Makes one, as do the other learners.
    smarterlearn.SMARTERValue : Estimates a regime's value on new data.
    """

    value_lost: float
    agreement: pd.Series
    _texts: Mapping[Column, str]

    def __repr__(self) -> str:
        shares = ", ".join(f"{share:.0%} at {stage}" for stage, share in self.agreement.items())
        notes = [
            f"Agrees with the learned regime for {shares}.",
            f"Value given up, by the learned models: {self.value_lost:.3g}.",
        ]
        return "\n".join([*self._texts.values(), *notes])

    def __str__(self) -> str:
        return repr(self)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


@dataclass(frozen=True)
class Split:
    """A question about one column, and what follows each answer: an option or another split."""

    column: Column
    relation: Literal["=", "<=", "is known"]
    #: The level for "=", the threshold for "<=", and None for "is known".
    value: Label | None
    blank_is_yes: bool
    yes: "Split | int"
    no: "Split | int"

    def answers(self, frame: pd.DataFrame) -> Mask:
        column = frame[self.column]
        if self.value is None:
            return column.notna().to_numpy()
        yes = column == self.value if self.relation == "=" else column.astype(float) <= self.value
        return np.where(column.isna(), self.blank_is_yes, yes)

    @property
    def question(self) -> str:
        text = f"{self.column} {self.relation}"
        if self.value is not None:
            text += f" {label_text(plain(self.value))}"
        if self.blank_is_yes:
            text += " or is blank"
        return text


def _walk(node: Split | int, frame: pd.DataFrame) -> Ints:
    if not isinstance(node, Split):
        return np.full(len(frame), node)
    return np.where(node.answers(frame), _walk(node.yes, frame), _walk(node.no, frame))


@dataclass(frozen=True)
class StageTrees:
    """One tree for each of a stage's sets of options."""

    features: StageFeatures
    trees: Mapping[OptionSet, Split | int]
    #: Where a tree's option is not realistic, the likeliest of those `available` takes its place.
    realistic: RealisticOptions | None = None
    available: Mask | None = None

    def __call__(self, trial: Trial, rows: Ints) -> Ints:
        frame, history = self.features.frame(trial, rows), trial.stages[self.features.k].history
        choice = np.full(len(rows), -1)
        for option_set, tree in self.trees.items():
            choice = np.where(
                np.isin(history[rows], option_set.branches), _walk(tree, frame), choice
            )
        if self.realistic is None or self.available is None:
            return choice
        kept, likeliest = self.realistic.among(self.available[history[rows]], trial, rows)
        return np.where(kept[np.arange(len(rows)), choice], choice, likeliest)


def _asked(node: Split | int) -> list[Column]:
    """The columns that a tree asks about."""
    return [node.column, *_asked(node.yes), *_asked(node.no)] if isinstance(node, Split) else []


def _short_threshold(low: float, high: float) -> float:
    """The number with the fewest digits that is at least `low` and below `high`."""
    candidates = (float(f"{(low + high) / 2:.{digits}g}") for digits in range(1, _DOUBLE_DIGITS))
    return next((value for value in candidates if low <= value < high), float(low))


def _least_regret(regret: Floats, picks: Ints) -> int:
    """The option that loses least for these people; among ties, the one most often chosen."""
    totals = regret.sum(axis=0)
    tied = totals <= np.nanmin(totals) * (1 + _TIED)
    return int(np.where(tied, np.bincount(picks, minlength=len(totals)), -1).argmax())


def _grow(frame: pd.DataFrame, regret: Floats, picks: Ints, max_depth: int) -> Split | int:
    """A cost-sensitive classification tree (CART): people are weighted by their mean regret."""
    from sklearn.tree import DecisionTreeClassifier

    stakes = np.nanmean(regret, axis=1)
    if len(set(picks)) == 1 or not stakes.any() or frame.shape[1] == 0:
        return _least_regret(regret, picks)
    questions: list[tuple[Column, Label | None]] = []
    inputs = []
    for column, series in frame.items():
        levels = series.dropna().unique()
        by_level = series.dtype == "category" or len(levels) == 2
        for level in sorted(levels, key=str) if by_level else [None]:
            questions.append((column, level))
            # Ranks keep the order of values that single precision would merge.
            inputs.append(series.rank() if level is None else (series != level).mask(series.isna()))
    matrix = np.column_stack(inputs).astype(np.float32)
    learner = DecisionTreeClassifier(
        max_depth=max_depth, min_samples_leaf=_SMALLEST_LEAF, random_state=0
    )
    tree = learner.fit(matrix, picks, sample_weight=stakes / stakes.mean()).tree_
    members = learner.decision_path(matrix).tocsc()

    def rows_of(node: int) -> Ints:
        return members.indices[members.indptr[node] : members.indptr[node + 1]]

    def build(node: int) -> Split | int:
        left, right = tree.children_left[node], tree.children_right[node]
        if left < 0:
            return _least_regret(regret[rows_of(node)], picks[rows_of(node)])
        yes, no = build(left), build(right)
        if yes == no:
            return yes
        column, level = questions[tree.feature[node]]
        below, above = (frame[column].iloc[rows_of(side)] for side in (left, right))
        blank_is_yes = bool(below.isna().any())
        if above.isna().all():
            return Split(column, "is known", None, False, yes, no)
        if level is not None:
            return Split(column, "=", level, blank_is_yes, yes, no)
        threshold = _short_threshold(below.max(), above.min())
        return Split(column, "<=", threshold, blank_is_yes, yes, no)

    return build(0)


def _lines(node: Split | int, labels: tuple[Label, ...], indent: str) -> Iterator[str]:
    if not isinstance(node, Split):
        yield f"{indent}give {label_text(labels[node])} to everyone"
        return
    for question, child in ((f"if {node.question}:", node.yes), ("otherwise:", node.no)):
        if isinstance(child, Split):
            yield f"{indent}{question}"
            yield from _lines(child, labels, indent + "  ")
        else:
            yield f"{indent}{question} give {label_text(labels[child])}"


def approximate_by_trees(
    trial: Trial,
    models: Mapping[int, FittedStage],
    max_depth: int,
    learned_from: int,
    baseline: BaselineFill,
    ranges: Ranges,
) -> TreeRegime:
    """Grow each stage's trees on the trial's histories, and add up the regret along their path."""
    rules, texts, agreement, value_lost = {}, {}, {}, 0.0
    weights = (trial.entry == 0) * weights_of(trial)
    for k, model in models.items():
        arrays, rows, treatment = trial.stages[k], model.decidable(trial), model.stage.treatment
        q, history = model.open_to(model.q(trial, rows), trial, rows), arrays.history[rows]
        frame = model.features.frame(trial, rows)
        regret, picks = model.regret(q), model.pick(q, history)
        if model.realistic is not None:
            kept, likeliest = model.realistic.among(model.available[history], trial, rows)
            instead = regret[np.arange(len(rows)), likeliest, None]
            regret = np.where(model.available[history] & ~kept, instead, regret)
        stakes = regret * weights_of(trial)[rows, None]
        trees: dict[OptionSet, Split | int] = {}
        for option_set in option_sets(model.stage):
            if not option_set.options:
                continue
            inside = np.isin(history, option_set.branches)
            trees[option_set] = option_set.options[0]
            if inside.any():
                trees[option_set] = _grow(frame[inside], stakes[inside], picks[inside], max_depth)
        rule = StageTrees(model.features, trees, model.realistic, model.available)
        asked = tuple(column for tree in trees.values() for column in _asked(tree))
        reads = asked if model.realistic is None else model.columns
        own = {column: ranges[column] for column in reads if column in ranges}
        rules[treatment] = LearnedRule(model.features, rule, learned_from, baseline, reads, own)
        lines = [
            line
            for option_set, tree in trees.items()
            for line in [
                heading(model, option_set),
                *_lines(tree, structure.labels(model.stage), "  "),
            ]
        ]
        texts[treatment] = "\n".join(
            [*lines, *reading_notes(model, trial, "give the usual option instead")]
        )
        choice = np.full(trial.n, -1)
        choice[rows] = rule(trial, rows)
        agreement[treatment] = np.average(choice[rows] == picks, weights=weights_of(trial)[rows])
        losses = regret[np.arange(len(rows)), choice[rows]]
        arrived = weights @ (arrays.history >= 0)
        facing = weights @ arrays.has_choice / arrived if arrived else arrays.has_choice.mean()
        followers = weights[rows] if weights[rows].any() else None
        value_lost += facing * np.average(losses, weights=followers)
        weights = weights * (~arrays.has_choice | (arrays.treatment == choice)) / arrays.probability
    regime = TreeRegime(rules, "tree")
    shares = pd.Series(agreement, name="agreement")
    vars(regime).update(value_lost=float(value_lost), agreement=shares, _texts=texts)
    return regime
