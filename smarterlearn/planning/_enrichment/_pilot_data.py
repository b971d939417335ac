"""The figures that planning needs, estimated from a pilot."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from smarterlearn._messages import Kind, listing
from smarterlearn._types import Column, ColumnOrColumns, Ints, Label, Mask, OutcomeLike, TableLike
from smarterlearn.planning._errors import invalid, unsupported
from smarterlearn.planning._paths import PathLayout, after, as_key, response_note
from smarterlearn.planning._result import Result, percent
from smarterlearn.trial import SMARTDesign, Trial, column_names, read_trial, structure

#: A covariate with more values does not stratify by default: a convention, to keep strata filled.
_MAX_LEVELS = 10
#: A residual sum of squares under this share of the total is rounding error, squared.
_NO_VARIATION = 1e-20


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PilotEstimates(Result):
    """Estimates from a pilot, in the form that the planning functions take.

    Attributes
    ----------
    response_rates : dict
        The response rate by first treatment.
    response_intervals : dict
        An exact 95% interval for each rate of a two-valued response, to pass as `robust`.
    variance_ratio : float
        The outcome's variance within strata over that between them; infinite if the strata
        differ by no more than chance.
    sd : float
        The outcome's standard deviation under a regime.
    completion : float
        The share of first-stage participants with an outcome.
    dropouts : dict
        How many left at each `timing`.
    assumptions : tuple of str
        One sentence each.

    See Also
    --------
    estimate_from_pilot : Response rates and the variance ratio from a pilot.
    """

    response_rates: dict[Any, Any]
    response_intervals: dict[Any, tuple[float, float]]
    variance_ratio: float
    sd: float
    completion: float
    dropouts: dict[str, int]


def exact_interval(successes: int, trials: int) -> tuple[float, float]:
    """Clopper and Pearson's 95% interval for a proportion."""
    failures = trials - successes
    low = special.betaincinv(successes, failures + 1, 0.025) if successes else 0.0
    high = special.betaincinv(successes + 1, failures, 0.975) if failures else 1.0
    return float(low), float(high)


def _agreement(layout: PathLayout, trial: Trial) -> tuple[Mask, Mask]:
    """Who is on each path up to the second randomization, and through it: (n_paths, n_people)."""
    reached, finished = [], []
    for path in layout.paths:
        histories, treatments = [], []
        for stage, arrays, step in zip(trial.design.stages, trial.stages, path.steps, strict=True):
            histories.append(arrays.history == structure.branches(stage).index(step.branch))
            code = -1 if step.label is None else structure.labels(stage).index(step.label)
            treatments.append(arrays.treatment == code)
        reached.append(histories[0] & treatments[0] & histories[1])
        finished.append(reached[-1] & treatments[1])
    return np.array(reached), np.array(finished)


def _rates(layout: PathLayout, reached: Mask) -> tuple[dict[Any, Any], dict[Any, Any]]:
    rates: dict[Any, Any] = {}
    intervals = {}
    for before, responses in layout.possible_responses.items():
        counts = {
            seen: int(
                reached[[(before, seen) in path.responses for path in layout.paths]]
                .any(axis=0)
                .sum()
            )
            for seen in responses
        }
        total = sum(counts.values())
        if not total:
            raise Kind.TOO_FEW.error(f"X has nobody whose response is known after {after(before)}.")
        if layout.is_binary(counts):
            rates[as_key(before)] = counts[layout.response_value] / total
            intervals[as_key(before)] = exact_interval(counts[layout.response_value], total)
        else:
            rates[as_key(before)] = {seen: count / total for seen, count in counts.items()}
    return rates, intervals


def _stratum_codes(trial: Trial, strata: ColumnOrColumns | None) -> tuple[Ints, list[Column]]:
    """A code for each person's values of the stratifying covariates, and their names."""
    stages = trial.design.stages
    declared = {c: k for k, stage in enumerate(stages) for c in stage.covariates}
    if strata is None:
        strata = [c for c in declared if pd.Series(trial.columns[c]).nunique() <= _MAX_LEVELS]
    columns = list(column_names("strata", strata))
    unknown = [column for column in columns if column not in declared]
    if unknown:
        raise invalid(
            "strata",
            f"names {listing(unknown)}, but must name covariates of the design: "
            f"{listing(declared) or 'it has none'}.",
            "The response always counts.",
        )
    codes = np.zeros(trial.n, dtype=np.intp)
    for column in columns:
        levels = pd.factorize(pd.Series(trial.columns[column]))[0] + 1
        if declared[column]:
            levels *= trial.stages[1].has_choice
        codes = pd.factorize(codes * (levels.max() + 1) + levels)[0]
    return codes, columns


