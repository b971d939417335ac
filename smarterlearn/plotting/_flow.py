"""A design, and the people who went through it, as a tree of boxes."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from smarterlearn._messages import Kind
from smarterlearn._types import Label, Mask, OutcomeLike, TableLike
from smarterlearn.trial import (
    Branch,
    Codebook,
    SMARTDesign,
    Stage,
    Trial,
    as_frame,
    get_column,
    read_outcome,
    read_reasons,
    read_trial,
    structure,
    tree,
)

#: A convention, for legibility.
MAX_PATHS = 128
#: Each stage has a column of histories, one of randomizations and one of treatments.
COLUMNS_PER_STAGE = 3
NOT_RANDOMIZED = "Not randomized"

NodeKind = Literal["history", "randomization", "treatment", "fixed"]


@dataclass
class Node:
    """One box or circle. The counts are None, or 0, without data."""

    kind: NodeKind
    column: int
    label: str
    probability: float | None = None
    #: Of a randomization: whether the treatment was in fact chosen, and not randomized.
    observational: bool = False
    #: Of a fixed stage: whether its people get no treatment that the design names.
    untreated: bool = False
    #: People who arrived from the previous box.
    count: int | None = None
    #: Enrichment participants who joined here.
    joined: int = 0
    #: People who were last seen here, and had no intercurrent event.
    dropped: int = 0
    children: list["Node"] = field(default_factory=list)
    #: Which rows are here, those who joined included, and which of them went no further.
    people: Mask = field(default_factory=lambda: np.zeros(0, dtype=bool))
    left: Mask = field(default_factory=lambda: np.zeros(0, dtype=bool))
    #: By intercurrent event, the rows that went no further after it.
    stops: dict[str, Mask] = field(default_factory=dict)

    def lose(self, rows: Mask) -> None:
        self.left = self.left | rows if len(self.left) else rows
        self.dropped = int(self.left.sum())

    def walk(self) -> list["Node"]:
        return [self, *(node for child in self.children for node in child.walk())]


def option_text(stage: Stage, label: Label) -> str:
    """An option in words. A number is named by its column, as in A2 = -1."""
    return Codebook().option(stage.treatment, label)


def reason_text(design: SMARTDesign, codebook: Codebook, reason: str) -> str:
    """An intercurrent event in words."""
    text = codebook.level(design.intercurrent, reason)
    return f"Reason {text}" if text.isdigit() else text


def trial_to_draw(design: SMARTDesign, X: TableLike, y: OutcomeLike | None) -> Trial:
    """The participants, each as far as their responses and treatments are known.

    An analysis gives an intercurrent event a history of its own. A diagram shows it where it came,
    so that a non-responder who declined is still among the non-responders.
    """
    trial = replace(read_trial(structure.replaced(design, intercurrent=None), X), design=design)
    if y is not None:
        outcomes, names = read_outcome(y, X, trial.index)
        trial = replace(trial, outcomes=outcomes, outcome_names=names)
    if design.intercurrent is None:
        return trial
    series = get_column(as_frame(X), design.intercurrent, "the intercurrent events")
    return replace(trial, reasons=read_reasons(series))


def flow(
    design: SMARTDesign,
    trial: Trial | None,
    names: Mapping[Any, str],
    codebook: Codebook | None = None,
) -> Node:
    """The tree of a design, with its participants counted if there are any.

    `names` has words for the values of any tailoring column, and `codebook` for given columns'.
    """
    if next(itertools.islice(tree.paths(design.stages), MAX_PATHS, None), None):
        raise Kind.UNSUPPORTED.error(
            f"This design has more than {MAX_PATHS} treatment paths, too many to draw legibly.",
            "Draw a design made of its first stages, or print it.",
        )
    root = Node("history", -1, "Enrolled")
    rows = np.ones(0 if trial is None else trial.n, dtype=bool)
    builder = _TreeBuilder(design, trial, names, codebook or Codebook())
    root.count, root.people = builder.count(rows, 0), builder.present(rows, 0)
    builder.grow(root, 0, {}, rows)
    if trial is not None and trial.reasons is not None:
        for node in root.walk():
            _set_apart(node, trial.reasons)
    return root.children[0] if trial is None and len(root.children) == 1 else root


def _set_apart(node: Node, reasons: pd.Categorical) -> None:
    """Take those with an intercurrent event out of a box's dropouts."""
    if not node.dropped:
        return
    for code, reason in enumerate(reasons.categories):
        rows = node.left & (reasons.codes == code)
        if rows.any():
            node.stops[reason] = rows
    node.left = node.left & (reasons.codes < 0)
    node.dropped = int(node.left.sum())


