"""Regimes' values, by `SMARTERValue`."""

from typing import Any

from smarterlearn._analysis._calls import EstimatorCalls
from smarterlearn._analysis._citations import LIU_2017, citing
from smarterlearn._analysis._models._base import (
    AnalysisModel,
    adjustment_clause,
    imputation_sentence,
    scale_argument,
    was_imputed,
    weights_clause,
)
from smarterlearn._analysis._results import AnalysisResult
from smarterlearn._analysis._script._expression import Expression, named, sl
from smarterlearn._analysis._spec import AnalysisSpec
from smarterlearn._options import Scale
from smarterlearn._types import Column

_METHODS = {
    "smarter": "the weighted estimator of Liu et al. (2017)",
    "ipw": "inverse probability weighting of those who completed the trial",
    "aipw": "augmented inverse probability weighting",
}


class ValueModel(AnalysisModel):
    """The mean of one number for each participant."""

    has_support = True

    def unfitted(self, calls: EstimatorCalls) -> Expression:
        estimation, settings = calls.estimation, dict[str, Any]()
        if calls.estimand.regimes is not None:
            settings["regimes"] = list(calls.estimand.regimes)
        settings["method"] = estimation.method
        if estimation.adjust is not None and estimation.method != "ipw":
            settings["strata"] = [*estimation.adjust, *estimation.later]
        if estimation.borrowing != "full":
            settings["borrowing"] = estimation.borrowing
        return sl.SMARTERValue(calls.design, **settings, **calls.shared_settings)

    def fit(self, calls: EstimatorCalls) -> Expression:
        model, outcome = self.unfitted(calls), calls.outcome
        if not calls.estimation.impute:
            return named("value", model.fit(calls.data, calls.y))
        settings, y = dict[str, Any](), calls.y
        if outcome.repeated:
            settings["times"], y = list(outcome.times or ()), calls.data[list(outcome.columns)]
        if calls.sample.outcome_type.imputation_model is not None:
            settings["models"] = calls.sample.outcome_type.imputation_model
        settings["random_state"] = calls.estimation.random_state
        model = sl.impute.MultipleImputation(named("complete_value", model), **settings)
        return named("value", model.fit(calls.data, y))

    def adjusted_for(self, spec: AnalysisSpec, model: Any) -> tuple[Column, ...]:
        fitted = first_fit(model).adjusted_for_
        return tuple(column for column in fitted if column not in spec.estimation.later)

    def option_means(self, calls: EstimatorCalls, by_regime: Expression) -> Expression:
        return named("means", self.fit(calls).option_means(calls.estimand.stage))

    def main_effect(self, calls: EstimatorCalls, means: Expression, scale: Scale) -> Expression:
        return self.fit(calls).main_effect(calls.estimand.stage, **scale_argument(scale))

    def sizes(self, result: AnalysisResult) -> dict[str, int]:
        sizes = None if result.means is None else result.means.estimates.n
        if sizes is None:
            return {name: result.sample.followers([name]) for name in result.words}
        return sizes.to_dict()

    def filled_columns(self, result: AnalysisResult) -> tuple[Column, ...]:
        if result.estimation.adjust is not None or not result.sample.counts.trial_without_outcome:
            return result.adjusted_for
        # The declared covariates predict dropouts' outcomes, even where they adjust nothing.
        if result.estimation.method == "ipw":
            return ()
        return result.spec.model_design.stages[0].covariates

    def conditions(self, result: AnalysisResult) -> list[str]:
        sentences = []
        if result.estimation.borrowing == "adaptive" and result.sample.counts.enrichment:
            weight = first_fit(result.model).borrowing_weight_
            sentences.append(
                f"Adaptive borrowing gives the enrichment sample a weight of {weight:.2f}."
            )
        if result.sample.counts.trial_without_outcome:
            sentences.append(_dropouts_note(result))
        return sentences

    def method(self, result: AnalysisResult, subject: str) -> list[str]:
        estimation = result.estimation
        estimator, references = _METHODS[estimation.method], []
        if estimation.method == "smarter" and estimation.adjust is not None:
            estimator = "weighted means"
        elif estimation.method == "smarter":
            references = [LIU_2017]
        first = (
            f"{subject} was estimated by {estimator}, {adjustment_clause(result)}, with "
            f"{weights_clause(result)}."
        )
        return [
            citing(first, *references),
            _outcome_models_method(result),
            _dropouts_method(result),
            _enrichment_method(result),
        ]


VALUES = ValueModel()


def first_fit(model: Any) -> Any:
    """The fitted `SMARTERValue`; under imputation, that of the first completed table."""
    return getattr(model, "estimators_", [model])[0]


def _dropouts_note(result: AnalysisResult) -> str:
    estimation = result.estimation
    if estimation.impute and result.spec.outcome.repeated:
        return "Missing outcomes are imputed from all visits."
    if estimation.impute:
        return "Missing outcomes are imputed."
    if estimation.method == "ipw":
        return "Dropouts are left out."
    note = "Dropouts' outcomes are predicted from their history"
    if estimation.later:
        note += f"; for this, the models also use {result.sample.naming.columns(estimation.later)}"
    return f"{note}."


def _outcome_models_method(result: AnalysisResult) -> str:
    models, naming = first_fit(result.model).outcome_model_, result.sample.naming
    if not models:
        return ""
    stages = {model: [s for s in models if models[s] == model] for model in models.values()}
    listed = "; ".join(f"{naming.columns(own)}: {model}" for model, own in stages.items())
    return f"Outcomes were modelled stage by stage ({listed})."


def _dropouts_method(result: AnalysisResult) -> str:
    estimation = result.estimation
    if was_imputed(result):
        subject = "Missing values"
        if result.spec.outcome.repeated:
            subject += ", drawing on all visits,"
        return imputation_sentence(result, subject, result.model.values_)
    if not result.sample.counts.trial_without_outcome:
        return ""
    if estimation.method == "ipw":
        return "Leaving out dropouts assumes that dropout is unrelated to response and outcome."
    if estimation.adjust is None:
        known = [column for stage in result.spec.model_design.stages for column in stage.covariates]
    else:
        known = [*estimation.adjust, *estimation.later]
    given = "the treatments and responses"
    if known:
        given += f", and {result.sample.naming.columns(known)}"
    return (
        "These models stood in for dropouts' outcomes, which assumes that dropout is unrelated "
        f"to the outcome given {given}."
    )


def _enrichment_method(result: AnalysisResult) -> str:
    if not result.sample.counts.enrichment:
        return ""
    if result.estimation.method == "ipw":
        return "Enrichment participants were not used in these estimates."
    if result.estimation.borrowing == "adaptive":
        weight = first_fit(result.model).borrowing_weight_
        return (
            "The estimates from the trial alone were moved towards those that include the "
            f"enrichment sample with a weight of {weight:.2f}, set by a test that the samples are "
            "comparable, and the move was counted as possible bias."
        )
    return citing(
        "Enrichment participants informed the models from the stage at which they joined, which "
        "assumes that they have the trial's outcomes given the same history (Liu et al., 2017).",
        LIU_2017,
    )
