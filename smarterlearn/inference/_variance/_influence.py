"""Influence values by participant or cluster, for covariances between fits to one table.

A result keeps arrays that its variance has already needed. They are spread over the table's
participants only when it is combined with another result.
"""

import hashlib
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from smarterlearn._types import Column, Floats, Ints, Label
from smarterlearn.trial import Trial, label_text, structure

#: Eigenvalues of a correlation matrix below this are rounding error.
_SINGULAR = 1e-12


def _compact(codes: Ints | None) -> Any:
    """Codes from -1 in the smallest type that holds them."""
    return None if codes is None else codes.astype(np.min_scalar_type(-int(codes.max()) - 2))


def _digest(index: pd.Index | str) -> str:
    if isinstance(index, str):
        return index
    hashes = pd.util.hash_pandas_object(index, index=False).to_numpy()
    return hashlib.sha256(hashes.tobytes()).hexdigest()


@dataclass(frozen=True, eq=False)
class FittedTable:
    """What tells whether two fits saw the same participants in the same order."""

    n: int
    #: The row labels. A pickle holds their digest alone.
    index: pd.Index | str
    #: By column, each person's code (-1 for none) and the labels.
    treatments: dict[Column, tuple[Ints, tuple[Label, ...]]]
    cluster: Ints | None

    @classmethod
    def of(cls, trial: Trial) -> Self:
        treatments = {
            stage.treatment: (arrays.treatment, structure.labels(stage))
            for stage, arrays in zip(trial.design.stages, trial.stages, strict=True)
        }
        return cls(trial.n, trial.index, treatments, trial.cluster)

    @property
    def n_units(self) -> int:
        return self.n if self.cluster is None else int(self.cluster.max()) + 1

    def difference(self, other: "FittedTable") -> str:
        """How another table differs from this one, in words; empty if it does not."""
        if self.n != other.n:
            return f"one has {self.n} participants and the other {other.n}"
        if self.index is not other.index and _digest(self.index) != _digest(other.index):
            return "their row labels differ, or are in another order"
        for column in (column for column in self.treatments if column in other.treatments):
            (own, labels), (theirs, others) = self.treatments[column], other.treatments[column]
            same = np.array([[label_text(a) == label_text(b) for b in others] for a in labels])
            both = (own >= 0) & (theirs >= 0)
            if both.any() and not same[own[both], theirs[both]].all():
                return f"their treatments in {column!r} differ"
        if not np.array_equal(np.asarray(self.cluster), np.asarray(other.cluster)):
            return "their clusters differ"
        return ""

    def __getstate__(self) -> dict[str, Any]:
        treatments = {
            c: (_compact(codes), labels) for c, (codes, labels) in self.treatments.items()
        }
        light = {"index": _digest(self.index), "cluster": _compact(self.cluster)}
        return vars(self) | light | {"treatments": treatments}


class TableRows(NamedTuple):
    """The participants of a table that an analysis took; all of them if `rows` is None."""

    table: FittedTable
    rows: Ints | None = None

    def take(self, rows: Ints) -> "TableRows":
        return TableRows(self.table, rows if self.rows is None else self.rows[rows])


class InfluenceSource:
    """The influences behind the estimates of one fit, and the covariance that it reported."""

    covariance: Floats

    @property
    def table(self) -> FittedTable:
        raise NotImplementedError

    def by_unit(self) -> Floats:
        """The influence values, of shape (n_estimates, n_units)."""
        raise NotImplementedError

    def calibrated(self) -> Floats:
        """`by_unit`, stretched to take in variance that the fit added to its cross product.

        A fit adds some for people who have no residual. That part is then correlated with other
        fits as the rest is.
        """
        values = self.by_unit()
        sd = np.sqrt(np.maximum(self.covariance.diagonal(), 0))
        sd = np.where(sd > 0, sd, 1.0)[:, None]
        own, reported = values @ values.T / (sd * sd.T), self.covariance / (sd * sd.T)
        if np.abs(own - reported).max() <= _SINGULAR:
            return values
        return sd * (_power(reported, 0.5) @ _power(own, -0.5) @ (values / sd))


