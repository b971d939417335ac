"""What a CONSORT diagram says: its boxes, with counts that add up, before any is drawn."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from smarterlearn._messages import Argument, ByFrontEnd, Kind, Phrase, RowList, listing
from smarterlearn._types import Column, Floats, Mask, OutcomeLike, TableLike
from smarterlearn.plotting._flow import COLUMNS_PER_STAGE, NOT_RANDOMIZED, Node, NodeKind, flow
from smarterlearn.trial import (
    Codebook,
    SMARTDesign,
    Trial,
    as_frame,
    column_name,
    get_column,
    match_labels,
    read_numbers,
    read_trial,
    structure,
)

#: What a column of reasons holds for someone to whom none applies, in lower case.
_NO_REASON = frozenset({"", "0", "no", "none", "na", "n/a", "nan", "not applicable"})
#: A column with only these values marks people, and gives no reasons.
_ONLY_MARKS = frozenset({"1", "yes", "Yes"})
#: A convention: rarer reasons are counted together, which keeps a box short and people unnamed.
_MAX_REASONS = 7
#: The rows of the diagram above the first stage. Each node of the tree takes two from there on.
SCREENED, EXCLUDED, ENROLLED = -4, -3, -2


@dataclass
class FlowBox:
    """A box. Its people are those of its `loss` and of its `children`, less those who joined."""

    title: str
    count: int
    row: int
    percent: float | None = None
    #: Lines of small print, each with its indent.
    details: list[tuple[int, str]] = field(default_factory=list)
    joined: int = 0
    loss: "FlowBox | None" = None
    children: list["FlowBox"] = field(default_factory=list)
    #: What it stands for in the design; None for screening, losses and the analysis.
    kind: NodeKind | None = None

    @property
    def size(self) -> str:
        return f"(n = {self.count:,}{'' if self.percent is None else f', {self.percent:.1f}%'})"

    def walk(self) -> list["FlowBox"]:
        return [self, *(box for child in self.children for box in child.walk())]


def _reasons(frame: pd.DataFrame, argument: str, column: Column | None) -> NDArray[np.object_]:
    """Each row's reason as text, or "" for none."""
    if column is None:
        return np.full(len(frame), "", dtype=object)
    series = get_column(frame, column_name(argument, column), f"the reasons of those {argument}")
    codes, values = pd.factorize(series)
    texts = [" ".join(Codebook.key(value).split()) for value in values]
    texts = ["" if text.casefold() in _NO_REASON else text for text in texts]
    return np.array([*texts, ""], dtype=object)[codes]


def screened_out(data: TableLike, excluded: Column | None) -> Mask:
    """The rows with a reason in the column `excluded`, which take no part in an analysis."""
    return _reasons(as_frame(data, "data"), "excluded", excluded) != ""


def participant_flow(
    design: SMARTDesign,
    data: TableLike,
    y: str | Sequence[str] | OutcomeLike | None,
    excluded: Column | None,
    lost: Column | None,
    codebook: Codebook,
    survival: bool | None,
) -> tuple[FlowBox, str]:
    """The first box of the diagram, and a note to stand below it."""
    frame = as_frame(data, "data")
    why_excluded = _reasons(frame, "excluded", excluded)
    kept = why_excluded == ""
    if excluded is not None:
        _check_excluded(design, frame, kept, excluded)
    outcomes = None if y is None else _outcomes(frame, y)[kept]
    event = _events(outcomes, survival)
    trial = read_trial(design, frame[kept], outcomes if event is None else None, visits=True)
    builder = _BoxBuilder(trial, event, _reasons(frame, "lost", lost)[kept], lost, codebook)
    first = builder.box(flow(design, trial, {}, codebook))
    if first.loss is None and [child.kind for child in first.children] == ["randomization"]:
        first = first.children[0]
        first.row = ENROLLED
    if excluded is not None:
        first = FlowBox("Assessed for eligibility", first.count, SCREENED, children=[first])
        first.count += int((~kept).sum())
        details = _tally(why_excluded[~kept], excluded, codebook)
        first.loss = FlowBox("Excluded", int((~kept).sum()), EXCLUDED, details=details)
    note = f"All {trial.n:,} participants are analysed, each up to their event or censoring."
    return first, "" if event is None else note


