"""The steps that every estimator's call is built from. The fits and the script both come here."""

import re
from dataclasses import replace
from functools import cached_property
from typing import Any

import pandas as pd

from smarterlearn._analysis._leavers import (
    early_leavers,
    reason_column,
    with_early_leavers,
    with_failures,
)
from smarterlearn._analysis._sample import Sample, is_category
from smarterlearn._analysis._script._expression import Expression, assigned, given, named
from smarterlearn._analysis._script._recorder import ScriptRecorder
from smarterlearn._analysis._spec import AnalysisSpec
from smarterlearn._messages import Kind
from smarterlearn._options import Scale
from smarterlearn._types import Column
from smarterlearn.io import design_to_toml
from smarterlearn.trial import SMARTDesign, structure

#: The category that a blank gets, among the levels of a covariate.
BLANK_LEVEL = "(blank)"


def design_source(design: SMARTDesign) -> str:
    """The Python that reads a design from the text of its file."""
    toml = design_to_toml(design)
    quoted = repr(toml) if "'''" in toml else f"r'''\n{toml}'''"
    return f"sl.io.design_from_toml({quoted})"


def design_step(design: SMARTDesign) -> Expression:
    return named("design", given(design_source(design), design))


def later_gaps(spec: AnalysisSpec, sample: Sample) -> dict[Column, int]:
    """How many who went on lack each later covariate of the models. These are filled in."""
    estimation, stages = spec.estimation, spec.model_design.stages
    wanted = () if estimation.impute else (*(estimation.adjust or ()), *estimation.later)
    counts = {
        column: int(sample.table[column][arrays.treatment >= 0].isna().sum())
        for stage, arrays in zip(stages[1:], sample.trial.stages[1:], strict=True)
        for column in stage.covariates
        if column in wanted
    }
    return {column: count for column, count in counts.items() if count}