def _power(matrix: Floats, exponent: float) -> Floats:
    sizes, axes = np.linalg.eigh(matrix)
    live = sizes > _SINGULAR
    return axes[:, live] * sizes[live] ** exponent @ axes[:, live].T


@dataclass(frozen=True, eq=False)
class FitInfluence(InfluenceSource):
    """Influence values by cell, where a cell holds people who differ only in their outcomes.

    A person's influence is `level + slope * (their outcome - the cell's mean)`.
    """

    people: TableRows
    covariance: Floats
    #: Of shape (n_estimates, n_cells).
    level: Floats
    #: The rest is None if each person is a cell. `cell` and `outcome` go by person.
    slope: Floats | None = None
    cell: Ints | None = None
    outcome: Floats | None = None
    cell_means: Floats | None = None

    @property
    def table(self) -> FittedTable:
        return self.people.table

    def by_unit(self) -> Floats:
        values = self.level if self.cell is None else self.level[:, self.cell]
        if self.slope is not None and self.outcome is not None and self.cell_means is not None:
            deviations = np.nan_to_num(self.outcome - self.cell_means[self.cell])
            values = values + self.slope[:, self.cell] * deviations
        table, rows = self.people
        if table.cluster is None and rows is None:
            return values
        units = np.arange(table.n) if table.cluster is None else table.cluster
        units = units if rows is None else units[rows]
        return np.array([np.bincount(units, row, table.n_units) for row in values])

    def __getstate__(self) -> dict[str, Any]:
        people = TableRows(self.table, _compact(self.people.rows))
        return vars(self) | {"cell": _compact(self.cell), "people": people}


@dataclass(frozen=True, eq=False)
class InfluenceValues:
    """The influence values of some estimates: a sum of Jacobians times those of several fits."""

    #: Each fit, with the derivatives by its estimates; None stands for the identity.
    terms: tuple[tuple[InfluenceSource, Floats | None], ...]

    @classmethod
    def of(cls, source: InfluenceSource) -> Self:
        return cls(((source, None),))

    @classmethod
    def stacked(cls, parts: "list[InfluenceValues | None]", covariance: Floats) -> Self | None:
        """Those of several results' estimates in a row; None if any result has none."""
        known = tuple(part for part in parts if part is not None)
        return cls.of(_Stacked(known, covariance)) if len(known) == len(parts) else None

    @property
    def tables(self) -> list[FittedTable]:
        return [source.table for source, _ in self.terms]

    def _explicit(self) -> list[tuple[InfluenceSource, Floats]]:
        return [(s, np.eye(len(s.covariance)) if j is None else j) for s, j in self.terms]

    def mapped(self, jacobian: Floats) -> Self:
        """Those of functions of the estimates."""
        terms = tuple((s, jacobian if own is None else jacobian @ own) for s, own in self.terms)
        return replace(self, terms=terms)

    def times(self, factor: float) -> Self:
        return replace(self, terms=tuple((s, factor * own) for s, own in self._explicit()))

    def plus(self, other: "InfluenceValues") -> Self:
        sums: dict[InfluenceSource, Floats] = {}
        for source, jacobian in (*self._explicit(), *other._explicit()):
            sums[source] = sums.get(source, 0) + jacobian
        return replace(self, terms=tuple(sums.items()))

    def by_unit(self) -> Floats:
        """Of shape (n_estimates, n_units)."""
        return np.sum([own @ source.calibrated() for source, own in self._explicit()], axis=0)

    def covariance_with(self, other: "InfluenceValues") -> Floats:
        """These estimates by the other's. Only two fits' values are in memory at a time."""
        parts = []
        for second, right in other._explicit():
            values = second.calibrated()
            for first, left in self._explicit():
                between = first.covariance if first is second else first.calibrated() @ values.T
                parts.append(left @ between @ right.T)
        return np.sum(parts, axis=0)


@dataclass(frozen=True, eq=False)
class _Stacked(InfluenceSource):
    parts: tuple[InfluenceValues, ...]
    covariance: Floats

    @property
    def table(self) -> FittedTable:
        return self.parts[0].tables[0]

    def by_unit(self) -> Floats:
        return np.vstack([part.by_unit() for part in self.parts])
