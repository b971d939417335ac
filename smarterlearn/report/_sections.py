"""What a report says, section by section."""

import contextlib

import numpy as np
import pandas as pd

from smarterlearn.inference._wald import WaldTest
from smarterlearn.report._analysis import MAX_SIMULTANEOUS, Analysis, Result, without_rows
from smarterlearn.report._blocks import (
    Block,
    Figure,
    Sections,
    Table,
    Text,
    frame_table,
    level,
    number_format,
    p_text,
    result_table,
)
from smarterlearn.report._plan import FOLDS
from smarterlearn.trajectories import WeightedReplicatedGEE
from smarterlearn.trial import _tree
from smarterlearn.trial._design import SMARTDesign
from smarterlearn.trial._messages import InputError
from smarterlearn.trial._regime import Regime
from smarterlearn.trial._stage import label_text

#: More regimes than this make an unreadable figure.
_MAX_CURVES = 12
_MAX_FOREST = 40


def findings(analysis: Analysis) -> Sections:
    """The sections from the design to the learned regime."""
    sections = {
        "Design": _design(analysis),
        "Participant flow": _flow(analysis),
        "Data checks": _checks(analysis),
        "Regime values": _values(analysis),
        "Trajectories": _trajectories(analysis),
        "Learned regime": _learned(analysis),
    }
    return {title: blocks for title, blocks in sections.items() if blocks}


def _design(analysis: Analysis) -> list[Block]:
    design = analysis.plan.design
    rows = []
    for stage in design.stages:
        for b, branch in enumerate(stage._branches):
            labels = [label_text(label) for label in branch.labels]
            if branch.randomized and stage.probability is None:
                pairs = zip(labels, branch.probabilities, strict=True)
                labels = [f"{label} (p = {p:.3g})" for label, p in pairs]
            options = "; ".join(labels if branch.randomized else [*labels, "not randomized"])
            start = "" if branch.start is None or not branch.randomized else f"{branch.start:g}"
            covariates = "" if b else ", ".join(map(str, stage.covariates))
            who = stage._describe(branch) or "everyone"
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
    regimes = design._named_regimes(analysis.plan.regimes)
    rules = [[name, _in_words(design, regime)] for name, regime in regimes.items()]
    return [
        Table("Stages", [header[j] for j in used], stages, " ".join(notes), len(used), True),
        Table("Embedded regimes", ["Regime", "Rule"], rules, labels=2),
    ]


def _in_words(design: SMARTDesign, regime: Regime) -> str:
    steps = []
    for stage, picks in zip(design.stages, _tree.plan_of(design.stages, regime), strict=True):
        treatments = [other.treatment for other in design.stages]
        for branch, label in picks.items():
            pairs = zip(stage._tailoring, branch.history, strict=True)
            facts = [
                f"{column} = {'blank' if value is None else label_text(value)}"
                for column, value in pairs
                if column not in treatments[:1]
            ]
            condition = f"if {' and '.join(facts)}, " if facts else ""
            steps.append(f"{condition}{stage.treatment} = {label_text(label)}")
    return "; ".join(steps)


def _flow(analysis: Analysis) -> list[Block]:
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
    caption = "Participants through the stages. R in a circle marks a randomization."
    data = analysis.data
    return [Text(text), Figure(caption, "plot_design", (plan.design, data, plan.outcome(data)))]


def _checks(analysis: Analysis) -> list[Block]:
    passed = "Every treatment and history in the data is one that the design allows."
    verdict = "These points deserve a look." if analysis.warnings else "No check raised a warning."
    trial, rows = analysis.trial, []
    for name, values in zip(trial.outcome_names, trial.outcomes.T, strict=True):
        seen = pd.Series(values).dropna()
        show = number_format(pd.Series([seen.std()]))
        numbers = [show(seen.mean()), show(seen.std())]
        rows.append([str(name), f"{len(seen):,}", f"{trial.n - len(seen):,}", *numbers])
    header = ["Outcome", "Observed", "Missing", "Mean", "SD"]
    return [
        Text(f"{passed} {verdict}", detail=True),
        *(Text(without_rows(message), "warning", True) for message in analysis.warnings),
        Table("Outcomes as recorded, without weights", header, rows, detail=True),
    ]


