"""Everyone's recommendations from a regime that was learned without them."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn import config_context
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from smarterlearn._messages import (
    ByFrontEnd,
    InputError,
    Kind,
    Phrase,
    TrialWarning,
    listing,
    must_be,
    recorded,
    warn,
)
from smarterlearn._models import final_step, nested_models, run_parallel, seed_part
from smarterlearn._types import CrossValidation, Floats, Ints, OutcomeLike, SklearnModel, TableLike
from smarterlearn.learning import BaseLearner, with_known_levels
from smarterlearn.model_selection._nesting import fitted_learner, innermost_estimator, is_frozen
from smarterlearn.model_selection._split import SMARTKFold
from smarterlearn.model_selection._table import FoldValues, HeldOut
from smarterlearn.trial import Trial, follow, read_trial

Splits = list[tuple[Ints, Ints]]


def read_splits(
    cv: CrossValidation,
    X: TableLike,
    y: OutcomeLike,
    groups: ArrayLike | None,
    trial: Trial,
    rng: np.random.Generator,
) -> Splits:
    """Training and test rows, checked to be such that each test row is new to its regime."""
    if isinstance(cv, int | numbers.Real):
        cv = SMARTKFold(trial.design, cv, random_state=rng)  # type: ignore[arg-type]
    if isinstance(cv, str) or not (hasattr(cv, "split") or np.iterable(cv)):
        raise must_be("cv", "a number of folds, a splitter or a list", cv)
    rows = np.arange(trial.n)
    if groups is not None and np.shape(groups) != (trial.n,):
        raise Kind.SHAPE.error(f"groups must hold one label for each of the {trial.n} rows of X.")
    if hasattr(cv, "split"):
        pairs = cv.split(X, y) if groups is None else cv.split(X, y, groups)
    else:
        pairs = cv
    splits = [(rows[train], rows[test]) for train, test in pairs]
    unit = rows if trial.cluster is None else trial.cluster
    if not splits or np.bincount(np.concatenate([test for _, test in splits])).max() > 1:
        raise Kind.ARGUMENT.error("cv must give test folds that share no row, as SMARTKFold does.")
    if any(np.isin(unit[test], unit[train]).any() for train, test in splits):
        what = "row" if trial.cluster is None else "cluster"
        raise Kind.LEAKAGE.error(f"cv trains and tests on the same {what}.", "Use SMARTKFold.")
    return splits


class Fold(NamedTuple):
    """What came of one split."""

    #: The learned regime's choices, stages by test rows.
    choice: Ints
    #: The result of `FoldValues`, if there is one.
    held_out: HeldOut | None = None
    propensities: dict[int, Floats] | None = None


@dataclass(frozen=True)
class FoldFit:
    """Learns on one split's training rows, chooses for its test rows, and may value them."""

    estimator: SklearnModel
    X: pd.DataFrame
    y: Floats
    groups: ArrayLike | None
    sample_weight: Floats | None
    values: FoldValues | None

    def __call__(self, split: tuple[Ints, Ints]) -> tuple[Fold | InputError, list[Warning]]:
        """The fold's results or why it has no regime, and any warnings."""
        train, test = split
        rows = test if self.values is None else np.append(train, test)
        with recorded(TrialWarning) as caught:
            try:
                learner, table = fitted_learner(self._fitted(train), self.X.iloc[rows])
                _warn_if_aims_differ(innermost_estimator(self.estimator), learner)
                trial = with_known_levels(read_trial(learner.design, table), learner.regime_)
                choice = np.array(follow(trial, learner.regime_).choice)
                if self.values is None:
                    return Fold(choice), caught
                found = self.values(train, test, choice, getattr(learner, "price_", 1.0))
                return Fold(choice[:, len(train) :], *found), caught
            except InputError as error:
                return error, caught

    def _fitted(self, rows: Ints) -> Any:
        estimator, (prefix, last) = clone(self.estimator), final_step(self.estimator)
        X, y, metadata = self.X.iloc[rows], self.y[rows], {}
        if is_frozen(estimator):
            return estimator if last is self.estimator else estimator.fit(X, y)
        if self.groups is not None and hasattr(last, "cv"):
            metadata["groups"] = np.asarray(self.groups)[rows]
        if self.sample_weight is not None:
            # Only routing takes weights to a search's scorer and through its pipelines alike.
            with config_context(enable_metadata_routing=True):
                _request_weights(estimator)
                return estimator.fit(X, y, sample_weight=self.sample_weight[rows], **metadata)
        if not metadata:
            return estimator.fit(X, y)
        with config_context(enable_metadata_routing=False):
            return estimator.fit(X, y, **{f"{prefix}groups": metadata["groups"]})


