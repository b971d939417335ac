"""The sections of a report that follow an outcome over time: trajectories and survival."""

from typing import Any

import numpy as np

from smarterlearn.report._analysis import TrialAnalysis
from smarterlearn.report._assumptions import conditions, curves_against_values
from smarterlearn.report._blocks import Block, Figure, Table, Text, numeric
from smarterlearn.report._sections import (
    compared_regimes,
    comparisons,
    main_effects,
    omission,
    pair_words,
)
from smarterlearn.report._tables import count_cell, level, printed, result_table, wald_text
from smarterlearn.report._wording import Word

#: A convention: more curves than these make an unreadable figure.
_MAX_CURVES = 12


def trajectory_figure(analysis: TrialAnalysis, name: str = "trajectories") -> Figure:
    plan, naming, words = analysis.plan, analysis.naming, analysis.group_words()
    outcome = naming.outcome or "the outcome"
    caption = (
        f"Fitted means of {outcome}, with pointwise {level(plan.alpha)} bands; points are weighted "
        f"means. {conditions(analysis, 'average')}"
    )
    settings: dict[str, object] = {"alpha": plan.alpha, "names": words}
    if len(words) > _MAX_CURVES:
        averages = analysis.trajectories.auc(average=True).estimate
        settings["regimes"] = list(
            averages.sort_values(ascending=not plan.greater_is_better).index[:8]
        )
        caption += " Only the eight regimes with the best averages are drawn."
    columns = f"{plan.outcomes[0]} to {plan.outcomes[-1]}"
    start = "Proportion with" if plan.family == "binomial" else "Mean of"
    axes = {"x": naming.axis("Time of the visit"), "y": f"{start} {naming.outcome or columns}"}
    return Figure(caption, "plot_trajectories", (analysis.trajectories,), settings, axes, name)


def trajectories_section(analysis: TrialAnalysis, word: Word) -> list[Block]:
    plan, results, naming = analysis.plan, analysis.results, analysis.naming
    if analysis.trajectories is None or plan.times is None:
        return []
    pairs = zip(plan.outcomes, plan.times, strict=True)
    visits = f"Visits: {', '.join(f'{name} at {naming.time(time)}' for name, time in pairs)}."
    caption = f"{analysis.quantity('average')} (area under the curve over its length)"
    note, changes = conditions(analysis, "average"), results["change over time"]
    return [
        Text(f"{visits} {curves_against_values(analysis)}".strip()),
        trajectory_figure(analysis),
        result_table(
            "average over time", caption, results["average over time"], "Regime", note=note
        ),
        *comparisons(analysis, "average over time", "Differences in that average", word),
        result_table(
            "change over time",
            analysis.quantity("change"),
            changes,
            "Regime",
            tests=True,
            detail=True,
        ),
    ]


def survival_blocks(analysis: TrialAnalysis, name: str = "survival") -> list[Block]:
    """The curves, and each one's events, median and survival at the horizon."""
    plan, naming, words = analysis.plan, analysis.naming, analysis.group_words()
    model, medians, stage = analysis.survival, analysis.medians, plan.by_option
    later = stage is not None and stage != plan.design.stages[0].treatment
    by = "regime" if stage is None else naming.codebook.label(stage)
    outcome, interval = naming.outcome or "Survival", f"{level(plan.alpha)} interval"
    caption = (
        f"{outcome} by {by}, with pointwise {level(plan.alpha)} bands and the numbers at risk."
    )
    start = "this decision" if later else "the first randomization"
    axes = {"x": naming.axis(f"Time since {start}"), "y": "Probability of survival"}
    settings = {"alpha": plan.alpha, "names": words}
    shares, counts = printed(analysis.results["survival"]), model.counts()
    decimals = next(iter(printed(analysis.results["restricted mean"]).values())).estimate.decimals[
        0
    ]

    def time(value: float) -> Any:
        return numeric("{}", (value, decimals)) if np.isfinite(value) else "not reached"

    rows = []
    for group, median in medians.iterrows():  # type: ignore[union-attr]
        low, high = median["ci_low"], median["ci_high"]
        limits: Any = f"{time(low)} to {time(high)}" if np.isfinite(low) else "not reached"
        if np.isfinite(high):
            limits = numeric("{} to {}", (low, decimals), (high, decimals))
        sizes = map(
            count_cell, counts.loc[group, ["followers" if stage is None else "n", "events"]]
        )
        share = shares[group]
        rows.append(
            [
                words.get(group, group),
                *sizes,
                time(median["estimate"]),
                limits,
                share.estimate,
                share.interval,
            ]
        )
    at = f"Survival at\n{naming.time(plan.horizon or 0)}"
    header = [
        "Regime" if stage is None else "Group",
        "n",
        "Events",
        "Median",
        interval,
        at,
        interval,
    ]
    note = f"{conditions(analysis, 'survival')} Time runs from {start}."
    if stage is None:
        note += (
            " n counts those who never departed from a regime, and the figure those who have not "
            "yet, so some count for several."
        )
    return [
        Figure(caption, "plot_survival", (model,), settings, axes, name),
        Table(f"{outcome} by {by}", header, rows, note, name=name),
    ]


def survival_section(analysis: TrialAnalysis, word: Word) -> list[Block]:
    alpha = analysis.plan.alpha
    blocks = [*survival_blocks(analysis), *compared_regimes(analysis, "restricted_mean", word)]
    blocks += [
        *omission(analysis, "hazard ratio", word),
        *omission(analysis, "log-rank test", word),
    ]
    if (ratios := analysis.results.get("hazard ratio")) is not None:
        names = pair_words(analysis.group_words(), "/", broken=True)
        note = "Regimes that start alike share their early hazard: a ratio averages over follow-up."
        caption = "Hazard ratios against the first regime"
        blocks.append(
            result_table(
                "hazard ratios", caption, ratios, "Ratio", tests=True, names=names, note=note
            )
        )
    if (test := analysis.tests.get("log-rank")) is not None:
        text = f"Weighted log-rank test that all curves are equal: {wald_text(test, alpha)}."
        other = analysis.tests.get("restricted mean")
        if other is not None and (other.p_value < alpha) != (test.p_value < alpha):
            text += (
                " It compares hazards over all of follow-up, and so can disagree with the test of "
                "restricted means."
            )
        blocks.append(Text(text))
    return blocks + main_effects(analysis, word)
