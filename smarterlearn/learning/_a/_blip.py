"""One stage of `ALearner`: a linear blip from doubly robust estimating equations."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Literal

import numpy as np
import pandas as pd
from scipy import linalg

from smarterlearn._compat import restore_state
from smarterlearn._messages import ByFrontEnd, Kind, listing
from smarterlearn._models import (
    INTERCEPT,
    Formula,
    OptionSet,
    StageFeatures,
    independent_columns,
    least_squares,
    listed_factors,
    option_sets,
)
from smarterlearn._types import TINY, Column, Floats, Ints, Mask
from smarterlearn.inference import Estimates, build_estimates
from smarterlearn.learning._history import HistoryColumns
from smarterlearn.learning._induction import InductionStep
from smarterlearn.learning._stage_model import CANCELLATION, FittedStage, available_options
from smarterlearn.trial import SMARTDesign, Trial, label_text, structure

#: Dynamic weighted ordinary least squares, or G-estimation.
BlipMethod = Literal["dwols", "gestimation"]

#: With fewer people or clusters than this for each coefficient, the results say that their
#: intervals are too narrow. A convention: the sandwich misses about that share of the variance.
_UNITS_PER_COLUMN = 10


class HistoryTerms:
    """The columns of a formula over the history, or its intercept and main effects."""

    names: list[str]

    __setstate__ = restore_state

    def __init__(self, design: SMARTDesign, k: int, text: str | None, role: str) -> None:
        treatment = design.stages[k].treatment
        self.title = f"The {role} model of {treatment!r}"
        self.formula = None if text is None else Formula(text, self.title)
        self.columns: Sequence[Column] = structure.history_columns(design, k)
        if self.formula is not None:
            self.columns = self.formula.columns_among(structure.columns(design))
            if treatment in self.columns:
                raise Kind.FORMULA.error(
                    f"{self.title}, {text!r}, names {treatment!r} itself.",
                    "Name the history only: each term of the blip is multiplied by the treatment.",
                    column=treatment,
                )
            structure.check_known(design, self.columns, k, self.title)

    def fit_transform(self, frame: pd.DataFrame) -> Floats:
        """Fix the columns and levels."""
        if self.formula is None:
            self._mains = HistoryColumns.of(frame)
            self.names = [INTERCEPT, *self._mains.names]
            return self.transform(frame)
        matrix = self.formula.fit_transform(frame)
        self._order = _as_listed(self.formula)
        self.names = [self.formula.names[j] for j in self._order]
        if not self.names:
            raise Kind.FORMULA.error(f"{self.title} has no terms.", "Write '1' for a constant.")
        return matrix[:, self._order]

    @property
    def factors(self) -> list[list[str]]:
        """The factors of each column. The constant has none."""
        if self.formula is None:
            return [[], *([name] for name in self.names[1:])]
        known = set(map(str, self.columns))
        return [
            [] if name == INTERCEPT else [name] if name in known else factors_of(name)
            for name in self.names
        ]

    def transform(self, frame: pd.DataFrame) -> Floats:
        """The same columns for other rows."""
        if self.formula is None:
            return np.column_stack([np.ones(len(frame)), self._mains.transform(frame)])
        return self.formula.transform(frame)[:, self._order]


def factors_of(name: str) -> list[str]:
    """A column's name, split at the colons outside brackets."""
    return re.split(r":(?![^(\[]*[)\]])", name)


def _as_listed(formula: Formula) -> list[int]:
    """The columns in the order of the text, where formulaic puts main effects first."""
    terms = listed_factors(formula.text)

    def place(name: str) -> int:
        factors = {re.sub(r"\[[^\[]*\]$", "", part) for part in factors_of(name)}
        return terms.index(factors) if factors in terms else len(terms)

    places = [-1 if name == INTERCEPT else place(name) for name in formula.names]
    return np.argsort(places, kind="stable").tolist()


@dataclass(frozen=True)
class BlipStage(FittedStage):
    """The fitted outcome F'b + B'psi_a, with coefficients for each set of options."""

    free: HistoryTerms
    blip: HistoryTerms
    #: By set of options: the coefficients of [1, F, B], and those of B by label.
    coefficients: dict[OptionSet, tuple[Floats, Floats]]
    #: The largest absolute value of each of the blip's columns.
    sizes: Floats
    estimates: Estimates
    #: For each estimate: the positions of its set of options, its label and its term.
    places: Ints

    def q_of(self, frame: pd.DataFrame, history: Ints) -> Floats:
        blip = self.blip.transform(frame)
        free = np.column_stack([np.ones(len(frame)), self.free.transform(frame), blip])
        q = np.zeros((len(frame), self.available.shape[1]))
        for option_set, (level, effects) in self.coefficients.items():
            rows = np.isin(history, option_set.branches)
            q[rows] = (free[rows] @ level)[:, None] + blip[rows] @ effects
        return np.where(self.available[history], q, np.nan)

    def std_errors(self, trial: Trial) -> Floats:
        """The standard error of each effect among `comparisons`."""
        rows, option, reference, _ = self.comparisons(trial)
        if not len(rows):
            return np.empty(0)
        set_position, label, term = self.places.T
        history = trial.stages[self.k].history[rows]
        within = [np.isin(history, each.branches) for each in self.coefficients]
        signs = (option[:, None] == label).astype(float) - (reference[:, None] == label)
        weights = self.blip.transform(self.features.frame(trial, rows))[:, term] * signs
        weights *= np.column_stack(within)[:, set_position]
        covariance = self.estimates.covariance.to_numpy()
        return np.sqrt(np.maximum(np.einsum("ij,ij->i", weights @ covariance, weights), 0))


