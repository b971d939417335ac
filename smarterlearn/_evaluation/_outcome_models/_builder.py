"""The outcome models of a chain, built from the settings."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from smarterlearn._evaluation._outcome_models._cells import CellModel, Codes, step_columns, stratum
from smarterlearn._evaluation._outcome_models._columns import (
    SIMPLIFICATIONS,
    default_columns,
    formula_matrices,
)
from smarterlearn._evaluation._outcome_models._linear import LinearModel
from smarterlearn._evaluation._outcome_models._sklearn import SklearnOutcomeModel
from smarterlearn._evaluation._settings import ValueSettings, is_formula
from smarterlearn._evaluation._solve import OutcomeModel
from smarterlearn._evaluation._steps import Policy, RegressionStep
from smarterlearn._types import Column, Floats
from smarterlearn.trial import Trial


@dataclass
class ModelBuilder:
    """Builds one model per step, for settings in which "auto" has been decided."""

    trial: Trial
    steps: Sequence[RegressionStep]
    settings: ValueSettings
    check_rank: bool = False
    #: What each stage's model turned out to be, in words.
    texts: dict[int, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.strata: dict[Column, Codes] = {}
        if any(self.settings.models[step.stage] == "cells" for step in self.steps):
            self.strata = {c: stratum(self.trial, c) for c in self.settings.strata}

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
        if not isinstance(model, str):
            self.texts[step.stage] = type(model).__name__
            return SklearnOutcomeModel(trial, step, counts, model, settings.seed)
        if model == "cells":
            self.texts[step.stage] = "cell means"
            return CellModel(trial, step, counts, self.strata)
        if is_formula(model):
            self.texts[step.stage] = f"least squares on {model!r}"
            columns = formula_matrices(
                trial, step, counts, model, strict=not settings.lenient, check_rank=self.check_rank
            )
        else:
            covariates = [c for c in step_columns(trial, step) if c in settings.strata]
            columns, level = default_columns(trial, step, counts, covariates)
            reduced = f" ({SIMPLIFICATIONS[level]} where people are few)" if level else ""
            self.texts[step.stage] = f"default linear model{reduced}"
        return LinearModel(trial, step, counts, columns, settings.lenient)
