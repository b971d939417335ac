"""The sections of a report that describe the trial and its data."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from smarterlearn._messages import InputError
from smarterlearn._types import Column
from smarterlearn.inference import decimals_for
from smarterlearn.report._analysis import TrialAnalysis
from smarterlearn.report._baseline import baseline_block
from smarterlearn.report._blocks import Block, Figure, Table, Text, numeric
from smarterlearn.report._groups import Naming
from smarterlearn.report._tables import count_cell
from smarterlearn.report._wording import Word
from smarterlearn.trial import Regime, SMARTDesign, read_numbers, structure, tree

#: A longer rule is broken into lines, so that its name still fits beside it on the screen.
_ONE_LINE = 60


def design_section(analysis: TrialAnalysis) -> list[Block]:
    design, naming, rows = analysis.plan.design, analysis.naming, []
    words = naming.codebook
    for stage in design.stages:
        for b, branch in enumerate(structure.branches(stage)):
            labels = [words.level(stage.treatment, label) for label in branch.labels]
            if branch.randomized and stage.probability is None and not stage.observational:
                pairs = zip(labels, branch.probabilities, strict=True)
                labels = [f"{label} (p = {p:.3g})" for label, p in pairs]
            if not branch.randomized or stage.observational:
                labels.append("chosen, not randomized" if branch.randomized else "not randomized")
            start = "" if branch.start is None or not branch.randomized else f"{branch.start:g}"
            covariates = "" if b else ", ".join(map(words.label, stage.covariates))
            who = ", ".join(naming.history(stage, branch)) or "everyone"
            name = "" if b else words.label(stage.treatment)
            rows.append([name, who, "\n".join(labels), start, covariates])
    header = ["Stage", "Who", "Options", naming.axis("Start"), "Covariates"]
    used = [j for j in range(len(header)) if any(row[j] for row in rows)]
    notes = [
        f"Column {stage.probability} gives each person's probability of {stage.treatment}."
        for stage in design.stages
        if stage.probability is not None
    ]
    if design.cluster is not None:
        notes.append(f"Clusters, named in column {design.cluster}, were randomized.")
    if analysis.plan.estimate_weights:
        notes.append("The analysis estimates the probabilities from the data instead.")
    stages = [[row[j] for j in used] for row in rows]
    regimes = analysis.plan.described_regimes
    names = naming.regimes(design, regimes)
    rules = [[names[name], _in_words(design, regime, naming)] for name, regime in regimes.items()]
    return [
        Table("Stages", [header[j] for j in used], stages, " ".join(notes), len(used), True),
        Table("Embedded regimes", ["Regime", "Rule"], rules, labels=2, name="regimes"),
        *observational(design),
    ]


def observational(design: SMARTDesign, *, detail: bool = False) -> list[Block]:
    note = structure.observational_note(design)
    return [Text(note, "warning", detail)] if note else []


def _in_words(design: SMARTDesign, regime: Regime, naming: Naming) -> str:
    steps, words = [], naming.codebook
    for stage, picks in zip(design.stages, tree.plan_of(design.stages, regime), strict=True):
        for branch, label in picks.items():
            facts = naming.history(stage, branch, design.stages[0].treatment)
            condition = f"if {' and '.join(facts)}, " if facts else ""
            if facts and not any(mark in "".join(facts) for mark in "=:"):  # Such as "Responders".
                condition = f"{', '.join(facts)}: "
            treatment = f"{words.label(stage.treatment)} = {words.level(stage.treatment, label)}"
            steps.append(condition + (words.name(stage.treatment, label) or treatment))
    rule = "; ".join(steps)
    return rule if len(rule) <= _ONE_LINE else ";\n".join(steps)


def participants(analysis: TrialAnalysis) -> str:
    """How many took part, and how many have the outcome."""
    plan, counts = analysis.plan, analysis.counts
    text = f"{counts['trial']:,} participants entered at the first stage"
    if analysis.trial.cluster is not None:
        text += f", in {len(np.unique(analysis.trial.cluster[analysis.trial.entry == 0]))} clusters"
    if plan.event is not None:
        events = int(_events(analysis).sum())
        return f"{text}; {events:,} had the event, and {counts['trial'] - events:,} were censored."
    lost = counts["trial_without_outcome"]
    share = f"{lost:,} ({lost / counts['trial']:.0%})"
    text += f"; {share} of them {'lack' if lost > 1 else 'lacks'}" if lost else "; all have"
    text += f" the outcome {analysis.final_name}."
    if counts["enrichment"]:
        text += f" Another {counts['enrichment']:,} joined at a later stage, as enrichment"
        lost = counts["enrichment_without_outcome"]
        text += f" ({lost:,} without the outcome)." if lost else "."
    return text


def _events(analysis: TrialAnalysis) -> np.ndarray:
    return read_numbers(analysis.data[analysis.plan.event], "The event") == 1


def flow_section(
    analysis: TrialAnalysis,
    baseline: Sequence[Column],
    word: Word,
    *,
    everyone: pd.DataFrame | None = None,
    kinds: Mapping[Any, str] | None = None,
    **reasons: str | None,
) -> list[Block]:
    """The participants, their flow and their characteristics. `reasons` go to `plot_flow`."""
    plan, codebook = analysis.plan, analysis.naming.codebook
    data = analysis.data if everyone is None else everyone
    survival, text = plan.event is not None, participants(analysis)
    if len(data) > len(analysis.data):
        excluded = len(data) - len(analysis.data)
        text = f"{len(data):,} people were assessed, and {excluded:,} excluded. {text}"
    y: Any = [plan.outcomes[0], plan.event] if survival else plan.outcomes[-1]
    if plan.total or not isinstance(y, str | list):
        y = plan.outcome(data[list(plan.outcomes)].apply(pd.to_numeric, errors="coerce"))
    settings = {"labels": codebook.labels, "levels": codebook.levels, "survival": survival}
    caption = "Flow of participants through the stages."
    if not survival:
        caption += f" Those analysed have the outcome {analysis.final_name}."
        if analysis.counts["trial_without_outcome"]:
            caption += " The others also count in analyses that allow for dropouts."
    figure = Figure(caption, "plot_flow", (plan.design, data, y), settings | reasons, name="flow")
    blocks: list[Block] = [Text(text), figure]
    try:
        if baseline:
            table = baseline_block(
                plan.design, analysis.data, baseline, codebook=codebook, kinds=kinds
            )
            blocks.append(replace(table, detail=True))
    except InputError as error:
        blocks.append(Text(f"No baseline table: {word(error)}", "warning", True))
    return blocks


def checks_section(
    outcomes: Sequence[TrialAnalysis], warnings: Sequence[Any], word: Word
) -> list[Block]:
    passed = "Every treatment and history in the data is one that the design allows."
    verdict = "These points deserve a look." if warnings else "No check raised a warning."
    measured = [analysis for analysis in outcomes if analysis.plan.event is None]
    return [
        Text(f"{passed} {verdict}", detail=True),
        *(Text(text, "warning", True) for text in dict.fromkeys(map(word, warnings))),
        *([_recorded(measured), *_missing_by_arm(measured)] if measured else []),
    ]


def _visits(outcomes: Sequence[TrialAnalysis]) -> dict[str, np.ndarray]:
    """Each outcome column under its words."""
    found = {}
    for analysis in outcomes:
        plan, naming = analysis.plan, analysis.naming
        for j, column in enumerate(plan.outcomes):
            name = naming.codebook.label(column)
            if naming.outcome and not plan.total:
                name = naming.outcome + (f" at {naming.time(plan.times[j])}" if plan.times else "")
            found[name] = analysis.trial.outcomes[:, j]
    return found


def _recorded(outcomes: Sequence[TrialAnalysis]) -> Table:
    rows = []
    for name, values in _visits(outcomes).items():
        seen = pd.Series(values).dropna()
        decimals = decimals_for(pd.Series([seen.std() / 3]))
        counts = map(count_cell, (len(seen), len(values) - len(seen)))
        rows.append(
            [name, *counts, *(numeric("{}", (v, decimals)) for v in (seen.mean(), seen.std()))]
        )
    header = ["Outcome", "Observed", "Missing", "Mean", "SD"]
    note = "The enrichment sample is included." if outcomes[0].counts["enrichment"] else ""
    caption = "Outcomes as recorded, without weights"
    return Table(caption, header, rows, note, detail=True, name="outcomes")


def _missing_by_arm(outcomes: Sequence[TrialAnalysis]) -> list[Block]:
    trial, words = outcomes[0].trial, outcomes[0].naming.codebook
    stage, entered = trial.design.stages[0], trial.entry == 0
    arms = {
        words.option(stage.treatment, label): entered & (trial.stages[0].treatment == j)
        for j, label in enumerate(structure.labels(stage))
    }
    blanks = {name: np.isnan(values) for name, values in _visits(outcomes).items()}
    if not any(blank[entered].any() for blank in blanks.values()):
        return []
    groups = [*arms.items(), ("Overall", entered)]
    rows = [
        [name]
        + [
            numeric("{} ({})", (blank[g].sum(), 0), (100 * blank[g].sum() / max(g.sum(), 1), 1))
            for _, g in groups
        ]
        for name, blank in blanks.items()
    ]
    header = ["Outcome", *(f"{name}\n(n = {group.sum():,})" for name, group in groups)]
    caption = "Missing outcomes by first treatment and visit, n (%)"
    return [Table(caption, header, rows, detail=True, name="missing")]