@dataclass(frozen=True)
class BlipModel:
    """What a user states of one stage."""

    method: BlipMethod
    blip: str | None
    treatment_free: str | None
    #: Printed under the estimates.
    notes: Sequence[str]


def fit_blip(trial: Trial, k: int, sign: int, step: InductionStep, model: BlipModel) -> BlipStage:
    """Solve Z'(target - X theta) = 0 among those with a choice, for each set of options apart."""
    stage, arrays, rows = trial.design.stages[k], trial.stages[k], step.rows
    blip = HistoryTerms(trial.design, k, model.blip, "blip")
    free = HistoryTerms(trial.design, k, model.treatment_free, "treatment-free")
    features = StageFeatures(trial.design, k, columns={*blip.columns, *free.columns})
    features.fit_transform(trial, rows)
    frame, available = features.frame(trial, rows), available_options(trial, k, rows)
    b, f = blip.fit_transform(frame), free.fit_transform(frame)
    for terms, matrix in ((blip, b), (free, f)):
        if terms.formula is not None:
            least_squares(matrix, step.target[rows], names=terms.names, title=terms.title)
    f = np.column_stack([np.ones(len(rows)), f, b])
    offered = [option_set for option_set in option_sets(stage) if option_set.options]
    names: list[str] = []
    coefficients, estimates, influences, width = {}, [], [], 0
    places: list[tuple[int, int, int]] = []
    for option_set in offered:
        inside = np.isin(arrays.history[rows], option_set.branches)
        if not inside.any():
            continue
        options = [o for o in option_set.options if available[option_set.branches[0], o]]
        where = f":[{option_set.text}]" if len(offered) > 1 else ""
        marks = [f"{stage.treatment}[T.{label_text(structure.labels(stage)[o])}]" for o in options]
        effect_names = [
            (mark if term == INTERCEPT else f"{term}:{mark}") + where
            for mark in marks[1:]
            for term in blip.names
        ]
        given = arrays.treatment[rows[inside], None] == options[1:]
        keep = _estimable(f[inside], b[inside], given, blip, effect_names)
        theta, influence = _solve_estimating_equations(
            f[inside], b[inside], keep, options, rows[inside], arrays.treatment, step, model.method
        )
        effects = np.zeros((b.shape[1], available.shape[1]))
        effects[:, options[1:]] = theta[f.shape[1] :].reshape(-1, b.shape[1]).T
        coefficients[option_set] = theta[: f.shape[1]], effects
        kept = keep[f.shape[1] :]
        names += compress(effect_names, kept)
        cells = [(len(coefficients) - 1, o, j) for o in options[1:] for j in range(b.shape[1])]
        places += compress(cells, kept)
        estimates.append(theta[f.shape[1] :][kept])
        influences.append(np.zeros((len(rows), kept.sum())))
        influences[-1][inside] = influence[:, keep[: f.shape[1]].sum() :]
        width += keep.sum()
    if len(rows) > 1 and np.ptp(step.target[rows]) <= step.resolution:
        Kind.TOO_FEW.warn(
            f"{blip.title} rests on {len(rows)} people and finds the same outcome in all of them, "
            "so every option is tied."
        )
    cluster = None if trial.cluster is None else trial.cluster[rows]
    weights = None if trial.sample_weight is None else trial.sample_weight[rows]
    results = _blip_estimates(
        names, np.hstack(estimates), np.hstack(influences), cluster, weights, width, model
    )
    sizes, located = np.abs(b).max(axis=0), np.array(places, dtype=np.intp).reshape(-1, 3)
    largest = max(np.abs(level) @ np.abs(f).max(axis=0) for level, _ in coefficients.values())
    fitted = free, blip, coefficients, sizes, results, located
    return BlipStage(features, available, sign, *fitted, resolution=CANCELLATION * float(largest))


