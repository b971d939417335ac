"""Regimes' survival curves, by `SMARTSurvival`."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from smarterlearn._analysis._calls import EstimatorCalls
from smarterlearn._analysis._citations import GUO_2005, citing
from smarterlearn._analysis._models._base import AnalysisModel, adjustment_clause, weights_sentence
from smarterlearn._analysis._results import (
    AnalysisResult,
    ReportedEstimates,
    SurvivalTable,
    present,
)
from smarterlearn._analysis._script._expression import Expression, named, sl
from smarterlearn._analysis._spec import AnalysisSpec, has_few_regimes
from smarterlearn._messages import InputError, Kind
from smarterlearn._options import Scale
from smarterlearn._types import Column
from smarterlearn.inference import Comparison
from smarterlearn.survival import competing_curves, default_horizon
from smarterlearn.trial import structure


class SurvivalModel(AnalysisModel):
    """The weighted risk set estimator (Guo and Tsiatis, 2005)."""

    gives_ratios = False
    later_stage_note = "Among those randomized at this stage. Time runs from that decision."

    def whole_fit(self, calls: EstimatorCalls) -> Expression:
        """The fitted estimator, whose curves are those of the regimes."""
        estimation = calls.estimation
        settings = {
            "decision_times": dict(calls.outcome.decision_times),
            "covariates": list(self.adjusted_for(calls.spec, None)),
            "event_codes": dict(calls.outcome.event_codes or {}),
            "censoring_covariates": list(estimation.censoring_covariates),
            "cov_type": estimation.cov_type,
        }
        if estimation.missing_baseline != "error":
            settings["missing_baseline"] = estimation.missing_baseline
        given = {name: value for name, value in settings.items() if value}
        if calls.regimes is not None:
            given = {"regimes": calls.regimes, **given}
        return named("survival", sl.SMARTSurvival(calls.design, **given).fit(calls.data, calls.y))

    def fit(self, calls: EstimatorCalls) -> Expression:
        """The curves of the regimes, or of one stage's options."""
        if calls.estimand.stage is None:
            return self.whole_fit(calls)
        return named(
            "arms", self.whole_fit(calls).by_option(calls.estimand.stage, **calls.group_settings)
        )

    def settled(self, calls: EstimatorCalls) -> AnalysisSpec:
        """The spec with its horizon."""
        spec = calls.spec
        if spec.estimand.horizon is not None:
            return spec
        horizon = self._default_horizon(calls)
        if spec.estimation.shares_horizon and has_few_regimes(spec.design):
            with suppress(InputError):
                horizon = min(horizon, self._default_horizon(_of_all_regimes(calls)))
        return replace(spec, estimand=replace(spec.estimand, horizon=horizon))

    def _default_horizon(self, calls: EstimatorCalls) -> float:
        return default_horizon(calls.recorder.run(self.fit(calls)))

    def adjusted_for(self, spec: AnalysisSpec, model: Any) -> tuple[Column, ...]:
        if spec.estimation.adjust is not None:
            return spec.estimation.adjust
        return spec.model_design.stages[0].covariates if spec.estimation.adjust_baseline else ()

    def restricted_means(self, calls: EstimatorCalls) -> Expression:
        return named("restricted", self.fit(calls).restricted_mean(calls.estimand.horizon))

    def survival(self, calls: EstimatorCalls) -> Expression:
        return named("shares", self.fit(calls).survival(calls.estimand.horizon))

    def incidence(self, calls: EstimatorCalls) -> Expression:
        return named("incidence", self.fit(calls).cumulative_incidence(calls.estimand.horizon))

    def table(self, calls: EstimatorCalls) -> SurvivalTable:
        """Each group's median and events, and its survival and restricted mean at the horizon."""
        recorder, alpha = calls.recorder, calls.spec.alpha
        table = SurvivalTable(
            restricted_means=recorder.report(self.restricted_means(calls), alpha),
            survival=recorder.report(self.survival(calls), alpha),
            medians=recorder.show(self.fit(calls).median(alpha)),
            counts=recorder.show(self.fit(calls).counts()),
        )
        if not calls.outcome.competes:
            return table
        others = competing_curves(recorder.run(self.fit(calls)))
        competing = ReportedEstimates(
            others.cumulative_incidence(present(calls.estimand.horizon)), alpha
        )
        incidence = recorder.report(self.incidence(calls), alpha)
        return replace(table, incidence=incidence, competing=competing)

    def option_means(self, calls: EstimatorCalls, by_regime: Expression) -> Expression:
        return by_regime  # The fit is by option already.

    def main_effect(self, calls: EstimatorCalls, means: Expression, scale: Scale) -> Expression:
        pairs = calls.estimand.comparison.pairs
        if scale != "difference":
            return _ratios(calls, means, scale)
        return means.contrast({name: {a: 1, b: -1} for name, (a, b) in pairs.items()})

    def sizes(self, result: AnalysisResult) -> dict[str, int]:
        return result.model.counts()[size_column(result)].to_dict()

    def conditions(self, result: AnalysisResult) -> list[str]:
        return [_censoring(result)]

    def method(self, result: AnalysisResult, subject: str) -> list[str]:
        first = (
            f"{subject} was estimated from the weighted risk sets of Guo and Tsiatis (2005), "
            f"{adjustment_clause(result)}."
        )
        sentences = [
            citing(first, GUO_2005),
            weights_sentence(result),
            _censoring(result) or "Censoring was assumed to be unrelated to prognosis.",
        ]
        later_stages = result.sample.trial.stages[1:]
        if any((stage.has_choice & (stage.treatment < 0)).any() for stage in later_stages):
            sentences.append(
                "Those who reached a later decision but were not randomized were censored there, "
                "and their weight passed to those on the same path who were."
            )
        return sentences