def _warn_if_aims_differ(stated: object, chosen: object) -> None:
    """The table takes its direction and costs from the `stated` learner, not from a grid."""
    aims = {"greater_is_better": True, "costs": None, "budget": None}
    changed = [a for a, v in aims.items() if getattr(stated, a, v) != getattr(chosen, a, v)]
    if changed:
        Kind.ARGUMENT.warn(
            f"The search chose a learner with other {listing(changed)} than its own estimator "
            "has, but the table follows the estimator's.",
            "Give the estimator and all its candidates the same.",
        )


def _request_weights(estimator: SklearnModel) -> None:
    """Have each learner and scorer in our own copy ask for the weights, and no other step."""
    for part in nested_models(estimator):
        scoring: Any = getattr(part, "scoring", None)
        for scorer in scoring.values() if isinstance(scoring, Mapping) else [scoring]:
            if hasattr(scorer, "set_score_request"):
                scorer.set_score_request(sample_weight=True)
        if isinstance(part, Pipeline) and hasattr(part, "set_score_request"):
            # scikit-learn 1.7 asks the pipeline itself, and not only its last step.
            part.set_score_request(sample_weight=True)
        if isinstance(part, BaseLearner):
            part.set_fit_request(sample_weight=True).set_score_request(sample_weight=True)
        elif hasattr(part, "transform") and has_fit_parameter(part, "sample_weight"):
            part.set_fit_request(sample_weight=False)


def seeded_copy(estimator: SklearnModel, rng: np.random.Generator) -> SklearnModel:
    """A copy in which the learner, any search with its splitter and candidates, has seeds."""
    if is_frozen(estimator):
        return estimator
    estimator = clone(estimator)
    # A learner seeds its own stage models.
    for part in innermost_estimator(estimator), getattr(estimator, "cv", None):
        unseeded = getattr(part, "random_state", 0) is None
        if isinstance(part, BaseLearner | SMARTKFold) and unseeded:
            part.random_state = int(rng.integers(2**31))
    inside = {id(part) for part in nested_models(innermost_estimator(estimator))}
    for part in nested_models(estimator):
        if id(part) not in inside:
            seed_part(part, lambda: rng.integers(2**31))
    return estimator


def out_of_fold(
    task: FoldFit,
    trial: Trial,
    splits: Splits,
    table_warnings: Sequence[Warning],
    n_jobs: int | None,
) -> tuple[list[tuple[Ints, Fold]], list[TrialWarning]]:
    """The test rows and the results of each fold that has a regime, and any problems.

    A fold does not repeat a kind of warning that is among the `table_warnings`.
    """
    folds = run_parallel(task, splits, n_jobs=n_jobs, description="Folds")
    errors, done, covered = [], [], np.zeros(trial.n, dtype=bool)
    problems: list[str | Phrase] = []
    for (_, test), (fold, _) in zip(splits, folds, strict=True):
        if isinstance(fold, InputError):
            errors.append(fold)
        else:
            done.append((test, fold))
            covered[test] = True
    if len(errors) == len(folds):
        raise errors[0]
    of_all = f"of {len(folds)} " + ByFrontEnd("folds", report="cross-validation folds")
    if errors:
        problems.append(Phrase("{} {} failed: {}", len(errors), of_all, errors[0]))
    if not covered.all():
        problems.append(f"All values rest on the {covered.sum()} of {trial.n} people held out.")
    old = {w.kind for w in table_warnings if isinstance(w, TrialWarning)}
    ours = [
        [w for w in caught if isinstance(w, TrialWarning) and w.kind not in old]
        for _, caught in folds
    ]
    warned = [caught[-1] for caught in ours if caught]
    if warned:
        problems.append(Phrase("{} {} gave warnings, such as: {}", len(warned), of_all, warned[0]))
    others = {str(w): w for _, caught in folds for w in caught if not isinstance(w, TrialWarning)}
    warn(*others.values())
    return done, [Kind.REPLICATES.warning(problem) for problem in problems]