@dataclass
class _TreeBuilder:
    design: SMARTDesign
    trial: Trial | None
    names: Mapping[Any, str]
    codebook: Codebook

    def present(self, rows: Mask, k: int) -> Mask:
        """Which of these people were in the study at stage `k`."""
        return rows if self.trial is None else rows & (self.trial.entry <= k)

    def count(self, rows: Mask, k: int) -> int | None:
        return None if self.trial is None else int(self.present(rows, k).sum())

    def grow(self, parent: Node, k: int, facts: tree.Facts, rows: Mask) -> None:
        """Add stage `k` and all that follows to the people in `parent`."""
        trial = self.trial
        if k == len(self.design.stages):
            if trial is not None and trial.outcome_names:
                parent.lose(rows & np.isnan(trial.y))
            return
        stage = self.design.stages[k]
        if trial is not None:
            unassessed = rows & (trial.stages[k].history < 0)
            parent.lose(unassessed)
            parent.joined += int((unassessed & (trial.entry == k)).sum())
        for branch in tree.open_branches(stage, facts):
            node = Node("history", k * COLUMNS_PER_STAGE, self._history(stage, branch, facts))
            here = rows
            if trial is not None:
                here = rows & (trial.stages[k].history == structure.branches(stage).index(branch))
                node.count = self.count(here, max(k - 1, 0))
                node.joined = int((here & (trial.entry == k)).sum()) if k else 0
            node.people = self.present(here, k)
            if node.label or node.joined:
                parent.children.append(node)
            else:
                node = parent
            self._assign(node, k, branch, facts, here)

    def _assign(self, parent: Node, k: int, branch: Branch, facts: tree.Facts, rows: Mask) -> None:
        stage, column = self.design.stages[k], k * COLUMNS_PER_STAGE + 2
        if branch.randomized:
            if self.trial is not None:
                parent.lose(rows & (self.trial.stages[k].treatment < 0))
            circle = Node("randomization", column - 1, "R", observational=stage.observational)
            parent.children.append(circle)
            parent = circle
        for step in tree.steps(branch):
            here = rows
            if step.label is None:
                fixed = [self.codebook.level(stage.treatment, label) for label in branch.labels]
                nothing = "No choice" if stage.observational else NOT_RANDOMIZED
                node = Node("fixed", column, fixed[0] if fixed else nothing, untreated=not fixed)
            else:
                known = stage.probability is None and not stage.observational
                chance = step.probability if known else None
                text = self.codebook.option(stage.treatment, step.label)
                node = Node("treatment", column, text, chance)
                if self.trial is not None:
                    code = structure.labels(stage).index(step.label)
                    here = rows & (self.trial.stages[k].treatment == code)
            node.count, node.people = self.count(here, k), self.present(here, k)
            parent.children.append(node)
            self.grow(node, k + 1, tree.advance(stage, facts, branch, step.label), here)

    def _history(self, stage: Stage, branch: Branch, facts: tree.Facts) -> str:
        """What a history adds to the boxes before it."""
        pairs = zip(structure.tailoring(stage), branch.history, strict=True)
        news = [(column, value) for column, value in pairs if column not in facts]
        if len(news) == 1 and news[0][1] in self.names:
            return str(self.names[news[0][1]])
        return ", ".join(self.codebook.fact(column, value) for column, value in news)
