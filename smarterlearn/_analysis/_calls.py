"""The steps that every estimator's call is built from. The fits and the script both come here."""

import re
from functools import cached_property
from typing import Any

import pandas as pd

from smarterlearn._analysis._sample import Sample, is_category
from smarterlearn._analysis._script._expression import Expression, given, named
from smarterlearn._analysis._script._recorder import ScriptRecorder
from smarterlearn._analysis._spec import AnalysisSpec
from smarterlearn._messages import Kind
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


class EstimatorCalls:
    """The design, the table and the outcome of one spec, as steps of the script."""

    def __init__(self, spec: AnalysisSpec, sample: Sample, recorder: ScriptRecorder) -> None:
        self.spec, self.sample, self.recorder = spec, sample, recorder
        self.estimand, self.estimation, self.outcome = spec.estimand, spec.estimation, spec.outcome

    @cached_property
    def design(self) -> Expression:
        return design_step(self.spec.model_design)

    @cached_property
    def data(self) -> Expression:
        """The table, with the blanks of categorical covariates as a level if the spec says so."""
        data, changes = self.sample.data, {}
        if not self.estimation.blank_category:
            return data
        table = self.recorder.run(data)
        for column in self.estimation.adjust or ():
            if table[column].isna().any() and is_category(table[column]):
                filled = data[column].astype("string").fillna(BLANK_LEVEL)
                changes[str(column)] = filled.astype("category")
        return named("filled", data.assign(**changes)) if changes else data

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

    @property
    def subgroup(self) -> Expression:
        """The column that makes the subgroups, with its blanks as they are."""
        return self.sample.data[self.estimand.subgroup]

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
