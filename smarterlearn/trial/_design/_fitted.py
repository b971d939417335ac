"""A fitted learner, alone or inside scikit-learn's wrappers, as the rules of a regime."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from smarterlearn._messages import Kind, listing
from smarterlearn._types import Column, TableLike

if TYPE_CHECKING:
    import pandas as pd

    from smarterlearn.trial._design._design import SMARTDesign


def unwrap(estimator: Any) -> tuple[Any, list[Any]]:
    """The fitted learner inside any pipelines, searches and freezing, and the steps before it."""
    from sklearn.frozen import FrozenEstimator
    from sklearn.pipeline import Pipeline

    transformers = []
    while isinstance(estimator, FrozenEstimator) or not hasattr(estimator, "regime_"):
        if isinstance(estimator, FrozenEstimator):
            estimator = estimator.estimator
        elif isinstance(estimator, Pipeline):
            transformers += [s for _, s in estimator.steps[:-1] if hasattr(s, "transform")]
            estimator = estimator.steps[-1][1]
        elif hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        else:
            raise Kind.REGIME.error(
                f"A {type(estimator).__name__} has no regime_: it is not fitted, or is no learner.",
                "Pass a fitted learner, alone or at the end of a Pipeline or inside a search with "
                "refit=True.",
            )
    return estimator, transformers


def transformed(transformers: Sequence[Any], X: TableLike) -> Any:
    """A table as it comes out of some fitted steps."""
    for transformer in transformers:
        X = transformer.transform(X)
    return X


def rules_of(fitted: object) -> tuple[Mapping[Column, Any], str | None]:
    """Copies of a fitted learner's rules, which take untransformed rows, and its regime's name."""
    learner, transformers = unwrap(fitted)
    rules, transformers = copy.deepcopy((dict(learner.regime_.rules), transformers))
    for treatment, rule in rules.items():
        if transformers and callable(rule):
            rules[treatment] = TransformedRule(learner.design, treatment, transformers, rule)
    return rules, learner.regime_.name


def _derived_from(step: Any, absent: Sequence[Column], outputs: "pd.Index") -> list[Column]:
    """The new columns that a ColumnTransformer makes in its parts that read an absent one."""
    derived = []
    for name, part, _ in step.transformers_ if hasattr(step, "output_indices_") else ():
        read = set(getattr(part, "feature_names_in_", ()))
        if not read.isdisjoint(absent):
            own = {form for c in read.difference(absent) for form in (c, f"{name}__{c}")}
            derived += [c for c in outputs[step.output_indices_[name]] if c not in own]
    return derived


@dataclass(frozen=True, repr=False, eq=False)
class TransformedRule:
    """A learned rule behind the fitted steps of its pipeline."""

    design: "SMARTDesign"
    treatment: Column
    transformers: Sequence[Any]
    rule: Any

    @property
    def learned_from(self) -> int | None:
        return getattr(self.rule, "learned_from", None)

    def __call__(self, history: "pd.DataFrame") -> Any:
        from smarterlearn.trial._arrays import labels_of
        from smarterlearn.trial._reading._read import read_trial

        k = self.design._position(self.treatment, "rules")
        trial = read_trial(self.design, history, partial=True)
        # These people face the decision. A treatment tells a step that they have been assessed.
        offered = trial.allowed(k)
        codes = (offered.argmax(axis=1) + 1) * offered.any(axis=1) - 1
        table = history.copy(deep=False)
        table[self.treatment] = labels_of(codes, self.design.stages[k]._labels)
        return self.rule(self._transformed(table))

    def recommend(self, table: "pd.DataFrame") -> Any:
        return self.rule.recommend(self._transformed(table))

    def _transformed(self, table: "pd.DataFrame") -> Any:
        """An ordinary transformer wants every column that it was fitted on, even those to come."""
        from smarterlearn.trial._reading._frames import as_frame

        for step in self.transformers:
            wanted = () if hasattr(step, "design") else getattr(step, "feature_names_in_", ())
            absent = [column for column in wanted if column not in table.columns]
            if not absent:
                table = as_frame(step.transform(table))
                continue
            refusal = Kind.NO_COLUMN.error(
                f"The pipeline's {type(step).__name__} needs some of {listing(absent)}, which "
                f"the history at {self.treatment!r} lacks.",
                "Add them to the table, or derive the covariates before the pipeline.",
            )
            try:
                result = as_frame(step.transform(table.reindex(columns=wanted)))
            except (TypeError, ValueError) as error:
                raise refusal from error
            given = set(table.columns[table.notna().any()])
            if any(result[c].isna().all() for c in result.columns if c in given):
                raise refusal
            invented = _derived_from(step, absent, result.columns)
            table = result.drop(columns=[*absent, *invented], errors="ignore")
        return table

    def __repr__(self) -> str:
        return repr(self.rule)
