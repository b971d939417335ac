"""Standardized effect sizes, and measures of how well a mean model fits."""

import itertools
from dataclasses import replace

import numpy as np

from smarterlearn._messages import Kind
from smarterlearn._types import Floats
from smarterlearn.inference import Estimates, WaldTest, contents, wald_test
from smarterlearn.trajectories._gee._equations import inverse_root
from smarterlearn.trajectories._gee._replication import observed_means
from smarterlearn.trajectories._gee._scoring import solve
from smarterlearn.trajectories._mean._choices import RegimeChoices
from smarterlearn.trajectories._results._estimands import area, linearized, trapezoid
from smarterlearn.trajectories._results._fit import TrajectoryFit

#: A direction with less than this share of its length left unexplained adds nothing to a model.
_ALIASED = 1e-8
#: Singular values below this share of the largest are rounding error.
_RCOND = 1e-9
#: Floors that keep a division finite: for one minus a leverage, and for a column's information.
_LEAST_ROOM = 1e-9
_LEAST_INFORMATION = 1e-12


def _person_areas(fit: TrajectoryFit, start: float, end: float) -> tuple[Floats, Floats]:
    """Each person's trapezoid AUC, and people by regimes their weight; 0 if a visit is missing."""
    shares = trapezoid(start, end, fit.model.schedule.nominal).weights
    areas, weights = np.zeros(fit.n), np.zeros((fit.n, len(fit.model.choices.names)))
    for block in fit.equations.blocks:
        complete = block.seen[:, 0, shares > 0].all(axis=1)
        areas[block.people] = block.outcomes[:, 0] @ shares
        weights[block.people[:, None], block.regimes] = (block.weights * complete)[:, None]
    return areas, weights


def effect_sizes(fit: TrajectoryFit, start: float, end: float) -> Estimates:
    """Differences in AUC over the pooled SD of people's own AUCs, for every pair of regimes."""
    names = fit.model.choices.names
    areas, weights = _person_areas(fit, start, end)
    counts = np.count_nonzero(weights, axis=0)
    weights /= np.where(counts > 0, weights.sum(axis=0), 1)
    squares = (areas[:, None] - areas @ weights) ** 2
    variances = (weights * squares).sum(axis=0)
    lacking = (counts < 2) | (variances <= 0)
    if lacking.any():
        raise Kind.TOO_FEW.error(
            f"Regime {names[lacking.argmax()]!r} has no spread of AUCs: it needs two people with "
            f"different outcomes and every visit from {start:g} to {end:g}.",
            "Impute the missed visits (smarterlearn.impute), or choose a shorter period.",
        )
    first, second = np.array(list(itertools.combinations(range(len(names)), 2))).T
    identity = np.eye(len(names))
    difference = identity[first] - identity[second]
    pooling = np.abs(difference) / 2
    values, gradient, averaging, notes = linearized(fit, area(fit, start, end))
    pooled = pooling @ variances
    contrasts = difference / np.sqrt(pooled)[:, None]
    sizes = contrasts @ values
    spread = fit.by_unit(weights * (squares - variances))
    if fit.cov_type != "sandwich":
        power = 0.5 if fit.cov_type == "CR2" else 1
        spread /= np.maximum(1 - fit.by_unit(weights), _LEAST_ROOM) ** power
    spread = fit.for_weights(spread)
    extra = -(spread @ pooling.T) * sizes / (2 * pooled)
    if averaging is not None:
        extra += np.broadcast_to(averaging, spread.shape) @ contrasts.T
    title = (
        f"Differences in AUC from {start:g} to {end:g}, over the pooled SD of the AUCs of the "
        f"{np.count_nonzero(weights.any(axis=1))} people seen at every visit in that time."
    )
    labels = [f"{names[i]} - {names[j]}" for i, j in zip(first, second, strict=True)]
    return fit.estimates(labels, sizes, contrasts @ gradient, extra, notes=[title, *notes])


def qic(fit: TrajectoryFit) -> float:
    """The QIC (Pan, 2001) with weights, on a scale that is the same for all models of the data."""
    equations, regimes = fit.equations, len(fit.model.choices.names)
    family, means = equations.family, observed_means(equations.blocks, regimes)
    deviance = squares = total = 0.0
    for block in equations.blocks:
        seen = block.seen
        y, w = (np.broadcast_to(a, block.shape)[seen] for a in (block.outcomes, block.row_weights))
        fitted = family.mean(block.linear(equations.coefficients)[seen])
        deviance += float(w @ family.deviance(y, fitted))
        cell = means[block.regimes][seen]
        squares += float(w @ ((y - cell) / family.deviation(cell)) ** 2)
        total += w.sum()
    information = equations.independent().totals().information
    covariance = replace(fit, cov_type="sandwich").covariance
    dispersion = squares / total if squares > 0 else 1.0
    return float((deviance + 2 * np.sum(information * covariance)) / (dispersion * regimes))


def saturated_columns(choices: RegimeChoices, latest: Floats) -> Floats:
    """Regimes by visits by columns: every pattern of means that the design allows.

    `latest` is the latest time of each visit.
    """
    if len(latest) > 1:
        choices.require_starts()
    columns = []
    for visit, time in enumerate(latest if len(latest) > 1 else [np.inf]):
        effects = np.column_stack(list(choices.effects(time).values()))
        if choices.span is not None:
            # Choices that no one person can face both of cannot interact. Their interaction has
            # next to no variance, and testing it would only use up degrees of freedom.
            outside = (
                effects - choices.span @ np.linalg.lstsq(choices.span, effects, rcond=_RCOND)[0]
            )
            _, sizes, axes = np.linalg.svd(outside, full_matrices=False)
            effects = effects @ axes[sizes < _ALIASED * np.abs(effects).max()].T
        columns.append(effects[:, None] * (np.arange(len(latest)) == visit)[:, None])
    return np.concatenate(columns, axis=2)


def lack_of_fit(fit: TrajectoryFit) -> WaldTest:
    """Add what the saturated model has beyond this one, and test that it is all zero."""
    size = len(fit.model.names)
    saturated = saturated_columns(fit.model.choices, fit.model.schedule.latest)
    information = fit.equations.widened(saturated).totals().information
    explained = information[size:, :size] @ inverse_root(information[:size, :size])
    own = information[size:, size:]
    scale = np.sqrt(np.maximum(own.diagonal(), _LEAST_INFORMATION * own.max()))
    values, axes = np.linalg.eigh((own - explained @ explained.T) / np.outer(scale, scale))
    extra = saturated @ (axes[:, values > _ALIASED] / scale[:, None] * scale.mean())
    if not extra.size:
        raise Kind.UNSUPPORTED.error(
            "There is nothing to test: this model already has a free mean for every visit and "
            "every group of regimes that can differ by then."
        )
    names = [*fit.model.names, *(f"saturated.{j}" for j in range(extra.shape[2]))]
    solution = solve(
        fit.equations.widened(extra), names, "Too few people were seen.", fit.solution.solver
    )
    if not solution.converged:
        Kind.CONVERGENCE.warn(
            "The saturated model did not converge, so the lack-of-fit test is unreliable."
        )
    # On this scale no added term is small enough to be mistaken for rounding error.
    root = solution.inverse_root[size:]
    added = inverse_root(root @ root.T).T @ np.eye(len(names))[size:]
    wide = replace(fit, solution=solution)
    terms = contents(wide.estimates(names[size:], added @ solution.equations.coefficients, added))
    return wald_test(terms.estimate, terms.covariance, np.eye(len(added)), terms.df)
