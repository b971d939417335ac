"""The sections of a report that describe the trial and its data."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from smarterlearn._analysis import AnalysisResult, Naming, ParsedPlan, Sample, Study
from smarterlearn._messages import InputError
from smarterlearn._types import Floats
from smarterlearn.inference import decimals_for
from smarterlearn.report._baseline import baseline_block
from smarterlearn.report._blocks import Block, Figure, Table, Text, numeric
from smarterlearn.report._sections._tables import count_cell
from smarterlearn.report._wording import Word
from smarterlearn.trial import Branch, Regime, SMARTDesign, Stage, plan_of, read_numbers, structure

#: A longer rule is broken into lines, so that its name still fits beside it on the screen.
_ONE_LINE = 60


def design_section(lead: AnalysisResult, regimes: Sequence[str] | None = None) -> list[Block]:
    """The stages, and the rules of some regimes or of all."""
    design, naming, rows = lead.spec.design, lead.sample.naming, []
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
    if lead.estimation.estimate_weights:
        notes.append("The analysis estimates the probabilities from the data instead.")
    stages = [[row[j] for j in used] for row in rows]
    described = structure.named_regimes(design, regimes)
    names = naming.regimes(design, described)
    rules = [[names[name], _in_words(design, regime, naming)] for name, regime in described.items()]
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
    for stage, picks in zip(design.stages, plan_of(design.stages, regime), strict=True):
        for branch, label in picks.items():
            treatment = f"{words.label(stage.treatment)} = {words.level(stage.treatment, label)}"
            condition = _condition(design, stage, branch, naming)
            steps.append(condition + (words.name(stage.treatment, label) or treatment))
    rule = "; ".join(steps)
    return rule if len(rule) <= _ONE_LINE else ";\n".join(steps)


def _condition(design: SMARTDesign, stage: Stage, branch: Branch, naming: Naming) -> str:
    """Who gets a step of a regime. The first treatment goes without saying."""
    history = dict(zip(structure.tailoring(stage), branch.history, strict=True))
    history.pop(design.stages[0].treatment, None)
    facts = [naming.codebook.fact(column, value) for column, value in history.items()]
    if not facts:
        return ""
    if facts == [naming.codebook.name(column, value) for column, value in history.items()]:
        return f"{', '.join(facts)}: "  # Such as "Responders".
    return f"if {' and '.join(facts)}, "


def participants(sample: Sample) -> str:
    """How many took part, and how many have the outcome."""
    counts, trial = sample.counts, sample.trial
    text = f"{counts.trial:,} participants entered at the first stage"
    if trial.cluster is not None:
        text += f", in {len(np.unique(trial.cluster[trial.entry == 0]))} clusters"
    if sample.outcome.censored:
        events = int((read_numbers(sample.table[sample.outcome.event], "The event") == 1).sum())
        return f"{text}; {events:,} had the event, and {counts.trial - events:,} were censored."
    lost = counts.trial_without_outcome
    share = f"{lost:,} ({lost / counts.trial:.0%})"
    text += f"; {share} of them {'lack' if lost > 1 else 'lacks'}" if lost else "; all have"
    text += f" the outcome {sample.final_name}."
    if counts.enrichment:
        text += f" Another {counts.enrichment:,} joined at a later stage, as enrichment"
        lost = counts.enrichment_without_outcome
        text += f" ({lost:,} without the outcome)." if lost else "."
    return text


def planned_baseline(parsed: ParsedPlan, design: SMARTDesign, table: pd.DataFrame) -> Table:
    """The baseline table that a plan asks for."""
    kinds = parsed.by_column("kind")
    return baseline_block(design, table, parsed.baseline, codebook=parsed.codebook, kinds=kinds)


def flow_section(study: Study, word: Word) -> list[Block]:
    """The participants, their flow and their characteristics."""
    sample, parsed = study.lead.sample, study.parsed
    text, excluded = participants(sample), len(study.everyone) - len(sample.table)
    if excluded:
        text = f"{len(study.everyone):,} people were assessed, and {excluded:,} excluded. {text}"
    blocks: list[Block] = [Text(text), _flow_figure(study)]
    covariates = sample.design.stages[0].covariates
    try:
        if parsed is not None and parsed.baseline:
            blocks.append(
                replace(planned_baseline(parsed, sample.design, sample.table), detail=True)
            )
        elif parsed is None and covariates:
            blocks.append(
                replace(baseline_block(sample.design, sample.table, covariates), detail=True)
            )
    except InputError as error:
        blocks.append(Text(f"No baseline table: {word(error)}", "warning", True))
    return blocks


def _flow_figure(study: Study) -> Figure:
    sample, data = study.lead.sample, study.everyone
    outcome, codebook = sample.outcome, sample.naming.codebook
    y: Any = [outcome.columns[0], outcome.event] if outcome.censored else outcome.columns[-1]
    if outcome.total or not isinstance(y, str | list):
        y = outcome.final_values(data[list(outcome.columns)].apply(pd.to_numeric, errors="coerce"))
    settings = {"labels": codebook.labels, "levels": codebook.levels, "survival": outcome.censored}
    if study.parsed is not None:
        settings |= {"excluded": study.parsed.excluded, "lost": study.parsed.lost}
    caption = "Flow of participants through the stages."
    if not outcome.censored:
        caption += f" Those analysed have the outcome {sample.final_name}."
        if sample.counts.trial_without_outcome:
            caption += " The others also count in analyses that allow for dropouts."
    return Figure(caption, "plot_flow", (sample.design, data, y), settings, name="flow")


def checks_section(
    samples: Sequence[Sample], warnings: Sequence[object], word: Word
) -> list[Block]:
    passed = "Every treatment and history in the data is one that the design allows."
    verdict = "These points deserve a look." if warnings else "No check raised a warning."
    measured = [sample for sample in samples if not sample.outcome.censored]
    return [
        Text(f"{passed} {verdict}", detail=True),
        *(Text(text, "warning", True) for text in dict.fromkeys(map(word, warnings))),
        *([_recorded(measured), *_missing_by_arm(measured)] if measured else []),
    ]


def _visits(samples: Sequence[Sample]) -> dict[str, Floats]:
    """Each outcome column under its words."""
    found = {}
    for sample in samples:
        outcome, naming = sample.outcome, sample.naming
        for j, column in enumerate(outcome.columns):
            name = naming.codebook.label(column)
            if outcome.name and outcome.times:
                name = f"{outcome.name} at {naming.time(outcome.times[j])}"
            elif outcome.name and not outcome.total:
                name = outcome.name
            found[name] = sample.trial.outcomes[:, j]
    return found


def _recorded(samples: Sequence[Sample]) -> Table:
    rows = []
    for name, values in _visits(samples).items():
        seen = pd.Series(values).dropna()
        decimals = decimals_for(pd.Series([seen.std() / 3]))
        counts = map(count_cell, (len(seen), len(values) - len(seen)))
        rows.append(
            [name, *counts, *(numeric("{}", (v, decimals)) for v in (seen.mean(), seen.std()))]
        )
    header = ["Outcome", "Observed", "Missing", "Mean", "SD"]
    note = "The enrichment sample is included." if samples[0].counts.enrichment else ""
    caption = "Outcomes as recorded, without weights"
    return Table(caption, header, rows, note, detail=True, name="outcomes")


def _missing_by_arm(samples: Sequence[Sample]) -> list[Block]:
    trial, words = samples[0].trial, samples[0].naming.codebook
    stage, entered = trial.design.stages[0], trial.entry == 0
    arms = {
        words.option(stage.treatment, label): entered & (trial.stages[0].treatment == j)
        for j, label in enumerate(structure.labels(stage))
    }
    blanks = {name: np.isnan(values) for name, values in _visits(samples).items()}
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
