"""The outcomes as they were observed, without weights or models."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

from smarterlearn._analysis import TRAJECTORIES, AnalysisResult, Sample, Study, summary_of
from smarterlearn._types import Floats, Mask
from smarterlearn.inference import decimals_for
from smarterlearn.report._blocks import Block, Figure, Table, numeric
from smarterlearn.report._sections._tables import count_cell, level
from smarterlearn.trial import structure

MISSING_COUNT = "n counts those with the outcome; those missing it are analysed too."


def _share(count: int, total: int) -> str:
    if not total:
        return "-"
    return numeric("{}/{} ({})", (count, 0), (total, 0), (100 * count / total, 1))


def took_part(result: AnalysisResult) -> Mask:
    """Who was in the trial by the stage that is compared, and did not join later."""
    stage = result.estimand.stage
    k = 0 if stage is None else structure.position(result.spec.design, stage)
    return result.sample.trial.entry <= k


def _members(result: AnalysisResult, group: str) -> Mask:
    return result.sample.members(result.estimand.comparison, group) & took_part(result)


def events_cell(result: AnalysisResult, group: str) -> str:
    """The events among a group's observed outcomes; empty if the analysis is not about events."""
    sample, outcome = result.sample, result.spec.outcome
    if result.survival_table is not None:
        return _share(int(result.survival_table.counts.loc[group, "events"]), result.sizes[group])
    if sample.outcome_type.family != "binomial" or outcome.total or summary_of(result).needs_visits:
        return ""
    values = outcome.final_values(sample.table)[_members(result, group)].dropna()
    return _share(int(values.sum()), len(values))


def dropouts_counted(result: AnalysisResult, group: str) -> int:
    """How many of a group are in the analysis without its last outcome."""
    sample, outcome = result.sample, result.spec.outcome
    over_everyone = summary_of(result).model.over_time and result.spec.compares_later_stage
    if outcome.censored or over_everyone or not result.estimation.counts_dropouts:
        return 0
    members = _members(result, group)
    known = int((members & outcome.is_known(sample.table).to_numpy()).sum())
    return max(min(int(members.sum()), result.sizes[group]) - known, 0)


def size_cell(result: AnalysisResult, group: str) -> str:
    """A group's participants with the outcome, and in brackets those analysed without it."""
    lost = dropouts_counted(result, group)
    seen = result.sizes[group] - lost
    return numeric("{} ({})", (seen, 0), (lost, 0)) if lost else count_cell(seen)


def _visits(sample: Sample) -> dict[str, Floats]:
    """Each of an outcome's columns under its words."""
    outcome, naming, found = sample.outcome, sample.naming, {}
    for j, column in enumerate(outcome.columns):
        name = naming.codebook.label(column)
        if outcome.name and outcome.times:
            name = f"{outcome.name} at {naming.time(outcome.times[j])}"
        elif outcome.name and not outcome.total:
            name = outcome.name
        found[name] = sample.table[column].to_numpy(float)
    return found


def _arms(sample: Sample) -> dict[str, Mask]:
    """Those randomized to each first treatment."""
    stage, trial = sample.design.stages[0], sample.trial
    return {
        sample.naming.codebook.option(stage.treatment, label): (trial.entry == 0)
        & (trial.stages[0].treatment == j)
        for j, label in enumerate(structure.labels(stage))
    }


def observed_tables(samples: Sequence[Sample]) -> list[Block]:
    """Every outcome by first treatment and visit, and where it is missing."""
    measured = [sample for sample in samples if not sample.outcome.censored]
    return [_recorded(measured), *_missing(measured)] if measured else []


def _recorded(samples: Sequence[Sample]) -> Table:
    arms, rows = _arms(samples[0]), []
    for sample in samples:
        for name, values in _visits(sample).items():
            seen = pd.Series(values).dropna()
            cells = [
                _summary(sample, values, members) for members in (*arms.values(), ~np.isnan(values))
            ]
            rows.append([name, *cells, count_cell(len(values) - len(seen))])
    header = ["Outcome", *arms, "Overall", "Missing"]
    note = f"Cells give {', or '.join(dict.fromkeys(map(_statistic, samples)))}."
    if samples[0].counts.enrichment:
        note += " The last two columns include the enrichment sample."
    caption = "Outcomes as recorded, by first treatment and without weights"
    return Table(caption, header, rows, note, detail=True, name="outcomes")


