"""Fitting target = f(z) + sum_w W_w g_w(z) + error, with f and g each a sum of parts."""

import copy
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from smarterlearn._types import Floats, Ints
from smarterlearn.learning._auto._basis import (
    Columns,
    Constant,
    SmoothBasis,
    StepBasis,
    blocks,
    cut_points,
)
from smarterlearn.learning._auto._noise import Precision, shared_variance
from smarterlearn.learning._auto._parts import Dense, Posterior, Products, ProductTerms

T = dict(
    rounds=3,
    sweeps=2,
    steps=40,
    wide=40,
    urn=2.0,
    lend=0.3,
    absent=1 / 3,
    ng=4,
    nf=3,
    smooth_g=(0, 0, 0.1, 0.2, 0.4),
    smooth_f=(0, 0.2, 0.4, 0.8),
    rate=0.4,
    hetero=True,
    lin_g=(0, 0.025, 0.05, 0.1, 0.2),
    const=(0.1, 0.3, 1),
    views=False,
    temper=1.0,
    null=0.0,
    dense=0.0,
    least=3,
)


@dataclass(frozen=True)
class Surface:
    """A fitted function of the standardized history, with one value for each contrast."""

    terms: tuple[Callable[[Floats], Floats], ...]

    def __call__(self, z: Floats) -> Floats:
        return np.vstack([sum(term(z[rows]) for term in self.terms) for rows in blocks(len(z))])


@dataclass(frozen=True)
class Regression:
    """One stage's data, standardized."""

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


class Sum:
    """The parts of f or of g, and their present posteriors."""

    def __init__(self, z, by, fewest):
        self.z, self.by, self.fewest = z, by, fewest
        self.ordered = np.sort(z[by.any(axis=1)], axis=0)
        self.dense: dict[str, Dense] = {}
        self.fits: dict[object, Posterior] = {}
        self.singles: list[Posterior | None] = [None] * fewest
        self.products = None

    @property
    def posteriors(self):
        return [*self.fits.values(), *filter(None, self.singles)]

    @property
    def usage(self):
        return sum((s.usage for s in self.singles if s), np.zeros(self.z.shape[1]))

    def copy(self):
        other = copy.copy(self)
        other.fits, other.singles, other.dense = (
            dict(self.fits),
            list(self.singles),
            dict(self.dense),
        )
        return other

    def update_dense(self, names, residual, variance):
        for name in names:
            if name in self.dense:
                if name in self.fits:
                    residual = residual + self.fits[name].fitted
                self.fits[name] = self.dense[name].update(residual, variance)
                residual = residual - self.fits[name].fitted
        return residual

    def update_singles(self, residual, variance, base):
        i = 0
        while self.products is not None and i < len(self.singles):
            if old := self.singles[i]:
                residual, self.singles[i] = residual + old.fitted, None
            relevance = base + self.usage
            new = self.products.update(residual, variance, relevance / relevance.sum(), T["absent"])
            self.singles[i], residual, i = new, residual - new.fitted, i + 1
            if i == len(self.singles) < 24 and sum(s.presence < 0.9 for s in self.singles) < (
                self.fewest - 1
            ) // 2 + (self.fewest > 3):
                self.singles.append(None)
        return residual

    def sweep(self, residual, variance, base):
        residual = self.update_dense(["constant"], residual, variance)
        early = T.get("early_g" if self.fewest == T["ng"] else "early_f", [])
        residual = self.update_dense(early, residual, variance)
        residual = self.update_singles(residual, variance, base)
        return self.update_dense(
            [n for n in ["linear", "carried", "smooth"] if n not in early], residual, variance
        )

    def terms(self, weight=1.0):
        terms = [self.dense[n].terms(weight * fit.coefficients) for n, fit in self.fits.items()]
        if singles := [s.coefficients for s in self.singles if s]:
            terms.append(ProductTerms(self.products.basis, weight * sum(singles)))
        return terms

    def choose_basis(self, residual, precision, usage, first):
        z, n = self.z, len(self.ordered)
        if not z.shape[1] or not n:
            return
        score = screen(z, self.by, precision.weights, residual)
        priority = usage + 0.05 * score / max(score.sum(), 1e-300)
        order = np.argsort(-priority, kind="stable")[: T["wide"]]
        budget = T["steps"] * np.clip(np.sqrt(n / 2000), 1, 2)
        most = int(min(n**0.4, 40))
        distinct = np.count_nonzero(np.diff(self.ordered, axis=0), axis=0)
        counts = np.zeros(z.shape[1], dtype=int)
        if not first:
            wanted = np.minimum(np.floor(most * np.minimum(usage, 1) + 0.5), distinct).astype(int)
            counts = (wanted * min(1, 0.75 * budget / max(wanted.sum(), 1))).astype(int)
        for least in (T["least"], 5):
            for j in order:
                if counts.sum() < budget:
                    counts[j] = max(counts[j], min(least, distinct[j]))
        columns = np.sort(order)
        cuts = [
            cut_points(self.ordered[:, j], counts[j]) if counts[j] else np.empty(0) for j in columns
        ]
        stepped = np.repeat(columns, [len(c) for c in cuts])
        self.products = Products(
            StepBasis(columns, stepped, np.concatenate(cuts)), z, self.by, precision
        )


