"""The sections of a report that give its results."""

import itertools
from typing import Any

import pandas as pd

from smarterlearn.report import _describe
from smarterlearn.report._analysis import MAX_SIMULTANEOUS, ReportedEstimates, TrialAnalysis
from smarterlearn.report._blocks import Block, Figure, Sections, Text
from smarterlearn.report._plan import FOLDS
from smarterlearn.report._tables import level, number_format, wald_text
from smarterlearn.report._tables import result_table as _rt
from smarterlearn.report._text import as_text
from smarterlearn.report._wording import without_rows

#: Conventions: more curves or intervals than these make an unreadable figure.
_MAX_CURVES = 12
_MAX_FOREST = 40
#: A difference with a longer name than this puts each regime on a line of its own.
_LONG_NAME = 40


def findings(analysis: TrialAnalysis) -> Sections:
    """The sections from the summary to the learned regime."""
    sections = {
        "Summary": _summary(analysis),
        "Design": _describe.design_section(analysis),
        "Participant flow": _describe.flow_section(analysis),
        "Data checks": _describe.checks_section(analysis),
        "Regime values": _values(analysis),
        "Trajectories": _trajectories(analysis),
        "Learned regime": _learned(analysis),
    }
    return {title: blocks for title, blocks in sections.items() if blocks}


def main_tables(analysis: TrialAnalysis) -> str:
    """The findings as text, for a terminal."""
    return as_text(findings(analysis))


def _summary(analysis: TrialAnalysis) -> list[Block]:
    plan, table = analysis.plan, analysis.results["value"].table
    show = number_format(table["std_error"])

    def stated(row: pd.Series) -> str:
        interval = f"{level(plan.alpha)} interval {show(row['ci_low'])} to {show(row['ci_high'])}"
        return f"{show(row['estimate'])} ({interval})"

    ranked = table.dropna(subset="estimate").sort_values("estimate", kind="stable")
    ends = [f"{stated(row)} under {name}" for name, row in ranked.iterrows()]
    span = f"ranges from {ends[0]} to {ends[-1]}" if len(ends) > 1 else f"is {''.join(ends)}"
    found = [f"The estimated mean of {plan.outcome_name} {span}."]
    if "value" in analysis.tests:
        found.append(f"Test that all regimes are equal: {wald_text(analysis.tests['value'])}.")
    texts = [_describe.participants(analysis), " ".join([*found, _verdict(analysis)]).strip()]
    if (learned := analysis.results.get("cross-validated value")) is not None:
        texts.append(
            "An exploratory regime learned from these data has a cross-validated mean of "
            f"{stated(learned.table.iloc[0])}."
        )
    blocks: list[Block] = [Text(text, detail=True) for text in texts]
    if count := len(analysis.warnings):
        advice = f"Read the {f'{count} warnings' if count > 1 else 'warning'} under Data checks."
        blocks.append(Text(advice, "warning", True))
    return blocks


def _verdict(analysis: TrialAnalysis) -> str:
    """Which regimes may be the best, if there are several."""
    plan, best = analysis.plan, analysis.best_set
    if not best:
        return ""
    others = [name for name in analysis.results["value"].table.index if name not in best]
    if not others:
        verdict = "no regime can be ruled out as the best"
    elif len(best) == 1:
        verdict = f"every regime but {best[0]} can be ruled out as the best"
    elif len(others) < len(best):
        verdict = f"only {'; '.join(others)} can be ruled out as the best"
    else:
        verdict = f"the best regime is among {'; '.join(best)}"
    direction = "Higher" if plan.greater_is_better else "Lower"
    return f"{direction} is better. With {level(plan.alpha)} confidence, {verdict}."


def _ruled_out_narrowly(analysis: TrialAnalysis) -> bool:
    """Whether a regime is ruled out as the best although no interval shows it behind another."""
    names = list(analysis.results["value"].table.index)
    table = analysis.results["value comparisons"].table
    behind = set()
    for a, b in itertools.combinations(names, 2):
        row = table.loc[f"{a} - {b}"]
        if row["ci_low"] > 0 or row["ci_high"] < 0:
            behind.add(b if (row["estimate"] > 0) == analysis.plan.greater_is_better else a)
    return bool({*names} - {*analysis.best_set} - behind)


