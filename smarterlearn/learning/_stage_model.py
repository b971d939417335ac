"""One fitted stage of any learner, and choosing by it."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from smarterlearn._compat import restore_state
from smarterlearn._messages import Kind, listing
from smarterlearn._models import BaselineFill, StageFeatures, option_sets
from smarterlearn._types import Column, Floats, Ints, Mask
from smarterlearn.learning._columns import Ranges, require_columns, warn_if_out_of_range
from smarterlearn.learning._realistic import RealisticOptions
from smarterlearn.trial import (
    SMARTDesign,
    Stage,
    TableOrPerson,
    Trial,
    as_frame,
    as_table,
    label_text,
    labels_of,
    read_trial,
    structure,
)

#: Fitted values that differ by less than this share of their size are tied. It is some
#: hundreds of times the precision of a double, which leaves room for rounding in a fit.
_ROUNDING = 1e-13
#: Where a covariate lies far from 0, large terms of a linear fit cancel. Its rounding error is then
#: up to this share of their sizes: some tens of times the precision of a double.
CANCELLATION = 1e-14

AnyFittedStage = TypeVar("AnyFittedStage", bound="FittedStage")


@dataclass(frozen=True)
class FittedStage:
    """A stage's fitted outcome under each option. A learner's own subclass supplies `q_of`.

    Choices, effects and regrets use only the differences within a row, so a model of effects adds
    them to its treatment-free part. That part matters only to dropouts, who pass back `best`.
    """

    features: StageFeatures
    #: Of shape (n_histories, n_labels): the options that are offered and that somebody was seen on.
    available: Mask
    sign: int
    #: The smallest difference between fitted outcomes that is more than rounding error.
    resolution: float = field(default=0.0, kw_only=True)
    #: By label, what the option's cost takes from the outcome; None without costs.
    charges: Floats | None = field(default=None, kw_only=True)
    #: The options that may be chosen, if not all that are available.
    realistic: RealisticOptions | None = field(default=None, kw_only=True)

    __setstate__ = restore_state

    @property
    def k(self) -> int:
        return self.features.k

    @property
    def stage(self) -> Stage:
        return self.features.stage

    @property
    def columns(self) -> tuple[Column, ...]:
        """The columns on which a choice depends."""
        if self.realistic is None:
            return self.features.columns
        return structure.history_columns(self.features.design, self.k)

    def decidable(self, trial: Trial) -> Ints:
        """The rows with a choice whose history is known. The baseline always counts as known."""
        return _decidable(trial, self.k, self.columns)

    def q_of(self, frame: pd.DataFrame, history: Ints) -> Floats:
        """Q-values of shape (n_rows, n_labels), NaN where an option is not available."""
        raise NotImplementedError

    def q(self, trial: Trial, rows: Ints) -> Floats:
        """`q_of` for some rows of a trial, net of the options' priced costs."""
        if len(rows) == 0:
            return np.empty((0, self.available.shape[1]))
        frame, history = self.features.frame(trial, rows), trial.stages[self.k].history[rows]
        with naming_blanks(self.features, trial, rows):
            q = self.q_of(frame, history)
        if (np.isfinite(q) != self.available[history]).any():
            self.features.require(trial, rows)
            raise Kind.MODEL.error(
                f"{self.features.title} predicts NaN or inf.", "Check its settings."
            )
        return self.net(q)

    def net(self, q: Floats) -> Floats:
        """Q-values less the options' priced costs."""
        return q if self.charges is None else q - self.charges

    def open_to(self, q: Floats, trial: Trial, rows: Ints) -> Floats:
        """The Q-values of these rows, with NaN for the options that are not realistic for them."""
        if self.realistic is None:
            return q
        return np.where(self.realistic.among(~np.isnan(q), trial, rows)[0], q, np.nan)

    def without_choice(self, trial: Trial, rows: Ints) -> Floats | None:
        """The fitted outcomes of these people who had no choice, if the model covers such."""
        return None

    def best(self, q: Floats) -> Floats:
        """Each row's best fitted outcome."""
        return (np.fmax if self.sign > 0 else np.fmin).reduce(q, axis=1)

    def regret(self, q: Floats) -> Floats:
        """How far each option falls short of the best; exactly 0 for those tied with it."""
        return self.sign * self.difference(self.best(q)[:, None], q)

    def difference(self, first: Floats, second: Floats) -> Floats:
        """One fitted outcome less another, or 0 where that is rounding error."""
        gap = first - second
        return np.where(np.abs(gap) <= self.resolution + _ROUNDING * np.abs(first), 0.0, gap)

    def pick(self, q: Floats, history: Ints) -> Ints:
        """The best option; among ties, the first listed for that history."""
        labels = structure.labels(self.stage)
        order = [
            [(*branch.labels, label).index(label) for label in labels]
            for branch in structure.branches(self.stage)
        ]
        return np.where(self.regret(q) == 0, np.array(order)[history], len(labels)).argmin(axis=1)

    def choose(self, trial: Trial, rows: Ints) -> Ints:
        """The recommended option of each of these rows."""
        q = self.open_to(self.q(trial, rows), trial, rows)
        return self.pick(q, trial.stages[self.k].history[rows])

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
    baseline: BaselineFill
    #: The columns on which its choices depend, and the range of each in the training data.
    reads: tuple[Column, ...]
    ranges: Ranges

    __setstate__ = restore_state

    @property
    def design(self) -> SMARTDesign:
        return self.features.design

    def __call__(self, history: pd.DataFrame) -> Any:
        trial = self._read(history)
        return self._labels(
            trial, history, np.flatnonzero(trial.stages[self.features.k].has_choice)
        )

    def recommend(self, table: pd.DataFrame) -> Any:
        """Labels for any table, missing for those whose history is not known yet."""
        trial, columns = self._read(table), {*self.features.columns, *self.reads}
        return self._labels(trial, table, _decidable(trial, self.features.k, columns))

    def _read(self, table: pd.DataFrame) -> Trial:
        return self.baseline.fill(read_trial(self.design, table, partial=True), table)

    def _labels(self, trial: Trial, table: pd.DataFrame, rows: Ints) -> Any:
        baseline = set(self.features.columns) & set(self.design.stages[0].covariates)
        require_columns(trial, self.features.k, {*self.reads, *baseline}, as_frame(table), rows)
        choice = np.full(trial.n, -1)
        if len(rows):
            warn_if_out_of_range(trial, self.ranges)
            choice[rows] = self.choose(trial, rows)
        return labels_of(choice, structure.labels(self.features.stage))

    def __repr__(self) -> str:
        return f"<learned rule on {listing(self.features.columns) or 'nothing'}>"


