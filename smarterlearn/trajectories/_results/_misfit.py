"""The check at fit that an assumed shape of trajectory agrees with the means at the visits.

The test of fit costs a second fit, so a screen on the mean residuals comes first.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import special

from smarterlearn._messages import Argument, InputError, Kind, TrialWarning, recorded
from smarterlearn._types import Floats
from smarterlearn.inference import CLEAR_FAILURE, p_value_text
from smarterlearn.trajectories._mean._choices import RegimeChoices
from smarterlearn.trajectories._mean._formula import FormulaCurve
from smarterlearn.trajectories._mean._model import MeanModel
from smarterlearn.trajectories._results._diagnostics import lack_of_fit, saturated_columns
from smarterlearn.trajectories._results._fit import TrajectoryFit
from smarterlearn.trial import structure

#: The screen's level. It is far above the test's, so that it holds back next to no clear failure.
_SCREEN_LEVEL = 0.02
#: Directions below this share of the longest are rounding error.
_ALIASED = 1e-8
#: Mean residuals below this share of the outcomes' size are rounding error.
_ROUNDING = 1e-10


def assumes_shape(fit: TrajectoryFit) -> bool:
    """Whether a fit has a shape over time, and a root at which to test it."""
    curve, later = fit.model.curve, fit.model.choices.design.stages[1:]
    if len(fit.model.schedule.nominal) == 1 or not fit.solution.converged:
        return False
    if any(structure.labels(stage) and stage.start is None for stage in later):
        return False
    return curve.reads_time if isinstance(curve, FormulaCurve) else not curve.by_visit


def misfit(fit: TrajectoryFit, evidence: float) -> Iterator[TrialWarning]:
    """A warning if the test against the saturated model fails clearly.

    `evidence` is the share of the statistic that counts.
    """
    if not (assumes_shape(fit) and screen_p_value(fit) < _SCREEN_LEVEL):
        return
    try:
        with recorded():
            test = lack_of_fit(replace(fit, cov_type="small_sample"))
    except InputError:
        return
    p_value = float(special.fdtrc(test.df, test.df_denominator, test.statistic * evidence))
    if p_value < CLEAR_FAILURE:
        yield misfit_warning(fit.model, "means", p_value)


def misfit_warning(model: MeanModel, what: str, p_value: float) -> TrialWarning:
    shape, instead = "straight lines" if model.curve.degree == 1 else "splines", ""
    if isinstance(model.curve, FormulaCurve):
        shape, instead = "formula", " in place of the formula"
    return Kind.MISSPECIFIED.warning(
        f"The {what} at the visits do not follow the assumed {shape} (p-value for lack of fit: "
        f"{p_value_text(p_value)}), so estimates may be biased and intervals may miss.",
        "Use " + Argument("trajectory", "saturated") + f"{instead}, which assumes no shape.",
    )


def screen_p_value(fit: TrajectoryFit) -> float:
    """Hotelling's test of the weighted mean residuals by regime and visit; NaN if there is none.

    It looks only at patterns that the model's own columns cannot follow. To first order these do
    not depend on the coefficients, so their error plays no part.
    """
    patterns = departures(fit.model)
    if not 0 < patterns.shape[1] < fit.count - 1:
        return np.nan
    means, influence = _mean_residuals(fit, patterns)
    variances, axes = np.linalg.eigh(influence.T @ influence)
    live = variances > _ALIASED * variances[-1]
    grid = fit.model.curve.grid(fit.model.schedule.nominal[None])
    size = np.abs(grid @ fit.equations.coefficients[: grid.shape[2]]).max()
    if not live.any() or np.abs(means).max() <= _ROUNDING * size:
        return np.nan
    df, units = int(live.sum()), fit.count
    statistic = np.sum((means @ axes[:, live]) ** 2 / variances[live])
    return float(special.fdtrc(df, units - df, statistic * (units - df) / (df * units)))


def departures(model: MeanModel) -> Floats:
    """Regimes and visits by patterns: what the saturated model has beyond this one."""
    grid = model.curve.grid(model.schedule.nominal[None])
    return _departures(model.choices, tuple(model.schedule.latest.tolist()), grid.tobytes())


@lru_cache(maxsize=8)
def _departures(choices: RegimeChoices, latest: tuple[float, ...], grid: bytes) -> Floats:
    """Kept, because repeated fits of one model ask for the same."""
    cells = len(choices.names) * len(latest)
    fitted = _basis(np.frombuffer(grid).reshape(cells, -1))
    free = _basis(saturated_columns(choices, np.array(latest)).reshape(cells, -1))
    axes, sizes, _ = np.linalg.svd(free - fitted @ (fitted.T @ free), full_matrices=False)
    return axes[:, sizes > _ALIASED]


def _basis(columns: Floats) -> Floats:
    lengths = np.linalg.norm(columns, axis=0)
    axes, sizes, _ = np.linalg.svd(columns / np.where(lengths > 0, lengths, 1), full_matrices=False)
    return axes[:, sizes > _ALIASED]


def _mean_residuals(fit: TrajectoryFit, patterns: Floats) -> tuple[Floats, Floats]:
    """Patterns of the mean residuals on the link's scale, and each unit's influence on them."""
    equations, family = fit.equations, fit.equations.family
    regimes = len(fit.model.choices.names)
    totals = sizes = np.zeros((regimes, len(fit.model.schedule.nominal)))
    parts = []
    for block in equations.blocks:
        linear = equations.predictor(block)
        slopes = np.ones(1) if family.linear else family.slope(linear)
        residuals = block.outcomes - family.mean(linear)
        totals = totals + block.by_regime(residuals, regimes)
        sizes = sizes + block.by_regime(slopes, regimes)
        parts.append((block, residuals, slopes))
    sizes = np.where(sizes != 0, sizes, np.inf)
    means, scaled = totals / sizes, patterns / sizes.reshape(-1, 1)
    influence = np.zeros((fit.n, patterns.shape[1]))
    for block, residuals, slopes in parts:
        count = len(block.people)
        cells = np.zeros((count, *means.shape))
        centred = residuals - slopes * means.take(block.regimes, axis=0)
        cells[np.arange(count)[:, None], block.regimes] = block.row_weights * centred
        influence[block.people] = cells.reshape(count, -1) @ scaled
    return means.ravel() @ patterns, fit.by_unit(influence)
