"""Expected outcomes for new rows, which join the trial as people who carry no weight."""

from dataclasses import fields, replace

import numpy as np
import pandas as pd

from smarterlearn._evaluation._natural_course import natural_course
from smarterlearn._evaluation._outcome_models._builder import ModelBuilder
from smarterlearn._evaluation._settings import (
    FALLBACK,
    ValueSettings,
    check_blanks,
    covariates_of,
    decide,
    used_covariates,
    why_not_cells,
)
from smarterlearn._evaluation._solve import backward
from smarterlearn._evaluation._steps import Policy, at_option, chain
from smarterlearn._messages import Kind, Phrase, RowList
from smarterlearn._types import Column, Floats, Mask
from smarterlearn.trial import (
    Regime,
    StageArrays,
    Trial,
    Values,
    follow,
    now_text_error,
    structure,
    unseen_error,
)


def _join_column(name: Column, old: Values, new: Trial) -> Values:
    values = new.columns[name]
    if not isinstance(old, pd.Categorical):
        if isinstance(values, pd.Categorical) and values.categories.dtype.kind not in "biuf":
            raise now_text_error(name, values.categories)
        return np.concatenate([old, np.asarray(values, dtype=float)])
    codes = old.categories.get_indexer(np.asarray(values, dtype=object))
    if (unseen := (codes < 0) & ~pd.isna(values) & new.applies(name)).any():
        raise unseen_error(name, values, new.index, unseen, old.categories)
    return pd.Categorical.from_codes(np.concatenate([old.codes, codes]), old.categories)


def _join(old: Trial, new: Trial, covariates: set[Column]) -> Trial:
    stages = tuple(
        StageArrays(*(np.concatenate([getattr(a, f.name), getattr(b, f.name)]) for f in fields(a)))
        for a, b in zip(old.stages, new.stages, strict=True)
    )
    columns = {
        name: _join_column(name, values, new) if name in covariates else np.zeros(old.n + new.n)
        for name, values in old.columns.items()
    }
    return replace(
        old,
        index=pd.Index([*old.index, *new.index], dtype=object, tupleize_cols=False),
        stages=stages,
        entry=np.concatenate([old.entry, new.entry]),
        columns=columns,
        outcomes=np.concatenate([old.y, np.full(new.n, np.nan)])[:, None],
        cluster=None,
    )


def _from_chain(
    both: Trial,
    fresh: Mask,
    among: Mask,
    policy: Policy,
    settings: ValueSettings,
    covariates: set[Column],
) -> tuple[Floats, Mask]:
    """Each row's prediction where its history ends or leaves the policy, NaN if there is none.

    Also flags those whose history ends at a step without a decision.
    """
    steps, counts = chain(both, covariates, among=among), (~fresh).astype(float)
    builder = ModelBuilder(both, steps, settings)
    shares = [policy.shares(both, step) for step in steps]
    fits = backward(both.y, builder.tailored(builder(counts), counts, policy), shares, np.nan)
    expected, going, undecided = np.full(both.n, np.nan), fresh, np.zeros(both.n, dtype=bool)
    for step, share, fit in zip(steps, shares, fits, strict=True):
        here = going & step.reached
        going = here & step.passed & (at_option(share, step) > 0)
        expected[here] = np.where(going, at_option(fit.table, step), fit.value)[here]
        undecided[here] = not step.decides
    return expected[fresh], undecided[fresh]


def _expected(
    both: Trial, fresh: Mask, policy: Policy, settings: ValueSettings, used: set[Column]
) -> Floats:
    # The chain is that of the fit, so that no row's prediction depends on the other new rows.
    expected, _ = _from_chain(both, fresh, ~fresh, policy, settings, used)
    if len(chain(both, used)) > len(chain(both, used, among=~fresh)):
        finer, undecided = _from_chain(both, fresh, np.ones_like(fresh), policy, settings, used)
        expected = np.where(undecided, finer, expected)
    return expected


def expected_outcomes(
    trial: Trial, new: Trial, regime: Regime | None, settings: ValueSettings, fell_back: bool
) -> Floats:
    """The expected outcome of each row of `new`; later treatments as randomized, or by `regime`."""
    tailored = regime is not None and not structure.is_constant(regime)
    used = used_covariates(trial.design, settings)
    used |= set(covariates_of(trial.design)) if tailored else set()
    both, fresh = _join(trial, new, used), np.arange(trial.n + new.n) >= trial.n
    check_blanks(both, settings)
    if (unseen := ~new.seen(0, used)).any():
        baseline = [column for column in trial.design.stages[0].covariates if column in used]
        new.require(baseline, unseen, "prediction")
        problem = "The tailoring columns of the first stage are missing {}."
        raise Kind.BLANK.error(Phrase(problem, RowList(new.index[unseen])), "Fill them in.")
    choice = (np.full(both.n, -1),) * len(trial.stages)
    if regime is not None:
        pairs = zip(follow(trial, regime).choice, follow(new, regime).choice, strict=True)
        choice = tuple(np.concatenate(pair) for pair in pairs)
    policy = Policy(
        "", choice, tailored, chosen=None if regime else natural_course(both, 0, ~fresh)
    )
    linear = fell_back or bool(why_not_cells(trial, settings.strata))
    expected = _expected(
        both, fresh, policy, decide(settings, FALLBACK if linear else "cells"), used
    )
    if np.isnan(expected).any() and "auto" in settings.models:
        lenient = replace(decide(settings, FALLBACK), lenient=True)
        expected = np.where(
            np.isnan(expected), _expected(both, fresh, policy, lenient, used), expected
        )
    if (unknown := np.isnan(expected)).any():
        raise Kind.UNSEEN_LEVEL.error(
            "The outcome model cannot predict "
            + RowList(new.index[unknown], "")
            + ": that history, or one that it can lead to, was not seen in fitting.",
            "Use fewer strata or terms, or outcome_model='auto'.",
        )
    return expected
