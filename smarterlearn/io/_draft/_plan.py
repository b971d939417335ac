"""A first analysis plan, as a file whose comments say what to check and what can be added."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from smarterlearn._messages import TrialWarning
from smarterlearn._types import Column
from smarterlearn.io._draft import _offers
from smarterlearn.io._draft._design import comment
from smarterlearn.io._draft._events import EventReading, read_event
from smarterlearn.io._draft._guess import likely_columns
from smarterlearn.io._draft._outcome import DraftOutcome, Questions, baseline_visit, completed
from smarterlearn.io._draft._outcome_keys import event_lines, horizon_lines, value_lines
from smarterlearn.io._tables._value_labels import ValueLabels
from smarterlearn.io._toml._write import draft_pair, offered, toml_pairs
from smarterlearn.trial import Codebook, SMARTDesign, get_column, structure

_ADVICE = (
    "Drafted from the data. Make it say what the protocol says before you look at any result, "
    "then run: smarterlearn report DATA --plan plan.toml --output paper"
)


def draft_plan(
    frame: pd.DataFrame,
    design: SMARTDesign,
    outcome: DraftOutcome,
    *,
    read: Mapping[str, Any] | None = None,
    value_labels: Mapping[Column, ValueLabels] | None = None,
    intercurrent: Column | None = None,
    design_file: str = "design.toml",
) -> tuple[str, list[TrialWarning]]:
    """The text of a plan that compares the first treatments and all regimes, and its questions."""
    if intercurrent is not None:
        get_column(frame, intercurrent, "the intercurrent events")
    drafter = _PlanDrafter(frame, design, outcome, value_labels or {}, intercurrent)
    outcome_lines = drafter.outcome_lines()
    lines = [*comment(_ADVICE), *toml_pairs(version=1, design=design_file), *drafter.top_lines()]
    if read:
        lines += ["", "[read]", *toml_pairs(**read)]
    lines += [*outcome_lines, *drafter.analysis_lines()]
    return "\n".join([*lines, ""]), list(drafter.questions)


class _PlanDrafter:
    """Writes the parts of a plan, each with the questions that arose from it."""

    def __init__(
        self,
        frame: pd.DataFrame,
        design: SMARTDesign,
        outcome: DraftOutcome,
        value_labels: Mapping[Column, ValueLabels],
        intercurrent: Column | None,
    ) -> None:
        self.design, self.value_labels, self.intercurrent = design, value_labels, intercurrent
        self.guess = likely_columns(frame, [stage.treatment for stage in design.stages])
        self.questions, self._written = Questions(), 0
        self.outcome = completed(frame, design, outcome, self.guess, self.questions)
        self.excluded = _offers.reasons_for_exclusion(frame, design)
        entered = frame[design.stages[0].treatment].notna()
        self.frame = frame.loc[entered, ~frame.columns.duplicated(keep=False)]
        self.baseline_visit = baseline_visit(self.frame, self.outcome, outcome.times)
        self.events: EventReading | None = None
        if self.outcome.event is not None:
            labels = value_labels.get(self.outcome.event)
            self.events = read_event(self.frame, self.outcome.event, labels)
        #: Whether the analyses are of the mean at the last visit.
        self.compares_means = self.events is None

    def _checks(self) -> list[str]:
        """Comments with the questions that were asked since the last call."""
        new, self._written = self.questions[self._written :], len(self.questions)
        return [line for question in new for line in comment(f"CHECK: {question.problem}")]

    def outcome_lines(self) -> list[str]:
        outcome, frame, questions = self.outcome, self.frame, self.questions
        columns = [outcome.name] if outcome.long_name else outcome.columns
        lines = toml_pairs(name=outcome.name, columns=columns, times=outcome.times)
        if self.events is None:
            keys, is_ordinal = value_lines(frame, outcome, self.value_labels, questions)
            lines += keys
            self.compares_means = not is_ordinal
        else:
            lines += [*toml_pairs(event=outcome.event), *event_lines(self.events, questions)]
        lines += toml_pairs(decision_times=outcome.decision_times or None)
        lines += toml_pairs(better="lower" if outcome.greater_is_better is False else "higher")
        if outcome.times or outcome.event:
            lines.append(offered("time_unit", "months"))
        if self.events is not None:
            design = structure.replaced(self.design, intercurrent=self.intercurrent)
            lines += horizon_lines(frame, design, outcome, self.events, questions)
        first, *later = self._randomized()
        if later:
            lines.append(offered("through", first, "the last stage that can affect this outcome"))
        return ["", "[[outcome]]", *self._checks(), *lines]

    def top_lines(self) -> list[str]:
        outcome, frame, design, questions = self.outcome, self.frame, self.design, self.questions
        taken = {*structure.columns(design), self.intercurrent, self.excluded}
        taken |= {outcome.event, *outcome.decision_times.values()}
        # The first of several visits may be a baseline.
        taken.update(outcome.columns[1:] if len(outcome.columns) > 1 else outcome.columns)
        baseline = [column for column in self.guess.baseline if column not in taken]
        lines = [
            offered("title", "The name of the trial"),
            "# CHECK: the columns of the baseline table. Keep those measured before randomization.",
            *toml_pairs(baseline=baseline),
            "",
            "# To name columns and codes, take off the # and change the words.",
            *_names(design),
            "",
            "# Columns of reasons: for never being randomized, leaving, or missing a decision.",
        ]
        if self.excluded is None:
            lines.append(offered("excluded", "screen_failure", table="flow"))
        else:
            lines.append(f"flow.{draft_pair('excluded', self.excluded)}")
        lines.append(offered("lost", "withdrawal_reason", table="flow"))
        reasons = _offers.intercurrent_lines(frame, design, outcome, self.intercurrent, questions)
        lines += [*self._checks(), *reasons]
        lines += _offers.harm_lines(frame, design, {*taken, *baseline}, questions)
        return [*lines, *self._checks()]

    def analysis_lines(self) -> list[str]:
        outcome, questions = self.outcome, self.questions
        first, *later = self._randomized()
        adjust = [] if self.baseline_visit is None else [self.baseline_visit]
        if adjust:
            questions.ask(
                f"The analyses adjust for {adjust[0]!r}, as the outcome before any treatment.",
                "If it was measured after randomization, take it out of each analysis's adjust.",
            )
        _offers.ask_for_strata(self.frame, questions)
        strategies = _offers.strategy_lines(self.frame, outcome, self.intercurrent, questions)
        options = self._primary_offers(first)
        lines = ["", "# CHECK: the primary comparison must be the protocol's.", "[[analysis]]"]
        lines += self._checks()
        lines += toml_pairs(role="primary", outcome=outcome.name, compare={"stage": first})
        lines += [f"{draft_pair('adjust', adjust)}  # baseline columns, and those of the strata"]
        lines += [*self._outcome_model(adjust), "subgroups = []", *strategies, *options]
        secondary: list[object] = [{"stage": stage} for stage in later]
        if later:
            secondary.append("all")
        for compare in secondary:
            lines += ["", "[[analysis]]"]
            lines += toml_pairs(role="secondary", outcome=outcome.name, compare=compare)
            if adjust:
                lines += [*toml_pairs(adjust=adjust), *self._outcome_model(adjust)]
            lines += strategies
        return lines

    def _randomized(self) -> list[Column]:
        return [stage.treatment for stage in self.design.stages if structure.labels(stage)]

    def _outcome_model(self, adjust: Sequence[Column]) -> list[str]:
        if not self.compares_means:
            return []
        if adjust:
            return toml_pairs(outcome_model="pooled")
        return [offered("outcome_model", "pooled", "with adjust: one slope for each column")]

    def _primary_offers(self, treatment: Column) -> list[str]:
        lines = []
        earlier = [time for time in (self.outcome.times or ())[:-1] if time > 0]
        if earlier and self.compares_means:
            lines.append(offered("at", earlier[-1], "a visit other than the last"))
        lines.append("# margin = ...  # for non-inferiority: how much worse the first group may be")
        stage = self.design.stages[structure.position(self.design, treatment)]
        lines += _offers.reference_lines(stage, self.questions)
        if self.events is not None:
            lines.append(self._censoring_offer(self.events))
        return lines

    def _censoring_offer(self, events: EventReading) -> str:
        dropouts = sum(code.count for code in events.roles.get("dropout", ()))
        if dropouts:
            self.questions.ask(
                f"Follow-up ended early for {dropouts}. Could that depend on their prognosis?",
                "If so, list the columns that predict both as censoring_covariates.",
            )
        example = [column for column in self.guess.baseline if column != events.column][:1]
        note = "columns that predict both dropout and the event"
        return offered("censoring_covariates", example or ["age"], note)


def _names(design: SMARTDesign) -> list[str]:
    """An entry for each of the design's coded columns, to be filled in."""
    values: dict[Column, dict[str, str]] = {}
    for stage in design.stages:
        for branch in structure.branches(stage):
            pairs = [*zip(structure.tailoring(stage), branch.history, strict=True)]
            for column, value in [*pairs, *((stage.treatment, label) for label in branch.labels)]:
                if value is not None:
                    values.setdefault(column, {})[Codebook.key(value)] = Codebook.key(value)
    return [
        offered(column, {"label": column, "levels": levels}, table="column")
        for column, levels in values.items()
    ]