CURVES = SurvivalModel()


def _censoring(result: AnalysisResult) -> str:
    """What the censoring weights did and assume; empty without them."""
    factor = result.model.largest_censoring_factor_
    if factor is None:
        return ""
    covariates = result.sample.naming.columns(result.estimation.censoring_covariates)
    return (
        f"Inverse probability of censoring weights allow for {result.model.n_dropouts_:,} "
        f"dropouts, by a Cox model on {covariates}; the largest factor is {factor:.2f}. This "
        "assumes that nothing unmeasured predicts both dropout and the outcome."
    )


def _ratios(calls: EstimatorCalls, means: Expression, scale: Scale) -> Expression:
    """The options' ratios, if all are offered to the same people."""
    comparison = calls.estimand.comparison
    if not calls.estimand.groups_are_comparable:
        raise Kind.UNSUPPORTED.error(
            f"Stage {calls.estimand.stage!r} offers different options to different people, and "
            "their curves are compared by differences.",
            "Leave out the scale, or list the options to compare.",
        )
    if comparison.reference is None:
        return means.pairwise(scale=scale)
    _, reference = next(iter(comparison.pairs.values()))
    return means.pairwise(scale=scale, reference=reference)


def size_column(result: AnalysisResult) -> str:
    """The column of `counts` that holds the groups' sizes."""
    return "followers" if result.estimand.stage is None else "n"


def _of_all_regimes(calls: EstimatorCalls) -> EstimatorCalls:
    """The unadjusted analysis of every regime, whose horizon the outcome's analyses share."""
    spec = calls.spec
    comparison = Comparison.of_regimes(list(structure.named_regimes(spec.design)))
    estimand = replace(spec.estimand, stage=None, regimes=None, options=None, comparison=comparison)
    spec = replace(
        spec,
        estimand=estimand,
        estimation=replace(spec.estimation, adjust=(), known_by={}, censoring_covariates=()),
    )
    return EstimatorCalls(spec, calls.sample, calls.recorder)
