"""The sections of a report that follow an outcome over time: trajectories and survival."""

import numpy as np

from smarterlearn._analysis import (
    TRAJECTORIES,
    AnalysisResult,
    Study,
    present,
    size_column,
    summary_of,
)
from smarterlearn.report._blocks import Block, Figure, Table, Text, numeric
from smarterlearn.report._sections._assumptions import conditions, curves_against_values, quantity
from smarterlearn.report._sections._observed import observed_figure
from smarterlearn.report._sections._regimes import (
    compared_regimes,
    comparisons,
    omitted_outputs,
    pair_words,
)
from smarterlearn.report._sections._tables import (
    count_cell,
    level,
    printed,
    result_table,
    wald_text,
)
from smarterlearn.report._wording import Word
from smarterlearn.trial import structure

#: Conventions: more curves than the first make an unreadable figure, which then shows the second.
_MAX_CURVES, _BEST_CURVES = 12, 8
_SHARED_HAZARD = (
    "Regimes that start alike share their early hazard: a ratio averages over follow-up."
)


def curve_blocks(study: Study, result: AnalysisResult, key: str, drawn: set[object]) -> list[Block]:
    """A planned analysis's figure over time, if it has one that is not yet in `drawn`."""
    estimand, blocks = result.estimand, list[Block]()
    identity: object = estimand.outcome.name
    if result.survival_table is not None:
        identity = (estimand.outcome.name, estimand.comparison.groups, result.sample.events)
        blocks = survival_blocks(result, f"{key} survival")
    elif summary_of(result).model is TRAJECTORIES:
        # Some of very many regimes would not show a comparison of first treatments.
        by_arm = estimand.stage is not None and not result.spec.compares_later_stage
        if by_arm and len(structure.named_regimes(result.spec.design)) > _MAX_CURVES:
            identity = (estimand.outcome.name, estimand.stage)
            blocks = [observed_figure(study, result, f"{key} curves")]
        else:
            blocks = [trajectory_figure(result, f"{key} curves")]
    if not blocks or identity in drawn:
        return []
    drawn.add(identity)
    return blocks


def trajectory_results(study: Study) -> list[AnalysisResult]:
    return [result for result in study.results if summary_of(result).model.over_time]


def trajectory_figure(result: AnalysisResult, name: str = "trajectories") -> Figure:
    outcome, naming, alpha = result.spec.outcome, result.sample.naming, result.spec.alpha
    words = naming.regimes(result.spec.design)
    changes = result.estimation.from_first_visit
    caption = (
        f"Fitted {'mean changes' if changes else 'means'} of {outcome.name or 'the outcome'}, with "
        f"pointwise {level(alpha)} bands; points are weighted means. {conditions(result)}"
    )
    settings: dict[str, object] = {"alpha": alpha, "names": words}
    if len(words) > _MAX_CURVES:
        averages = result.model.auc(average=True).estimate
        ranked = averages.sort_values(ascending=not outcome.greater_is_better)
        settings["regimes"] = list(ranked.index[:_BEST_CURVES])
        caption += " Only the eight regimes with the best averages are drawn."
    columns = f"{outcome.columns[0]} to {outcome.columns[-1]}"
    start = "Mean change in" if changes else result.sample.outcome_type.mean_words
    y = f"{start} {outcome.name or columns}"
    axes = {"x": naming.axis("Time of the visit"), "y": y}
    return Figure(caption, "plot_trajectories", (result.model,), settings, axes, name)


def trajectories_section(study: Study, word: Word) -> list[Block]:
    if not trajectory_results(study):
        return []
    average, change = trajectory_results(study)
    outcome, naming = average.spec.outcome, average.sample.naming
    pairs = zip(outcome.columns, outcome.times or (), strict=True)
    visits = f"Visits: {', '.join(f'{name} at {naming.time(time)}' for name, time in pairs)}."
    caption = f"{quantity(average)} (area under the curve over its length)"
    return [
        Text(f"{visits} {curves_against_values(average, study.lead)}".strip()),
        trajectory_figure(average),
        result_table(
            summary_of(average).key,
            caption,
            present(average.means),
            "Regime",
            note=conditions(average),
        ),
        *comparisons(average, "Differences in that average", word),
        result_table(
            summary_of(change).key,
            quantity(change),
            present(change.means),
            "Regime",
            tests=True,
            detail=True,
        ),
    ]