def _statistic(sample: Sample) -> str:
    if sample.outcome.order:
        return "the median level; n"
    return "events/n (%)" if sample.outcome_type.family == "binomial" else "the mean (SD); n"


def _summary(sample: Sample, values: Floats, members: Mask) -> str:
    seen = pd.Series(values[members]).dropna()
    if not len(seen):
        return "-"
    if sample.outcome.order:
        median = sample.outcome.order[int(seen.quantile(0.5, interpolation="lower"))]
        return f"{sample.naming.codebook.level(sample.outcome.columns[-1], median)}; {len(seen):,}"
    if sample.outcome_type.family == "binomial":
        return _share(int(seen.sum()), len(seen))
    decimals = decimals_for(pd.Series([pd.Series(values).std() / 3]))
    return numeric("{} ({}); {}", (seen.mean(), decimals), (seen.std(), decimals), (len(seen), 0))


def _missing(samples: Sequence[Sample]) -> list[Block]:
    entered = samples[0].trial.entry == 0
    blanks = {name: np.isnan(v) for sample in samples for name, v in _visits(sample).items()}
    if not any(blank[entered].any() for blank in blanks.values()):
        return []
    groups, rows = [*_arms(samples[0]).items(), ("Overall", entered)], []
    for name, blank in blanks.items():
        counts = [(blank[members].sum(), max(members.sum(), 1)) for _, members in groups]
        rows.append([name, *(numeric("{} ({})", (k, 0), (100 * k / n, 1)) for k, n in counts)])
    header = ["Outcome", *(f"{name}\n(n = {members.sum():,})" for name, members in groups)]
    caption = "Missing outcomes by first treatment and visit, n (%)"
    return [Table(caption, header, rows, detail=True, name="missing")]


def figure_over_time(
    study: Study, result: AnalysisResult, key: str, drawn: set[object]
) -> list[Block]:
    """A repeated outcome's observed means, once, unless an analysis draws its fitted curves."""
    name = result.spec.outcome.name
    fitted = any(
        summary_of(r).model is TRAJECTORIES for r in study.results if r.spec.outcome.name == name
    )
    if fitted or name in drawn or not _as_recorded(study, result).outcome.repeated:
        return []
    drawn.add(name)
    return [observed_figure(study, result, f"{key} over time")]


def _as_recorded(study: Study, result: AnalysisResult) -> Sample:
    return next(s for s in study.samples if s.outcome.name == result.spec.outcome.name)


def observed_figure(study: Study, result: AnalysisResult, key: str) -> Figure:
    """The means of an analysis's outcome at all its visits, by first treatment."""
    sample, name = _as_recorded(study, result), result.spec.outcome.name
    alpha, rows = result.spec.alpha, []
    for arm, members in _arms(sample).items():
        for time, values in zip(sample.outcome.times or (), _visits(sample).values(), strict=True):
            rows.append(
                {"arm": arm, "time": time, **_mean_with_limits(sample, values, members, alpha)}
            )
    caption = (
        f"Observed means of {name} by first treatment, with {level(alpha)} intervals. They make no "
        "allowance for covariates or for missing visits."
    )
    axes = {
        "x": sample.naming.axis("Time of the visit"),
        "y": f"{sample.outcome_type.mean_words} {name}",
    }
    column, order = sample.outcome.columns[-1], sample.outcome.order or ()
    levels = [sample.naming.codebook.level(column, each) for each in order]
    if levels:
        caption += " For these means, the levels are taken as equally spaced."
    table = pd.DataFrame(rows)
    return Figure(caption, "plot_observed_means", (table, levels), {}, axes, key)


def _mean_with_limits(
    sample: Sample, values: Floats, members: Mask, alpha: float
) -> dict[str, float]:
    """A mean with its t interval, in which a cluster counts as one unit."""
    seen = members & ~np.isnan(values)
    units = np.arange(len(values)) if sample.trial.cluster is None else sample.trial.cluster
    mean = values[seen].mean() if seen.any() else np.nan
    sums, reach = pd.Series(values[seen] - mean).groupby(units[seen]).sum(), np.nan
    if len(sums) > 1:
        std_error = np.sqrt((sums**2).sum() * len(sums) / (len(sums) - 1)) / seen.sum()
        reach = stats.t.isf(alpha / 2, len(sums) - 1) * std_error
    low, high = mean - reach, mean + reach
    if sample.outcome_type.family == "binomial":
        low, high = np.clip([low, high], 0, 1)
    return {"mean": mean, "ci_low": low, "ci_high": high}
