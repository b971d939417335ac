"""The sections of a report that describe the trial and its data."""

import numpy as np
import pandas as pd

from smarterlearn._types import Column, Mask
from smarterlearn.report._analysis import TrialAnalysis
from smarterlearn.report._blocks import Block, Figure, Table, Text
from smarterlearn.report._tables import number_format
from smarterlearn.report._wording import without_rows
from smarterlearn.trial import Regime, SMARTDesign, label_text, structure, tree

#: A longer rule is broken into lines, so that its name still fits beside it on the screen.
_ONE_LINE = 60
#: A convention: more categories than this are not broken down, as they may identify people.
_MAX_LEVELS = 10


def design_section(analysis: TrialAnalysis) -> list[Block]:
    design = analysis.plan.design
    rows = []
    for stage in design.stages:
        for b, branch in enumerate(structure.branches(stage)):
            labels = [label_text(label) for label in branch.labels]
            if branch.randomized and stage.probability is None:
                pairs = zip(labels, branch.probabilities, strict=True)
                labels = [f"{label} (p = {p:.3g})" for label, p in pairs]
            options = "\n".join(labels if branch.randomized else [*labels, "not randomized"])
            start = "" if branch.start is None or not branch.randomized else f"{branch.start:g}"
            covariates = "" if b else ", ".join(map(str, stage.covariates))
            who = structure.describe(stage, branch) or "everyone"
            rows.append(["" if b else str(stage.treatment), who, options, start, covariates])
    header = ["Stage", "Who", "Options", "Start", "Covariates"]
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
    rules = [[name, _in_words(design, regime)] for name, regime in regimes.items()]
    return [
        Table("Stages", [header[j] for j in used], stages, " ".join(notes), len(used), True),
        Table("Embedded regimes", ["Regime", "Rule"], rules, labels=2),
    ]


def _in_words(design: SMARTDesign, regime: Regime) -> str:
    steps = []
    for stage, picks in zip(design.stages, tree.plan_of(design.stages, regime), strict=True):
        for branch, label in picks.items():
            pairs = zip(structure.tailoring(stage), branch.history, strict=True)
            facts = [
                f"{column} = {'blank' if value is None else label_text(value)}"
                for column, value in pairs
                if column != design.stages[0].treatment
            ]
            condition = f"if {' and '.join(facts)}, " if facts else ""
            steps.append(f"{condition}{stage.treatment} = {label_text(label)}")
    rule = "; ".join(steps)
    return rule if len(rule) <= _ONE_LINE else ";\n".join(steps)


def participants(analysis: TrialAnalysis) -> str:
    """How many took part, and how many have the outcome."""
    plan, counts = analysis.plan, analysis.counts
    text = f"{counts['trial']:,} participants entered at the first stage"
    if analysis.trial.cluster is not None:
        text += f", in {len(np.unique(analysis.trial.cluster[analysis.trial.entry == 0]))} clusters"
    lost = counts["trial_without_outcome"]
    share = f"{lost:,} ({lost / counts['trial']:.0%})"
    text += f"; {share} of them {'lack' if lost > 1 else 'lacks'}" if lost else "; all have"
    text += f" the outcome {plan.outcome_name}."
    if counts["enrichment"]:
        text += f" Another {counts['enrichment']:,} joined at a later stage, as enrichment"
        lost = counts["enrichment_without_outcome"]
        text += f" ({lost:,} without the outcome)." if lost else "."
    return text


def flow_section(analysis: TrialAnalysis) -> list[Block]:
    plan, data = analysis.plan, analysis.data
    caption = "Participants through the stages. R in a circle marks a randomization."
    if plan.estimate_weights:
        caption += " The probabilities are the design's, which the analysis does not use."
    figure = Figure(caption, "plot_design", (plan.design, data, plan.outcome(data)))
    return [Text(participants(analysis)), figure, *_baseline(analysis)]


def _baseline(analysis: TrialAnalysis) -> list[Block]:
    """The first stage's covariates, by its treatment."""
    trial, stage = analysis.trial, analysis.plan.design.stages[0]
    entered, arm = trial.entry == 0, trial.stages[0].treatment
    groups = {
        label_text(label): entered & (arm == j) for j, label in enumerate(structure.labels(stage))
    }
    header, members = ["", *groups, "All"], [*groups.values(), entered]
    rows = [["Participants", *(f"{group.sum():,}" for group in members)]]
    for name in stage.covariates:
        rows += _covariate_rows(name, pd.Series(trial.columns[name]), members)
    note = "Percentages are of those with a value." * any(r[0].endswith("(%)") for r in rows)
    caption = f"Baseline characteristics by {stage.treatment}"
    table = Table(caption, header, rows, note, detail=True)
    return [table] if stage.covariates else []


def _covariate_rows(name: Column, values: pd.Series, groups: list[Mask]) -> list[list[str]]:
    """One covariate in each group. The last group holds all the others."""
    parts = [values[group].dropna() for group in groups]
    levels = sorted(parts[-1].unique(), key=str)
    numeric = values.dtype.kind == "f"
    if numeric and not set(levels) <= {0, 1}:
        show = number_format(pd.Series([parts[-1].std() / 3]))
        rows = [[f"{name}, mean (SD)", *(f"{show(p.mean())} ({show(p.std())})" for p in parts)]]
    elif len(levels) > _MAX_LEVELS:
        rows = [[f"{name}, categories", *(str(part.nunique()) for part in parts)]]
    else:
        rows = [
            [f"{name} = {level}, n (%)", *(_share((p == level).sum(), len(p)) for p in parts)]
            for level in ([1] if numeric else levels)
        ]
    blanks = [values[group].isna().sum() for group in groups]
    return rows + [[f"{name}, missing", *map("{:,}".format, blanks)]] * bool(blanks[-1])


def _share(count: int, total: int) -> str:
    return f"{count:,} ({100 * count / total:.0f})" if total else "-"


def checks_section(analysis: TrialAnalysis) -> list[Block]:
    passed = "Every treatment and history in the data is one that the design allows."
    verdict = "These points deserve a look." if analysis.warnings else "No check raised a warning."
    trial, rows = analysis.trial, []
    for name, values in zip(trial.outcome_names, trial.outcomes.T, strict=True):
        seen = pd.Series(values).dropna()
        show = number_format(pd.Series([seen.std() / 3]))
        numbers = [show(seen.mean()), show(seen.std())]
        rows.append([str(name), f"{len(seen):,}", f"{trial.n - len(seen):,}", *numbers])
    header = ["Outcome", "Observed", "Missing", "Mean", "SD"]
    note = "The enrichment sample is included." if analysis.counts["enrichment"] else ""
    return [
        Text(f"{passed} {verdict}", detail=True),
        *(Text(without_rows(message), "warning", True) for message in analysis.warnings),
        Table("Outcomes as recorded, without weights", header, rows, note, detail=True),
    ]
