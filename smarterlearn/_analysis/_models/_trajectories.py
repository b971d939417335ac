"""Regimes' mean trajectories, by `WeightedReplicatedGEE`."""

from dataclasses import replace
from typing import Any

from smarterlearn._analysis._calls import EstimatorCalls
from smarterlearn._analysis._citations import LU_2016, citing
from smarterlearn._analysis._models._base import (
    AnalysisModel,
    adjustment_clause,
    first_fit,
    imputation_sentence,
    was_imputed,
)
from smarterlearn._analysis._results import AnalysisResult
from smarterlearn._analysis._script._expression import Expression, imported, named, sl
from smarterlearn._analysis._spec import AnalysisSpec
from smarterlearn._messages import Argument, InputError, Kind, Phrase
from smarterlearn._options import Scale
from smarterlearn._types import Column
from smarterlearn.inference import StageOption
from smarterlearn.trajectories import adjusted_for
from smarterlearn.trial import SMARTDesign, plan_of, structure

SHAPES = {
    "saturated": "a free mean at every visit",
    "piecewise": "straight lines joined at the starts of the stages",
    "spline": "splines joined at the starts of the stages",
}
_LINKS = {"binomial": "logit", "poisson": "log"}
_CORRELATIONS = {"ar1": "first-order autoregressive", "car1": "continuous-time autoregressive"}
#: The errors by which a fit says that the data are too thin for its mean model.
_TOO_THIN = (Kind.RANK, Kind.TOO_FEW, Kind.CONVERGENCE)

_operator = imported("operator", "operator")