def _crossed(by: Floats | Mask, b: Floats) -> Floats:
    """Each column of `by` times each column of the blip's matrix `b`, row by row."""
    return (by[:, :, None] * b[:, None]).reshape(len(b), -1)


def _estimable(
    f: Floats, b: Floats, given: Mask, blip: HistoryTerms, effect_names: list[str]
) -> Mask:
    """The columns of X that these people determine. A stated blip may lose none by accident."""
    count, matrix = f.shape[1], np.hstack([f, _crossed(given, b)])
    # Tailoring terms give way first, and each option's own effect last.
    constant = np.tile([name == INTERCEPT for name in blip.names], given.shape[1])
    order = np.argsort(np.r_[0, np.full(count - 1, 2), np.where(constant, 1, 3)], kind="stable")
    keep = np.empty(len(order), dtype=bool)
    keep[order] = independent_columns(matrix[:, order])
    # A term that is constant among those with these options, as their response is, is no loss.
    lost = ~keep[count:] & np.tile(np.ptp(b, axis=0) > 0, given.shape[1])
    if len(b) > b.shape[1]:
        lost &= np.tile(independent_columns(b), given.shape[1])
    names, problems = [effect_names[j] for j in np.flatnonzero(lost)], []
    if names and blip.formula is not None:
        raise Kind.RANK.error(
            f"{blip.title} is not of full rank: the {len(b)} people who inform it do not determine "
            f"{listing(names)}.",
            "Leave out those terms, or fit a smaller model.",
        )
    if names:
        problems.append(f"leaves out {listing(names)}, which they do not determine")
    if len(b) <= keep.sum():
        problems.append("fits them exactly, so its rule is mostly noise")
    if problems:
        advice = "State smaller models (blip=, treatment_free=), or use AutoLearner."
        Kind.TOO_FEW.warn(
            f"{blip.title} rests on {len(b)} people and {', and '.join(problems)}.",
            ByFrontEnd(advice, command="Declare fewer covariates."),
        )
    return keep


def _solve_estimating_equations(
    f: Floats,
    b: Floats,
    keep: Mask,
    options: list[int],
    rows: Ints,
    treatment: Ints,
    step: InductionStep,
    method: BlipMethod,
) -> tuple[Floats, Floats]:
    """Solve the dWOLS or G-estimating equations for one set of options.

    `f` and `b` are the treatment-free and the blip's matrices. Returns all of theta, and each
    person's influence on the part that is kept.
    """
    assert step.balance is not None
    given, weights = treatment[rows, None] == options, step.balance.weights[rows]
    shares = step.balance.shares[rows][:, options]
    shares = shares / shares.sum(axis=1, keepdims=True)
    x = z = np.hstack([f, _crossed(given[:, 1:], b)])[:, keep]
    if method == "dwols":
        inverse = 1 / np.maximum(shares, TINY)
        weights = weights * inverse[given] / inverse.sum(axis=1)
    else:
        z = np.hstack([f, _crossed((given - shares)[:, 1:], b)])[:, keep]
    # Without its level, a constant target gives coefficients of exactly 0.
    level = np.median(step.target[rows])
    target = step.target[rows] - level
    # Orthonormal columns keep Z'X as well conditioned as the problem allows.
    fit = least_squares(x, target)
    x, z = fit.whiten(x), fit.whiten(z) * weights[:, None]
    inverse = np.linalg.pinv(z.T @ x)
    solution = inverse @ (z.T @ target)
    inverse = linalg.solve_triangular(fit.factor, inverse)
    theta = np.zeros(len(keep))
    theta[keep] = inverse @ (z.T @ target)
    theta[0] += level
    influence = z * (target - x @ solution)[:, None] @ inverse.T
    return theta, influence if len(rows) > keep.sum() else influence * np.nan


def _blip_estimates(
    names: list[str],
    estimate: Floats,
    influence: Floats,
    cluster: Ints | None,
    weights: Floats | None,
    width: int,
    model: BlipModel,
) -> Estimates:
    """The blip's coefficients with their sandwich covariance, by cluster if there are any."""
    # Under sample weights, Kish's effective size counts.
    size = len(influence) if weights is None else weights.sum() ** 2 / (weights @ weights)
    units, df = "people", size - width
    if cluster is not None:
        influence = pd.DataFrame(influence).groupby(cluster).sum(min_count=1).to_numpy()
        units, df = "clusters", min(df, len(influence) - 1)
    m, notes = len(influence), list(model.notes)
    centred = influence - influence.mean(axis=0)
    covariance = centred.T @ centred * (m / (m - 1) if m > 1 else np.nan)
    if m < _UNITS_PER_COLUMN * width:
        notes.append(f"With {m} {units} for {width} coefficients, the intervals are too narrow.")
    method = f"sandwich over {m} {units}"
    return build_estimates(names, estimate, covariance, method=method, df=max(df, 1), notes=notes)
