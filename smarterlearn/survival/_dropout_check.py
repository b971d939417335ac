"""The warning that dropout depends on the declared history, for fits without censoring weights."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from smarterlearn._messages import Argument, Kind, TrialWarning, Words, listing
from smarterlearn._types import Column, Floats, Ints
from smarterlearn.survival._censoring import covariate_stages
from smarterlearn.survival._dropout_model import DropoutRiskSets, DropoutSpells
from smarterlearn.survival._times import FollowUp
from smarterlearn.trial import Trial, structure

#: The level of the tests, which keeps false alarms rare beside those of all other checks.
_LEVEL = 0.0005
#: With fewer dropouts in all, or for each coefficient, the chi-square reference is poor.
_FEWEST, _PER_COEFFICIENT = 10, 2
#: A column is named if one of its terms has a score statistic this large, or the largest.
_NAMED = 3.0
#: A column with more levels is not looked at: a convention.
_MAX_LEVELS = 20
#: A larger trial is sampled, which keeps the check to a few milliseconds.
_MAX_PEOPLE = 5000


def selective_dropout(trial: Trial, follow_up: FollowUp) -> list[TrialWarning]:
    """A warning if, within first treatments, a Cox model finds the history to predict dropout.

    A score test, which takes one pass, must be confirmed by the likelihood ratio: alone it is too
    ready with a rare or skewed covariate. In clusters it must also hold with a robust variance.
    """
    if trial.n > _MAX_PEOPLE:
        rows = np.linspace(0, trial.n - 1, _MAX_PEOPLE).astype(np.intp)
        trial, follow_up = trial.take(rows), follow_up.take(rows)
    # Those still followed when a trial closes for everyone are no dropouts.
    early = follow_up.dropout & (follow_up.time < follow_up.time.max())
    if early.sum() < _FEWEST:
        return []
    # Someone last seen at a decision often lacks its history, so that counts only afterwards.
    after = np.where(follow_up.reached < follow_up.time[:, None], follow_up.reached, np.nan)
    after[:, 1:] = np.nextafter(after[:, 1:], np.inf)
    spells = DropoutSpells.of(replace(follow_up, reached=after, dropout=early))
    terms = [(column, term) for column, term in _terms(trial, spells) if np.ptp(term) > 0]
    if not terms:
        return []
    matrix = np.array([(term - term.mean()) / term.std() for _, term in terms]).T
    sets = DropoutRiskSets.of(spells, trial.stages[0].treatment[spells.person] + 1)
    null = sets.likelihood(matrix, np.zeros(len(matrix)))
    directions = sets.directions(null.information)
    rank = directions.shape[1]
    if not 0 < rank * _PER_COEFFICIENT <= early.sum():
        return []
    score, critical = null.score @ directions, special.chdtri(rank, _LEVEL)
    if score @ np.linalg.solve(directions.T @ null.information @ directions, score) < critical:
        return []
    if 2 * (sets.maximize(matrix @ directions)[1] - null.value) < critical:
        return []
    if trial.cluster is not None:
        residuals, cluster = sets.score_residuals(matrix @ directions), trial.cluster[spells.person]
        sums = np.array([np.bincount(cluster, column) for column in residuals.T])
        if score @ np.linalg.pinv(sums @ sums.T) @ score < critical:
            return []
    sizes = np.abs(null.score) / np.sqrt(np.maximum(null.information.diagonal(), 1e-6))
    named = np.flatnonzero(sizes >= min(_NAMED, sizes.max()))
    return [_warning(trial, list(dict.fromkeys(terms[j][0] for j in named)))]


def _terms(trial: Trial, spells: DropoutSpells) -> Iterator[tuple[Column, Floats]]:
    """Each declared column's terms by spell, which are 0 while it is unknown."""
    for column, k in covariate_stages(trial).items():
        values = trial.columns[column][spells.person]
        known = (spells.stage >= k) & ~pd.isna(values)
        if isinstance(values, pd.Categorical):
            yield from _indicators(column, np.where(known, values.codes, -1))
        elif known.any() and np.ptp(values[known]) > 0:
            yield column, np.where(known, values - values[known].mean(), 0)
    seen = {trial.design.stages[0].treatment}
    for k, stage in enumerate(trial.design.stages):
        for column in (*structure.tailoring(stage), stage.treatment):
            coded = trial.coded(column)
            if coded is not None and column not in seen:
                seen.add(column)
                codes = np.where(spells.stage >= k, coded[0][spells.person], -1)
                yield from _indicators(column, codes)


def _indicators(column: Column, codes: Ints) -> Iterator[tuple[Column, Floats]]:
    levels = np.flatnonzero(np.bincount(codes + 1)[1:])
    for level in levels if len(levels) <= _MAX_LEVELS else ():
        yield column, (codes == level).astype(float)


def _warning(trial: Trial, columns: list[Column]) -> TrialWarning:
    remedy: Words = "Say so with the results: censoring weights are not available for clusters."
    if trial.cluster is None:
        remedy = (
            "List what predicts both in "
            + Argument("censoring_covariates")
            + ", and give the codes of those who were lost the role 'dropout' in "
            + Argument("event_codes")
            + "."
        )
    return Kind.MISSING_DATA.warning(
        f"Censoring before the end of follow-up depends on {listing(columns)} (p < {_LEVEL:g}). "
        "If that also predicts the outcome, the curves and their comparisons are biased.",
        remedy,
        column=columns[0],
    )