def _omission(analysis: Analysis, part: str) -> list[Block]:
    reason = analysis.omitted.get(part)
    return [] if reason is None else [Text(f"No {part}: {without_rows(reason)}", "warning", True)]


def _forest(caption: str, result: Result) -> list[Block]:
    settings = {"alpha": result.alpha, "adjust": result.adjust}
    figure = Figure(caption, "plot_estimates", (result.estimates,), settings)
    return [figure] if len(result.estimates) <= _MAX_FOREST else []


def _test_text(test: WaldTest) -> str:
    name = f"F({test.df}, {test.df_denominator:.1f})"
    name = f"chi-square({test.df})" if np.isinf(test.df_denominator) else name
    p = p_text(test.p_value)
    return f"{name} = {test.statistic:.2f}, p {p.replace('<', '< ') if '<' in p else f'= {p}'}"


def _comparisons(analysis: Analysis, name: str, caption: str) -> list[Block]:
    blocks = [*_omission(analysis, f"{name} comparisons"), *_omission(analysis, f"{name} test")]
    if (result := analysis.results.get(f"{name} comparisons")) is not None:
        rows = None
        if len(result.table) > MAX_SIMULTANEOUS:
            means = analysis.results[name].table["estimate"]
            best = means.idxmax() if analysis.plan.greater_is_better else means.idxmin()
            pairs = [f"{best} - {o}" for o in means.index] + [f"{o} - {best}" for o in means.index]
            rows = [row for row in result.table.index if row in pairs]
            caption += f": those that involve {best}, whose estimate is best"
        blocks.append(result_table(caption, result, "Difference", tests=True, rows=rows))
    if name in analysis.tests:
        blocks.append(Text(f"Test that all are equal: {_test_text(analysis.tests[name])}."))
    return blocks


def _values(analysis: Analysis) -> list[Block]:
    plan, results = analysis.plan, analysis.results
    caption = f"Mean of {plan.outcome_name} if everyone followed each regime"
    blocks = [
        result_table(caption, results["value"], "Regime"),
        *_forest(f"Regime values with {level(plan.alpha)} intervals.", results["value"]),
        *_comparisons(analysis, "value", "Differences between regimes"),
    ]
    if best := analysis.best_set:
        direction = "Higher" if plan.greater_is_better else "Lower"
        verdict = f"these regimes cannot be ruled out as the best: {'; '.join(best)}"
        if len(best) == len(results["value"].table):
            verdict = "no regime can be ruled out as the best"
        elif len(best) == 1:
            verdict = f"{best[0]} is better than every other regime"
        blocks.append(
            Text(f"{direction} is better. With {level(plan.alpha)} confidence, {verdict}.")
        )
    if "value comparisons" in results:
        blocks += _forest("Differences between regimes.", results["value comparisons"])
    return blocks + _main_effects(analysis)


def _main_effects(analysis: Analysis) -> list[Block]:
    names = [f"main effect of {stage.treatment}" for stage in analysis.plan.design.stages]
    blocks = [block for name in names for block in _omission(analysis, name)]
    if effects := [analysis.results[name] for name in names if name in analysis.results]:
        caption = "Main effects, among those randomized at each stage, each tested on its own"
        blocks.append(result_table(caption, effects, "Difference", tests=True))
    return blocks


