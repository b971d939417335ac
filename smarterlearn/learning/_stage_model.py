"""The Q-function of one stage: fitting it, and choosing by it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from smarterlearn._messages import InputError, listing, warn
from smarterlearn._models import StageFeatures, independent_columns, least_squares, menus
from smarterlearn._types import Floats, Ints, Mask
from smarterlearn.learning._regressors import Learner, Linear, Regressor
from smarterlearn.learning._settings import LearnerSettings
from smarterlearn.trial import (
    SMARTDesign,
    Stage,
    Trial,
    label_text,
    labels_of,
    read_trial,
    structure,
)

#: Fitted values that differ by less than this share of their size are tied.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class StageModel:
    """A fitted Q-function. It holds no participant's data beyond what `regressor` keeps."""

    features: StageFeatures
    regressor: Regressor
    #: Histories by labels: the options that the design offers and that somebody was seen on.
    available: Mask
    sign: int

    @property
    def k(self) -> int:
        return self.features.k

    @property
    def stage(self) -> Stage:
        return self.features.stage

    def decidable(self, trial: Trial) -> Ints:
        """The rows with a choice whose history is known. The baseline always counts as known."""
        has_choice = trial.stages[self.k].has_choice
        known = trial.seen(self.k, self.features.columns) if self.k else True
        return np.flatnonzero(has_choice & known)

    def matrices(self, frame: pd.DataFrame, history: Ints) -> Iterator[tuple[int, Floats]]:
        """Each available option, with the model matrix were everyone given it."""
        options = np.flatnonzero(self.available.any(axis=0)).tolist()
        given = [np.full(len(history), option) for option in options]
        return zip(options, self.features.matrices(frame, history, given), strict=True)

    def equal_shares(self, frame: pd.DataFrame, history: Ints) -> Iterator[tuple[Floats, Floats]]:
        """Each of `matrices`, after its weight in a plain mean over the options of each row."""
        shares = self.available[history] / self.available[history].sum(axis=1, keepdims=True)
        return ((shares[:, [option]], m) for option, m in self.matrices(frame, history))

    def q_of(self, frame: pd.DataFrame, history: Ints) -> Floats:
        """Rows by labels: the fitted outcomes, NaN where an option is not available."""
        q = np.full((len(history), self.available.shape[1]), np.nan, order="F")
        for option, matrix in self.matrices(frame, history):
            fitted = self.regressor.predict(matrix, frame)
            q[:, option] = np.where(self.available[:, option][history], fitted, np.nan)
        return q

    def q(self, trial: Trial, rows: Ints) -> Floats:
        """`q_of` for some rows of a trial."""
        if len(rows) == 0:
            return np.empty((0, self.available.shape[1]))
        frame, history = self.features.frame(trial, rows), trial.stages[self.k].history[rows]
        q = _naming_blanks(lambda: self.q_of(frame, history), self.features, trial, rows)
        if (np.isfinite(q) != self.available[history]).any():
            self.features.require(trial, rows)
            raise InputError(f"{self.features.user} predicts NaN or inf. Check its settings.")
        return q

    def best(self, q: Floats) -> Floats:
        """Each row's best fitted outcome."""
        return (np.fmax if self.sign > 0 else np.fmin).reduce(q, axis=1)

    def regret(self, q: Floats) -> Floats:
        """How far each option falls short of the best."""
        return self.sign * (self.best(q)[:, None] - q)

    def pick(self, q: Floats, history: Ints) -> Ints:
        """The best option; among ties, the first listed for that history."""
        labels = structure.labels(self.stage)
        order = [
            [(*branch.labels, label).index(label) for label in labels]
            for branch in structure.branches(self.stage)
        ]
        tied = self.regret(q) <= _ROUNDING * np.abs(self.best(q))[:, None]
        return np.where(tied, np.array(order)[history], len(labels)).argmin(axis=1)

    def choose(self, trial: Trial, rows: Ints) -> Ints:
        """The recommended option of each of these rows."""
        return self.pick(self.q(trial, rows), trial.stages[self.k].history[rows])

    def comparisons(self, trial: Trial) -> tuple[Ints, Ints, Ints, pd.MultiIndex]:
        """Each row's options against its first: the row, the option, the first, and an index."""
        rows = self.decidable(trial)
        history, labels = trial.stages[self.k].history[rows], structure.labels(self.stage)
        first = np.zeros(len(self.available), dtype=np.intp)
        for b, branch in enumerate(structure.branches(self.stage)):
            listed = [labels.index(label) for label in branch.labels if branch.randomized]
            first[b] = next((option for option in listed if self.available[b, option]), 0)
        others = self.available & (np.arange(len(labels)) != first[:, None])
        at, option = np.nonzero(others[history])
        reference = first[history[at]]
        names = np.array([[f"{label_text(a)} - {label_text(b)}" for b in labels] for a in labels])
        levels = [trial.index.to_flat_index()[rows[at]], names[option, reference]]
        index = pd.MultiIndex.from_arrays(levels, names=[trial.index.name, "contrast"])
        return rows[at], option, reference, index


