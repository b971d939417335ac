"""The calls of public estimators that a plan stands for. The fits and the script both come here."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from smarterlearn._types import Column
from smarterlearn.io import design_to_toml
from smarterlearn.report._plan import FOLDS, LEARNERS, Plan
from smarterlearn.report._steps import Expression, given, imported, named, sl
from smarterlearn.survival import learning_design
from smarterlearn.trial import SMARTDesign

_operator = imported("operator", "operator")


def design_source(design: SMARTDesign) -> str:
    """The Python that reads a design from the text of its file."""
    toml = design_to_toml(design)
    quoted = repr(toml) if "'''" in toml else f"r'''\n{toml}'''"
    return f"sl.io.design_from_toml({quoted})"


def design_step(design: SMARTDesign) -> Expression:
    return named("design", given(design_source(design), design))


class Recipes:
    """The steps of one plan on one table. `data` is the step that gives the `table`."""

    def __init__(self, plan: Plan, data: Expression, table: pd.DataFrame) -> None:
        self.plan, self.data, self.table = plan, data, table
        self.design = design_step(plan.model_design)

    @cached_property
    def y(self) -> Expression:
        """The final outcome, the total, or the time and the event."""
        plan = self.plan
        if plan.event is not None:
            return named("y", self.data[[plan.outcomes[0], plan.event]])
        if plan.total:
            return named(
                "y",
                self.data[list(plan.outcomes)].sum(axis=1, skipna=False).rename(plan.outcome_name),
            )
        return named("y", self.data[plan.outcomes[-1]])

    def filled(self, columns: Any) -> Expression:
        """The data for a model that takes no blank baseline covariate, if the plan fills those."""
        blank = [c for c in columns if self.table[c].isna().any()]
        if not (blank and self.plan.takes_blanks):
            return self.data
        fills = {
            c: self.data[c].mean() if self.table[c].dtype.kind in "fiu" else self.data[c].mode()[0]
            for c in blank
        }
        return named("filled", self.data.fillna(fills))

    @cached_property
    def value(self) -> Expression:
        """The fitted model of the regimes' values."""
        plan = self.plan
        model = sl.SMARTERValue(self.design, **plan.value_settings)
        if not plan.impute_values:
            return named("value", model.fit(self.data, self.y))
        settings: dict[str, Any] = {"times": list(plan.times or ())} if plan.repeated else {}
        if plan.family == "poisson":
            settings["models"] = "count"
        start = named("complete_value", model)
        model = sl.impute.MultipleImputation(start, **settings, random_state=plan.random_state)
        y = self.data[list(plan.outcomes)] if plan.repeated else self.y
        return named("value", model.fit(self.data, y))

    @cached_property
    def trajectories(self) -> Expression:
        plan, data = self.plan, self.data
        model = sl.WeightedReplicatedGEE(self.design, **plan.trajectory_settings)
        if plan.impute:
            start = named("complete_gee", model)
            model = sl.impute.MultipleImputation(start, random_state=plan.random_state)
        if plan.all_visits:
            data = named("completers", data.dropna(subset=list(plan.outcomes)))
        return named("gee", model.fit(data, data[list(plan.outcomes)]))

    @cached_property
    def survival_fit(self) -> Expression:
        model = sl.SMARTSurvival(self.design, **self.plan.survival_settings)
        return named("survival", model.fit(self.data, self.y))

    @cached_property
    def survival(self) -> Expression:
        """The curves of the regimes, or of one stage's options."""
        stage = self.plan.by_option
        return (
            self.survival_fit
            if stage is None
            else named("arms", self.survival_fit.by_option(stage))
        )

    def by_regime(self, summary: str) -> Expression:
        """One estimate per regime. `summary` is a plan's word for it."""
        if summary == "final":
            return named("values", self.value.values_)
        if summary == "average":
            return named("averages", self.trajectories.auc(average=True))
        if summary == "change":
            return named("changes", self.trajectories.change())
        if summary == "survival":
            return named("shares", self.survival.survival(self.plan.horizon))
        return named("restricted", self.survival.restricted_mean(self.plan.horizon))

    def _of_curves(self, method: str, stage: Column, **settings: Any) -> Expression:
        if not self.plan.impute:
            return getattr(self.trajectories, method)(stage, **settings)
        return self.trajectories.pool(_operator.methodcaller(method, stage, **settings))

    def option_means(self, summary: str, stage: Column) -> Expression:
        """The mean under each option of a stage."""
        if summary == "final":
            return self.value.option_means(stage)
        return self._of_curves("option_means", stage, summary=summary)

    def main_effect(self, summary: str, stage: Column, scale: str = "difference") -> Expression:
        """Each pair of a stage's options that are offered to the same people."""
        settings = {} if scale == "difference" else {"scale": scale}
        if summary == "final":
            return self.value.main_effect(stage, **settings)
        return self._of_curves("main_effect", stage, summary=summary, **settings)

    def per_person(self, summary: str) -> Expression:
        """A fitted model of values, whose outcome is each participant's own summary."""
        plan = self.plan
        if summary == "final":
            return self.value
        if summary == "change":
            y = self.data[plan.outcomes[-1]].sub(self.data[plan.outcomes[0]]).rename("change")
        else:
            times = np.array(plan.times, dtype=float)
            trapezoids = np.convolve(np.diff(times), [0.5, 0.5]) / np.ptp(times)
            y = self.data[list(plan.outcomes)].dot(trapezoids.tolist()).rename("average")
        model = sl.SMARTERValue(self.design, **plan.value_settings)
        return named("value", model.fit(self.data, named("y", y)))

    @cached_property
    def _learning(self) -> tuple[Expression, Expression, Expression]:
        """The learner before its fit, and what it is fitted to."""
        plan = self.plan
        design, y = plan.design, self.y
        if plan.event is not None:
            design = learning_design(design, plan.decision_times)
            y = named("pseudo", self.survival_fit.pseudo_outcomes(plan.horizon))
        if isinstance(plan.learner, str):
            kind = getattr(sl, LEARNERS[plan.learner])
            learner = kind(design_step(design), **plan.learner_settings)
        else:
            learner = _own_learner(plan.learner)
        return named("learner", learner), self.filled(design.stages[0].covariates), y

    @cached_property
    def learner(self) -> Expression:
        """The fitted learner, from inside any pipelines and searches."""
        learner, data, y = self._learning
        step, outer = learner.fit(data, y), self.plan.learner
        while not (isinstance(outer, str) or hasattr(outer, "design")):
            if isinstance(outer, Pipeline):
                step, outer = step[-1], outer[-1]
            else:
                step, outer = step.best_estimator_, outer.estimator
        return step

    @cached_property
    def learned_value(self) -> Expression:
        plan = self.plan
        shared = {k: v for k, v in plan.value_settings.items() if k in ("regimes", "propensity")}
        validate = sl.model_selection.cross_val_value
        step = validate(*self._learning, cv=FOLDS, **shared, random_state=plan.random_state)
        return named("learned", step)


def _own_learner(learner: Any) -> Expression:
    """A copy of the user's learner: as a call if its settings can be written, else by its name."""
    kind = type(learner)
    if kind.__name__ in LEARNERS.values() and kind.__module__.startswith("smarterlearn."):
        defaults = kind(learner.design).get_params(deep=False)
        settings = learner.get_params(deep=False)
        changed = {
            k: v for k, v in settings.items() if k != "design" and repr(v) != repr(defaults[k])
        }
        if _is_literal(changed):
            return getattr(sl, kind.__name__)(design_step(learner.design), **changed)
    return given("your_learner  # The one that was passed to analyze.", clone(learner))


def _is_literal(value: Any) -> bool:
    if type(value) is dict:
        return _is_literal(list(value.items()))
    if type(value) in (list, tuple):
        return all(map(_is_literal, value))
    return value is None or isinstance(value, str | int | float)
