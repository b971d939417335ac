"""How many people took each step of each treatment path."""

from dataclasses import dataclass

import numpy as np

from smarterlearn._messages import Kind, TrialWarning
from smarterlearn._types import Ints
from smarterlearn.trial._arrays import Trial
from smarterlearn.trial._design._stage import label_text

#: The usual rule of thumb for the smallest cell in which a normal approximation is trusted.
_SMALL_PATH = 5
#: Paths that a message names before it counts the rest.
_PATHS_SHOWN = 6


@dataclass(frozen=True)
class PathCounts:
    """One stage's people, by earlier path, history and treatment."""

    #: Each person's position in the flattened `counts`.
    cell: Ints
    #: Of shape (n_earlier_paths, n_histories + 1, n_labels + 1). History 0 and label 0 mean none.
    counts: Ints
    #: The cell of the stage before that each earlier path is.
    sources: Ints


class ObservedPaths:
    """The paths that people took through a trial, counted once for all checks."""

    def __init__(self, trial: Trial) -> None:
        self.trial = trial
        self.steps: list[PathCounts] = []
        path: Ints | int = 0
        sources = np.zeros(1, dtype=np.intp)
        for stage, arrays in zip(trial.design.stages, trial.stages, strict=True):
            if self.steps:
                taken = self.steps[-1].counts.ravel() > 0
                sources, path = taken.nonzero()[0], (taken.cumsum() - 1)[self.steps[-1].cell]
            shape = len(sources), len(stage._branches) + 1, len(stage._labels) + 1
            cell = arrays.history * shape[2] + arrays.treatment
            cell += path * (shape[1] * shape[2]) + (shape[2] + 1)
            counts = np.bincount(cell, minlength=shape[0] * shape[1] * shape[2])
            self.steps.append(PathCounts(cell, counts.reshape(shape), sources))

    def randomized(self, k: int) -> Ints:
        """One row for each draw at stage `k`: everyone randomized, or one from each cluster."""
        rows, cluster = self.trial.stages[k].randomized.nonzero()[0], self.trial.cluster
        if cluster is None:
            return rows
        keys = cluster[rows] * self.steps[k].counts.size + self.steps[k].cell[rows]
        return rows[np.unique(keys, return_index=True)[1]]

    def name(self, k: int, before: int, history: int, label: int = -1) -> str:
        """A path in words, such as "A1 = 1, R = 0", up to a history or a label of stage `k`."""
        return ", ".join(dict.fromkeys(self._facts(k, before, history, label)))

    def _facts(self, k: int, before: int, history: int, label: int) -> list[str]:
        stage, facts = self.trial.design.stages[k], []
        if k:
            at = np.unravel_index(self.steps[k].sources[before], self.steps[k - 1].counts.shape)
            facts = self._facts(k - 1, int(at[0]), int(at[1]) - 1, int(at[2]) - 1)
        pairs = [*zip(stage._tailoring, stage._branches[history].history, strict=True)]
        if label >= 0:
            pairs.append((stage.treatment, stage._labels[label]))
        return facts + [f"{c} = {label_text(value)}" for c, value in pairs if value is not None]


def small_paths(paths: ObservedPaths) -> list[TrialWarning]:
    """Paths with few people, and options that nobody got although others reached the choice."""
    small, stages = [], paths.trial.design.stages
    for k, (stage, step) in enumerate(zip(stages, paths.steps, strict=True)):
        enough = _SMALL_PATH if k == len(stages) - 1 else 1
        offered = [
            [stage._labels.index(label) for label in branch.labels] if branch.randomized else [-1]
            for branch in stage._branches
        ]
        for before, histories in enumerate(step.counts[:, 1:].tolist()):
            for b, counts in enumerate(histories):
                if any(counts) and stage._reason(stage._branches[b]) is None:
                    few = (a for a in offered[b] if counts[a + 1] < enough)
                    small += [((k, before, b, a), counts[a + 1]) for a in few]
    if not small:
        return []
    shown = "; ".join(f"{paths.name(*at)} ({count})" for at, count in small[:_PATHS_SHOWN])
    if len(small) > _PATHS_SHOWN:
        shown += f"; and {len(small) - _PATHS_SHOWN} more"
    problem = f"These treatment paths have fewer than {_SMALL_PATH} people: {shown}."
    remedy = "Estimates that rest on them, and their standard errors, are unreliable."
    return [Kind.TOO_FEW.warning(problem, remedy)]
