"""The saturated outcome model: means within cells of the history."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from smarterlearn._evaluation._steps import Policy, RegressionStep
from smarterlearn._messages import InputError, Kind, plain
from smarterlearn._types import Column, Floats, Ints
from smarterlearn.trial import Trial, label_text, structure

#: Codes from 0, and how many there can be.
Codes = tuple[Ints, int]
#: Codes are counted in a table of at most this many entries per person, plus a fixed number; beyond
#: that they are sorted. A convention, which bounds the memory.
_TABLE_PER_PERSON, _TABLE_BASE = 4, 4096


class EmptyCellError(InputError):
    """A mean is needed in a cell that nobody informs."""

    #: Which cell, in words.
    cell = ""


def cross_classify(factors: Iterable[Codes], n: int) -> Codes:
    """One code from 0 for each combination of the factors that occurs."""
    code, size = np.zeros(n, dtype=np.intp), 1
    for codes, count in factors:
        if _sparse(size * count, n):
            code, size = _compact(code, size)
        code *= count
        code += codes
        size *= count
    return _compact(code, size)


def _sparse(size: int, n: int) -> bool:
    """Whether to sort `n` codes of `size` possible values in place of counting them."""
    return size > _TABLE_PER_PERSON * n + _TABLE_BASE


def _compact(code: Ints, size: int) -> Codes:
    """Renumber codes so that none is unused."""
    if _sparse(size, len(code)):
        values, code = np.unique(code, return_inverse=True)
        return code, len(values)
    numbers = np.cumsum(np.bincount(code) > 0) - 1
    return numbers[code], int(numbers[-1]) + 1


def first_rows(codes: Ints) -> Ints:
    """The first row that has each code."""
    return np.unique(codes, return_index=True)[1]


def sums_by_code(codes: Ints, values: Floats, size: int = 0) -> Floats:
    """The sum of the values at each code."""
    return np.asarray(np.bincount(codes, values, size), dtype=float)


def stratum(trial: Trial, column: Column, everyone: bool = False) -> Codes:
    """A covariate's values as codes from 1, with 0 where it is blank or plays no part.

    With `everyone`, it plays a part for those without a choice too.
    """
    values = trial.columns[column]
    if isinstance(values, pd.Categorical):
        codes, found = values.codes.astype(np.intp), values.categories
    else:
        codes, found = pd.factorize(values)
    return (codes + 1) * (trial.applies(column) | everyone), len(found) + 1


def path_factors(trial: Trial, stages: int) -> list[Codes]:
    """The histories and treatments of the first `stages` stages."""
    factors = []
    for stage, arrays in zip(trial.design.stages[:stages], trial.stages, strict=False):
        factors.append((arrays.history + 1, len(structure.branches(stage)) + 1))
        factors.append((arrays.treatment + 1, len(structure.labels(stage)) + 1))
    return factors


def history_codes(trial: Trial, stage: int) -> Ints:
    """One code from 0 for each treatment path as far as the decision of a stage."""
    return cross_classify(path_factors(trial, stage + 1)[:-1], trial.n)[0]


def choice_factors(trial: Trial, policy: Policy, stages: int) -> list[Codes]:
    """What a policy picks at the first `stages` stages."""
    pairs = zip(trial.design.stages[:stages], policy.choice, strict=False)
    return [(choice + 1, len(structure.labels(stage)) + 1) for stage, choice in pairs]


def step_columns(trial: Trial, step: RegressionStep) -> list[Column]:
    """The columns that are known at a step, in time order."""
    stage = trial.design.stages[step.stage]
    unknown = () if step.decides else set(stage.covariates) - set(structure.tailoring(stage))
    return [c for c in structure.history_columns(trial.design, step.stage) if c not in unknown]


def describe_row(trial: Trial, columns: Iterable[Column], row: int) -> str:
    """One person's values in words, such as "A1 = 1, R = 0"."""
    facts = []
    for column in columns:
        coded = trial.coded(column)
        if coded is not None:
            value = None if coded[0][row] < 0 else coded[1][coded[0][row]]
        else:
            value = plain(trial.columns[column][row]) if trial.applies(column)[row] else None
        if value is not None:
            facts.append(f"{column} = {label_text(value)}")
    return ", ".join(facts)


def describe_empty_cell(
    trial: Trial, step: RegressionStep, columns: Iterable[Column], row: int, option: int
) -> str:
    """Say that nobody like this person, given this option, stayed in the study."""
    stage = trial.design.stages[step.stage]
    labels = structure.labels(stage)
    given = f"{stage.treatment} = {label_text(labels[option - 1])}" if option else ""
    who = ", ".join(filter(None, [describe_row(trial, columns, row), given]))
    last = step.decides and step.stage == len(trial.stages) - 1
    return f"nobody with {who} has {'an outcome' if last else 'been followed further'}"


class CellModel:
    """The mean of the target by history and option."""

    def __init__(
        self,
        trial: Trial,
        step: RegressionStep,
        counts: Floats,
        strata: Mapping[Column, Codes],
        policy: Policy | None = None,
    ) -> None:
        """A tailored `policy` splits the cells by its picks, so that its followers stand alone."""
        self.trial, self.step = trial, step
        known = step_columns(trial, step)
        self.columns = [c for c in known if c in strata or trial.coded(c) is not None]
        factors = path_factors(trial, step.stage + 1)[:-1]
        factors += [strata[column] for column in known if column in strata]
        if policy is not None:
            factors += choice_factors(trial, policy, step.stage + step.decides)
        self.cell, self.count = cross_classify(factors, trial.n)
        self.own = self.cell * step.width + step.option
        self.weights = counts * step.informs
        self.sizes = np.bincount(self.own, self.weights, self.count * step.width)
        self.divisors = np.where(self.sizes > 0, self.sizes, np.inf)

    def predict(self, target: Floats, unknown: float = 0.0) -> Floats:
        """Cell means of shape (n_people, n_options), with `unknown` for an empty cell."""
        weighted = self.weights * np.where(self.weights > 0, target, 0)
        sums = sums_by_code(self.own, weighted, len(self.sizes))
        means = np.where(self.sizes > 0, sums / self.divisors, unknown)
        return means.reshape(self.count, -1)[self.cell]

    def target_gradient(self, gradient: Floats) -> Floats:
        """Turn a derivative by the entries of `predict` into one by each person's target."""
        slots = self.cell[:, None] * self.step.width + np.arange(self.step.width)
        lacking = (gradient != 0) & (self.sizes == 0)[slots]
        if lacking.any():
            row, option = np.argwhere(lacking)[0]
            cell = describe_empty_cell(self.trial, self.step, self.columns, row, option)
            error = EmptyCellError(
                f"The outcome model needs the mean of an empty cell: {cell}.",
                "List fewer strata, or use a formula or 'auto' as outcome_model.",
                kind=Kind.TOO_FEW.value,
            )
            error.cell = cell
            raise error
        sums = np.bincount(slots.ravel(), gradient.ravel(), len(self.sizes))
        return (sums / self.divisors)[self.own] * self.step.informs

    def leverage(self) -> Floats:
        """The share of each person's own cell that they, or their cluster, make up."""
        members = 1.0 if self.trial.sample_weight is None else self.weights
        cluster = self.trial.cluster
        if cluster is not None:
            pair, _ = cross_classify(
                [(self.own, len(self.sizes)), (cluster, cluster.max() + 1)], len(cluster)
            )
            members = sums_by_code(pair, self.weights)[pair]
        return members / self.divisors[self.own] * self.step.informs
