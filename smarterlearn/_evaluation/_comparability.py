"""A test that the trial and an enrichment sample have the same outcomes given history (C.3).

It is a score test: the pooled outcome model is fitted, and its residuals are compared between the
samples along each of its cells or columns.
"""

from dataclasses import dataclass, replace

import numpy as np

from smarterlearn._evaluation._estimand import Evaluation
from smarterlearn._evaluation._outcome_models._builder import ModelBuilder
from smarterlearn._evaluation._outcome_models._cells import CellModel, totals
from smarterlearn._evaluation._outcome_models._linear import LinearModel
from smarterlearn._evaluation._settings import FALLBACK, blank_covariates, is_learner
from smarterlearn._evaluation._solve import backward
from smarterlearn._evaluation._steps import Policy, at_option
from smarterlearn._types import Floats, Ints, Mask
from smarterlearn.inference import p_value, score_statistic


@dataclass(frozen=True)
class SampleComparison:
    """One enrichment sample against those who were already in the study."""

    stage: int
    #: Enrichment minus trial, at the same history and treatment.
    difference: float
    statistic: float
    df: int

    @property
    def p_value(self) -> float:
        return p_value(self.statistic, self.df)


def _in_cells(
    model: CellModel, gap: Floats, residual: Floats, scatter: Floats, cluster: Ints | None
) -> tuple[float, int]:
    def total(values: Floats) -> Floats:
        return totals(model.own, values, len(model.sizes))

    scores = model.weights * gap * residual
    # The variance over all ways to relabel a cell's members is exact however few they are.
    variance = total(model.weights * gap**2) / np.maximum(model.sizes - 1, 1)
    variance *= total(model.weights * residual**2 + scatter * model.step.informs)
    live = variance > 1e-14 * variance.max()
    if cluster is not None:
        return score_statistic(
            scores[:, None] * (model.own[:, None] == np.flatnonzero(live)), cluster
        )
    return float(np.sum(total(scores)[live] ** 2 / variance[live])), int(live.sum())


def _along_columns(
    model: LinearModel, joined: Mask, residual: Floats, cluster: Ints | None
) -> tuple[float, int]:
    parts = []
    for block in model.blocks:
        rows, basis = block.columns.rows, block.observed
        own = basis * joined[rows, None]
        axes, sizes, _ = np.linalg.svd(own - basis @ (basis.T @ own), full_matrices=False)
        parts.append(np.zeros((len(joined), np.count_nonzero(sizes > 1e-6))))
        parts[-1][rows] = axes[:, sizes > 1e-6] * residual[rows, None]
    return score_statistic(np.hstack(parts), cluster)


def compare_samples(result: Evaluation) -> list[SampleComparison]:
    """Test each enrichment sample with the outcome models of an evaluation.

    Before the last stage, the outcome is the prediction from the next history.
    """
    sample = result.sample
    trial, settings = sample.trial, result.settings
    if not trial.entry.any():
        return []
    first = trial.entry[trial.entry > 0].min()
    steps = [step for step in sample.steps if step.stage >= first]
    if any(map(is_learner, settings.models)):
        models = tuple(FALLBACK if is_learner(model) else model for model in settings.models)
        strata = tuple(c for c in settings.strata if c not in blank_covariates(trial))
        settings = replace(settings, models=models, strata=strata)
    fitted = ModelBuilder(trial, steps, replace(settings, lenient=True))(sample.counts)
    chance = Policy("", (np.full(trial.n, -1),) * len(trial.stages))
    fits = backward(trial.y, fitted, [chance.shares(trial, step) for step in steps])
    comparisons = []
    for step, model, fit in zip(steps, fitted, fits, strict=True):
        joined = trial.entry == step.stage
        if not (step.decides and joined.any()):
            continue
        residual = np.where(step.informs, fit.target - at_option(fit.table, step), 0)
        gap = (joined - at_option(model.predict(joined * 1.0), step)) * step.informs
        if isinstance(model, CellModel):
            scatter = sample.scatter * (step is steps[-1])
            statistic, df = _in_cells(model, gap, residual, scatter, trial.cluster)
        else:
            assert isinstance(model, LinearModel)
            statistic, df = _along_columns(model, joined, residual, trial.cluster)
        difference = sample.counts * gap @ residual / (sample.counts @ gap**2) if df else np.nan
        comparisons.append(
            SampleComparison(step.stage, difference, statistic if df else np.nan, df)
        )
    return comparisons
