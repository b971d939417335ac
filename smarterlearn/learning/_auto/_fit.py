"""Fitting target = f(z) + sum_w W_w g_w(z) + error, with f and g each a sum of parts.

The priors and counts here and in `_parts` were chosen by regret on the trials `STANDARD` and
`VARIED` of benchmarks/learning/generators.py.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from smarterlearn._types import Floats, Ints
from smarterlearn.learning._auto._basis import Constant, Crossed, EachColumn, blocks
from smarterlearn.learning._auto._noise import Precision, shared_variance
from smarterlearn.learning._auto._parts import Dense
from smarterlearn.learning._auto._sum import PartName, SumOfParts

#: Each round chooses the bases and the errors' precision anew, and then sweeps over the parts.
_ROUNDS, _SWEEPS = 3, 2
#: By dense part: its equally likely prior standard deviations, in those of the target.
_F_SCALES: dict[PartName, tuple[float, ...]] = {
    "constant": (10,),
    "linear": (0, 0.025, 0.05, 0.1, 0.2, 0.4, 0.8),
    "carried": (0, 0.025, 0.05, 0.1),
    "smooth": (0, 0.2, 0.4, 0.8),
}
_G_SCALES: dict[PartName, tuple[float, ...]] = {
    "constant": (0.1, 0.3, 1),
    "linear": (0, 0.025, 0.05, 0.1, 0.2),
    "smooth": (0, 0, 0, 0.15, 0.4),
}
#: Where f leaves less than this share of the target's variance, as a baseline close to the outcome
#: does, the prior variances of g shrink in proportion.
_UNEXPLAINED = 0.25
#: The single terms kept beyond those found. Those of g average over effects too weak to pin down.
_F_SPARE, _G_SPARE = 1, 3
#: What a column's use in f adds to its weight in g, where the prior weights add up to 1.
_FROM_F = 0.3
#: The log odds that the purely linear g gives away. The full sum's evidence bound is the looser
#: one, by about 2 on pure noise, and the full sum holds a linear part too.
_HANDICAP = 4.0
#: A person's error counts as no less and no more than this many times the typical one.
_ERROR_RATIOS = 0.5, 4.0
#: The error variance's floor, for an outcome that the history determines.
_EXACT = 1e-12
#: The floor on the scale of f's fitted values, below which they are taken as constant.
_FLAT = 1e-3
#: The model of the errors' size takes this many columns. It needs few, and this bounds its cost.
_ERROR_COLUMNS = 8


@dataclass(frozen=True)
class Surface:
    """A fitted function of the standardized history, with one value for each contrast."""

    terms: tuple[Callable[[Floats], Floats], ...]

    def __call__(self, z: Floats) -> Floats:
        return np.vstack([sum(term(z[rows]) for term in self.terms) for rows in blocks(len(z))])


@dataclass(frozen=True)
class StageRegression:
    """One stage's data. The target has mean 0 and variance 1, and the weights have mean 1."""

    z: Floats
    target: Floats
    #: People by contrasts: the treatment less its expectation; 0 without a choice.
    centred: Floats
    weights: Floats
    cluster: Ints | None
    #: By column, its prior weight as a tailoring variable.
    tailoring: Floats
    #: The columns that code earlier treatments.
    treatments: Ints


