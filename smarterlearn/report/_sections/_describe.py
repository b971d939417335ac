"""The sections of a report that describe the trial and its data."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from smarterlearn._analysis import AnalysisResult, Naming, Sample, Study, at, has_few_regimes
from smarterlearn._messages import InputError
from smarterlearn._types import Column
from smarterlearn.report._baseline import baseline_block
from smarterlearn.report._blocks import Block, Figure, Table, Text
from smarterlearn.report._harms import harms_block
from smarterlearn.report._sections._intercurrent import reasons_in_time
from smarterlearn.report._wording import Word
from smarterlearn.trial import Branch, Regime, SMARTDesign, Stage, plan_of, read_trial, structure

#: A longer rule is broken into lines, so that its name still fits beside it on the screen.
_ONE_LINE = 60


def design_section(study: Study, regimes: Sequence[str] | None = None) -> list[Block]:
    """The stages, and the rules of some regimes or of all."""
    design, naming, rows = study.design, study.lead.sample.naming, []
    words = naming.codebook
    for stage in design.stages:
        branches = structure.branches(stage)
        alike: dict[object, list[int]] = {}
        for b, branch in enumerate(branches):
            offer = (tuple(branch.labels), tuple(branch.probabilities), branch.start)
            alike.setdefault(offer, []).append(b)
        for positions in alike.values():
            b, branch = positions[0], branches[positions[0]]
            labels = [words.level(stage.treatment, label) for label in branch.labels]
            if branch.randomized and stage.probability is None and not stage.observational:
                pairs = zip(labels, branch.probabilities, strict=True)
                labels = [f"{label} (p = {p:.3g})" for label, p in pairs]
            if not branch.randomized or stage.observational:
                labels.append("chosen, not randomized" if branch.randomized else "not randomized")
            start = "" if branch.start is None or not branch.randomized else f"{branch.start:g}"
            covariates = "" if b else ", ".join(map(words.label, stage.covariates))
            who = _who(design, stage, positions, naming)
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
    if study.lead.estimation.estimate_weights:
        notes.append("The analysis estimates the probabilities from the data instead.")
    stages = [[row[j] for j in used] for row in rows]
    header = [header[j] for j in used]
    blocks: list[Block] = [Table("Stages", header, stages, " ".join(notes), len(used), True)]
    if regimes is not None or has_few_regimes(design):
        described = structure.named_regimes(design, regimes)
        names = naming.regimes(design, described)
        rules = [[names[name], _in_words(design, rule, naming)] for name, rule in described.items()]
        blocks.append(
            Table("Embedded regimes", ["Regime", "Rule"], rules, labels=2, name="regimes")
        )
    return blocks + observational(design)


def _who(design: SMARTDesign, stage: Stage, positions: list[int], naming: Naming) -> str:
    """The histories that have the same offer: by what they share, if no other history has that."""
    facts = [
        [
            _fact(design, column, value, naming)
            for column, value in zip(structure.tailoring(stage), branch.history, strict=True)
        ]
        for branch in structure.branches(stage)
    ]
    own = [facts[b] for b in positions]
    shared = [fact for fact in own[0] if all(fact in history for history in own)]
    if sum(set(shared) <= set(history) for history in facts) == len(own):
        return ", ".join(shared) or "everyone"
    if len(own[0]) - len(shared) > 1:
        return "\n".join(", ".join(history) for history in own)
    rest = " or ".join(fact for history in own for fact in history if fact not in shared)
    return "; ".join(filter(None, [rest, ", ".join(shared)]))


def _fact(design: SMARTDesign, column: Column, value: object, naming: Naming) -> str:
    """A value on its own. A treatment's name needs no column, unless two stages have it."""
    stages = [stage for stage in design.stages if value in structure.labels(stage)]
    if isinstance(value, str) and [stage.treatment for stage in stages] == [column]:
        return naming.codebook.option(column, value)
    return naming.codebook.fact(column, value)


def observational(design: SMARTDesign, *, detail: bool = False) -> list[Block]:
    note = structure.observational_note(design)
    return [Text(note, "warning", detail)] if note else []


def _in_words(design: SMARTDesign, regime: Regime, naming: Naming) -> str:
    steps = []
    for stage, picks in zip(design.stages, plan_of(design.stages, regime), strict=True):
        for branch, label in picks.items():
            treatment = _fact(design, stage.treatment, label, naming)
            steps.append(_condition(design, stage, branch, naming) + treatment)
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
        return f"{text}, with {sample.understood()}"
    lost = counts.trial_without_outcome
    share = f"{lost:,} ({lost / counts.trial:.0%})"
    text += f"; {share} of them {'lack' if lost > 1 else 'lacks'}" if lost else "; all have"
    text += f" the outcome {sample.final_name}."
    if counts.enrichment:
        text += f" Another {counts.enrichment:,} joined at a later stage, as enrichment"
        lost = counts.enrichment_without_outcome
        text += f" ({lost:,} without the outcome)." if lost else "."
    return text


