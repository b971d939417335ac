"""The one runner: an `AnalysisSpec` in, an `AnalysisResult` out."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from smarterlearn._analysis import _diagnostics, _keys
from smarterlearn._analysis._calls import EstimatorCalls
from smarterlearn._analysis._models._survival import CURVES
from smarterlearn._analysis._models._trajectories import TRAJECTORIES
from smarterlearn._analysis._models._values import VALUES
from smarterlearn._analysis._results import AnalysisResult, Omission, TippingPoint
from smarterlearn._analysis._sample import Sample
from smarterlearn._analysis._script._expression import named
from smarterlearn._analysis._script._recorder import ScriptRecorder
from smarterlearn._analysis._spec import AnalysisSpec, Output
from smarterlearn._analysis._summaries import SUMMARIES, summary_of
from smarterlearn._messages import InputError
from smarterlearn._types import Column, Label
from smarterlearn.inference import contents
from smarterlearn.trial import plan_of, structure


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
            spec = SUMMARIES[spec.estimand.summary].model.settled(self.calls(spec, sample))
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


def _survival_table(calls: EstimatorCalls, result: AnalysisResult) -> None:
    result.survival_table = CURVES.table(calls)


def _means(calls: EstimatorCalls, result: AnalysisResult) -> None:
    result.means = calls.recorder.report(summary_of(result).means(calls), calls.spec.alpha)


def _effects(calls: EstimatorCalls, result: AnalysisResult) -> None:
    summary, spec = summary_of(result), calls.spec
    summary.check(spec.estimand)
    step = summary.effects(calls)
    result.effects = calls.recorder.report(step, spec.alpha, joint=spec.simultaneous)
    result.pairs = summary.pairs(spec.estimand)
    result.p_step = step.summary(spec.alpha, result.effects.adjust)["p_value"].min()


def _test(calls: EstimatorCalls, result: AnalysisResult) -> None:
    step = summary_of(result).test(calls)
    result.test = calls.recorder.show(step)
    if len(result.pairs) > 1:
        result.p_step = step.p_value


def _best_set(calls: EstimatorCalls, result: AnalysisResult) -> None:
    if result.effects is not None:
        means = summary_of(result).means(calls)
        step = means.best_set(calls.spec.alpha, calls.outcome.greater_is_better)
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
    if estimand.stage is None:
        step = summary.subgroups(calls, regimes=list(estimand.regimes or ()))
    else:
        step = summary.subgroups(calls, stage=estimand.stage)
    step = named("subgroups", step)
    result.effects = calls.recorder.report(step, calls.spec.alpha)
    result.test = calls.recorder.show(step.test_equal())


def _tipping_point(calls: EstimatorCalls, result: AnalysisResult) -> None:
    """How far the dropouts of the first group must differ for the conclusion to change."""
    stage = calls.estimand.stage
    treatment, label = _first_groups_treatment(calls.spec)
    settings = {} if stage is None else {"stage": stage}
    model = VALUES.fit(calls)
    step = model.sensitivity(where={treatment: label}, alpha=calls.spec.alpha, **settings)
    words = calls.sample.naming.codebook.option(treatment, label)
    result.tipping_point = TippingPoint(calls.recorder.show(step), words)


def _first_groups_treatment(spec: AnalysisSpec) -> tuple[Column, Label]:
    """The earliest treatment that sets the first group apart."""
    comparison, design = spec.estimand.comparison, spec.design
    if comparison.options:
        option = comparison.options[comparison.groups[0]]
        return option.treatment, option.label
    regimes = structure.named_regimes(design, comparison.groups).values()
    first, *others = (plan_of(design.stages, regime) for regime in regimes)
    return next(
        (stage.treatment, label)
        for k, stage in enumerate(design.stages)
        for branch, label in first[k].items()
        if any(other[k].get(branch) != label for other in others)
    )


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
    Output.SUBGROUPS: _subgroups,
    Output.TIPPING_POINT: _tipping_point,
}
