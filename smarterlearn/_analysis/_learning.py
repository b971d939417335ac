"""Learns a regime, and sets its cross-validated value against the embedded regimes'."""

from dataclasses import replace
from typing import Any

from sklearn.base import clone
from sklearn.pipeline import Pipeline

from smarterlearn._analysis._calls import EstimatorCalls, design_step
from smarterlearn._analysis._keys import LEARNED_VALUES
from smarterlearn._analysis._models._survival import CURVES
from smarterlearn._analysis._results import LearnedResult, ReportedEstimates
from smarterlearn._analysis._runner import Runner
from smarterlearn._analysis._sample import Sample
from smarterlearn._analysis._script._expression import Expression, given, named, sl
from smarterlearn._analysis._spec import LearnerSpec
from smarterlearn._analysis._summaries import summary_for
from smarterlearn._messages import InputError
from smarterlearn._types import Column
from smarterlearn.survival import learning_design
from smarterlearn.trial import structure

#: The usual five folds: a convention that trades the size of each training set against time.
FOLDS = 5
#: The learners that have a word, which a command or a plan file can give.
LEARNERS = {"q": "QLearner", "auto": "AutoLearner", "a": "ALearner"}


def learn(runner: Runner, spec: LearnerSpec, sample: Sample) -> LearnedResult:
    """The learned regime and its value, as far as the data allow."""
    model = summary_for(spec.values.estimand).model
    spec = replace(spec, values=model.settled(runner.calls(spec.values, sample)))
    calls, recorder = runner.calls(spec.values, sample), runner.recorder
    result, alpha = LearnedResult(spec, sample), spec.values.alpha
    try:
        learner, data, y = _inputs(spec, calls)
        fitted = _innermost(learner.fit(data, y), spec.learner)
        result.learner = recorder.run(fitted)
    except InputError as error:
        result.omission = runner.omit("learned regime", error)
        return result
    recorder.steps += ["The learned regime", fitted.describe()]
    regimes = calls.estimand.regimes
    stated = {"regimes": regimes and list(regimes), "propensity": calls.propensity}
    settings: dict[str, Any] = {name: value for name, value in stated.items() if value is not None}
    settings["random_state"] = calls.estimation.random_state

    def validated(**method: str) -> tuple[ReportedEstimates, ReportedEstimates]:
        validate = sl.model_selection.cross_val_value
        step = named("learned", validate(learner, data, y, cv=FOLDS, **method, **settings))
        values = recorder.report(step, alpha)
        learned, *others = values.estimates.estimate.index
        gains = {f"{learned} - {name}": {learned: 1, name: -1} for name in others}
        return values, recorder.report(step.contrast(gains), alpha, joint=True)

    try:
        # The default method's results keep their names, for programs that read them.
        result.values, result.gains = validated()
        if not structure.observational(calls.spec.design):
            result.robust_values, result.robust_gains = validated(method="dr")
    except InputError as error:
        part = LEARNED_VALUES if result.values is None else f"doubly robust {LEARNED_VALUES}"
        result.omission = runner.omit(part, error)
    return result


def _inputs(spec: LearnerSpec, calls: EstimatorCalls) -> tuple[Expression, Expression, Expression]:
    """The learner before its fit, and the table and the outcome that it is fitted to."""
    design, y, data = calls.with_leavers(calls.spec.design), calls.y, calls.data
    if calls.outcome.censored:
        design = learning_design(design, dict(calls.outcome.decision_times) or None)
        y = named("pseudo", CURVES.whole_fit(calls).pseudo_outcomes(calls.estimand.horizon))
    if isinstance(spec.learner, str):
        learner = getattr(sl, LEARNERS[spec.learner])(design_step(design), **_settings(spec, calls))
    else:
        learner = _own_learner(spec.learner)
    if spec.fills_blanks:
        data = _filled(calls, design.stages[0].covariates)
    return named("learner", learner), data, y


def _settings(spec: LearnerSpec, calls: EstimatorCalls) -> dict[str, Any]:
    outcome, stages = calls.outcome, calls.spec.design.stages
    settings: dict[str, Any] = {"greater_is_better": outcome.greater_is_better}
    if spec.doubly_robust:
        settings["doubly_robust"] = True
    if spec.learner == "a" and calls.estimation.estimate_weights:
        settings["propensity"] = calls.propensity
    if outcome.total and len(outcome.columns) == len(stages) > 1:
        parts = zip(stages[:-1], outcome.columns, strict=False)
        settings["rewards"] = {stage.treatment: part for stage, part in parts}
    return settings


def _filled(calls: EstimatorCalls, columns: tuple[Column, ...]) -> Expression:
    """The table, with these columns' blanks as their mean or their commonest level."""
    data, table, fills = calls.data, calls.table, {}
    for column in columns:
        if table[column].isna().any():
            is_number = table[column].dtype.kind in "fiu"
            fills[column] = data[column].mean() if is_number else data[column].mode()[0]
    return named("filled", data.fillna(fills)) if fills else data


def _innermost(fitted: Expression, outer: Any) -> Expression:
    """The fitted learner, from inside any pipelines and searches."""
    while not (isinstance(outer, str) or hasattr(outer, "design")):
        if isinstance(outer, Pipeline):
            fitted, outer = fitted[-1], outer[-1]
        else:
            fitted, outer = fitted.best_estimator_, outer.estimator
    return fitted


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


def _is_literal(value: object) -> bool:
    if type(value) is dict:
        return _is_literal(list(value.items()))
    if type(value) is list or type(value) is tuple:
        return all(map(_is_literal, value))
    return value is None or isinstance(value, str | int | float)
