"""A score test that the trial and an enrichment sample have the same outcomes given history.

Liu, Wang and Zeng (2017) assume so. One outcome model is fitted to both, and its residuals
are compared between the samples along each of its cells or columns.
"""

from dataclasses import dataclass, replace

import numpy as np

from smarterlearn._evaluation._estimand import Evaluation
from smarterlearn._evaluation._outcome_models._builder import ModelBuilder
from smarterlearn._evaluation._outcome_models._cells import CellModel, sums_by_code
from smarterlearn._evaluation._outcome_models._linear import LinearModel
from smarterlearn._evaluation._settings import DEFAULT_LINEAR, blank_covariates, is_learner
from smarterlearn._evaluation._solve import backward_pass
from smarterlearn._evaluation._steps import Policy, at_option
from smarterlearn._types import Floats, Ints, Mask
from smarterlearn.inference import p_value, score_statistic

#: A cell whose variance is below this share of the largest has none but rounding error.
_ZERO_VARIANCE = 1e-14
#: Columns are orthonormal, so a direction with a smaller singular value is one in which the samples
#: do not overlap.
_NO_OVERLAP = 1e-6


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


def _score_test_by_cell(
    model: CellModel, gap: Floats, residual: Floats, scatter: Floats, cluster: Ints | None
) -> tuple[float, int]:
    """The chi-squared statistic and its degrees of freedom, for a model of cell means."""

    def total(values: Floats) -> Floats:
        return sums_by_code(model.own, values, len(model.sizes))

    scores = model.weights * gap * residual
    # The variance over all ways to relabel a cell's members is exact however few they are.
    variance = total(model.weights * gap**2) / np.maximum(model.sizes - 1, 1)
    variance *= total(model.weights * residual**2 + scatter * model.step.informs)
    live = variance > _ZERO_VARIANCE * variance.max()
    if cluster is not None:
        return score_statistic(
            scores[:, None] * (model.own[:, None] == np.flatnonzero(live)), cluster
        )
    return float(np.sum(total(scores)[live] ** 2 / variance[live])), int(live.sum())


def _score_test_by_column(
    model: LinearModel, joined: Mask, residual: Floats, cluster: Ints | None
) -> tuple[float, int]:
    """The chi-squared statistic and its degrees of freedom, for a linear model."""
    parts = []
    for block in model.blocks:
        rows, basis = block.columns.rows, block.observed
        own = basis * joined[rows, None]
        axes, sizes, _ = np.linalg.svd(own - basis @ (basis.T @ own), full_matrices=False)
        parts.append(np.zeros((len(joined), np.count_nonzero(sizes > _NO_OVERLAP))))
        parts[-1][rows] = axes[:, sizes > _NO_OVERLAP] * residual[rows, None]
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
        models = tuple(DEFAULT_LINEAR if is_learner(model) else model for model in settings.models)
        strata = tuple(c for c in settings.strata if c not in blank_covariates(trial))
        settings = replace(settings, models=models, strata=strata)
    positions = range(len(sample.steps) - len(steps), len(sample.steps))
    fitted = [result.cell_models[s] for s in positions if s in result.cell_models]
    if len(fitted) < len(steps):
        fitted = ModelBuilder(trial, steps, replace(settings, lenient=True))(sample.counts)
    as_randomized = Policy("", (np.full(trial.n, -1),) * len(trial.stages))
    fits = backward_pass(trial.y, fitted, [as_randomized.shares(trial, step) for step in steps])
    comparisons = []
    for step, model, fit in zip(steps, fitted, fits, strict=True):
        joined = trial.entry == step.stage
        if not (step.decides and joined.any()):
            continue
        residual = np.where(step.informs, fit.target - at_option(fit.table, step), 0)
        gap = (joined - at_option(model.predict(joined.astype(float)), step)) * step.informs
        if isinstance(model, CellModel):
            scatter = sample.scatter if step is steps[-1] else np.zeros(trial.n)
            statistic, df = _score_test_by_cell(model, gap, residual, scatter, trial.cluster)
        else:
            assert isinstance(model, LinearModel)
            statistic, df = _score_test_by_column(model, joined, residual, trial.cluster)
        difference = sample.counts * gap @ residual / (sample.counts @ gap**2) if df else np.nan
        comparisons.append(
            SampleComparison(step.stage, difference, statistic if df else np.nan, df)
        )
    return comparisons
