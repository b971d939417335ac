"""The default stage model, with the terms of the earlier stages' default models added."""

import numpy as np
import pandas as pd

from smarterlearn._models import StageFeatures, encode_labels, independent_columns
from smarterlearn._types import Column, Floats, Ints, Label, Mask
from smarterlearn.trial import SMARTDesign, Trial, structure


class AllStagesFeatures(StageFeatures):
    """Its further columns come last, less those that add nothing in the fitting rows."""

    #: Each earlier stage's default model, and which of its columns are taken.
    _earlier: tuple[tuple[StageFeatures, Mask], ...] = ()

    def fit_transform(self, trial: Trial, rows: Mask | Ints) -> Floats:
        self._earlier, earlier = (), []
        matrix = super().fit_transform(trial, rows)
        rows = np.arange(trial.n)[rows]
        frame = self.frame(trial, rows)
        for j, (history, treatment) in enumerate(_earlier_codes(self.design, self.k, frame)):
            chose = rows[trial.stages[j].has_choice[rows]]
            if not len(chose):
                continue
            features = StageFeatures(self.design, j, title=self.title, prune=False, blanks=True)
            features.fit_transform(trial, chose)
            more = features.matrix(frame[list(features.columns)], history, treatment)
            known = set(map(frozenset, self.parts))
            new = np.array([frozenset(parts) not in known for parts in features.parts])
            both = np.nan_to_num(np.hstack([matrix, more[:, new]]))
            new[new] = independent_columns(both)[matrix.shape[1] :]
            self.names += [features.names[i] for i in np.flatnonzero(new)]
            self.parts += [features.parts[i] for i in np.flatnonzero(new)]
            matrix = np.hstack([matrix, more[:, new]])
            earlier.append((features, new))
        self._earlier = tuple(earlier)
        return matrix

    def matrix(self, frame: pd.DataFrame, history: Ints, treatment: Ints) -> Floats:
        blocks = [super().matrix(frame, history, treatment)]
        codes = _earlier_codes(self.design, self.k, frame) if self._earlier else []
        for features, taken in self._earlier:
            more = features.matrix(frame[list(features.columns)], *codes[features.k])
            blocks.append(more[:, taken])
        return np.hstack(blocks)


def _earlier_codes(design: SMARTDesign, k: int, frame: pd.DataFrame) -> list[tuple[Ints, Ints]]:
    """The history and treatment codes of each stage before `k`, read back from a model's frame."""
    given: dict[Column, np.ndarray] = {}
    found = []
    for stage in design.stages[:k]:
        branches, labels = structure.branches(stage), structure.labels(stage)
        matches = np.ones((len(branches), len(frame)), dtype=bool)
        for j, column in enumerate(structure.tailoring(stage)):
            if column not in given:
                levels = tuple(dict.fromkeys(branch.history[j] for branch in branches))
                given[column] = np.array(levels, dtype=object)[_codes(frame[column], levels)]
            matches &= np.array([given[column] == branch.history[j] for branch in branches])
        history = matches.argmax(axis=0)
        chose = np.array([branch.randomized for branch in branches])[history]
        treatment = np.where(chose, _codes(frame[stage.treatment], labels) if labels else -1, -1)
        fixed = np.array([b.labels[0] if b.labels else None for b in branches], dtype=object)
        received = np.array([*labels, None], dtype=object)[treatment]
        given[stage.treatment] = np.where(chose, received, fixed[history])
        found.append((history, treatment))
    return found


def _codes(series: pd.Series, labels: tuple[Label | None, ...]) -> Ints:
    """The inverse of `encode_labels`."""
    if isinstance(series.array, pd.Categorical):
        return series.array.codes.astype(np.intp)
    numbers = encode_labels(np.arange(len(labels)), labels)
    return (series.to_numpy()[:, None] == numbers).argmax(axis=1)
