"""Side fits that judge an analysis. They are no part of its script, and warn of nothing."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from smarterlearn._analysis._calls import EstimatorCalls
from smarterlearn._analysis._models._values import VALUES
from smarterlearn._analysis._results import AdjustmentGain, AnalysisResult
from smarterlearn._analysis._sample import Sample
from smarterlearn._analysis._script._recorder import ScriptRecorder
from smarterlearn._analysis._spec import AnalysisSpec, Estimand, Estimation, has_few_regimes
from smarterlearn._analysis._summaries import SUMMARIES
from smarterlearn._messages import InputError, recorded
from smarterlearn.inference import Comparison, WaldTest
from smarterlearn.trial import structure
from smarterlearn.value import Diagnostics

#: Adjusting clearly pays once it takes a fifth off the variance, as a quarter more participants
#: would. A convention, well beyond what covariates of pure noise achieve.
_CLEAR_GAIN = 0.8


def _side_calls(spec: AnalysisSpec, sample: Sample) -> EstimatorCalls:
    recorder = ScriptRecorder(sample.table)
    return EstimatorCalls(spec, replace(sample, data=recorder.data), recorder)


def _as_observed(estimation: Estimation) -> Estimation:
    return replace(estimation, impute=False, missing_baseline="mean", blank_category=False)


def support(spec: AnalysisSpec, sample: Sample, model: Any) -> Diagnostics | None:
    """What the regimes' values rest on, in the data as they were observed."""
    of_stage = spec.entry is not None and spec.estimand.stage is not None
    with recorded():
        if not (spec.estimation.impute or of_stage):
            return model.diagnostics()
        if of_stage and has_few_regimes(spec.design):  # Its own fit lists no regime.
            spec = replace(spec, entry=None)
        for method in dict.fromkeys((spec.estimation.method, "ipw")):
            estimation = replace(_as_observed(spec.estimation), method=method)
            if method == "ipw":
                estimation = replace(estimation, auxiliary=None, outcome_model="auto")
            calls = _side_calls(replace(spec, estimation=estimation), sample)
            with suppress(InputError):
                return calls.recorder.run(VALUES.fit(calls)).diagnostics()
    return None


def lack_of_fit(result: AnalysisResult) -> WaldTest | None:
    """The trajectories against a free mean at every visit, unless they have one or are pooled."""
    if not result.estimation.impute:
        with recorded(), suppress(InputError):
            return result.model.lack_of_fit()
    return None


def adjustment_gain(result: AnalysisResult) -> AdjustmentGain | None:
    """For an unadjusted result, the gain if baseline covariates would clearly narrow intervals."""
    spec, sample, first = result.spec, result.sample, result.spec.design.stages[0]
    columns = spec.outcome.baseline_columns(spec.design)
    if result.adjusted_for or not columns or len(structure.labels(first)) < 2:
        return None
    summary = SUMMARIES[sample.outcome_type.summaries[0]]
    comparison = Comparison.of_options(spec.design, first.treatment, sample.trial)
    horizon = spec.estimand.horizon
    estimand = Estimand(spec.outcome, summary.name, comparison, first.treatment, horizon=horizon)

    def variance(estimation: Estimation) -> float:
        calls = _side_calls(replace(spec, estimand=estimand, estimation=estimation), sample)
        return float(
            np.mean(calls.recorder.run(summary.effects(calls, "difference")).std_error ** 2)
        )

    unadjusted = _as_observed(spec.estimation)
    adjusted = replace(unadjusted, method="aipw", adjust=columns)
    try:
        with recorded(), np.errstate(all="ignore"):
            ratio = np.divide(variance(adjusted), variance(unadjusted))
    except InputError:
        return None
    return AdjustmentGain(columns, float(1 - np.sqrt(ratio))) if ratio < _CLEAR_GAIN else None