def fit_surfaces(data: StageRegression) -> tuple[Surface, Surface]:
    """The variational posterior means of f and g, by coordinate ascent on the evidence bound."""
    (n, width), residual, variance = data.z.shape, data.target, 1.0
    f = SumOfParts(data.z, np.ones((n, 1)), _F_SPARE)
    g = SumOfParts(data.z, data.centred, _G_SPARE)
    even, tailoring = np.ones(width) / max(width, 1), data.tailoring / data.tailoring.sum()
    # Clusters count from the start, or the first round would fit their noise and hide it.
    weights, unit, spread = data.weights, 1.0, 0.0
    precision = Precision(weights, data.cluster, shared_variance(residual, weights, data.cluster))
    if data.cluster is not None:
        variance = max(residual @ precision.times(residual) / n, _EXACT)
    for done in range(_ROUNDS):
        if done:
            if done == 1:
                weights = weights / _error_ratios(data.z, residual, f.fitted) ** 2
                weights /= weights.mean()
            before = residual @ precision.times(residual)
            shared = shared_variance(residual, weights, data.cluster, spread / variance)
            precision = Precision(weights, data.cluster, shared)
            change = float(residual @ precision.times(residual) / before) if before else 1.0
            variance = max(variance * change, _EXACT)
            left = max(float(np.var(residual + g.fitted)), variance)
            unit = min(1, np.sqrt(left / _UNEXPLAINED))
        _prepare(f, _F_SCALES, 1.0, data, residual, precision)
        _prepare(g, _G_SCALES, unit, data, residual, precision)
        for _ in range(_SWEEPS):
            residual = f.sweep(g.update_dense(["constant"], residual, variance), variance, even)
            residual = g.sweep(residual, variance, tailoring + _FROM_F * np.minimum(f.usage, 1))
            spread = sum(part.spread for part in f.posteriors + g.posteriors)
            variance = max((residual @ precision.times(residual) + spread) / n, _EXACT)
    return Surface(tuple(f.terms())), _with_linear(g, residual, variance, precision)


def _prepare(
    parts: SumOfParts,
    scales: dict[PartName, tuple[float, ...]],
    unit: float,
    data: StageRegression,
    residual: Floats,
    precision: Precision,
) -> None:
    """Build the columns of every part for a round."""
    functions: dict[PartName, Callable[[Floats], Floats] | None] = {
        "constant": Constant(),
        "linear": EachColumn() if data.z.shape[1] else None,
        # Dropouts pass back f, which must therefore be able to hold the earlier effects.
        "carried": Crossed(data.treatments) if data.treatments.any() else None,
        "smooth": parts.smooth_basis(),
    }
    for name, own in scales.items():
        function = functions[name]
        if function is not None:
            centred, own = name != "constant", tuple(unit * scale for scale in own)
            parts.dense[name] = Dense(function, data.z, parts.by, precision, own, centred=centred)
    parts.choose_basis(residual, precision, unit)


def _error_ratios(z: Floats, residual: Floats, level: Floats) -> Floats:
    """Each person's typical error over everyone's, from a few single terms.

    They depend on the history and on f, never on the treatment, so weighting by them keeps W
    centred. Where the errors are alike the terms are absent, and the ratios stay near 1.
    """
    size = np.abs(residual)
    if not (z.shape[1] and size.std() > _EXACT):
        return np.ones(len(z))
    z = np.column_stack([z, (level - level.mean()) / max(level.std(), _FLAT)])
    parts, target = SumOfParts(z, np.ones((len(z), 1)), 0), (size - size.mean()) / size.std()
    parts.choose_basis(target, Precision(np.ones(len(z))), most_columns=_ERROR_COLUMNS)
    # Counts and costs vary more where they are higher, so the level gets a third of the prior.
    prior = np.full(z.shape[1], 1 / z.shape[1])
    prior[-1] += 0.5
    parts.update_singles(target, 1.0, prior)
    return np.clip(1 + parts.fitted * size.std() / size.mean(), *_ERROR_RATIOS)


def _with_linear(g: SumOfParts, residual: Floats, variance: float, precision: Precision) -> Surface:
    """Average g with a purely linear fit, by their evidence bounds.

    Where many small slopes add up, single terms take the largest and leave too little for the
    linear part to find. Updating one part at a time cannot undo that.
    """
    if "linear" not in g.dense:
        return Surface(tuple(g.terms()))
    plain, left = SumOfParts(g.z, g.by, 0), residual + g.fitted
    linear = Dense(EachColumn(), g.z, g.by, precision, np.sqrt(g.dense["linear"].variances[1:, 0]))
    plain.dense = {"constant": g.dense["constant"], "linear": linear}
    left = plain.update_dense([*plain.dense] * _SWEEPS, left, variance)
    full, simple = (
        -r @ precision.times(r) / (2 * variance) - sum(part.cost for part in parts.posteriors)
        for parts, r in ((g, residual), (plain, left))
    )
    share = expit(simple - full - _HANDICAP)
    return Surface((*g.terms(1 - share), *plain.terms(share)))
