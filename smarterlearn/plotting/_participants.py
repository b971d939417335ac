"""What a CONSORT diagram says: its boxes, with counts that add up, before any is drawn."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from smarterlearn._types import Column, Mask, OutcomeLike, TableLike
from smarterlearn.plotting._flow import (
    COLUMNS_PER_STAGE,
    NOT_RANDOMIZED,
    Node,
    NodeKind,
    flow,
    reason_text,
    trial_to_draw,
)
from smarterlearn.plotting._flow_columns import (
    Endings,
    Reasons,
    outcome_table,
    read_endings,
    reasons_for_exclusion,
    reasons_for_leaving,
    warn_if_treated,
    warn_if_usual,
)
from smarterlearn.trial import Codebook, SMARTDesign, Trial, as_frame

#: A column with only these values marks people, and gives no reasons.
_ONLY_MARKS = frozenset({"1", "yes", "Yes"})
#: A convention: rarer reasons are counted together, which keeps a box short and people unnamed.
_MAX_REASONS = 7
#: The rows of the diagram above the first stage. Each node of the tree takes two from there on.
SCREENED, EXCLUDED, ENROLLED = -4, -3, -2


@dataclass
class FlowBox:
    """A box. Its people are those of its `asides` and of its `children`, less those who joined."""

    title: str
    count: int
    #: Boxes for intercurrent events have rows between the whole numbers.
    row: float
    percent: float | None = None
    #: Lines of small print, each with its indent.
    details: list[tuple[int, str]] = field(default_factory=list)
    joined: int = 0
    loss: "FlowBox | None" = None
    #: One box for each intercurrent event after which people went no further.
    stops: list["FlowBox"] = field(default_factory=list)
    children: list["FlowBox"] = field(default_factory=list)
    #: What it stands for in the design; None for screening, losses and the analysis.
    kind: NodeKind | None = None

    @property
    def size(self) -> str:
        return f"(n = {self.count:,}{'' if self.percent is None else f', {self.percent:.1f}%'})"

    @property
    def asides(self) -> list["FlowBox"]:
        """The boxes of all who went no further."""
        return self.stops if self.loss is None else [self.loss, *self.stops]

    def walk(self) -> list["FlowBox"]:
        return [self, *(box for child in self.children for box in child.walk())]


def participant_flow(
    design: SMARTDesign,
    data: TableLike,
    y: str | Sequence[str] | OutcomeLike | None,
    excluded: Column | None,
    lost: Column | None,
    codebook: Codebook,
    survival: bool | None,
    event_codes: Mapping[str, Any] | None = None,
) -> tuple[FlowBox, str]:
    """The first box of the diagram, and a note to stand below it."""
    frame = as_frame(data, "data")
    why_excluded = reasons_for_exclusion(frame, excluded, codebook)
    kept = why_excluded == ""
    if excluded is not None:
        warn_if_treated(design, frame[~kept], excluded)
    outcomes = None if y is None else outcome_table(frame, y)[kept]
    endings = read_endings(outcomes, survival, event_codes)
    trial = trial_to_draw(design, frame[kept], outcomes if endings is None else None)
    why_lost = reasons_for_leaving(frame, lost, codebook)[kept]
    if lost is not None and trial.outcome_names:
        warn_if_usual(why_lost[~np.isnan(trial.y)], lost)
    builder = _BoxBuilder(trial, endings, why_lost, lost, codebook)
    first = builder.box(flow(design, trial, {}, codebook))
    if not first.asides and [child.kind for child in first.children] == ["randomization"]:
        first = first.children[0]
        first.row = ENROLLED
    if excluded is not None:
        first = FlowBox("Assessed for eligibility", first.count, SCREENED, children=[first])
        first.count += int((~kept).sum())
        details = _tally(why_excluded[~kept], excluded, codebook)
        first.loss = FlowBox("Excluded", int((~kept).sum()), EXCLUDED, details=details)
    note = f"All {trial.n:,} participants are analysed, each up to their event or censoring."
    return first, "" if endings is None else note


def _tally(
    reasons: Reasons, column: Column | None, codebook: Codebook, indent: int = 0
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
    endings: Endings | None
    reasons: Reasons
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
        box.stops = self._stops(node, box.row + 1)
        return box

    def _stops(self, node: Node, row: float) -> list[FlowBox]:
        """A box for each intercurrent event. One reason has the same row in every arm."""
        boxes = []
        for reason, rows in node.stops.items():
            assert self.trial.reasons is not None
            reasons = list(self.trial.reasons.categories)
            place = (reasons.index(reason) + 1) / (len(reasons) + 1)
            title = reason_text(self.trial.design, self.codebook, reason)
            if not node.children:
                title += ", without the outcome"
            details = self._analysed(rows) if self.endings is None else self._endings(rows)
            boxes.append(FlowBox(title, int(rows.sum()), row + place, details=details))
        return boxes

    def _analysed(self, rows: Mask) -> list[tuple[int, str]]:
        """A line for those of these people who have the outcome, although they went no further."""
        count = (rows & ~np.isnan(self.trial.y)).sum() if self.trial.outcome_names else 0
        return [(0, f"Analysed (n = {count:,})")] if count else []

    def _intercurrent(self, rows: Mask) -> list[tuple[int, str]]:
        """A line for each intercurrent event of these people, who had their last treatment."""
        if self.trial.reasons is None:
            return []
        counts = self.trial.reasons[rows].value_counts()
        words = (reason_text(self.trial.design, self.codebook, reason) for reason in counts.index)
        return [
            (0, f"Of these: {text} (n = {n:,})") for text, n in zip(words, counts, strict=True) if n
        ]

    def _title(self, node: Node) -> str:
        if node.kind == "randomization":
            return "" if node.observational else "Randomized"
        if node.kind == "fixed":
            again = (
                f"{NOT_RANDOMIZED} again" if node.column >= COLUMNS_PER_STAGE else NOT_RANDOMIZED
            )
            return again if node.untreated else f"{node.label}, not randomized"
        return node.label or "Continued"

    def _loss(self, node: Node, row: float) -> FlowBox:
        waiting = node.children[0].kind == "randomization"
        if self.endings is not None:
            title = "Left before the next treatment" if waiting else "Follow-up ended first"
            return FlowBox(title, node.dropped, row, details=self._endings(node.left))
        title = "Lost before the next treatment" if waiting else "Lost to follow-up"
        if waiting and not node.children[0].observational:
            title = "Lost before randomization"
        details = _tally(self.reasons[node.left], self.lost, self.codebook)
        return FlowBox(title, node.dropped, row, details=details + self._analysed(node.left))

    def _endings(self, rows: Mask) -> list[tuple[int, str]]:
        """Events and censorings, the latter by reason."""
        assert self.endings is not None
        events, censored = rows & self.endings.event, rows & ~self.endings.event
        lines = [(0, f"Event (n = {events.sum():,})")]
        if self.endings.competing is not None:
            censored &= ~self.endings.competing
            lines.append((0, f"Competing event (n = {(rows & self.endings.competing).sum():,})"))
        return [
            *lines,
            (0, f"Censored (n = {censored.sum():,})"),
            *_tally(self.reasons[censored], self.lost, self.codebook, 1),
        ]

    def _finish(self, box: FlowBox, node: Node) -> None:
        """Add what became of those who had their last treatment."""
        if self.endings is not None:
            details = self._endings(node.people) + self._intercurrent(node.people)
            box.children = [FlowBox("Analysed", box.count, box.row + 2, details=details)]
        elif self.trial.outcome_names:
            known = node.people & ~np.isnan(self.trial.y)
            analysed = FlowBox("Analysed", int(known.sum()), box.row + 2)
            analysed.details = self._intercurrent(known)
            withdrew = int((self.reasons[known] != "").sum())
            if withdrew:
                analysed.details.append((0, f"Withdrew, with the outcome (n = {withdrew:,})"))
            if np.isnan(self.trial.y).any():
                details = _tally(self.reasons[node.left], self.lost, self.codebook)
                box.loss = FlowBox("Lost to follow-up", node.dropped, box.row + 1, details=details)
            box.children = [analysed]
