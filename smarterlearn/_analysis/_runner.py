"""The one runner: an `AnalysisSpec` in, an `AnalysisResult` out."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from smarterlearn._analysis import _diagnostics, _keys
from smarterlearn._analysis._calls import EstimatorCalls
from smarterlearn._analysis._models._ordinal import ORDINAL_MODEL
from smarterlearn._analysis._models._survival import CURVES
from smarterlearn._analysis._models._trajectories import TRAJECTORIES
from smarterlearn._analysis._models._values import VALUES
from smarterlearn._analysis._results import (
    AnalysisResult,
    CostEffectiveness,
    Omission,
    TippingPoint,
    present,
)
from smarterlearn._analysis._sample import Sample
from smarterlearn._analysis._script._expression import Expression, named
from smarterlearn._analysis._script._recorder import ScriptRecorder, summary_step
from smarterlearn._analysis._spec import AnalysisSpec, Output
from smarterlearn._analysis._summaries import summary_for, summary_of
from smarterlearn._messages import InputError
from smarterlearn.inference import contents


class Runner:
    """Runs specs on one table. Specs that share a fit make it once."""

    def __init__(self, recorder: ScriptRecorder) -> None:
        self.recorder = recorder
        #: The optional parts that the data could not give.
        self.omissions: list[Omission] = []

    def run(self, spec: AnalysisSpec, sample: Sample) -> AnalysisResult:
        """Compute a spec's outputs, then its sensitivity analyses and its subgroups."""
        if spec.heading is not None:
            self.recorder.comment(spec.heading)
        if Output.MODEL in spec.outputs or Output.SUBGROUPS in spec.outputs:
            spec = summary_for(spec.estimand).model.settled(self.calls(spec, sample))
        calls, result = self.calls(spec, sample), AnalysisResult(spec, sample)
        for output in spec.outputs:
            try:
                _COMPUTE[output](calls, result)
            except InputError as error:
                if output not in spec.optional:
                    raise
                result.omissions[output] = self.omit(_keys.part_words(spec, output), error)
        for check, further in spec.sensitivity.items():
            with self._optional(f"sensitivity analysis {check!r} {_keys.for_whom(spec)}"):
                result.sensitivity[check] = self.run(further, sample)
        for column, further in spec.subgroups.items():
            with self._optional(f"subgroups by {column} {_keys.for_whom(spec)}"):
                result.subgroups[column] = self.run(further, sample)
        return result

    def calls(self, spec: AnalysisSpec, sample: Sample) -> EstimatorCalls:
        return EstimatorCalls(spec, sample, self.recorder)

    def omit(self, part: str, error: InputError) -> Omission:
        """Let the analysis go on without a part, and say so."""
        self.omissions.append(Omission(part, error.with_traceback(None)))
        return self.omissions[-1]

    @contextmanager
    def _optional(self, part: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.omit(part, error)


def _model(calls: EstimatorCalls, result: AnalysisResult) -> None:
    model = summary_of(result).model
    result.model = calls.recorder.run(model.fit(calls))
    result.adjusted_for = model.adjusted_for(calls.spec, result.model)
    result.predictors = model.predictors(result)


def _survival_table(calls: EstimatorCalls, result: AnalysisResult) -> None:
    result.survival_table = CURVES.table(calls)


def _means(calls: EstimatorCalls, result: AnalysisResult) -> None:
    result.means = calls.recorder.report(summary_of(result).means(calls), calls.spec.alpha)


def _effects(calls: EstimatorCalls, result: AnalysisResult) -> None:
    summary, spec = summary_of(result), calls.spec
    summary.check(spec.estimand)
    step, margin = _effects_step(calls), spec.estimand.margin
    result.effects = calls.recorder.report(step, spec.alpha, joint=spec.simultaneous, margin=margin)
    result.pairs = summary.pairs(spec.estimand)
    table = summary_step(step, result.effects)
    if margin is None:
        result.p_step = table["p_value"].min()
    else:  # That p-value is one-sided, and Holm's family is of two-sided ones.
        result.p_step = table["p_margin"].mul(2).clip(upper=1).min()


def _effects_step(calls: EstimatorCalls) -> Expression:
    summary = summary_for(calls.estimand)
    return summary.effects(calls, calls.estimand.scale or summary.scales[0])


def _test(calls: EstimatorCalls, result: AnalysisResult) -> None:
    step = summary_of(result).test(calls)
    result.test = calls.recorder.show(step)
    if len(result.pairs) > 1 and calls.estimand.margin is None:
        result.p_step = step.p_value


def _best_set(calls: EstimatorCalls, result: AnalysisResult) -> None:
    if result.effects is not None:
        summary = summary_of(result)
        higher = summary.higher_is_better(calls.outcome)
        step = summary.means(calls).best_set(calls.spec.alpha, higher)
        result.best_set = calls.recorder.show(step)


def _sizes(calls: EstimatorCalls, result: AnalysisResult) -> None:
    result.sizes = summary_of(result).model.sizes(result)


def _ratios(calls: EstimatorCalls, result: AnalysisResult) -> None:
    if result.means is None or contents(result.means.estimates).scale != "probability":
        return
    for scale in _keys.RATIOS:
        with suppress(InputError):  # A risk of 0 or 1 has no such ratio, as the table says.
            step = summary_of(result).effects(calls, scale)
            result.ratios[scale] = calls.recorder.report(step, calls.spec.alpha, joint=True)


def _coefficients(calls: EstimatorCalls, result: AnalysisResult) -> None:
    step = TRAJECTORIES.fit(calls).coefficients_
    result.coefficients = calls.recorder.report(step, calls.spec.alpha)
    result.lack_of_fit = _diagnostics.lack_of_fit(result)


def _support(calls: EstimatorCalls, result: AnalysisResult) -> None:
    step = VALUES.fit(calls)
    if not calls.estimation.impute and calls.spec.entry is None:
        calls.recorder.steps.append(step.diagnostics())
    result.support = _diagnostics.support(calls.spec, calls.sample, calls.recorder.run(step))


def _adjustment_gain(calls: EstimatorCalls, result: AnalysisResult) -> None:
    result.gain = _diagnostics.adjustment_gain(result)


def _subgroups(calls: EstimatorCalls, result: AnalysisResult) -> None:
    estimand, summary = calls.estimand, summary_of(result)
    settings = dict(summary.subgroup_settings(calls))
    if estimand.stage is None:
        (pair,) = summary.pairs(estimand)
        settings["regimes"], result.pairs = list(pair), [pair]
    else:
        settings["stage"], result.pairs = estimand.stage, summary.subgroup_pairs(estimand)
    step = named("subgroups", summary.subgroups(calls, **settings))
    result.effects = calls.recorder.report(step, calls.spec.alpha)
    result.test = calls.recorder.show(step.test_equal())


def _tipping_point(calls: EstimatorCalls, result: AnalysisResult) -> None:
    """How far the dropouts of each pair's first group must differ to change its conclusion."""
    by_odds = calls.sample.outcome_type.family == "binomial" and not calls.outcome.total
    found = calls.recorder.show(VALUES.tipping_points(calls, by_odds))
    result.tipping_point = TippingPoint(found, by_odds=by_odds)


def _levels(calls: EstimatorCalls, result: AnalysisResult) -> None:
    result.levels = ORDINAL_MODEL.levels(calls)


def _costs(calls: EstimatorCalls, result: AnalysisResult) -> None:
    """Incremental costs, their ratio to the effect (Fieller, 1954), and net benefits."""
    cost, recorder, alpha = present(calls.spec.cost), calls.recorder, calls.spec.alpha
    runner = Runner(recorder)
    costs = runner.run(cost.spec, cost.sample)
    spent = named("cost", _effects_step(runner.calls(cost.spec, cost.sample)))
    gained = _effects_step(calls)
    if not calls.outcome.greater_is_better:
        gained = -1 * gained
    gained = named("improvement", gained)
    ratios = recorder.show(spent.per(gained, alpha))
    benefits = {
        worth: recorder.report(worth * gained - spent, alpha, joint=True) for worth in cost.worth
    }
    result.cost_effectiveness = CostEffectiveness(costs, recorder.run(gained), ratios, benefits)


_COMPUTE: dict[Output, Callable[[EstimatorCalls, AnalysisResult], None]] = {
    Output.MODEL: _model,
    Output.SURVIVAL_TABLE: _survival_table,
    Output.MEANS: _means,
    Output.EFFECTS: _effects,
    Output.TEST: _test,
    Output.BEST_SET: _best_set,
    Output.SIZES: _sizes,
    Output.RATIOS: _ratios,
    Output.COEFFICIENTS: _coefficients,
    Output.SUPPORT: _support,
    Output.ADJUSTMENT_GAIN: _adjustment_gain,
    Output.LEVELS: _levels,
    Output.COSTS: _costs,
    Output.SUBGROUPS: _subgroups,
    Output.TIPPING_POINT: _tipping_point,
}
