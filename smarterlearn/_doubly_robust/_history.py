"""A history as standardized numbers, and the further terms that the default models may select."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from smarterlearn._evaluation import gap_columns, no_choice_covariates, without_choice
from smarterlearn._types import Column, Floats, Ints, Label, Mask
from smarterlearn.trial import StageArrays, Trial, Values, label_text, structure

#: A column whose range is below this share of its size is constant but for rounding.
_CONSTANT = 1e-12
_QUARTILES = 0.25, 0.5, 0.75


def declared_trial(trial: Trial) -> Trial:
    """The trial under the user's own design, which is the same for any of its subsets.

    Those whom an intercurrent event stopped share one history, whose code follows the declared.
    """
    design = structure.declared(trial.design)
    stages = tuple(
        replace(arrays, history=np.minimum(arrays.history, len(structure.branches(stage))))
        for stage, arrays in zip(design.stages, trial.stages, strict=True)
    )
    return replace(trial, design=design, stages=stages)


def joined(first: Trial, second: Trial) -> Trial:
    """The people of two trials of one design, in that order."""
    both = declared_trial(first), declared_trial(second)
    stages = tuple(
        StageArrays(*(np.concatenate([getattr(a, f.name) for a in pair]) for f in fields(pair[0])))
        for pair in zip(both[0].stages, both[1].stages, strict=True)
    )
    shared = [name for name in first.columns if name in second.columns]
    changes: dict[str, Any] = {}
    if first.cluster is not None and second.cluster is not None:
        changes["cluster"] = np.append(first.cluster, second.cluster + first.cluster.max() + 1)
    if first.reasons is not None and second.reasons is not None:
        changes["reasons"] = _joined_values(first.reasons, second.reasons)
    if first.sample_weight is not None or second.sample_weight is not None:
        changes["sample_weight"] = np.concatenate([weights_of(first), weights_of(second)])
    return replace(
        both[0],
        index=first.index.to_flat_index().append(second.index.to_flat_index()),
        stages=stages,
        entry=np.append(first.entry, second.entry),
        columns={c: _joined_values(first.columns[c], second.columns[c]) for c in shared},
        outcomes=np.append(first.y, second.y)[:, None],
        **changes,
    )


def _joined_values(first: Values, second: Values) -> Values:
    if isinstance(first, np.ndarray) and isinstance(second, np.ndarray):
        return np.concatenate([first, second])
    first, second = pd.Categorical(first), pd.Categorical(second)
    levels = pd.Index(list(dict.fromkeys([*first.categories, *second.categories])))
    codes = [np.append(levels.get_indexer(v.categories), -1)[v.codes] for v in (first, second)]
    return pd.Categorical.from_codes(np.concatenate(codes), levels)


def weights_of(trial: Trial) -> Floats:
    """The sample weights, or ones."""
    return np.ones(trial.n) if trial.sample_weight is None else trial.sample_weight


class Feature(NamedTuple):
    """A numeric column, or the indicator of one of a column's levels."""

    column: Column
    is_level: bool = False
    level: Label | None = None

    @property
    def name(self) -> str:
        return f"[{self.column} = {label_text(self.level)}]" if self.is_level else str(self.column)


def _read(trial: Trial, column: Column, rows: Ints) -> tuple[Any, list[Any] | None]:
    """A column as numbers and None, or as codes and their levels. It is blank where it is idle."""
    coded = trial.coded(column)
    if coded is not None:
        return coded[0][rows], list(coded[1])
    values, applies = trial.columns[column], trial.applies(column)[rows]
    if isinstance(values, pd.Categorical):
        return np.where(applies, values.codes[rows], -1), list(values.categories)
    return np.where(applies, values[rows], np.nan), None


def _matrix(trial: Trial, features: Iterable[Feature], rows: Ints) -> Floats:
    features, read = list(features), dict[Column, Any]()
    matrix = np.empty((len(rows), len(features)), order="F")
    for j, (column, is_level, level) in enumerate(features):
        if column not in read:
            read[column] = _read(trial, column, rows)
        values, levels = read[column]
        if levels is not None:
            table = [each == level for each in levels] if is_level else levels
            values = np.array([*table, np.nan], dtype=float)[values]
        elif is_level:
            values = np.where(np.isnan(values), np.nan, values == level)
        matrix[:, j] = values
    return matrix