def _check_excluded(design: SMARTDesign, frame: pd.DataFrame, kept: Mask, column: Column) -> None:
    if len(kept) and not kept.any():
        raise Kind.INCONSISTENT.error(
            f"Column {column!r} gives a reason for excluding everyone.",
            "Leave it blank for those who entered the trial.",
            column=column,
        )
    stage = design.stages[0]
    codes = match_labels(get_column(frame, stage.treatment, "a treatment"), structure.labels(stage))
    treated = ~kept & (codes >= 0)
    if treated.any():
        Kind.INCONSISTENT.warn(
            f"Column {column!r} gives a reason for exclusion "
            + RowList(frame.index[treated])
            + f", but {stage.treatment!r} holds a treatment there.",
            "They are drawn as never randomized. If they were randomized, they belong in the "
            "analysis: move the reason to the column of those lost.",
            column=column,
        )


def _outcomes(frame: pd.DataFrame, y: Any) -> pd.DataFrame:
    """The outcome's columns, whether `y` names them or holds them."""
    names = [y] if isinstance(y, str) else y
    if isinstance(names, list | tuple) and names and all(isinstance(n, str) for n in names):
        return pd.concat([get_column(frame, name, "an outcome") for name in names], axis=1)
    if isinstance(y, np.ndarray) and y.dtype.names:  # scikit-survival puts the event first.
        fields = sorted(y.dtype.names, key=lambda name: y.dtype[name].kind == "b")
        table = pd.DataFrame({name: y[name] for name in fields})
    elif isinstance(y, pd.Series):
        table = y.to_frame("y" if y.name is None else y.name)
    else:
        table = as_frame(y, "y") if hasattr(y, "columns") else pd.DataFrame(np.asarray(y))
    if len(table) != len(frame):
        raise Kind.ALIGNMENT.error(
            f"y has {len(table)} rows but data has {len(frame)}.",
            "Name the outcome's column, or give one value for each row of data.",
        )
    return table if isinstance(y, pd.Series | pd.DataFrame) else table.set_axis(frame.index)


def _events(outcomes: pd.DataFrame | None, survival: bool | None) -> Mask | None:
    """Who had the event, if the outcome is a time and an event."""
    columns: list[Floats] = []
    if survival is not False and outcomes is not None and outcomes.shape[1] == 2:
        columns = [
            read_numbers(values, f"The outcome {name!r}") for name, values in outcomes.items()
        ]
    fits = bool(columns) and (columns[0] >= 0).all() and np.isin(columns[1], (0, 1)).all()
    if survival and not fits:
        found = "none" if outcomes is None else listing(outcomes.columns)
        raise Kind.OUTCOME.error(
            Phrase(
                "{} needs two columns without blanks: a time, then an event coded 1, or 0 if "
                "censored. Those given are {}.",
                ByFrontEnd(Argument("survival", True), elsewhere="A survival outcome"),
                found,
            )
        )
    # Two visits of a binary outcome are no time and event.
    if not fits or (survival is None and np.isin(columns[0], (0, 1)).all()):
        return None
    return columns[1] == 1


def _tally(
    reasons: NDArray[np.object_], column: Column | None, codebook: Codebook, indent: int = 0
) -> list[tuple[int, str]]:
    """One line for each reason, commonest first, which together count everyone."""
    counts = Counter(codebook.level(column, reason) for reason in reasons if reason)
    if set(counts) <= _ONLY_MARKS:
        return []
    ranked = sorted(counts.items(), key=lambda pair: (-pair[1], pair[0]))
    if len(ranked) > _MAX_REASONS:
        rest = sum(count for _, count in ranked[_MAX_REASONS - 1 :])
        ranked[_MAX_REASONS - 1 :] = [("Other reasons", rest)]
    unknown = len(reasons) - counts.total()
    if unknown:
        ranked.append(("No reason given", unknown))
    texts = [(f"Reason {text}" if text.isdigit() else text, count) for text, count in ranked]
    return [(indent, f"{text} (n = {count:,})") for text, count in texts]


