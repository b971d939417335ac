"""Keys of a plan that a draft offers in comments, with a question where the data suggest them."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from smarterlearn._messages import Argument, Kind, counted, listing
from smarterlearn._types import Column
from smarterlearn.io._draft._guess import MAX_OPTIONS, named_like
from smarterlearn.io._draft._outcome import DraftOutcome, Questions
from smarterlearn.io._tables._cells import loose
from smarterlearn.io._toml._write import draft_pair, offered
from smarterlearn.trial import (
    SMARTDesign,
    Stage,
    missed_decisions,
    read_reasons,
    says_entered,
    structure,
)

_CONTROL = r"\b(control|placebo|usual|tau|uc|standard|sham|wait\w*|none)\b"
_DEATH = r"\b(dead|death|died|deceased)\b"
_ASK = Kind.DESIGN


def reasons_for_exclusion(frame: pd.DataFrame, design: SMARTDesign) -> Column | None:
    """A column that gives a reason for exactly those without a first treatment."""
    untreated = frame[design.stages[0].treatment].isna()
    for name, column in frame.items() if untreated.any() else ():
        none = [value for value in column[~untreated].dropna().unique() if says_entered(str(value))]
        if ((column.notna() & ~column.isin(none)) == untreated).all():
            return name
    return None


def intercurrent_lines(
    frame: pd.DataFrame,
    design: SMARTDesign,
    outcome: DraftOutcome,
    column: Column | None,
    questions: Questions,
) -> list[str]:
    """The lines of ``[flow]`` for people whom an event kept from a decision."""
    if column is not None:
        lines = [f"flow.{draft_pair('intercurrent', column)}"]
        if outcome.times:
            note = 'when it came, for a value or "hypothetical"'
            lines.append(offered("intercurrent_time", "event_week", note, table="flow"))
        return lines
    missed = missed_decisions(design, frame)[:, -1]
    known = frame[outcome.columns[-1]].notna().to_numpy() & (outcome.event is None)
    likely = _likely_reasons(frame, structure.columns(design), missed, missed & known)
    if (missed & known).any():
        first = design.stages[0].treatment
        questions.ask(
            f"{counted(int((missed & known).sum()), 'person has', 'people have')} the outcome, but "
            "no response or no treatment where one was due. Did something keep them from the "
            "decision, such as death or a refusal?",
            "If so, name the column of reasons with "
            + Argument("intercurrent", ... if likely is None else likely)
            + f". If the outcome came before that decision, write {draft_pair('through', first)}.",
            _ASK,
        )
    elif likely is not None:
        reasons = read_reasons(frame[likely]).categories
        questions.ask(
            f"Column {likely!r} holds {listing(reasons, 4)} for people who missed a decision, and "
            "they count as dropouts. Are some of these intercurrent events, such as death?",
            "If so, name the column with " + Argument("intercurrent", likely) + ".",
            _ASK,
        )
    note = "such as death, or declining a randomization"
    return [offered("intercurrent", "why" if likely is None else likely, note, table="flow")]


def _likely_reasons(
    frame: pd.DataFrame, taken: Collection[Column], missed: Any, unexplained: Any
) -> Column | None:
    """A column of a few words for a minority, that explains the blanks or tells of deaths."""
    for name, column in frame.items():
        if name in taken or column.dtype.kind in "biufM" or column.nunique() > MAX_OPTIONS:
            continue
        reasons = read_reasons(column)
        given = reasons.codes >= 0
        if 2 * given.sum() > len(frame):
            continue
        deaths = any(re.search(_DEATH, loose(text)) for text in set(reasons[given & missed]))
        if deaths or (unexplained.any() and given[unexplained].all()):
            return name
    return None


def strategy_lines(
    frame: pd.DataFrame, outcome: DraftOutcome, column: Column | None, questions: Questions
) -> list[str]:
    """A strategy for each intercurrent event, to be confirmed and copied to each analysis."""
    if column is None:
        return []
    reasons, last = read_reasons(frame[column]), frame[outcome.columns[-1]]
    if not 0 < len(reasons.categories) <= MAX_OPTIONS:
        return []
    numbers = pd.to_numeric(last, errors="coerce")
    worst = numbers.max() if outcome.greater_is_better is False else numbers.min()
    strategies: dict[str, object] = {}
    found = []
    for reason in reasons.categories:
        rows = np.asarray(reasons == reason)
        known = int(last[rows].notna().sum())
        found.append(f"{reason} ({rows.sum()}, {known} with the outcome)")
        if known:
            strategies[reason] = "treatment_policy"
        elif re.search(_DEATH, loose(reason)) and pd.notna(worst):
            strategies[reason] = int(worst) if float(worst).is_integer() else float(worst)
        else:
            strategies[reason] = "hypothetical"
    questions.ask(
        f"Column {column!r} holds {'; '.join(found)}. Their outcomes count as observed. Which "
        "strategy does the protocol give each?",
        "Write it in each analysis's strategies. A reason with no outcome needs a value, or "
        '"hypothetical".',
        _ASK,
    )
    return [offered("strategies", strategies)]


def harm_lines(
    frame: pd.DataFrame, design: SMARTDesign, taken: Collection[Column | None], questions: Questions
) -> list[str]:
    """Columns named as harms, each under the last stage that all with a value were treated in."""
    harms: dict[Column, list[Column]] = {}
    for name, column in frame.select_dtypes(["number", "bool"]).items():
        values = column.dropna().astype(float)
        is_count = len(values) > 0 and ((values >= 0) & (values % 1 == 0)).all()
        if name in taken or not is_count or not named_like(name, "harm"):
            continue
        stage = design.stages[0]
        for later in design.stages[1:]:
            if frame[later.treatment][column.notna()].notna().all():
                stage = later
        harms.setdefault(stage.treatment, []).append(name)
    if not harms:
        return []
    found = [name for names in harms.values() for name in names]
    questions.ask(
        f"Are {listing(found)} harms, to be counted in a table?",
        "If so, list each under the stage in which it was recorded, in the plan's harms.",
        _ASK,
    )
    lines = [offered(stage, names, table="harms") for stage, names in harms.items()]
    return ["", "# Columns that mark or count harms, by stage.", *lines]


def reference_lines(stage: Stage, questions: Questions) -> list[str]:
    """One group to compare the others with, where a stage has more than two."""
    labels = structure.labels(stage)
    if len(labels) <= 2:
        return []
    control = next((label for label in labels if re.search(_CONTROL, loose(label))), None)
    if control is not None:
        questions.ask(
            f"Every pair of options of {stage.treatment!r} is compared. Is {control!r} a control "
            "for the others?",
            f"If so, write {draft_pair('reference', control)} in the analysis.",
            _ASK,
        )
    note = "compare the others with this one only"
    return [offered("reference", labels[0] if control is None else control, note)]


def ask_for_strata(frame: pd.DataFrame, questions: Questions) -> None:
    """The data cannot tell by what the randomization was stratified."""
    likely = [name for name in frame.columns if named_like(name, "stratum")]
    example = f", for instance by {listing(likely, 4)}" if likely else ""
    questions.ask(
        f"Was the randomization stratified{example}?",
        "If so, add those columns to each analysis's adjust, or its intervals are too wide.",
        _ASK,
    )
