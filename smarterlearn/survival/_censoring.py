"""Inverse probability of censoring weights (Robins and Finkelstein, 2000)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from smarterlearn._messages import (
    Argument,
    Kind,
    RowList,
    TrialWarning,
    counted,
    listing,
    must_be,
    suggestion,
)
from smarterlearn._types import Column, Floats, Ints
from smarterlearn.survival._dropout_model import DropoutRiskSets, DropoutSpells
from smarterlearn.survival._factors import Factors
from smarterlearn.survival._timeline import Timeline
from smarterlearn.survival._times import FollowUp
from smarterlearn.survival._weights import refined
from smarterlearn.trial import SMARTDesign, Trial, structure

#: Dropouts for each coefficient: Vittinghoff and McCulloch's (2007) relaxed rule.
_PER_COEFFICIENT = 5
#: A factor above this draws a warning: a convention.
_LARGE_FACTOR = 10


def read_censoring_covariates(
    design: SMARTDesign, covariates: Column | Sequence[Column] | None
) -> tuple[Column, ...]:
    """Check the columns on which dropout may depend. Those of the strata are allowed too."""
    if isinstance(covariates, str | int):
        covariates = [covariates]
    try:
        columns = tuple(dict.fromkeys(() if covariates is None else covariates))
    except TypeError:
        raise must_be("censoring_covariates", "a list of column names", covariates) from None
    stages = design.stages
    declared = [c for s in stages for c in (*structure.tailoring(s), *s.covariates, s.treatment)]
    for column in (column for column in columns if column not in declared):
        raise Kind.NO_COLUMN.error(
            Argument("censoring_covariates")
            + f" names {column!r}, which is no covariate of the design.",
            "Add it to the covariates of the stage before which it was measured."
            + suggestion(column, declared),
            column=column,
        )
    if columns and design.cluster is not None:
        raise Kind.UNSUPPORTED.error(
            Argument("censoring_covariates") + " cannot be used in a trial of clusters.",
            "Leave them out. The analysis then assumes that dropout is unrelated to prognosis.",
        )
    return columns


def covariate_stages(trial: Trial) -> dict[Column, int]:
    """The first stage of each covariate that is no part of a treatment path."""
    stages: dict[Column, int] = {}
    for k, stage in enumerate(trial.design.stages):
        for column in stage.covariates:
            if trial.coded(column) is None:
                stages.setdefault(column, k)
    return stages


@dataclass(frozen=True)
class CensoringWeights:
    """A fitted model of dropout, as factors for the spells of a timeline."""

    factors: Factors
    dropouts: int
    #: Among those at risk at an event time.
    largest: float
    #: Log hazard ratios by term; none where the strata stand alone, or subgroups have their own.
    coefficients: dict[str, float]
    notes: tuple[str | TrialWarning, ...]


@dataclass(frozen=True)
class _Fit:
    """The model in one subgroup."""

    risk: Floats
    coefficients: dict[str, float]
    #: The covariates that it holds.
    columns: tuple[Column, ...] = ()
    #: Why it has the strata alone, if it was meant to have more.
    obstacle: str = ""


def censoring_weights(
    trial: Trial,
    follow_up: FollowUp,
    line: Timeline,
    covariates: Sequence[Column],
    subgroups: Ints | None = None,
) -> CensoringWeights:
    """Fit the model in everyone, or in each of `subgroups` but 0."""
    spells = DropoutSpells.of(follow_up)
    by_person = np.ones(trial.n, dtype=np.intp) if subgroups is None else subgroups
    subgroup, stratum = by_person[spells.person], _strata(trial, spells, by_person)
    risk, fits = np.ones(len(stratum)), []
    for code in np.unique(subgroup[subgroup > 0]):
        rows = subgroup == code
        fits.append(_fit(trial, spells.take(rows), stratum[rows], covariates))
        risk[rows] = fits[-1].risk

    sets = DropoutRiskSets.of(spells, stratum)
    baseline, pooled = sets.hazards(risk), DropoutRiskSets.of(spells, subgroup).hazards()
    gathered = np.zeros(follow_up.reached.shape)
    gathered[spells.person, spells.stage] = risk * sets.over_spells(np.diff(baseline.sums))
    earlier = (gathered.cumsum(axis=1) - gathered)[spells.person, spells.stage]
    offset = earlier - risk * baseline.before(stratum, spells.start)
    position = np.zeros(gathered.shape, dtype=np.intp)
    position[spells.person, spells.stage] = np.arange(len(stratum))
    factors = Factors(offset, risk, stratum, subgroup, baseline, pooled)
    factors = factors.take(position[line.person, line.stage])

    dropouts, largest = int(np.sum(spells.lost & (subgroup > 0))), _largest(factors, line)
    coefficients = fits[0].coefficients if subgroups is None else {}
    notes = _notes(fits, dropouts, largest)
    return CensoringWeights(factors, dropouts, largest, coefficients, notes)


def _strata(trial: Trial, spells: DropoutSpells, subgroups: Ints) -> Ints:
    """A code for each spell's subgroup, and its histories and treatments so far."""
    paths = [subgroups]
    for arrays in trial.stages:
        paths.append(refined(refined(paths[-1], arrays.history), arrays.treatment))
    return refined(np.array(paths[1:])[spells.stage, spells.person], spells.stage)


