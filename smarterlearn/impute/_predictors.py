"""The predictors of each imputation model, and how strongly each is shrunk.

Penalties count observations: one of 10 halves a slope that rests on 10 people, and fades as the
trial grows. The terms that regime comparisons rest on are left almost free, so that imputation
does not pull the regimes together. The many others are held in enough for 60 people and 17 visits.
The figures themselves are conventions: larger ones trade bias for stability in small trials.
"""

from typing import Any

import numpy as np
import pandas as pd

from smarterlearn._models import dummies, encode_labels
from smarterlearn._types import Column, Floats, Ints, Mask
from smarterlearn.impute._table import VariableLayout, codes_of
from smarterlearn.impute._variables import raw_values
from smarterlearn.trial import Trial, structure

#: A mean for each treatment path, and the slope on the nearest visit.
_FREE = 0.1
#: The mean of the further visits, and summaries like it.
_LOOSE = 0.5
#: Times the number of such terms: covariates; further visits one by one, and interactions.
_PER_COVARIATE = 0.5
_PER_DETAIL = 5.0

Block = tuple[Floats, float]


class Predictors:
    """Standardized columns that follow the values as they are drawn."""

    def __init__(self, layout: VariableLayout, trial: Trial, values: Floats) -> None:
        self.layout, self.trial, self.values = layout, trial, values
        self._moments: dict[int, tuple[Floats, float]] = {}
        self._coded: dict[int, Floats] = {}
        self._paths: dict[int, list[Ints]] = {}

    def changed(self, j: int) -> None:
        """Forget what was derived from a variable."""
        self._coded.pop(j, None)
        if self.layout.variables[j].role in ("history", "treatment"):
            self._paths.clear()

    def coded(self, j: int) -> Floats:
        """A visit or covariate as columns of mean 0, which is also their value at a blank."""
        if j not in self._coded:
            variable, column = self.layout.variables[j], self.values[:, j]
            given = ~np.isnan(column)[:, None]
            if variable.levels is not None:
                count = len(variable.levels)
                columns = 2.0 * dummies(column, count, first=int(count == 2))
            elif variable.exposure:
                # A normal model can draw an exposure of 0 or less.
                columns = np.log(np.maximum(column, column[column > 0].min()))[:, None]
            else:
                columns = (np.log1p(column) if variable.model == "count" else column)[:, None]
            if j not in self._moments:
                seen = columns[given[:, 0]] if given.any() else np.zeros((1, columns.shape[1]))
                varies = variable.levels is None and seen.max() > seen.min()
                self._moments[j] = seen.mean(axis=0), float(seen.std()) if varies else 1.0
            centre, spread = self._moments[j]
            self._coded[j] = np.where(given, (columns - centre) / spread, 0.0)
        return self._coded[j]

    def paths(self, end: int) -> list[Ints]:
        """Ever finer groups of people, by the histories and treatments before variable `end`."""
        steps = sorted(j for j in (*self.layout.histories, *self.layout.treatments) if j < end)
        if len(steps) not in self._paths:
            groups = [np.zeros(self.trial.n, dtype=np.intp)]
            for j in steps:
                groups = _refined(groups, codes_of(self.values[:, j]) + 1)
            self._paths[len(steps)] = groups
        return self._paths[len(steps)]

    def build(self, j: int, horizon: int, both_ways: bool = False) -> tuple[Floats, Floats]:
        """Everyone's predictors of variable `j`, and their penalties.

        They are the variables before it and the visits up to position `horizon`, or with
        `both_ways` all other variables.
        """
        layout, variable = self.layout, self.layout.variables[j]
        end = len(layout.variables) if both_ways else j
        groups = paths = self.paths(end)
        if variable.role == "visit":
            for k, clock in layout.clocks.items():
                if k < variable.stage:
                    groups = _refined(groups, self.values[:, clock] < variable.time)
        blocks = [(_indicators(group), _FREE) for group in groups]

        sides = [[v for v in reversed(layout.visits) if v < j]]
        sides.append([v for v in layout.visits if j < v <= horizon])
        if not both_ways:
            sides = [sides[1][::-1] + sides[0]]
        slopes = [_indicators(paths[i]) for i in {1, len(paths) - 1} if 0 < i < len(paths)]
        for side in filter(None, sides):
            blocks += self._visits(side, slopes)
        covariates = [self.coded(c) for c in layout.predictors if c < end and c != j]
        if covariates:
            blocks += self._covariates(np.hstack(covariates), len(covariates), end)
        if variable.visit in layout.own_times:
            delay = np.nan_to_num(
                self.trial.columns[layout.own_times[variable.visit]] - variable.time
            )
            blocks.append((delay[:, None] / (np.abs(delay).max() or 1.0), _FREE))
        penalty = np.repeat([b[1] for b in blocks], [b[0].shape[1] for b in blocks])
        return np.concatenate([b[0] for b in blocks], axis=1), penalty

    def named(self, j: int, both_ways: bool) -> pd.DataFrame:
        """The columns before variable `j`, or all others, for a model that selects by name.

        Numbers keep their units. A blank takes the mean, or the first level.
        """
        columns: dict[Column, Any] = {}
        target = self.layout.variables[j]
        for i, variable in enumerate(self.layout.variables):
            # A stage's covariates are measured together, whatever order the design lists.
            together = (variable.role, variable.stage) == ("covariate", target.stage)
            if i == j or (
                i > j and not both_ways and not (together and target.role == "covariate")
            ):
                continue
            values, codes = self.values[:, i], codes_of(self.values[:, i])
            stage = self.layout.design.stages[min(variable.stage, len(self.trial.stages) - 1)]
            for name in variable.columns:
                if variable.role == "treatment":
                    columns[name] = encode_labels(codes, structure.labels(stage))
                elif variable.role == "history":
                    place = structure.tailoring(stage).index(name)
                    held = [branch.history[place] for branch in structure.branches(stage)]
                    labels = tuple(dict.fromkeys(held))
                    own = np.array([*map(labels.index, held), -1])[codes]
                    columns[name] = encode_labels(own, labels)
                elif variable.levels is None:
                    blank = np.isnan(values)
                    mean = 0 if blank.all() else values[~blank].mean()
                    columns[name] = np.where(blank, mean, values)
                else:
                    levels = pd.Categorical.from_codes(np.maximum(codes, 0), variable.levels)
                    is_text = isinstance(raw_values(self.trial, variable), pd.Categorical)
                    columns[name] = levels if is_text else np.asarray(levels, dtype=float)
        return pd.DataFrame(columns, index=pd.RangeIndex(self.trial.n))

    def _visits(self, visits: list[int], slopes: list[Floats]) -> list[Block]:
        """The terms of some visits, the nearest first. Its slope may differ by path."""
        nearest, *further = map(self.coded, visits)
        blocks = [(nearest, _FREE)]
        blocks += [(_products(nearest, groups), 2 * _PER_DETAIL) for groups in slopes]
        if len(further) > 1:
            each = np.hstack(further)
            blocks += [(each.mean(axis=1, keepdims=True), _LOOSE), (further[0], _PER_DETAIL)]
            blocks.append((each, _PER_DETAIL * len(further)))
        elif further:
            blocks.append((further[0], _LOOSE))
        cluster = self.trial.cluster
        if cluster is not None:
            means = np.bincount(cluster, nearest[:, 0])[cluster] / np.bincount(cluster)[cluster]
            blocks.append((means[:, None], _LOOSE))
        return blocks

    def _covariates(self, columns: Floats, count: int, end: int) -> list[Block]:
        """Covariates, and their interactions with each treatment so far."""
        blocks = [(columns, _PER_COVARIATE * count)]
        for stage, j in zip(self.layout.design.stages, self.layout.treatments, strict=True):
            if j < end and structure.labels(stage):
                arms = dummies(self.values[:, j], len(structure.labels(stage)), first=0)
                blocks.append((_products(columns, arms), _PER_DETAIL * count))
        return blocks


def _refined(groups: list[Ints], codes: Ints | Mask) -> list[Ints]:
    """The groups, and their split by `codes` if that splits any."""
    cells = groups[-1] * (codes.max() + 1) + codes
    numbers = np.cumsum(np.bincount(cells) > 0) - 1
    return [*groups, numbers[cells]] if numbers[-1] > groups[-1].max() else groups


def _indicators(group: Ints) -> Floats:
    return np.eye(group.max() + 1)[group]


def _products(first: Floats, second: Floats | Mask) -> Floats:
    return (first[:, :, None] * second[:, None, :]).reshape(len(first), -1)