def survival_blocks(result: AnalysisResult, name: str = "survival") -> list[Block]:
    """The curves, and each one's events, median and survival at the horizon."""
    naming, stage, alpha = result.sample.naming, result.estimand.stage, result.spec.alpha
    by = "regime" if stage is None else naming.codebook.label(stage)
    subject = f"{result.spec.outcome.name or 'Survival'} by {by}"
    caption = f"{subject}, with pointwise {level(alpha)} bands and the numbers at risk."
    start = "the first randomization"
    if result.spec.compares_later_stage:
        start = f"the decision on {by}"
    axes = {"x": naming.axis(f"Time since {start}"), "y": "Probability of survival"}
    settings = {"alpha": alpha, "names": result.words}
    interval = f"{level(alpha)} interval"
    at_horizon = f"Survival at\n{naming.time(result.estimand.horizon or 0)}"
    group = "Regime" if stage is None else "Group"
    header = [group, "n", "Events", "Median", interval, at_horizon, interval]
    note, rows = f"{conditions(result)} Time runs from {start}.", _survival_rows(result)
    if result.spec.outcome.competes:
        caption = f"{subject}: cumulative incidence, with that of the competing events dashed."
        axes["y"], rows = "Cumulative incidence", _incidence_rows(result)
        horizon = naming.time(result.estimand.horizon or 0)
        measures = ("Incidence", "Competing incidence", "Free of any event")
        header = [
            *header[:3],
            "Competing\nevents",
            "Censored",
            *(f"{m}\nat {horizon}" for m in measures),
        ]
        note += f" Counts are over all of follow-up, and brackets hold {interval}s."
    if stage is None:
        note += (
            " n counts those who never departed from a regime, and the figure those who have not "
            "yet, so some count for several."
        )
    return [
        Figure(caption, "plot_survival", (result.model,), settings, axes, name),
        Table(subject, header, rows, note, name=name),
    ]


def _survival_rows(result: AnalysisResult) -> list[list[str]]:
    table = present(result.survival_table)
    shares = printed(table.survival)
    decimals = next(iter(printed(table.restricted_means).values())).estimate.decimals[0]

    def time(value: float) -> str:
        return numeric("{}", (value, decimals)) if np.isfinite(value) else "not reached"

    rows = []
    for group, median in table.medians.iterrows():
        low, high = median["ci_low"], median["ci_high"]
        limits = f"{time(low)} to {time(high)}" if np.isfinite(low) else "not reached"
        if np.isfinite(high):
            limits = numeric("{} to {}", (low, decimals), (high, decimals))
        counts = map(count_cell, table.counts.loc[group, [size_column(result), "events"]])
        at_horizon = shares[group].estimate, shares[group].interval
        rows.append([result.words[group], *counts, time(median["estimate"]), limits, *at_horizon])
    return rows


def _incidence_rows(result: AnalysisResult) -> list[list[str]]:
    table, rows = present(result.survival_table), []
    parts = [printed(present(p)) for p in (table.incidence, table.competing, table.survival)]
    for group, counts in table.counts.iterrows():
        size, events, competing = counts[[size_column(result), "events", "competing"]]
        row: list[str] = [
            result.words[group],
            *map(count_cell, (size, events, competing, size - events - competing)),
        ]
        for cell in (part[group] for part in parts):
            values = (*cell.estimate.values, *cell.interval.values)
            row.append(numeric("{}\n({} to {})", *((v, cell.estimate.decimals[0]) for v in values)))
        rows.append(row)
    return rows


def survival_section(study: Study, word: Word) -> list[Block]:
    """The regimes' curves, restricted means and hazard ratios."""
    lead = study.lead
    blocks = [*survival_blocks(lead), *compared_regimes(lead, word)]
    for result in study.results[1:]:
        if result.estimand.stage is None:
            blocks += _hazard_blocks(result, lead, word)
    return blocks


def _hazard_blocks(hazards: AnalysisResult, means: AnalysisResult, word: Word) -> list[Block]:
    blocks, alpha = omitted_outputs(hazards, word), hazards.spec.alpha
    kind = "Cause-specific hazard" if hazards.spec.outcome.competes else "Hazard"
    if hazards.effects is not None:
        table = result_table(
            "hazard ratios",
            f"{kind} ratios against the first regime",
            hazards.effects,
            "Ratio",
            tests=True,
            names=pair_words(hazards.words, "/", broken=True),
            note=_SHARED_HAZARD,
        )
        blocks.append(table)
    if hazards.test is not None:
        text = (
            f"Weighted log-rank test that all curves are equal: {wald_text(hazards.test, alpha)}."
        )
        if means.test is not None and (means.test.p_value < alpha) != (
            hazards.test.p_value < alpha
        ):
            text += (
                " It compares hazards over all of follow-up, and so can disagree with the test of "
                f"the {summary_of(means).key}."
            )
        blocks.append(Text(text))
    return blocks
