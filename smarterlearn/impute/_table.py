"""A trial as one matrix of people by variables, and the way back."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from smarterlearn._compat import restore_state
from smarterlearn._types import Column, Floats, Ints, Label, Mask
from smarterlearn.impute._variables import Variable, raw_values
from smarterlearn.trial import (
    SMARTDesign,
    StageArrays,
    Trial,
    Values,
    match_labels,
    probability_table,
    structure,
)


@dataclass(frozen=True)
class VariableLayout:
    """The variables of a trial and of all its resamples.

    In the matrix a blank is NaN, a history is the position of its branch, a treatment the position
    of its label (-1 without a choice), and a category the position of its level.
    """

    design: SMARTDesign
    variables: tuple[Variable, ...]
    #: By stage: the covariate that says when each person moved to it.
    transitions: Mapping[int, Column]
    #: By visit: the column of each person's own time, where there is one.
    own_times: Mapping[int, Column]
    #: The levels of an ordinal outcome, whose positions the visits hold.
    levels: tuple[Label, ...] | None = None

    __setstate__ = restore_state

    def positions(self, role: str) -> list[int]:
        return [j for j, variable in enumerate(self.variables) if variable.role == role]

    @cached_property
    def histories(self) -> list[int]:
        return self.positions("history")

    @cached_property
    def treatments(self) -> list[int]:
        return self.positions("treatment")

    @cached_property
    def visits(self) -> list[int]:
        return self.positions("visit")

    @cached_property
    def covariates(self) -> list[int]:
        return self.positions("covariate")

    @cached_property
    def predictors(self) -> list[int]:
        """The covariates, then the auxiliary columns."""
        return [*self.covariates, *self.positions("auxiliary")]

    def without_auxiliary(self, trial: Trial) -> Trial:
        """The trial as the estimator knows it."""
        hidden = {self.variables[j].columns[0] for j in self.positions("auxiliary")}
        if not hidden:
            return trial
        return replace(trial, columns={k: v for k, v in trial.columns.items() if k not in hidden})

    @cached_property
    def clocks(self) -> dict[int, int]:
        """By stage: the position of its transition time."""
        return {k: self._holder(column) for k, column in self.transitions.items()}

    def _holder(self, column: Column) -> int:
        return next(j for j, variable in enumerate(self.variables) if column in variable.columns)

    @cached_property
    def news(self) -> list[Ints]:
        """By stage and branch: a code for the values of the tailoring columns that are new."""
        codes = []
        for stage, j in zip(self.design.stages, self.histories, strict=True):
            places = [structure.tailoring(stage).index(c) for c in self.variables[j].columns]
            values = [tuple(b.history[p] for p in places) for b in structure.branches(stage)]
            distinct = list(dict.fromkeys(values))
            codes.append(np.array([distinct.index(value) for value in values]))
        return codes

    @cached_property
    def _constraints(self) -> list[list[tuple[int, Mask]]]:
        """By stage: earlier variables, each with the branches that its codes leave open.

        The last row of a table serves the code -1, which rules nothing out.
        """
        constraints = []
        for stage, own in zip(self.design.stages, self.histories, strict=True):
            tables = []
            for place, column in enumerate(structure.tailoring(stage)):
                if column in self.variables[own].columns:
                    continue
                wanted = [branch.history[place] for branch in structure.branches(stage)]
                for j, facts in self._facts(column, wanted):
                    rows = [[f is ... or f == value for value in wanted] for f in [*facts, ...]]
                    tables.append((j, np.array(rows)))
            constraints.append(tables)
        return constraints

    def _facts(self, column: Column, wanted: list[Any]) -> list[tuple[int, list[object]]]:
        """What each code of earlier variables says that a column holds; `...` for nothing."""
        j = self._holder(column)
        variable = self.variables[j]
        if variable.role in ("covariate", "visit"):
            if variable.levels is None:
                return []
            codes = match_labels(pd.Series(variable.levels), wanted)
            return [(j, [wanted[code] if code >= 0 else ... for code in codes])]
        stage = self.design.stages[variable.stage]
        branches = structure.branches(stage)
        if variable.role == "history":
            place = structure.tailoring(stage).index(column)
            return [(j, [b.history[place] for b in branches])]
        fixed: list[Any] = [... if b.randomized else next(iter(b.labels), None) for b in branches]
        return [(j, list(structure.labels(stage))), (self.histories[variable.stage], fixed)]

    def open_branches(self, k: int, values: Floats) -> Mask:
        """People by branches of stage `k`: the histories that agree with what came before."""
        possible = np.ones((len(values), len(self.news[k])), dtype=bool)
        for j, table in self._constraints[k]:
            possible &= table[codes_of(values[:, j])]
        return possible

    def exists(self, j: int, values: Floats) -> Mask:
        """For whom a variable has a value, as far as their history tells."""
        variable = self.variables[j]
        if variable.exists is None:
            return np.ones(len(values), dtype=bool)
        history = codes_of(values[:, self.histories[variable.stage]])
        return np.append(variable.exists, True)[history]

    def encode(self, trial: Trial) -> Floats:
        values = np.empty((trial.n, len(self.variables)), order="F")
        for j, variable in enumerate(self.variables):
            if variable.role == "history":
                column = _blank_below_zero(trial.stages[variable.stage].history)
            elif variable.role == "treatment":
                arrays = trial.stages[variable.stage]
                column = np.where(arrays.passed, arrays.treatment, np.nan)
            elif variable.levels is None:
                column = raw_values(trial, variable)
            else:
                column = _blank_or_level(raw_values(trial, variable), variable.levels)
            values[:, j] = np.where(self.exists(j, values), column, np.nan)
        return values

    def decode(self, trial: Trial, values: Floats) -> Trial:
        """The trial with its blanks filled from a completed matrix."""
        outcomes, columns = trial.outcomes.copy(), dict(trial.columns)
        for j in [*self.visits, *self.predictors]:
            variable, raw = self.variables[j], raw_values(trial, self.variables[j])
            filled = values[:, j]
            if isinstance(raw, pd.Categorical):
                codes = np.where(raw.codes < 0, codes_of(filled), raw.codes)
                filled = pd.Categorical.from_codes(codes, dtype=raw.dtype)
            else:
                if variable.levels is not None:
                    filled = np.append(variable.levels, np.nan)[codes_of(filled)]
                filled = np.where(np.isnan(raw), filled, raw)
            names = variable.columns
            if variable.role == "visit":
                # Its first name is the outcome's, and the others are covariates that repeat it.
                outcomes[:, variable.visit], names = filled, names[1:]
            for name in names:
                columns[name] = filled
        stages = tuple(self._stage(trial, k, values) for k in range(len(trial.stages)))
        return replace(trial, stages=stages, columns=columns, outcomes=outcomes)

    def _stage(self, trial: Trial, k: int, values: Floats) -> StageArrays:
        stage, before = self.design.stages[k], trial.stages[k]
        if before.passed.all():
            return before
        history, treatment = (codes_of(values[:, j[k]]) for j in (self.histories, self.treatments))
        drawn = (treatment >= 0) & (before.treatment < 0)
        chance = probability_table(stage)[history, treatment]
        if trial.cluster is not None:
            chance = from_mates(
                trial.cluster, history, before.probability, before.randomized, chance
            )
        probability = np.where(drawn, chance, before.probability)
        has_choice = np.array([branch.randomized for branch in structure.branches(stage)])[history]
        return StageArrays(history, has_choice, treatment, before.randomized | drawn, probability)


def codes_of(column: Floats) -> Ints:
    """Whole numbers, with -1 for a blank."""
    return np.fmax(column, -1).astype(np.intp)


def _blank_below_zero(codes: Ints) -> Floats:
    return np.where(codes < 0, np.nan, codes)


def _blank_or_level(raw: Values, levels: pd.Index) -> Floats:
    """Each value's position among the levels of a categorical variable."""
    if isinstance(raw, pd.Categorical):
        return _blank_below_zero(raw.codes)
    return np.where(np.isnan(raw), np.nan, levels.to_numpy().searchsorted(raw))


def from_mates(cluster: Ints, history: Ints, values: Floats, known: Mask, other: Floats) -> Floats:
    """For everyone, the known value of someone with their cluster and history, else `other`."""
    group = cluster * (history.max() + 1) + history
    found = np.full(group.max() + 1, np.nan)
    found[group[known]] = values[known]
    return np.where(np.isnan(found[group]), other, found[group])
