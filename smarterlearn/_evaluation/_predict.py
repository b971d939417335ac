"""Expected outcomes for new rows, which join the trial as people who carry no weight."""

from dataclasses import fields, replace

import numpy as np
import pandas as pd

from smarterlearn._evaluation._natural_course import natural_course
from smarterlearn._evaluation._outcome_models._builder import ModelBuilder
from smarterlearn._evaluation._settings import (
    DEFAULT_LINEAR,
    ValueSettings,
    check_blanks,
    covariates_of,
    resolve_auto,
    used_covariates,
    why_not_cells,
)
from smarterlearn._evaluation._solve import backward_pass
from smarterlearn._evaluation._steps import Policy, at_option, regression_steps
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


def _append_column(name: Column, old: Values, new: Trial) -> Values:
    values = new.columns[name]
    if not isinstance(old, pd.Categorical):
        if isinstance(values, pd.Categorical) and values.categories.dtype.kind not in "biuf":
            raise now_text_error(name, values.categories)
        return np.concatenate([old, np.asarray(values, dtype=float)])
    codes = old.categories.get_indexer(np.asarray(values, dtype=object))
    unseen = (codes < 0) & ~pd.isna(values) & new.applies(name)
    if unseen.any():
        raise unseen_error(name, values, new.index, unseen, old.categories)
    return pd.Categorical.from_codes(np.concatenate([old.codes, codes]), old.categories)


def _append_rows(old: Trial, new: Trial, covariates: set[Column]) -> Trial:
    """One trial with the new rows after the old, and no outcomes for the new."""
    stages = tuple(
        StageArrays(*(np.concatenate([getattr(a, f.name), getattr(b, f.name)]) for f in fields(a)))
        for a, b in zip(old.stages, new.stages, strict=True)
    )
    columns = {
        name: _append_column(name, values, new) if name in covariates else np.zeros(old.n + new.n)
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
        sample_weight=None
        if old.sample_weight is None
        else np.concatenate([old.sample_weight, np.zeros(new.n)]),
    )


def _predict_along_steps(
    both: Trial,
    is_new: Mask,
    among: Mask,
    policy: Policy,
    settings: ValueSettings,
    covariates: set[Column],
) -> tuple[Floats, Mask]:
    """Each row's prediction where its history ends or leaves the policy, NaN if there is none.

    Also flags those whose history ends at a step without a decision.
    """
    steps, counts = regression_steps(both, covariates, among=among), (~is_new).astype(float)
    if both.sample_weight is not None:
        counts = both.sample_weight
    builder = ModelBuilder(both, steps, settings)
    shares = [policy.shares(both, step) for step in steps]
    fits = backward_pass(both.y, builder.tailored(builder(counts), counts, policy), shares, np.nan)
    expected, continuing, undecided = np.full(both.n, np.nan), is_new, np.zeros(both.n, dtype=bool)
    for step, share, fit in zip(steps, shares, fits, strict=True):
        here = continuing & step.reached
        continuing = here & step.passed & (at_option(share, step) > 0)
        expected[here] = np.where(continuing, at_option(fit.table, step), fit.value)[here]
        undecided[here] = not step.decides
    return expected[is_new], undecided[is_new]


def _expected(
    both: Trial, is_new: Mask, policy: Policy, settings: ValueSettings, used: set[Column]
) -> Floats:
    # The chain is that of the fit, so that no row's prediction depends on the other new rows.
    expected, _ = _predict_along_steps(both, is_new, ~is_new, policy, settings, used)
    if len(regression_steps(both, used)) > len(regression_steps(both, used, among=~is_new)):
        finer, undecided = _predict_along_steps(
            both, is_new, np.ones_like(is_new), policy, settings, used
        )
        expected = np.where(undecided, finer, expected)
    return expected


def expected_outcomes(
    trial: Trial, new: Trial, regime: Regime | None, settings: ValueSettings, fell_back: bool
) -> Floats:
    """The expected outcome of each row of `new`; later treatments as randomized, or by `regime`."""
    tailored = regime is not None and not structure.is_constant(regime)
    used = used_covariates(trial.design, settings)
    if tailored:
        used |= set(covariates_of(trial.design))
    both, is_new = _append_rows(trial, new, used), np.arange(trial.n + new.n) >= trial.n
    check_blanks(both, settings)
    unseen = ~new.seen(0, used)
    if unseen.any():
        baseline = [column for column in trial.design.stages[0].covariates if column in used]
        new.require(baseline, unseen, "prediction")
        problem = "The tailoring columns of the first stage are missing {}."
        raise Kind.BLANK.error(Phrase(problem, RowList(new.index[unseen])), "Fill them in.")
    choice = (np.full(both.n, -1),) * len(trial.stages)
    if regime is not None:
        pairs = zip(follow(trial, regime).choice, follow(new, regime).choice, strict=True)
        choice = tuple(np.concatenate(pair) for pair in pairs)
    policy = Policy(
        "", choice, tailored, chosen=None if regime else natural_course(both, 0, ~is_new)
    )
    linear = fell_back or bool(why_not_cells(trial, settings))
    expected = _expected(
        both, is_new, policy, resolve_auto(settings, DEFAULT_LINEAR if linear else "cells"), used
    )
    if np.isnan(expected).any() and "auto" in settings.models:
        lenient = replace(resolve_auto(settings, DEFAULT_LINEAR), lenient=True)
        expected = np.where(
            np.isnan(expected), _expected(both, is_new, policy, lenient, used), expected
        )
    unknown = np.isnan(expected)
    if unknown.any():
        raise Kind.UNSEEN_LEVEL.error(
            "The outcome model cannot predict "
            + RowList(new.index[unknown], "")
            + ": that history, or one that it can lead to, was not seen in fitting.",
            "Use fewer strata or terms, or outcome_model='auto'.",
        )
    return expected
