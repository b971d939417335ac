"""The steps at which people can leave or be treated, each with its default models."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from smarterlearn._doubly_robust._history import HistoryScaler, crossed, no_choice_terms, weights_of
from smarterlearn._doubly_robust._selection import SelectedRegression, logit_shares
from smarterlearn._models import option_sets
from smarterlearn._types import Column, Floats, Ints, Mask
from smarterlearn.trial import Trial, structure


@dataclass(frozen=True)
class Step:
    """A stage's decision, or the assessment before it if some left once their response was known.

    Masks are over everyone in the trial. Matrices have a row for each person in `rows`.
    """

    trial: Trial
    train: Mask
    k: int
    decides: bool
    #: The history that is known here.
    columns: tuple[Column, ...]
    #: Whose history is known, who got beyond the decision, and whose next history or outcome is.
    reached: Mask
    passed: Mask
    stayed: Mask

    @cached_property
    def rows(self) -> Ints:
        return np.flatnonzero(self.reached)

    @cached_property
    def present(self) -> Mask:
        """Who came here as a participant. Of the others, only the history was recorded."""
        return self.reached & (self.trial.entry < self.k + self.decides)

    @cached_property
    def informs(self) -> Mask:
        """Who has a target here."""
        return self.present & self.stayed

    @cached_property
    def option(self) -> Ints:
        """Everyone's treatment; -1, the last column of a table, for none."""
        treatment = self.trial.stages[self.k].treatment
        return treatment if self.decides else np.full(self.trial.n, -1)

    @property
    def width(self) -> int:
        """The columns of a table: one for each label, and a last one for no treatment."""
        return 1 + self.decides * len(structure.labels(self.trial.design.stages[self.k]))

    @cached_property
    def _history(self) -> tuple[Floats, Floats, Floats]:
        """The indicators of the histories, after an intercept; z; and the further terms."""
        trial, known = self.trial, self.rows[self.train[self.rows]]
        scaler = HistoryScaler.of(trial, self.columns, known if len(known) else self.rows)
        z, group = scaler.transform(trial, self.rows), trial.stages[self.k].history[self.rows]
        if trial.reasons is not None:
            group = group + trial.stopped(self.k)[self.rows] * trial.reasons.codes[self.rows]
        others = group[:, None] == np.unique(group[self.train[self.rows]])[1:]
        z = np.hstack([z, no_choice_terms(trial, self.columns, self.rows, z)])
        return np.column_stack([np.ones(len(z)), others]), z, scaler.further_terms(z)

    @cached_property
    def _indicators(self) -> Floats:
        """Of shape (n_histories + 1, width, n_indicators): the options' indicators, centred."""
        stage, arrays = self.trial.design.stages[self.k], self.trial.stages[self.k]
        shape = len(structure.branches(stage)) + 1, self.width
        tables = [np.empty((*shape, 0))]
        for option_set in option_sets(stage) if self.decides else ():
            options = option_set.options
            rows = self.train & self.passed & np.isin(arrays.history, option_set.branches)
            for option in (options[1:] if len(options) == 2 else options) if rows.any() else ():
                centred = (np.array(options) == option) - np.mean(self.option[rows] == option)
                tables.append(np.zeros((*shape, 1)))
                tables[-1][np.ix_(option_set.branches, options)] = centred[:, None]
        return np.concatenate(tables, axis=2)

    @cached_property
    def _treated_terms(self) -> tuple[Floats, int, int]:
        """All terms at the treatment received, and the numbers of base columns and linear terms."""
        base, z, further = self._history
        history = self.trial.stages[self.k].history[self.rows]
        by = self._indicators[history, self.option[self.rows]]
        matrix = np.hstack([base, by, z, crossed(by, z), further])
        return matrix, base.shape[1] + by.shape[1], (1 + by.shape[1]) * z.shape[1]

    @cached_property
    def _regression(self) -> SelectedRegression:
        matrix, base, linear = self._treated_terms
        fitted = self.informs & self.train
        weights = weights_of(self.trial)[fitted]
        return SelectedRegression(matrix[fitted[self.rows]], base, linear, weights)

    def outcomes(self, target: Floats) -> Floats:
        """The default model's predictions of a target, of shape (n_people, width)."""
        table, known = np.zeros((self.trial.n, self.width)), target[self.informs & self.train]
        if len(known) and np.ptp(known) > 0:
            coefficients = self._regression.least_squares(known)
            (matrix, base, linear), z = self._treated_terms, self._history[1]
            by = self._indicators[self.trial.stages[self.k].history[self.rows]]
            count, width = by.shape[2], z.shape[1]
            slopes = coefficients[base + width : base + linear].reshape(count, width)
            effects = coefficients[base - count : base] + z @ slopes.T
            gains = np.einsum("iaj,ij->ia", by, effects)
            received = gains[np.arange(len(gains)), self.option[self.rows]]
            table[self.rows] = (matrix @ coefficients - received)[:, None] + gains
        elif not len(known):
            known = target[self.informs] if self.informs.any() else self.trial.y
            known = np.nanmean(known, keepdims=True)
        return np.clip(table, known.min(), known.max())

    def chance(
        self, event: Mask, among: Mask, *, treated: bool = False, weights: Floats | None = None
    ) -> Floats:
        """Everyone's probability of an event, by a logit on the training rows `among` some.

        With `treated` it may depend on this step's treatment. Without such rows it is 1.
        """
        fitted, chance = among & self.train, np.ones(self.trial.n)
        if event[fitted].all() or not event[fitted].any():
            return chance * event[fitted].all()
        if treated:
            matrix, base, linear = self._treated_terms
        else:
            matrix = np.hstack(self._history)
            base, linear = self._history[0].shape[1], self._history[1].shape[1]
        weights = weights_of(self.trial) if weights is None else weights
        regression = SelectedRegression(matrix[fitted[self.rows]], base, linear, weights[fitted])
        chance[self.rows] = logit_shares(matrix, regression.logit(1 * event[fitted]))[:, 1]
        return chance

    def retention(self, among: Mask) -> Floats:
        """Everyone's probability of passing and staying, were they one of the people `among`."""
        has_choice = self.trial.stages[self.k].has_choice
        event = self.passed if self.decides else self.stayed
        chance = np.where(has_choice, self.chance(event, among & has_choice), 1.0)
        if self.decides:
            chance *= self.chance(self.stayed, among & self.passed, treated=True)
        return chance


def steps_of(trial: Trial, train: Mask) -> list[Step]:
    """The steps of a trial under its declared design, in time order."""
    design, stayed, steps = trial.design, ~np.isnan(trial.y), []
    for k in reversed(range(len(trial.stages))):
        stage, arrays, seen = design.stages[k], trial.stages[k], trial.seen(k)
        columns = structure.history_columns(design, k)
        steps.append(Step(trial, train, k, True, columns, seen, arrays.passed, stayed))
        stayed, assessed = seen, arrays.history >= 0
        if k and (assessed & ~seen).any():
            before = *structure.history_columns(design, k - 1), design.stages[k - 1].treatment
            known = tuple(dict.fromkeys([*before, *structure.tailoring(stage)]))
            if len(known) > len(before) or trial.stopped(k).any():
                steps.append(Step(trial, train, k, False, known, assessed, assessed, seen))
                stayed = assessed
    return steps[::-1]