def _variances(
    layout: PathLayout, trial: Trial, reached: Mask, finished: Mask, stratum: Ints
) -> tuple[float, float]:
    """Method-of-moments variance components: within strata, and between them over the regimes.

    The second is corrected for the noise in the strata's means.
    """
    width = stratum.max() + 1
    measured = finished & ~np.isnan(trial.y)
    started = reached & (trial.entry == 0) & trial.seen(1)
    y = trial.y - (np.nanmean(trial.y) if measured.any() else 0)
    people = np.array([np.bincount(stratum[row], minlength=width) for row in started])
    counts = np.array([np.bincount(stratum[row], minlength=width) for row in measured])
    sums = np.array([np.bincount(stratum[row], y[row], minlength=width) for row in measured])
    means = sums / np.maximum(counts, 1)
    squares = sum(np.sum((y[row] - means[p, stratum[row]]) ** 2) for p, row in enumerate(measured))
    if not squares > _NO_VARIATION * np.nansum(y**2):
        raise Kind.TOO_FEW.error(
            "y does not vary within any stratum of any treatment path, so the variance ratio "
            "cannot be estimated.",
            "Name fewer strata, or none with strata=[].",
        )
    within = squares / (counts.sum() - np.count_nonzero(counts))
    between = []
    for agrees in layout.incidence > 0:
        used = agrees[:, None] & (counts > 0) & (people > 0)
        if used.any():
            total = people[used].sum()
            share, centres = people[used] / total, means[used]
            spread = share @ (centres - share @ centres) ** 2
            noise = within * np.sum(share * (1 - share) / counts[used])
            between.append((spread - noise) * total / max(total - 1, 1))
    return float(within), max(float(np.mean(between or 0)), 0.0)


def estimate_from_pilot(
    design: SMARTDesign,
    X: TableLike,
    y: OutcomeLike,
    *,
    strata: ColumnOrColumns | None = None,
    response_value: Label | None = None,
) -> PilotEstimates:
    """Estimate response rates, completion and the variance ratio from a two-stage pilot.

    The rates get Clopper-Pearson intervals. The variances within and between strata are
    method-of-moments estimates, as in a one-way analysis of variance.

    Parameters
    ----------
    design : SMARTDesign
        The pilot's design.
    X : DataFrame of shape (n_participants, n_columns)
        One row per participant.
    y : Series of shape (n_participants,)
        The outcome, missing for dropouts.
    strata : list of str, optional
        The covariates that, with the response, define the strata. By default, those that the
        design declares and that have at most 10 distinct values. A blank is a level of its own.
    response_value : label, optional
        The value of the response column that the rates are for; 1 by default.

    Returns
    -------
    PilotEstimates
        Ready to pass to `plan_enrichment` and `optimal_allocation`.

    See Also
    --------
    size_pilot : The size of a pilot.
    plan_enrichment : The sizes of a trial and its enrichment sample.

    Examples
    --------
    >>> from smarterlearn import SMARTDesign
    >>> from smarterlearn.planning import simulate_trial
    >>> design = SMARTDesign.nonresponders_rerandomized()
    >>> means = {(1, 1): 2, (1, 0): 0, (-1, 1): 2, (-1, 0): 0}
    >>> X, y = simulate_trial(design, 0.5, 5000, means=means, random_state=0)
    >>> round(estimate_from_pilot(design, X, y).variance_ratio)
    1
    """
    layout = PathLayout(design, response_value)
    if len(design.stages) != 2 or design.cluster is not None:
        raise unsupported("design", "must have two stages and randomize individuals.")
    trial = read_trial(design, X, y)
    starters = trial.entry == 0
    reached, finished = _agreement(layout, trial)
    rates, intervals = _rates(layout, reached & starters)
    stratum, columns = _stratum_codes(trial, strata)
    within, between = _variances(layout, trial, reached, finished, stratum)
    left, assessed = starters & np.isnan(trial.y), trial.seen(1)
    randomized = trial.stages[1].treatment >= 0
    dropouts = {
        "before_assessment": int((left & ~assessed).sum()),
        "after_assessment": int((left & assessed & ~randomized).sum()),
        "after_randomization": int((left & randomized).sum()),
    }
    completion = float((starters & ~left).sum() / starters.sum())
    ratio, sd = within / between if between else np.inf, float(np.sqrt(within + between))
    ranges = []
    for before in layout.possible_responses:
        key = as_key(before)
        if key in intervals:
            low, high = intervals[key]
            ranges.append(f"{rates[key]:.2f} ({low:.2f} to {high:.2f}) after {after(before)}")
    finding = f"Of {starters.sum():,} pilot participants, {percent(completion)} finished. "
    if ranges:
        finding += f"The response rate (95% interval) was {'; '.join(ranges)}."
        finding += f"{response_note(layout)} "
    finding += f"The outcome's SD under a regime was {sd:.3g}, and "
    if between:
        finding += f"its variance within strata was {ratio:.3g} times that between them."
    else:
        finding += "the strata differed by no more than chance: the variance ratio is infinite."
    defining = listing([*structure.tailoring(design.stages[1]), *columns]) or "nothing"
    return PilotEstimates(
        response_rates=rates,
        response_intervals=intervals,
        variance_ratio=ratio,
        sd=sd,
        completion=completion,
        dropouts=dropouts,
        assumptions=(
            f"Strata are defined by {defining}. Those without an outcome add nothing to the "
            "variance between strata.",
            "Dropout is unrelated to response, and to the outcome within a stratum.",
            "A pilot gives only a rough variance ratio, so plan for a range around it.",
        ),
        _finding=finding,
    )