@dataclass
class _BoxBuilder:
    """Turns the tree of a trial into boxes."""

    trial: Trial
    event: Mask | None
    reasons: NDArray[np.object_]
    lost: Column | None
    codebook: Codebook

    def box(self, node: Node) -> FlowBox:
        box = FlowBox(self._title(node), node.count or 0, 2 * node.column, joined=node.joined)
        box.kind = node.kind
        if self.trial.cluster is not None and node.kind != "randomization":
            clusters = len(np.unique(self.trial.cluster[node.people]))
            box.details.append((0, "1 cluster" if clusters == 1 else f"{clusters:,} clusters"))
        if node.joined:
            box.details.append((0, f"Joined here, in addition (n = {node.joined:,})"))
        for child in node.children:
            made = self.box(child)
            box.children += made.children if child.observational else [made]
        if node.kind == "randomization":
            box.count = sum(child.count for child in box.children)
        assessed = sum(child.count for child in box.children)
        for child, made in zip(node.children, box.children, strict=False):
            if child.kind == "history" and assessed and len(node.children) > 1:
                made.percent = 100 * made.count / assessed
        if not node.children:
            self._finish(box, node)
        elif node.dropped:
            box.loss = self._loss(node, box.row + 1)
        return box

    def _title(self, node: Node) -> str:
        if node.kind == "randomization":
            return "" if node.observational else "Randomized"
        if node.kind == "fixed":
            again = (
                f"{NOT_RANDOMIZED} again" if node.column >= COLUMNS_PER_STAGE else NOT_RANDOMIZED
            )
            return again if node.untreated else f"{node.label}, not randomized"
        return node.label or "Continued"

    def _loss(self, node: Node, row: int) -> FlowBox:
        waiting = node.children[0].kind == "randomization"
        if self.event is not None:
            title = "Left before the next treatment" if waiting else "Follow-up ended first"
            return FlowBox(title, node.dropped, row, details=self._endings(node.left))
        title = "Lost before the next treatment" if waiting else "Lost to follow-up"
        if waiting and not node.children[0].observational:
            title = "Lost before randomization"
        details = _tally(self.reasons[node.left], self.lost, self.codebook)
        return FlowBox(title, node.dropped, row, details=details)

    def _endings(self, rows: Mask) -> list[tuple[int, str]]:
        """Events and censorings, the latter by reason."""
        events, censored = rows & np.asarray(self.event), rows & ~np.asarray(self.event)
        return [
            (0, f"Event (n = {events.sum():,})"),
            (0, f"Censored (n = {censored.sum():,})"),
            *_tally(self.reasons[censored], self.lost, self.codebook, 1),
        ]

    def _finish(self, box: FlowBox, node: Node) -> None:
        """Add what became of those who had their last treatment."""
        if self.event is not None:
            details = self._endings(node.people)
            box.children = [FlowBox("Analysed", box.count, box.row + 2, details=details)]
        elif self.trial.outcome_names:
            analysed = FlowBox("Analysed", box.count - node.dropped, box.row + 2)
            withdrew = int((self.reasons[node.people & ~node.left] != "").sum())
            if withdrew:
                analysed.details.append((0, f"Withdrew, with the outcome (n = {withdrew:,})"))
            if np.isnan(self.trial.y).any():
                details = _tally(self.reasons[node.left], self.lost, self.codebook)
                box.loss = FlowBox("Lost to follow-up", node.dropped, box.row + 1, details=details)
            box.children = [analysed]
