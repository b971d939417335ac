"""Regimes' survival curves, by `SMARTSurvival`."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

from smarterlearn._analysis._calls import EstimatorCalls
from smarterlearn._analysis._citations import GUO_2005, citing
from smarterlearn._analysis._models._base import AnalysisModel, adjustment_clause, weights_clause
from smarterlearn._analysis._results import AnalysisResult, SurvivalTable
from smarterlearn._analysis._script._expression import Expression, named, sl
from smarterlearn._analysis._spec import AnalysisSpec
from smarterlearn._messages import InputError
from smarterlearn._options import Scale
from smarterlearn._types import Column
from smarterlearn.inference import Comparison
from smarterlearn.trial import structure

#: A curve's tail rests on few people. By default it is read up to where every group still has ten
#: at risk, or a fifth of its starters if that is fewer: a convention.
_AT_RISK, _SHARE_AT_RISK = 10, 0.2


class SurvivalModel(AnalysisModel):
    """The weighted risk set estimator (Guo and Tsiatis, 2005)."""

    gives_ratios = False
    later_stage_note = "Among those randomized at this stage. Time runs from that decision."

    def whole_fit(self, calls: EstimatorCalls) -> Expression:
        """The fitted estimator, whose curves are those of the regimes."""
        estimation = calls.estimation
        settings = {
            "regimes": list(calls.estimand.regimes or ()),
            "decision_times": dict(calls.outcome.decision_times),
            "covariates": list(self.adjusted_for(calls.spec, None)),
            "cov_type": estimation.cov_type,
        }
        if estimation.missing_baseline != "error":
            settings["missing_baseline"] = estimation.missing_baseline
        given = {name: value for name, value in settings.items() if value}
        return named("survival", sl.SMARTSurvival(calls.design, **given).fit(calls.data, calls.y))

    def fit(self, calls: EstimatorCalls) -> Expression:
        """The curves of the regimes, or of one stage's options."""
        if calls.estimand.stage is None:
            return self.whole_fit(calls)
        return named("arms", self.whole_fit(calls).by_option(calls.estimand.stage))

    def settled(self, calls: EstimatorCalls) -> AnalysisSpec:
        """The spec with its horizon."""
        spec = calls.spec
        if spec.estimand.horizon is not None:
            return spec
        horizon = self._default_horizon(calls)
        if spec.estimation.shares_horizon:
            with suppress(InputError):
                horizon = min(horizon, self._default_horizon(_of_all_regimes(calls)))
        return replace(spec, estimand=replace(spec.estimand, horizon=horizon))

    def _default_horizon(self, calls: EstimatorCalls) -> float:
        """About the last time at which every group has enough people at risk, to two figures."""
        curves, ends = calls.recorder.run(self.fit(calls)).curves(), []
        for _, curve in curves.groupby("regime"):
            enough = min(_AT_RISK, _SHARE_AT_RISK * curve["at_risk"].max())
            ends.append(curve.loc[curve["at_risk"] >= enough, "time"].max())
        end = min(ends) or curves["time"].max()
        step = 10.0 ** (math.floor(math.log10(end)) - 1)
        return float(f"{math.floor(end / step + 1e-9) * step:.2g}")

    def adjusted_for(self, spec: AnalysisSpec, model: Any) -> tuple[Column, ...]:
        if spec.estimation.adjust is not None:
            return spec.estimation.adjust
        return spec.model_design.stages[0].covariates if spec.estimation.adjust_baseline else ()

    def restricted_means(self, calls: EstimatorCalls) -> Expression:
        return named("restricted", self.fit(calls).restricted_mean(calls.estimand.horizon))

    def survival(self, calls: EstimatorCalls) -> Expression:
        return named("shares", self.fit(calls).survival(calls.estimand.horizon))

    def table(self, calls: EstimatorCalls) -> SurvivalTable:
        """Each group's median and events, and its survival and restricted mean at the horizon."""
        recorder, alpha = calls.recorder, calls.spec.alpha
        return SurvivalTable(
            restricted_means=recorder.report(self.restricted_means(calls), alpha),
            survival=recorder.report(self.survival(calls), alpha),
            medians=recorder.show(self.fit(calls).median(alpha)),
            counts=recorder.show(self.fit(calls).counts()),
        )

    def option_means(self, calls: EstimatorCalls, by_regime: Expression) -> Expression:
        return by_regime  # The fit is by option already.

    def main_effect(self, calls: EstimatorCalls, means: Expression, scale: Scale) -> Expression:
        pairs = calls.estimand.comparison.pairs
        return means.contrast({name: {a: 1, b: -1} for name, (a, b) in pairs.items()})

    def sizes(self, result: AnalysisResult) -> dict[str, int]:
        return result.model.counts()[size_column(result)].to_dict()

    def method(self, result: AnalysisResult, subject: str) -> list[str]:
        first = (
            f"{subject} was estimated from the weighted risk sets of Guo and Tsiatis (2005), "
            f"{adjustment_clause(result)}, with {weights_clause(result)}."
        )
        sentences = [
            citing(first, GUO_2005),
            "This assumes that censoring is unrelated to prognosis.",
        ]
        later_stages = result.sample.trial.stages[1:]
        if any((stage.has_choice & (stage.treatment < 0)).any() for stage in later_stages):
            sentences.append(
                "Those who reached a later decision but were not randomized were censored there, "
                "and their weight passed to those on the same path who were."
            )
        return sentences


CURVES = SurvivalModel()


def size_column(result: AnalysisResult) -> str:
    """The column of `counts` that holds the groups' sizes."""
    return "followers" if result.estimand.stage is None else "n"


def _of_all_regimes(calls: EstimatorCalls) -> EstimatorCalls:
    """The unadjusted analysis of every regime, whose horizon the outcome's analyses share."""
    spec = calls.spec
    comparison = Comparison.of_regimes(list(structure.named_regimes(spec.design)))
    estimand = replace(spec.estimand, stage=None, regimes=None, comparison=comparison)
    spec = replace(spec, estimand=estimand, estimation=replace(spec.estimation, adjust=()))
    return EstimatorCalls(spec, calls.sample, calls.recorder)