def _fit(trial: Trial, spells: DropoutSpells, stratum: Ints, covariates: Sequence[Column]) -> _Fit:
    dropouts, stages = int(spells.lost.sum()), covariate_stages(trial)
    same, too_few = np.ones(len(stratum)), f"only {counted(dropouts, 'dropout')}"
    values = {c: _values(trial, spells, stratum, c, stages[c]) for c in covariates if c in stages}
    terms, owners = {}, {}
    for column, found in values.items():
        if isinstance(found, pd.Categorical):
            levels = np.unique(found.codes[found.codes >= 0])[1:]
            if len(levels) * _PER_COEFFICIENT > dropouts:
                # With a level for each person, the terms would be too many to build.
                return _Fit(same, {}, obstacle=too_few)
            own = {f"{column} = {found.categories[i]}": found.codes == i for i in levels}
        else:
            own = {str(column): found}
        for name, term in own.items():
            centred = _centred(term.astype(float), stratum)
            if centred.any():
                terms[name], owners[name] = centred, column
    if not terms:
        return _Fit(same, {})
    if dropouts < _PER_COEFFICIENT:
        return _Fit(same, {}, obstacle=too_few)
    matrix, sets = np.column_stack(list(terms.values())), DropoutRiskSets.of(spells, stratum)
    scales = matrix.std(axis=0)
    matrix /= scales
    directions = sets.directions(sets.likelihood(matrix, np.zeros(len(matrix))).information)
    if directions.shape[1] == 0:
        return _Fit(same, {})
    if dropouts < _PER_COEFFICIENT * directions.shape[1]:
        return _Fit(same, {}, obstacle=too_few)
    solution = sets.maximize(matrix @ directions)[0]
    if solution is None:
        return _Fit(same, {}, obstacle="a covariate that separates the dropouts from the rest")
    slopes = directions @ solution
    coefficients = dict(zip(terms, (slopes / scales).tolist(), strict=True))
    return _Fit(np.exp(matrix @ slopes), coefficients, tuple(dict.fromkeys(owners.values())))


def _values(
    trial: Trial, spells: DropoutSpells, stratum: Ints, column: Column, k: int
) -> Floats | pd.Categorical:
    """A covariate by spell: 0, or no level, before stage `k` and on paths where nobody has it."""
    values = trial.columns[column][spells.person]
    known = (spells.stage >= k) & ~pd.isna(values)
    blank = ~known & ((np.bincount(stratum, known) > 0)[stratum] | (k == 0))
    if blank.any():
        raise Kind.BLANK.error(
            f"Column {column!r} is blank "
            + RowList(trial.index[np.unique(spells.person[blank])])
            + ", where the model of dropout needs it.",
            "Fill it in, or take it out of " + Argument("censoring_covariates") + ".",
            column=column,
        )
    values[~known] = np.nan if isinstance(values, pd.Categorical) else 0
    return values


def _centred(values: Floats, stratum: Ints) -> Floats:
    """Less each stratum's mean, and exactly 0 where the stratum has one value."""
    member = np.zeros(stratum.max() + 1)
    member[stratum] = values
    shifted = values - member[stratum]
    return shifted - (np.bincount(stratum, shifted) / np.maximum(np.bincount(stratum), 1))[stratum]


def _largest(factors: Factors, line: Timeline) -> float:
    rows = (line.first < line.stop) & (factors.subgroup > 0)
    blocks = factors.take(rows).blocks(line.grid, line.first[rows], line.stop[rows])
    return float(max((block.factors.max() for block in blocks), default=1))


def _notes(fits: list[_Fit], dropouts: int, largest: float) -> tuple[str | TrialWarning, ...]:
    columns = dict.fromkeys(column for fit in fits for column in fit.columns)
    notes: list[str | TrialWarning] = [
        f"Censoring weights allow for {counted(dropouts, 'dropout')}, by treatment path"
        f"{f' and {listing(columns)}' if columns else ' alone'}; the largest factor is "
        f"{largest:.3g}. They assume that nothing else predicts both dropout and the outcome."
    ]
    where = "The model of dropout" if len(fits) == 1 else "One subgroup's model of dropout"
    for obstacle in dict.fromkeys(fit.obstacle for fit in fits if fit.obstacle):
        notes.append(
            Kind.TOO_FEW.warning(
                f"{where} has {obstacle}, so it keeps the treatment paths and none of "
                + Argument("censoring_covariates")
                + ".",
                f"List fewer columns, or merge rare levels: each coefficient needs "
                f"{_PER_COEFFICIENT} dropouts.",
            )
        )
    if largest > _LARGE_FACTOR:
        notes.append(
            Kind.WEIGHTS.warning(
                f"Censoring weights multiply someone's weight by {largest:.3g}, so a few people "
                "stand in for many dropouts.",
                "Nothing was truncated. Read the curves' late parts with care, or choose an "
                "earlier time.",
            )
        )
    return tuple(notes)