class TrajectoryModel(AnalysisModel):
    """Weighted and replicated estimating equations over the visits (Lu et al., 2016)."""

    over_time = True
    later_stage_note = (
        "These are means of everyone under the regimes that pick each option; among those who "
        "face the choice, the options differ by more."
    )
    later_stage_clause = "as averages over the regimes that pick each"

    def settings(self, calls: EstimatorCalls) -> dict[str, Any]:
        """The estimator's arguments, after the design."""
        estimation = calls.estimation
        visits, settings = self.visits(calls.spec), dict[str, Any]()
        if calls.outcome.times is not None:
            settings["times"] = list(visits.values())
        settings["trajectory"] = estimation.trajectory
        if estimation.adjust is not None:
            settings["covariates"] = [c for c in estimation.adjust if c not in visits]
        settings |= {"family": estimation.family, "correlation": estimation.correlation}
        return settings | calls.shared_settings

    def fit(self, calls: EstimatorCalls) -> Expression:
        estimation, data = calls.estimation, calls.data
        model = sl.WeightedReplicatedGEE(calls.design, **self.settings(calls))
        if estimation.impute:
            complete = named("complete_gee", model)
            settings = {"auxiliary": list(estimation.auxiliary)} if estimation.auxiliary else {}
            seed = estimation.random_state
            model = sl.impute.MultipleImputation(complete, **settings, random_state=seed)
        if estimation.complete_visits:
            data = named("completers", data.dropna(subset=list(self.visits(calls.spec))))
        return named("gee", model.fit(data, self.y(calls, data)))

    def visits(self, spec: AnalysisSpec) -> dict[Column, float | None]:
        """The visits that are modelled, with their times."""
        return dict(zip(spec.outcome.columns, spec.outcome.times or [None], strict=True))

    def y(self, calls: EstimatorCalls, data: Expression) -> Expression:
        visits = list(self.visits(calls.spec))
        if not calls.estimation.from_first_visit:
            return data[visits]
        changes = data[visits].sub(data[visits[0]], axis=0).fillna({visits[0]: 0})
        return named("from_first", changes.add_suffix(" change"))

    def settled(self, calls: EstimatorCalls) -> AnalysisSpec:
        """Straight lines stand in, with a warning, for free means that the data cannot give."""
        spec = calls.spec
        if not (spec.estimation.may_straighten and spec.estimation.trajectory == "saturated"):
            return spec
        try:
            calls.recorder.run(self.fit(calls))
        except InputError as error:
            if error.kind not in _TOO_THIN:
                raise
            spec = replace(spec, estimation=replace(spec.estimation, trajectory="piecewise"))
            calls.recorder.run(self.fit(EstimatorCalls(spec, calls.sample, calls.recorder)))
            problem = Phrase(
                "These data cannot give a free mean at each visit, so the trajectories are "
                "straight between the stages' starts ({}). That misleads if the true curves bend.",
                Argument("trajectory", "piecewise"),
            )
            Kind.TOO_FEW.warn(problem)
        return spec

    def adjusted_for(self, spec: AnalysisSpec, model: Any) -> tuple[Column, ...]:
        """The covariates, and the visit at baseline if the correlation lets it sharpen the rest."""
        visit = spec.outcome.baseline_visit(spec.design)
        covariates = tuple(adjusted_for(first_fit(model)))
        if visit is None or spec.estimation.correlation == "independence":
            return covariates
        return (*covariates, visit)

    def result(
        self, calls: EstimatorCalls, method: str, *arguments: object, **settings: object
    ) -> Expression:
        """A result of the fitted model, pooled over the imputations if there are any."""
        if calls.estimation.impute:
            return self.fit(calls).pool(_operator.methodcaller(method, *arguments, **settings))
        return getattr(self.fit(calls), method)(*arguments, **settings)

    def option_means(self, calls: EstimatorCalls, by_regime: Expression) -> Expression:
        stage, summary = calls.estimand.stage, calls.estimand.summary
        return named("means", self.result(calls, "option_means", stage, summary=summary))

    def main_effect(self, calls: EstimatorCalls, means: Expression, scale: Scale) -> Expression:
        stage, summary = calls.estimand.stage, calls.estimand.summary
        return self.result(
            calls, "main_effect", stage, summary=summary, **calls.pair_settings(scale)
        )

    def sizes(self, result: AnalysisResult) -> dict[str, int]:
        sample, comparison = result.sample, result.estimand.comparison
        among = True
        if result.estimation.complete_visits:
            among = sample.table[list(self.visits(result.spec))].notna().all(axis=1).to_numpy()
        if not comparison.options:
            return {name: sample.followers([name], among) for name in comparison.groups}
        return {
            name: sample.followers(_regimes_that_pick(result.spec.design, option), among)
            for name, option in comparison.options.items()
        }

    def shape(self, result: AnalysisResult) -> list[str]:
        """For a table's note: what was modelled."""
        sentences = [f"The trajectories have {SHAPES[result.estimation.trajectory]}."]
        if result.estimation.from_first_visit:
            sentences.append("Each participant's first visit is subtracted from their others.")
        return sentences

    def conditions(self, result: AnalysisResult) -> list[str]:
        estimation, sentences = result.estimation, self.shape(result)
        if not result.sample.missed_visits.any():
            return sentences
        if estimation.missing_is_failure:
            return [*sentences, "A missed visit counts as a failure."]
        if estimation.complete_visits:
            return [*sentences, "Only those seen at every visit are analysed."]
        return [*sentences, f"Missed visits are {'imputed' if estimation.impute else 'left out'}."]

    def method(self, result: AnalysisResult, subject: str) -> list[str]:
        estimation, spec = result.estimation, result.spec
        link = _LINKS.get(estimation.family, "identity")
        correlation = _CORRELATIONS.get(estimation.correlation, estimation.correlation)
        first = (
            "Mean trajectories were estimated by weighted and replicated generalized estimating "
            f"equations (Lu et al., 2016), with the {link} link, {correlation} working correlation "
            f"and {SHAPES[estimation.trajectory]}, {adjustment_clause(result)}."
        )
        sentences: list[str] = [citing(first, LU_2016)]
        if spec.outcome.baseline_visit(spec.design) in result.adjusted_for:
            sentences.append(
                "The first visit adjusted the others through that correlation, as all arms share "
                "its mean."
            )
        if estimation.from_first_visit:
            sentences.append("Each participant's first visit was subtracted from their others.")
        return sentences + self.missed_visits_method(result)

    def missed_visits_method(self, result: AnalysisResult) -> list[str]:
        """For the methods: what became of missed visits, and of an enrichment sample."""
        if was_imputed(result):
            return [imputation_sentence(result, "Missed visits")]
        sentences = []
        if result.sample.missed_visits.any() and result.estimation.missing_is_failure:
            sentences.append("Every missed visit was counted as a failure.")
        elif result.sample.missed_visits.any():
            used = "the visits that were observed"
            if result.estimation.complete_visits:
                used = "those seen at every visit"
            sentences.append(
                f"The equations used {used}, which assumes that missing a visit is unrelated to "
                "response and outcomes."
            )
        if result.sample.counts.enrichment:
            sentences.append("Enrichment participants did not enter the equations.")
        return sentences


TRAJECTORIES = TrajectoryModel()


def _regimes_that_pick(design: SMARTDesign, option: StageOption) -> list[str]:
    """The regimes that give an option to every history that is offered it."""
    branches = structure.branches(design.stages[option.k])
    offered = [branches[b] for b in option.option_set.branches]
    names = []
    for name, regime in structure.named_regimes(design).items():
        picks = plan_of(design.stages, regime)[option.k]
        picked = {picks[branch] for branch in offered if branch in picks}
        if picked and picked <= set(option.labels):
            names.append(name)
    return names