def screen(z, by, weights, residual):
    score = np.zeros(z.shape[1])
    for column in by.T:
        w = weights * column**2
        for x in (z, np.minimum(np.abs(z), 2)):
            x = x - w @ x / max(w.sum(), 1e-300)
            score += ((weights * column * residual) @ x) ** 2 / (w @ x**2 + 1e-6)
    return score


def smooth_basis(usage):
    order = np.argsort(-usage, kind="stable")[:4]
    order = np.sort(order[usage[order] > 0.05 * usage.max()])
    return SmoothBasis(order, T["rate"] * np.minimum(usage[order] / min(usage.max(), 1), 1))


def precisions(data, residual, fitted):
    size = np.abs(residual)
    if not size.std() > 0:
        return data.weights
    level = (fitted - fitted.mean()) / max(fitted.std(), 1e-3)
    z = np.column_stack([data.z, level])
    ones, precision = np.ones((len(z), 1)), Precision(np.ones(len(z)))
    target = (size - size.mean()) / size.std()
    s = Sum(z, ones, 2)
    score = screen(z, ones, precision.weights, target)
    columns = np.sort(np.argsort(-score, kind="stable")[:8])
    cuts = [cut_points(s.ordered[:, j], 3) for j in columns]
    s.products = Products(
        StepBasis(columns, np.repeat(columns, [len(c) for c in cuts]), np.concatenate(cuts)),
        z,
        ones,
        precision,
    )
    base = np.ones(z.shape[1]) / z.shape[1]
    base[-1] += 0.5
    left = s.update_singles(target, 1.0, base)
    ratio = 1 + (target - left) * size.std() / size.mean()
    weights = data.weights / np.clip(ratio, 0.5, 4) ** 2
    return weights / weights.mean()


def fit_surfaces(data: Regression) -> tuple[Surface, Surface]:
    z, residual, variance = data.z, data.target, 1.0
    n, p = z.shape
    f, g = Sum(z, np.ones((n, 1)), T["nf"]), Sum(z, data.centred, T["ng"])
    precision = Precision(data.weights)
    even, tailoring = (
        np.full(p, T["urn"] / max(p, 1)),
        T["urn"] * data.tailoring / max(data.tailoring.sum(), 1e-300),
    )
    for round_ in range(T["rounds"]):
        if round_:
            weights = precision.weights
            if T["hetero"] and round_ == 1:
                weights = precisions(
                    data, residual, data.target - residual - sum(q.fitted for q in g.posteriors)
                )
            precision = Precision(
                weights, data.cluster, shared_variance(residual, weights, data.cluster)
            )
            variance *= residual @ precision.times(residual) / max(last, 1e-300)
        for s, scales, lin, smooth in (
            (f, (10,), (0, 0.025, 0.05, 0.1, 0.2, 0.4, 0.8), T["smooth_f"]),
            (g, T["const"], T["lin_g"], T["smooth_g"]),
        ):
            s.dense["constant"] = Dense(Constant(), z, s.by, precision, scales, centred=False)
            if p:
                s.dense["linear"] = Dense(Columns(), z, s.by, precision, lin)
                if round_ and smooth and s.usage.any():
                    functions = (
                        s.dense["smooth"].functions
                        if "smooth" in s.dense
                        else smooth_basis(s.usage)
                    )
                    s.dense["smooth"] = Dense(functions, z, s.by, precision, smooth)
            s.choose_basis(residual, precision, s.usage, not round_)
        if len(data.treatments):
            f.dense["carried"] = Dense(
                Columns(data.treatments), z, f.by, precision, (0, 0.025, 0.05, 0.1)
            )
        for _ in range(T["sweeps"]):
            residual = g.update_dense(["constant"], residual, variance)
            residual = f.sweep(residual, variance, even)
            base = tailoring + T["lend"] * np.minimum(f.usage, 1)
            residual = g.sweep(residual, variance, base)
            last = residual @ precision.times(residual)
            variance = max((last + sum(q.spread for q in f.posteriors + g.posteriors)) / n, 1e-12)
    if HOOK:
        HOOK(np.zeros(1), [g], f)
    if not T["views"] or not p:
        return Surface(tuple(f.terms())), Surface(tuple(g.terms()))
    left = residual + sum(q.fitted for q in g.posteriors)
    views, residuals = [g], [residual]
    for names in (["constant"], ["constant", "linear"], ["constant", "smooth"]):
        view = g.copy()
        view.fits, view.singles, r = {}, [], left
        view.dense["linear"] = (
            Dense(Columns(), z, g.by, precision, (0.025, 0.05, 0.1, 0.2))
            if "linear" in names
            else None
        )
        for _ in range(2):
            r = view.update_dense(names, r, variance)
        views.append(view), residuals.append(r)
    view, r = views[2].copy(), residuals[2]
    view.singles = [None] * 2
    view.fewest = 2
    for _ in range(2):
        r = view.sweep(r, variance, base)
    views.append(view), residuals.append(r)
    bounds = np.array(
        [
            -r @ precision.times(r) / (2 * variance) - sum(q.cost for q in v.posteriors)
            for v, r in zip(views, residuals)
        ]
    )
    if HOOK:
        HOOK(bounds, views, f)
    odds = np.exp(
        T["temper"] * (bounds - bounds.max())
        + np.array([0, T["null"], T["dense"], T.get("sm", -1), T.get("df", 0)])
    )
    terms = [t for v, o in zip(views, odds / odds.sum()) if o > 1e-9 for t in v.terms(o)]
    return Surface(tuple(f.terms())), Surface(tuple(terms))


HOOK = None