def _trajectories(analysis: Analysis) -> list[Block]:
    plan, results, model = analysis.plan, analysis.results, analysis.trajectories
    if model is None or plan.times is None:
        return []
    period = f"from time {plan.times[0]:g} to {plan.times[-1]:g}"
    averages = results["average over time"]
    caption = f"Fitted means with pointwise {level(plan.alpha)} bands; points are weighted means."
    settings: dict[str, object] = {"alpha": plan.alpha}
    if len(averages.table) > _MAX_CURVES:
        ranked = averages.table["estimate"].sort_values(ascending=not plan.greater_is_better)
        settings["regimes"] = list(ranked.index[:8])
        caption += " Only the eight regimes with the best averages are drawn."
    pairs = zip(plan.outcomes, plan.times, strict=True)
    return [
        Text(f"Visits: {', '.join(f'{name} at time {time:g}' for name, time in pairs)}."),
        Figure(caption, "plot_trajectories", (model,), settings),
        result_table(
            f"Average outcome {period} (area under the curve over its length)", averages, "Regime"
        ),
        *_comparisons(analysis, "average over time", "Differences in that average"),
        result_table(
            f"Change {period}", results["change over time"], "Regime", tests=True, detail=True
        ),
    ]


def _learned(analysis: Analysis) -> list[Block]:
    if analysis.learner is None:
        return _omission(analysis, "learned regime")
    blocks: list[Block] = [
        Text("Q-learning gives this rule. It is exploratory, and needs a trial of its own."),
        Text(analysis.learner.describe(), "verbatim"),
        *_omission(analysis, "cross-validated value"),
    ]
    if (values := analysis.results.get("cross-validated value")) is not None:
        caption = f"Its value by {FOLDS}-fold cross-validation"
        gains = analysis.results["cross-validated comparisons"]
        blocks += [
            result_table(caption, values, "Regime", rows=values.table.index[:1]),
            result_table(
                "The learned regime against the embedded ones", gains, "Difference", tests=True
            ),
            Text(
                "Cross-validation values the embedded regimes by its own estimator, so these "
                "differences need not follow exactly from the values above.",
                detail=True,
            ),
        ]
    return blocks


_DIAGNOSTICS = {
    "paths": ("Participants by treatment path", "Dropouts are those without the outcome."),
    "regimes": (
        "What each value rests on",
        "Effective sizes are Kish's: of the trial's weights, and of the weights on observed "
        "outcomes. Dropout weight is the share of the weight that falls on predicted outcomes.",
    ),
    "overlap": ("Histories in the trial and in the enrichment sample", ""),
    "balance": (
        "Covariates in the trial and in the enrichment sample",
        "Outside is the share of the trial beyond the enrichment sample's range.",
    ),
    "comparability": (
        "Outcomes of the enrichment sample against the trial's, given history",
        "A small p-value speaks against pooling the two samples.",
    ),
}


def diagnostics(analysis: Analysis) -> list[Block]:
    """What the estimates rest on."""
    found, counts = analysis.value.diagnostics(), analysis.counts
    blocks: list[Block] = []
    for name, (caption, note) in _DIAGNOSTICS.items():
        if len(table := getattr(found, name)):
            idle = [
                c for c in table if str(c).startswith("enrichment") and not counts["enrichment"]
            ]
            blocks.append(frame_table(caption, table.drop(columns=idle), note))
    if analysis.trajectories is not None:
        coefficients = analysis.results["trajectory coefficients"]
        caption = "Coefficients of the trajectory model"
        blocks.append(result_table(caption, coefficients, "Term", tests=True, detail=True))
    if isinstance(analysis.trajectories, WeightedReplicatedGEE):
        with contextlib.suppress(InputError):  # A saturated model leaves nothing to test.
            test = _test_text(analysis.trajectories.lack_of_fit())
            blocks.append(Text(f"The trajectories against a free mean at every visit: {test}."))
    rows = [
        [
            name.capitalize(),
            " ".join([f"Variance: {result.estimates._method}.", *result.estimates._notes]),
        ]
        for name in ("value", "average over time", "cross-validated value")
        if (result := analysis.results.get(name)) is not None
    ]
    return [*blocks, Table("Notes from the estimators", ["Result", "Notes"], rows, labels=2)]