@dataclass(frozen=True, repr=False, eq=False)
class LearnedRule:
    """A stage's rule, as a function from a table of histories to labels."""

    features: StageFeatures
    choose: Callable[[Trial, Ints], Ints]
    #: The fingerprint of the training data.
    learned_from: int

    def __call__(self, history: pd.DataFrame) -> Any:
        trial = read_trial(self.features.design, history, partial=True)
        rows = np.flatnonzero(trial.stages[self.features.k].has_choice)
        choice = np.full(trial.n, -1)
        choice[rows] = self.choose(trial, rows)
        return labels_of(choice, structure.labels(self.features.stage))

    def __repr__(self) -> str:
        return f"<learned rule on {listing(self.features.columns) or 'nothing'}>"


def _naming_blanks(
    work: Callable[[], Any], features: StageFeatures, trial: Trial, rows: Ints
) -> Any:
    """Let a model try blanks. If it refuses them, say which column and rows they are in."""
    try:
        return work()
    except ValueError:
        features.require(trial, rows)
        raise


def fit_stage(
    trial: Trial,
    k: int,
    settings: LearnerSettings,
    rows: Ints,
    target: Floats,
    weights: Floats | None,
) -> StageModel:
    """Regress `target` on the history and treatment of `rows`."""
    stage, estimator, formula = trial.design.stages[k], settings.estimators[k], settings.formulas[k]
    user = f"The {'model' if formula is None else 'formula'} for {stage.treatment!r}"
    own = estimator is None
    features = StageFeatures(trial.design, k, formula, user=user, prune=own, blanks=not own)
    if not features.uses_treatment:
        raise InputError(
            f"{user}, {formula!r}, does not mention {stage.treatment!r}, so it cannot compare the "
            f"options. Add the treatment and its interactions: '({formula}) * {stage.treatment}'."
        )
    if len(rows) == 0:
        later = "an outcome" if k == len(trial.stages) - 1 else "a known history at the next stage"
        raise InputError(
            f"Nobody who was randomized at {stage.treatment!r} has {later}, so that stage's rule "
            "cannot be learned. Check the outcome, and the design's histories and enrichment."
        )
    matrix = features.fit_transform(trial, rows)
    regressor: Regressor
    if own:
        fit = least_squares(matrix, target, weights, names=features.names, user=user)
        regressor = Linear(features.names, fit.coefficients)
    else:
        learner, frame = Learner(estimator, features.names, user), features.frame(trial, rows)
        regressor = _naming_blanks(
            lambda: learner.fit(matrix, frame, target, weights), features, trial, rows
        )
    model = StageModel(features, regressor, _available(trial, k, rows), settings.sign)
    _warn_if_thin(model, len(rows), target)
    if settings.doubly_robust and formula is not None:
        _require_main_effects(model, trial, rows, matrix)
    return model


def _available(trial: Trial, k: int, rows: Ints) -> Mask:
    stage, arrays = trial.design.stages[k], trial.stages[k]
    shape = len(structure.branches(stage)), len(structure.labels(stage))
    cells = arrays.history[rows] * shape[1] + arrays.treatment[rows]
    counts = np.bincount(cells, minlength=shape[0] * shape[1]).reshape(shape)
    available = np.zeros(shape, dtype=bool)
    for menu in menus(stage):
        seen = counts[list(menu.branches)].sum(axis=0)
        tried = [option for option in menu.options if seen[option]]
        # Where nobody at all was seen, the rule must still say something.
        available[np.ix_(menu.branches, tried or menu.options[:1])] = True
        if missing := [structure.labels(stage)[o] for o in menu.options if o not in tried]:
            where = f" when {menu.text}" if menu.text else ""
            outcome = "never recommends it" if tried else "just takes the first option listed"
            warn(
                f"Nobody with a known outcome had {stage.treatment!r} = {listing(missing)}{where}, "
                f"so the learned rule {outcome} there."
            )
    return available


def _warn_if_thin(model: StageModel, count: int, target: Floats) -> None:
    features, problems = model.features, []
    if features.left_out:
        problems.append(f"leaves out {listing(features.left_out)}, which they do not determine")
    if isinstance(model.regressor, Linear) and count <= len(features.names):
        problems.append("fits them exactly, so its rule is mostly noise")
    if count > 1 and np.ptp(target) == 0:
        problems.append("finds the same outcome in all of them, so every option is tied")
    if problems:
        warn(
            f"{features.user} rests on {count} people and {', and '.join(problems)}. Consider a "
            "smaller model (formulas=) or a penalized one (estimator=)."
        )


def _require_main_effects(model: StageModel, trial: Trial, rows: Ints, matrix: Floats) -> None:
    """Weighting protects an interaction only if its main effect is in the model too."""
    frame, history = model.features.frame(trial, rows), trial.stages[model.k].history[rows]
    mean = np.sum([m * share for share, m in model.equal_shares(frame, history)], axis=0)
    if (new := independent_columns(np.hstack([matrix, mean]))[matrix.shape[1] :]).any():
        terms = [model.features.names[j] for j in np.flatnonzero(new)]
        raise InputError(
            f"With doubly_robust=True, every interaction needs its main effect. "
            f"{model.features.user} lacks that of {listing(terms)}: write * in place of the colon."
        )


def model_of(design: SMARTDesign, models: Mapping[int, StageModel], stage: Any) -> StageModel:
    """The model of the stage that is named by its treatment column."""
    if (k := structure.position(design, stage)) not in models:
        raise InputError(f"Nobody is randomized at {stage!r}, so it has no model or rule.")
    return models[k]