def _on_two_lines(names: list[Any]) -> dict[str, str]:
    """The names of these regimes' differences, broken at the minus sign if any is long."""
    broken = {f"{a} - {b}": f"{a}\n- {b}" for a in names for b in names if a != b}
    return broken if max(map(len, broken), default=0) > _LONG_NAME else {}


def _omission(analysis: TrialAnalysis, part: str) -> list[Block]:
    reason = analysis.omitted.get(part)
    return [] if reason is None else [Text(f"No {part}: {without_rows(reason)}", "warning", True)]


def _forest(caption: str, result: ReportedEstimates) -> list[Block]:
    settings = {"alpha": result.alpha, "adjust": result.adjust}
    figure = Figure(caption, "plot_estimates", (result.estimates,), settings)
    return [figure] if len(result.estimates) <= _MAX_FOREST else []


def _comparisons(analysis: TrialAnalysis, name: str, caption: str) -> list[Block]:
    blocks = [*_omission(analysis, f"{name} comparisons"), *_omission(analysis, f"{name} test")]
    if (result := analysis.results.get(f"{name} comparisons")) is not None:
        rows = None
        if len(result.table) > MAX_SIMULTANEOUS:
            means = analysis.results[name].table["estimate"]
            best = means.idxmax() if analysis.plan.greater_is_better else means.idxmin()
            pairs = [f"{best} - {o}" for o in means.index] + [f"{o} - {best}" for o in means.index]
            rows = [row for row in result.table.index if row in pairs]
            caption += f": those that involve {best}, whose estimate is best"
        names = _on_two_lines(list(analysis.results[name].table.index))
        blocks.append(_rt("", caption, result, "Difference", tests=True, rows=rows, names=names))
    if name in analysis.tests:
        blocks.append(Text(f"Test that all are equal: {wald_text(analysis.tests[name])}."))
    return blocks


def _values(analysis: TrialAnalysis) -> list[Block]:
    plan, results = analysis.plan, analysis.results
    caption = f"Mean of {plan.outcome_name} if everyone followed each regime"
    blocks = [
        _rt("", caption, results["value"], "Regime"),
        *_forest(f"Regime values with {level(plan.alpha)} intervals.", results["value"]),
        *_comparisons(analysis, "value", "Differences between regimes"),
    ]
    if verdict := _verdict(analysis):
        blocks.append(Text(verdict))
        one_sided = (
            "That verdict comes from one-sided comparisons with the best, so it can rule out a "
            "regime whose two-sided interval above includes 0."
        )
        if _ruled_out_narrowly(analysis):
            blocks.append(Text(one_sided))
    if "value comparisons" in results:
        blocks += _forest("Differences between regimes.", results["value comparisons"])
    return blocks + _main_effects(analysis)


def _main_effects(analysis: TrialAnalysis) -> list[Block]:
    names = [f"main effect of {stage.treatment}" for stage in analysis.plan.design.stages]
    blocks = [block for name in names for block in _omission(analysis, name)]
    if effects := [analysis.results[name] for name in names if name in analysis.results]:
        caption = "Main effects, among those randomized at each stage, each tested on its own"
        blocks.append(_rt("", caption, effects, "Difference", tests=True))
    return blocks


def _trajectories(analysis: TrialAnalysis) -> list[Block]:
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
        _rt(
            "",
            f"Average outcome {period} (area under the curve over its length)",
            averages,
            "Regime",
        ),
        *_comparisons(analysis, "average over time", "Differences in that average"),
        _rt("", f"Change {period}", results["change over time"], "Regime", tests=True, detail=True),
    ]


def _learned(analysis: TrialAnalysis) -> list[Block]:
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
            _rt("", caption, values, "Regime", rows=values.table.index[:1]),
            _rt(
                "", "The learned regime against the embedded ones", gains, "Difference", tests=True
            ),
            Text(
                "Cross-validation values the embedded regimes by its own estimator, so these "
                "differences need not follow exactly from the values above.",
                detail=True,
            ),
        ]
    return blocks