def baseline_tables(study: Study) -> list[Table]:
    """The characteristics of those who entered, and of those at each later randomization."""
    design, parsed = study.design, study.parsed
    table = study.everyone if study.entered is None else study.entered
    if parsed is None:
        covariates = design.stages[0].covariates
        return [baseline_block(design, table, covariates)] if covariates else []
    if not parsed.baseline:
        return []
    settings: dict[str, Any] = {"codebook": parsed.codebook, "kinds": parsed.by_column("kind")}
    trial = read_trial(design, table)
    reached = zip(design.stages, trial.stages, strict=True)
    later = [stage.treatment for stage, arrays in reached if arrays.randomized.any()][1:]
    return [
        baseline_block(design, table, parsed.baseline, stage, **settings)
        for stage in (None, *later)
    ]


def harms_tables(study: Study) -> list[Table]:
    if study.parsed is None or study.harms is None:
        return []
    return [harms_block(study.design, study.harms, study.parsed.harms, study.parsed.codebook)]


def try_descriptive_tables(study: Study) -> None:
    """Make the tables that describe a plan's data, so that their faults stop it before any fit."""
    with at("baseline"):
        baseline_tables(study)
    with at("harms"):
        harms_tables(study)


def flow_result(study: Study) -> AnalysisResult:
    """The analysis that the flow of participants is about: the first that reaches every stage."""
    whole = len(study.design.stages)
    return next((r for r in study.results if len(r.spec.design.stages) == whole), study.lead)


def flow_section(study: Study, word: Word) -> list[Block]:
    """The participants, their flow and their characteristics."""
    result = flow_result(study)
    text, entered = (
        participants(result.sample),
        study.everyone if study.entered is None else study.entered,
    )
    excluded = len(study.everyone) - len(entered)
    if excluded:
        text = f"{len(study.everyone):,} people were assessed, and {excluded:,} excluded. {text}"
    blocks: list[Block] = [Text(text), _flow_figure(study, result)]
    try:
        blocks += [replace(table, detail=True) for table in baseline_tables(study)]
    except InputError as error:
        blocks.append(Text(f"No baseline table: {word(error)}", "warning", True))
    return blocks


def _flow_figure(study: Study, result: AnalysisResult) -> Figure:
    sample, parsed, data = result.sample, study.parsed, result.sample.table
    outcome, codebook = sample.outcome, sample.naming.codebook
    settings = {"labels": codebook.labels, "levels": codebook.levels, "survival": outcome.censored}
    if sample.design.intercurrent is not None:
        data = data.copy()
        data[sample.design.intercurrent] = reasons_in_time(study, sample).to_numpy()
    if parsed is not None:
        settings |= {"excluded": parsed.excluded, "lost": parsed.lost}
    if parsed is not None and parsed.excluded is not None:
        from smarterlearn.plotting import screened_out

        screened = study.everyone[screened_out(study.everyone, parsed.excluded, codebook)]
        data = data.reset_index(drop=True).reindex(range(len(data) + len(screened)))
        reasons = [*sample.table[parsed.excluded], *screened[parsed.excluded]]
        data[parsed.excluded] = pd.Series(reasons, dtype=object)
    caption = "Flow of participants through the stages."
    y: Any = [outcome.columns[0], outcome.event]
    if outcome.event_codes:
        settings["event_codes"] = outcome.event_codes
    if not outcome.censored:
        y = outcome.final_values(data)
        caption += f' "Analysed" counts those with the outcome {sample.final_name}.'
        if any(not isinstance(event.strategy, str) for event in sample.events):
            caption += " A composite value counts as an outcome."
        if sample.counts.trial_without_outcome and result.estimation.counts_dropouts:
            caption += " The analysis allows for the others as missing."
    return Figure(caption, "plot_flow", (sample.design, data, y), settings, name="flow")


def checks_section(warnings: Sequence[object], word: Word) -> list[Block]:
    passed = "Every treatment and history in the data is one that the design allows."
    verdict = "These points deserve a look." if warnings else "No check raised a warning."
    return [
        Text(f"{passed} {verdict}", detail=True),
        *(Text(text, "warning", True) for text in dict.fromkeys(map(word, warnings))),
    ]
