"""The outcome models of a chain, built from the settings."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from smarterlearn._evaluation._covariates import (
    gap_columns,
    near_origin,
    no_choice_columns,
    varies,
    without_choice,
)
from smarterlearn._evaluation._outcome_models._cells import CellModel, Codes, step_columns, stratum
from smarterlearn._evaluation._outcome_models._columns import (
    NO_COVARIATES,
    default_columns,
    default_text,
    extended,
    formula_matrices,
)
from smarterlearn._evaluation._outcome_models._linear import GroupMatrices, LinearModel
from smarterlearn._evaluation._outcome_models._pooled import pooled_matrices
from smarterlearn._evaluation._outcome_models._sklearn import SklearnOutcomeModel
from smarterlearn._evaluation._settings import ValueSettings, is_formula, model_covariates
from smarterlearn._evaluation._solve import OutcomeModel
from smarterlearn._evaluation._steps import Policy, RegressionStep
from smarterlearn._types import Column, Floats, Mask
from smarterlearn.trial import Trial

_POOLED = "least squares with an intercept for each treatment path"


@dataclass
class ModelBuilder:
    """Builds one model per step, for settings in which "auto" has been decided."""

    trial: Trial
    steps: Sequence[RegressionStep]
    settings: ValueSettings
    check_rank: bool = False
    #: What each stage's model turned out to be, in words.
    texts: dict[int, str] = field(default_factory=dict)
    #: The covariates that some model was given, and those that some model kept.
    offered: set[Column] = field(default_factory=set)
    kept: set[Column] = field(default_factory=set)

    def __post_init__(self) -> None:
        self.strata: dict[Column, Codes] = {}
        if any(self.settings.models[step.stage] == "cells" for step in self.steps):
            no_choice = self.settings.no_choice
            self.strata = {c: stratum(self.trial, c, c in no_choice) for c in self.settings.strata}

    def __call__(self, counts: Floats) -> list[OutcomeModel]:
        return [self._model(step, counts) for step in self.steps]

    def tailored(
        self, models: Sequence[OutcomeModel], counts: Floats, policy: Policy
    ) -> list[OutcomeModel]:
        """The same models, with cells split where a policy looks beyond them."""
        return [
            CellModel(self.trial, step, counts, self.strata, policy)
            if policy.tailored and isinstance(model, CellModel)
            else model
            for step, model in zip(self.steps, models, strict=True)
        ]

    def _model(self, step: RegressionStep, counts: Floats) -> OutcomeModel:
        trial, settings, model = self.trial, self.settings, self.settings.models[step.stage]
        read = model_covariates(trial.design, settings, step.stage)
        rows = {c: self._counted(c) for c in step_columns(trial, step) if c in read}
        varying = {c for c in rows if varies(trial.columns[c], rows[c] & step.informs)}
        self.offered |= varying
        if model == "cells":
            self.texts[step.stage] = "cell means"
            self.kept |= varying
            return CellModel(trial, step, counts, self.strata)
        extra = no_choice_columns(trial, [c for c in rows if c in settings.no_choice])
        if not isinstance(model, str):
            self.texts[step.stage] = type(model).__name__
            self.kept |= varying
            return SklearnOutcomeModel(trial, step, counts, model, settings.seed, extra)
        if model == "pooled":
            columns = self._pooled(step, counts, rows, varying)
        else:
            columns = []
            for group, adjusted in self._linear(step, counts, list(rows)):
                columns.append(extended(group, extra, step, counts))
                self._record(step, group, varying - self.kept, adjusted, columns[-1] is not group)
        return LinearModel(trial, step, counts, columns, settings.lenient)

    def _counted(self, column: Column) -> Mask:
        """The people for whom a covariate plays a part."""
        applies = self.trial.applies(column)
        if column in self.settings.no_choice:
            return applies | without_choice(self.trial, column)
        return applies

    def _pooled(
        self, step: RegressionStep, counts: Floats, rows: dict[Column, Mask], varying: set[Column]
    ) -> list[GroupMatrices]:
        trial = self.trial
        parts = [
            gap_columns(trial.columns[c], counted & step.reached) for c, counted in rows.items()
        ]
        covariates = np.hstack([np.empty((trial.n, 0)), *parts])
        columns, enough = pooled_matrices(
            trial, step, counts, covariates, not self.settings.lenient
        )
        self.texts[step.stage] = _POOLED
        if enough and varying:
            self.texts[step.stage] += " and one slope for each covariate"
            self.kept |= varying
        return columns

    def _linear(
        self, step: RegressionStep, counts: Floats, covariates: list[Column]
    ) -> list[tuple[GroupMatrices, bool]]:
        """Each group's columns, by formula or by default, and whether they hold the covariates."""
        trial, settings, model = self.trial, self.settings, self.settings.models[step.stage]
        if is_formula(model):
            self.texts[step.stage] = f"least squares on {model!r}"
            groups = formula_matrices(
                trial, step, counts, model, strict=not settings.lenient, check_rank=self.check_rank
            )
            return [(group, True) for group in groups]
        found = default_columns(near_origin(trial, covariates), step, counts, covariates)
        self.texts[step.stage] = default_text(max((level for _, level in found), default=0))
        return [(group, level < NO_COVARIATES) for group, level in found]

    def _record(
        self,
        step: RegressionStep,
        group: GroupMatrices,
        covariates: set[Column],
        with_choice: bool,
        no_choice: bool,
    ) -> None:
        """Remember the covariates that a group kept, for those with a choice or those without."""
        informs = np.zeros(self.trial.n, dtype=bool)
        informs[group.rows] = step.informs[group.rows]
        for column in covariates:
            kept = np.where(self.trial.applies(column), with_choice, no_choice)
            if varies(self.trial.columns[column], informs & kept & self._counted(column)):
                self.kept.add(column)
