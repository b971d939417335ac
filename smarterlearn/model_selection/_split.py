"""Stratified K-fold splits of a trial."""

from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.model_selection import BaseCrossValidator

from smarterlearn._messages import Kind, check_count
from smarterlearn._models import as_generator, balanced_folds
from smarterlearn._types import Ints, OutcomeLike, RandomStateLike, TableLike
from smarterlearn.trial import SMARTDesign, Trial, check_design, read_outcome, read_trial


class SMARTKFold(BaseCrossValidator):
    """K-fold splits that balance treatment paths, dropouts and enrichment, and keep clusters whole.

    Without clusters, the folds differ by at most one person in size, in each arm of the trial, and
    in each combination of treatment path, dropout and stage of entry. Rare paths are no obstacle.

    Parameters
    ----------
    design : SMARTDesign
    n_splits : int
    shuffle : bool
        Whether to deal out people who are alike at random, or in row order.
    random_state : int, Generator or None
        A number gives the same folds at every call.

    See Also
    --------
    cross_val_value : Values a learner on these folds.
    sklearn.model_selection.StratifiedGroupKFold : Stratifies by a class label.

    Examples
    --------
    >>> from smarterlearn.datasets import make_learning
    >>> trial = make_learning(n=100, m=50, random_state=0)
    >>> folds = SMARTKFold(trial.design, random_state=0).split(trial.data, trial.y)
    >>> [int(trial.data["enriched"].iloc[test].sum()) for train, test in folds]
    [10, 10, 10, 10, 10]
    """

    __metadata_request__split: ClassVar[dict[str, bool]] = {"groups": True}

    def __init__(
        self,
        design: SMARTDesign,
        n_splits: int = 5,
        *,
        shuffle: bool = True,
        random_state: RandomStateLike = None,
    ) -> None:
        self.design = check_design(design)
        self.n_splits = check_count("n_splits", n_splits, 2)
        self.shuffle = shuffle
        self.random_state = random_state

    def get_n_splits(self, X: object = None, y: object = None, groups: object = None) -> int:
        """Return the number of folds."""
        return self.n_splits

    def split(
        self, X: TableLike, y: OutcomeLike | None = None, groups: ArrayLike | None = None
    ) -> Iterator[tuple[Ints, Ints]]:
        """Yield the row positions of each training set and its test fold.

        Parameters
        ----------
        X : DataFrame or array of shape (n_participants, n_columns)
        y : Series, DataFrame or array, optional
            Only whether the last outcome is missing matters.
        groups : array of shape (n_participants,), optional
            Further groups to keep whole. The design's clusters need not be passed.
        """
        # The table is read without y, as an event can end someone's stages early.
        trial = read_trial(self.design, X)
        if y is not None and not getattr(getattr(y, "dtype", None), "names", None):
            outcomes, names = read_outcome(y, X, trial.index)
            trial = replace(trial, outcomes=outcomes, outcome_names=names)
        rng = as_generator(self.random_state) if self.shuffle else None
        unit = _units(trial, groups)
        count, what = (trial.n, "people") if unit is None else (unit.max() + 1, "clusters")
        if count < self.n_splits:
            raise Kind.TOO_FEW.error(
                f"n_splits={self.n_splits} is more than the {count} {what}.", "Lower it."
            )
        fold = balanced_folds(trial, unit, self.n_splits, rng)
        for j in range(self.n_splits):
            yield np.flatnonzero(fold != j), np.flatnonzero(fold == j)

    def __repr__(self) -> str:
        settings = f"shuffle={self.shuffle}, random_state={self.random_state!r}"
        return f"SMARTKFold(design, n_splits={self.n_splits}, {settings})"


def _units(trial: Trial, groups: ArrayLike | None) -> Ints | None:
    """Codes of the sets of people that clusters and groups tie together."""
    if groups is None:
        return trial.cluster
    if np.shape(groups) != (trial.n,):
        raise Kind.SHAPE.error(f"groups must hold one label for each of the {trial.n} rows of X.")
    codes = np.unique(np.asarray(groups).astype(str), return_inverse=True)[1]
    if trial.cluster is not None:
        pairs = np.unique(np.column_stack([trial.cluster, codes]), axis=0)
        if len(pairs) > trial.cluster.max() + 1:
            raise Kind.ARGUMENT.error(
                "groups would split some of the design's clusters.", "Leave it out."
            )
    return codes