@dataclass(frozen=True)
class HistoryScaler:
    """Turns a history into z: standardized, with blanks at 0, and without its constant columns."""

    features: tuple[Feature, ...]
    mean: Floats
    scale: Floats
    #: The columns of z with more than two values, and their quartiles.
    curved: Ints
    knots: Floats
    #: The columns of z that code an earlier treatment or a tailoring column.
    modifiers: Ints

    @classmethod
    def of(cls, trial: Trial, columns: Iterable[Column], rows: Ints) -> Self:
        """Take the means, scales and quartiles of some rows, of which there must be one."""
        features = []
        for column in columns:
            codes, levels = _read(trial, column, rows)
            if levels is None:
                features.append(Feature(column))
            else:
                seen = np.flatnonzero(np.bincount(codes + 1)[1:])
                marked = seen if len(seen) > 2 else seen[1:]
                features += [Feature(column, True, levels[code]) for code in marked]
        values = _matrix(trial, features, rows)
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
        varies = high - low > _CONSTANT * np.abs(high)
        values, known = values[:, varies], ~np.isnan(values[:, varies])
        curved = np.flatnonzero(((values > low[varies]) & (values < high[varies])).any(axis=0))
        weights = weights_of(trial)[rows]
        mean = weights @ np.where(known, values, 0) / (weights @ known)
        centred = np.where(known, values - mean, 0)
        scale = np.sqrt(weights @ centred**2 / (weights @ known))
        ordered = np.sort(np.where(known, centred / scale, np.inf)[:, curved], axis=0)
        places = np.outer(_QUARTILES, known[:, curved].sum(axis=0)).astype(np.intp)
        kept = tuple(feature for feature, used in zip(features, varies, strict=True) if used)
        modifiers = np.flatnonzero([f.is_level and trial.coded(f.column) is not None for f in kept])
        return cls(kept, mean, scale, curved, np.take_along_axis(ordered, places, 0), modifiers)

    def transform(self, trial: Trial, rows: Ints) -> Floats:
        """z for any rows."""
        z = (_matrix(trial, self.features, rows) - self.mean) / self.scale
        z[np.isnan(z)] = 0
        return z

    def curves(self, z: Floats, limit: float = np.inf) -> Floats:
        """Squares, then hinges at each quartile, of z held within `limit` of 0."""
        held = np.clip(z[:, self.curved], -limit, limit)
        return np.hstack([held**2, *(np.maximum(held - knots, 0) for knots in self.knots)])

    def further_terms(self, z: Floats, limit: float = np.inf) -> Floats:
        """`curves`, and z times each earlier treatment and tailoring column."""
        return np.hstack([self.curves(z, limit), crossed(z[:, self.modifiers], z)])


def no_choice_terms(trial: Trial, columns: Collection[Column], rows: Ints, z: Floats) -> Floats:
    """More of z for these rows: the covariates of any group without a choice that lost someone.

    No rule reads them, but leaving may depend on them. A blank is predicted from the rest of `z`.
    """
    terms = [np.empty((len(rows), 0))]
    for column in (each for each in no_choice_covariates(trial) if each in columns):
        values, group = trial.columns[column][rows], without_choice(trial, column)[rows]
        term, blank = gap_columns(values, group), group & pd.isna(values)
        if blank.any() and term.size:
            others, known = np.column_stack([np.ones(len(z)), z]), group & ~blank
            term[blank, :-1] = others[blank] @ np.linalg.lstsq(others[known], term[known, :-1])[0]
        scale = np.sqrt(np.sum(term**2, axis=0) / max(group.sum(), 1))
        terms.append(term / np.where(scale > 0, scale, 1))
    return np.hstack(terms)


def crossed(by: Floats | Mask, z: Floats) -> Floats:
    """Each column of `by` times each of `z`, row by row."""
    return (by[:, :, None] * z[:, None]).reshape(len(z), by.shape[1] * z.shape[1])