class EstimatorCalls:
    """The design, the table and the outcome of one spec, as steps of the script."""

    def __init__(self, spec: AnalysisSpec, sample: Sample, recorder: ScriptRecorder) -> None:
        self.spec, self.sample, self.recorder = spec, sample, recorder
        self.estimand, self.estimation, self.outcome = spec.estimand, spec.estimation, spec.outcome
        #: The columns that someone must have, to have the outcome.
        self._needed = spec.outcome

    @cached_property
    def design(self) -> Expression:
        return design_step(self.with_leavers(self.spec.model_design))

    def with_leavers(self, design: SMARTDesign) -> SMARTDesign:
        """A design that reads the reasons which `data` gives to early leavers."""
        if not self._has_early_leavers:
            return design
        return structure.replaced(design, intercurrent=reason_column(design, self.sample.table))

    @cached_property
    def data(self) -> Expression:
        """The table, with what the spec says of blanks done to it."""
        data = self._completed
        if self._has_early_leavers:
            data = with_early_leavers(self.recorder, data, self.spec.design, self._needed)
        table, changes = self.recorder.run(data), {}
        for column in self.estimation.adjust or () if self.estimation.blank_category else ():
            if table[column].isna().any() and is_category(table[column]):
                filled = data[column].astype("string").fillna(BLANK_LEVEL)
                changes[str(column)] = filled.astype("category")
        for column in later_gaps(self.spec, self.sample):
            if is_category(table[column]):
                changes[str(column)] = data[column].fillna(data[column].mode()[0])
                continue
            # Earlier treatments move a later value, so the mean of all arms would fit none.
            paths = data.groupby(self._path_before(column), dropna=False, observed=True)
            on_path = data[column].fillna(paths[column].transform("mean"))
            changes[str(column)] = on_path.fillna(data[column].mean())
        return named("filled", assigned(data, changes)) if changes else data

    @cached_property
    def _completed(self) -> Expression:
        if self.estimation.missing_is_failure:
            return with_failures(self.sample.data, self.spec.design, self.sample.outcome)
        return self.sample.data

    @cached_property
    def _has_early_leavers(self) -> bool:
        first = self.estimation.keeps_early_leavers
        if first is None:
            return False
        stages = early_leavers(self.spec.design, self.recorder.run(self._completed), self._needed)
        return bool(len(stages)) and stages.min() >= first

    def _path_before(self, covariate: Column) -> list[Column]:
        """The treatments and the responses that are known with a later covariate."""
        stages = self.spec.model_design.stages
        known = next(k for k, stage in enumerate(stages) if covariate in stage.covariates)
        columns = [stage.treatment for stage in stages[:known]]
        columns += [c for stage in stages[: known + 1] for c in structure.tailoring(stage)]
        return [column for column in dict.fromkeys(columns) if column != covariate]

    @property
    def table(self) -> pd.DataFrame:
        return self.recorder.run(self.data)

    @cached_property
    def y(self) -> Expression:
        """The final outcome, the total, or the time and the event."""
        outcome = self.outcome
        if outcome.censored:
            return named("y", self.data[[outcome.columns[0], outcome.event]])
        if outcome.total:
            total = self.data[list(outcome.columns)].sum(axis=1, skipna=False)
            return named("y", total.rename(outcome.column_name))
        return named("y", self.data[outcome.columns[-1]])

    def with_own_summary(self, weights: dict[Column, float]) -> "EstimatorCalls":
        """The same calls, for the outcome that is each participant's weighted sum of visits."""
        calls = EstimatorCalls(self.spec, self.sample, self.recorder)
        calls._needed = replace(self.outcome, columns=tuple(weights), total=True)
        # Not from `data`, where a visit that is also a covariate has its gaps filled in.
        own = calls._completed[list(weights)].dot(list(weights.values()))
        calls.y = named("y", own.rename(self.estimand.summary))
        return calls

    @property
    def subgroup(self) -> Expression:
        """The column that makes the subgroups, with its blanks as they are."""
        return self.sample.subgroups[str(self.estimand.subgroup)]

    @property
    def regimes(self) -> list[str] | None:
        """The estimators' argument. A plan's comparison of a stage needs no regime."""
        if self.estimand.stage is not None and self.spec.entry is not None:
            return []
        return None if self.estimand.regimes is None else list(self.estimand.regimes)

    @property
    def group_settings(self) -> dict[str, Any]:
        """The argument that says which of a stage's options are compared, unless all are."""
        return {} if self.estimand.options is None else {"options": self.estimand.options}

    def pair_settings(self, scale: Scale) -> dict[str, Any]:
        """The arguments that say which pairs are compared and how, unless they are the defaults."""
        settings: dict[str, Any] = {} if scale == "difference" else {"scale": scale}
        if self.estimand.comparison.reference is not None:
            settings["reference"] = self.estimand.comparison.reference
        return settings

    @property
    def propensity(self) -> dict[Column, str] | None:
        """Logistic models on each stage's history, with a free intercept for each listed one."""
        if not self.estimation.estimate_weights:
            return None
        design, formulas = self.spec.design, {}
        for k, stage in enumerate(design.stages):
            tailoring = structure.tailoring(stage)
            terms = [_quoted(c) for c in structure.history_columns(design, k) if c not in tailoring]
            if tailoring:
                terms.insert(0, ":".join(f"C({_quoted(column)})" for column in tailoring))
            if structure.labels(stage):
                formulas[stage.treatment] = " + ".join(terms) or "1"
        return formulas

    @property
    def shared_settings(self) -> dict[str, Any]:
        """The arguments that `SMARTERValue` and `WeightedReplicatedGEE` both take."""
        settings: dict[str, Any] = {
            "propensity": self.propensity,
            "cov_type": self.estimation.cov_type,
        }
        if self.estimation.missing_baseline != "error":
            settings["missing_baseline"] = self.estimation.missing_baseline
        return {name: value for name, value in settings.items() if value is not None}


def _quoted(column: Column) -> str:
    """A name for a formula. Formulas can run code, so a name from a file must be a plain one."""
    if not re.fullmatch(r"[\w .-]+", str(column)):
        raise Kind.FORMULA.error(
            f"To estimate the weights, rename column {column!r} with only letters, digits, "
            "spaces, points, hyphens and underscores.",
            column=column,
        )
    return f"`{column}`"
