"""An ordinal outcome, by `WeightedReplicatedGEE` with proportional odds."""

from contextlib import suppress
from typing import Any

from smarterlearn._analysis._calls import EstimatorCalls
from smarterlearn._analysis._citations import LU_2016, MCCULLAGH_1980, citing
from smarterlearn._analysis._models._base import adjustment_clause
from smarterlearn._analysis._models._trajectories import TrajectoryModel
from smarterlearn._analysis._results import AnalysisResult, Levels, ReportedEstimates
from smarterlearn._analysis._script._expression import Expression, named
from smarterlearn._analysis._spec import AnalysisSpec
from smarterlearn._messages import InputError
from smarterlearn._types import Column


class OrdinalModel(TrajectoryModel):
    """The cumulative logit model (McCullagh, 1980), with its own cuts at each visit."""

    models_baseline = False
    gives_ratios = False

    def visits(self, spec: AnalysisSpec) -> dict[Column, float | None]:
        baseline = spec.outcome.baseline_visit(spec.design)
        return {visit: time for visit, time in super().visits(spec).items() if visit != baseline}

    def settings(self, calls: EstimatorCalls) -> dict[str, Any]:
        """The best level comes last, so that ratios above 1 favour a pair's first group."""
        order = list(calls.outcome.order or ())
        if not calls.outcome.greater_is_better:
            order.reverse()
        settings = super().settings(calls) | {"order": order}
        del settings["correlation"]
        return settings

    def groups(self, calls: EstimatorCalls) -> dict[str, Any]:
        """The arguments that say which groups a result is about."""
        estimand = calls.estimand
        if estimand.stage is not None:
            return {"stage": estimand.stage, **calls.group_settings}
        return {} if estimand.regimes is None else {"regimes": list(estimand.regimes)}

    def _of_pairs(self, calls: EstimatorCalls) -> dict[str, Any]:
        return self.groups(calls) | calls.pair_settings("difference")

    def odds_ratios(self, calls: EstimatorCalls, **time: str) -> Expression:
        return named("odds_ratios", self.fit(calls).odds_ratios(**time, **self._of_pairs(calls)))

    def win_odds(self, calls: EstimatorCalls, **scale: bool) -> Expression:
        return named("wins", self.fit(calls).win_odds(**scale, **self._of_pairs(calls)))

    def levels(self, calls: EstimatorCalls) -> Levels:
        """All that describes the last visit, whichever summary was planned."""
        recorder, alpha, fit = calls.recorder, calls.spec.alpha, self.fit(calls)

        def if_defined(step: Expression) -> ReportedEstimates | None:
            with suppress(InputError):  # Separated groups have no odds, as the table says.
                return recorder.report(step, alpha, joint=True)
            return None

        check = None
        with suppress(InputError):  # Two levels have one cut, and so nothing to check.
            check = recorder.show(fit.test_proportional_odds())
        return Levels(
            counts=recorder.show(fit.level_counts(**self.groups(calls))),
            probabilities=recorder.report(fit.probabilities(**self.groups(calls)), alpha),
            odds_ratios=if_defined(self.odds_ratios(calls)),
            win_probability=if_defined(self.win_odds(calls, probability=True)),
            win_odds=if_defined(self.win_odds(calls)),
            check=check,
        )

    def sizes(self, result: AnalysisResult) -> dict[str, int]:
        if result.estimation.impute:
            return super().sizes(result)
        estimand = result.estimand
        counts = result.model.level_counts(
            stage=estimand.stage, regimes=estimand.regimes, options=estimand.options
        )
        return counts.sum(axis=1).to_dict()

    def shape(self, result: AnalysisResult) -> list[str]:
        return ["Odds ratios are conditional on the covariates."] if result.adjusted_for else []

    def adjusted_for(self, spec: AnalysisSpec, model: Any) -> tuple[Column, ...]:
        return () if spec.estimand.summary == "win_odds" else super().adjusted_for(spec, model)

    def method(self, result: AnalysisResult, subject: str) -> list[str]:
        model = citing(
            "Odds ratios came from weighted and replicated generalized estimating equations (Lu et "
            "al., 2016), with cuts and effects of their own at each visit (McCullagh, 1980).",
            LU_2016,
            MCCULLAGH_1980,
        )
        how = "a proportional-odds model"
        if result.estimand.summary == "win_odds":
            how = "the weighted shares of the levels"
        sentences = [
            f"{subject} was estimated from {how}, {adjustment_clause(result)}.",
            model,
            "The levels' probabilities and the win odds do not assume proportional odds.",
        ]
        if result.levels is not None and result.levels.check is not None:
            sentences.append("A score test checked proportional odds, and changed no analysis.")
        return sentences + self.missed_visits_method(result)


ORDINAL_MODEL = OrdinalModel()