def _decidable(trial: Trial, k: int, columns: Iterable[Column]) -> Ints:
    return np.flatnonzero(trial.stages[k].has_choice & (trial.seen(k, columns) if k else True))


@contextmanager
def naming_blanks(features: StageFeatures, trial: Trial, rows: Ints) -> Iterator[None]:
    """Let a model try blanks. If it refuses them, say which column and rows they are in."""
    try:
        yield
    except ValueError:
        features.require(trial, rows)
        raise


def available_options(trial: Trial, k: int, rows: Ints) -> Mask:
    """`FittedStage.available` for a fit to these rows, with a warning of options not seen."""
    stage, arrays = trial.design.stages[k], trial.stages[k]
    shape = len(structure.branches(stage)), len(structure.labels(stage))
    cells = arrays.history[rows] * shape[1] + arrays.treatment[rows]
    counts = np.bincount(cells, minlength=shape[0] * shape[1]).reshape(shape)
    available = np.zeros(shape, dtype=bool)
    for option_set in option_sets(stage):
        seen = counts[list(option_set.branches)].sum(axis=0)
        observed = [option for option in option_set.options if seen[option]]
        # Where nobody at all was seen, the rule must still say something.
        available[np.ix_(option_set.branches, observed or option_set.options[:1])] = True
        missing = [structure.labels(stage)[o] for o in option_set.options if o not in observed]
        if missing:
            where = f" when {option_set.text}" if option_set.text else ""
            outcome = "never recommends it" if observed else "just takes the first option listed"
            Kind.TOO_FEW.warn(
                f"Nobody with a known outcome had {stage.treatment!r} = {listing(missing)}{where}, "
                f"so the learned rule {outcome} there.",
                column=stage.treatment,
            )
    return available


def read_histories(
    design: SMARTDesign, models: Mapping[int, FittedStage], baseline: BaselineFill, X: TableOrPerson
) -> Trial:
    """A table or one person, read for prediction by these models."""
    table = as_table(X)
    trial = baseline.fill(read_trial(design, table, partial=True), table)
    for k, model in models.items():
        require_columns(trial, k, model.columns, table, model.decidable(trial))
    return trial


def model_of(
    design: SMARTDesign, models: Mapping[int, AnyFittedStage], stage: Column
) -> AnyFittedStage:
    """The model of the stage that is named by its treatment column."""
    k = structure.position(design, stage)
    if k not in models:
        raise Kind.ARGUMENT.error(f"Nobody is randomized at {stage!r}, so it has no model or rule.")
    return models[k]
