"""Regimes' values, by `SMARTERValue`."""

from typing import Any

from smarterlearn._analysis._calls import EstimatorCalls
from smarterlearn._analysis._citations import BANG_2005, LIU_2017, citing
from smarterlearn._analysis._models._base import (
    AnalysisModel,
    adjustment_clause,
    first_fit,
    imputation_sentence,
    was_imputed,
    weights_sentence,
)
from smarterlearn._analysis._naming import joined
from smarterlearn._analysis._results import AnalysisResult
from smarterlearn._analysis._script._expression import Expression, named, sl
from smarterlearn._analysis._spec import AnalysisSpec
from smarterlearn._options import Scale
from smarterlearn._types import Column
from smarterlearn.value import dropout_predictors

_METHODS = {
    "smarter": "the weighted estimator of Liu et al. (2017)",
    "ipw": "inverse probability weighting of those who completed the trial",
    "aipw": "augmented inverse probability weighting",
}
#: The estimator's short names for its outcome models, and what a paper says for them.
_MODEL_TERMS = {
    "cell means": "the mean within each combination of treatments, responses and any covariates",
    "default linear model": "least squares on the earlier treatments, the responses and any "
    "covariates, and on the stage's treatment and its interactions with each of them",
}


class ValueModel(AnalysisModel):
    """The mean of one number for each participant."""

    has_support = True

    def unfitted(self, calls: EstimatorCalls) -> Expression:
        estimation, settings = calls.estimation, dict[str, Any]()
        if calls.regimes is not None:
            settings["regimes"] = calls.regimes
        settings["method"] = estimation.method
        if estimation.adjust is not None and estimation.method != "ipw":
            settings["strata"] = [*estimation.adjust, *estimation.later]
        if estimation.outcome_model != "auto":
            settings["outcome_model"] = estimation.outcome_model
        if estimation.auxiliary is not None and not estimation.impute:
            settings["auxiliary"] = list(estimation.auxiliary)
        if estimation.borrowing != "full":
            settings["borrowing"] = estimation.borrowing
        return sl.SMARTERValue(calls.design, **settings, **calls.shared_settings)

    def fit(self, calls: EstimatorCalls) -> Expression:
        if calls.estimation.impute:
            return self.imputed(calls)
        return named("value", self.unfitted(calls).fit(calls.data, calls.y))

    def imputed(self, calls: EstimatorCalls, **settings: object) -> Expression:
        """The fit under multiple imputation, which draws on all the visits."""
        outcome, y = calls.outcome, calls.y
        if outcome.repeated:
            settings["times"], y = list(outcome.times or ()), calls.data[list(outcome.columns)]
        if calls.sample.outcome_type.imputation_model is not None:
            settings["models"] = calls.sample.outcome_type.imputation_model
        if calls.estimation.auxiliary:
            settings["auxiliary"] = list(calls.estimation.auxiliary)
        settings["random_state"] = calls.estimation.random_state
        complete = named("complete_value", self.unfitted(calls))
        return named("value", sl.impute.MultipleImputation(complete, **settings).fit(calls.data, y))

    def adjusted_for(self, spec: AnalysisSpec, model: Any) -> tuple[Column, ...]:
        return tuple(first_fit(model).adjusted_for_)

    def predictors(self, result: AnalysisResult) -> tuple[Column, ...]:
        if result.estimation.impute:
            return result.estimation.auxiliary or ()
        return dropout_predictors(result.model)

    def option_means(self, calls: EstimatorCalls, by_regime: Expression) -> Expression:
        means = self.fit(calls).option_means(calls.estimand.stage, **calls.group_settings)
        return named("means", means)

    def main_effect(self, calls: EstimatorCalls, means: Expression, scale: Scale) -> Expression:
        settings = calls.group_settings | calls.pair_settings(scale)
        return self.fit(calls).main_effect(calls.estimand.stage, **settings)

    def tipping_points(self, calls: EstimatorCalls, by_odds: bool) -> Expression:
        """Each pair, with the dropouts of its own first group shifted."""
        settings = calls.group_settings | calls.pair_settings(
            "odds_ratio" if by_odds else "difference"
        )
        if calls.estimand.stage is not None:
            settings["stage"] = calls.estimand.stage
        return self.fit(calls).sensitivity(where="first", alpha=calls.spec.alpha, **settings)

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
        first = f"{subject} was estimated by {estimator}, {adjustment_clause(result)}."
        return [
            citing(first, *references),
            weights_sentence(result),
            _outcome_models_method(result),
            *_dropouts_method(result),
            _enrichment_method(result),
        ]


VALUES = ValueModel()


def _dropouts_note(result: AnalysisResult) -> str:
    estimation = result.estimation
    if estimation.missing_is_failure:
        return "A missing outcome counts as a failure."
    if estimation.impute and result.spec.outcome.repeated:
        return "Missing outcomes are imputed from all visits."
    if estimation.impute:
        return "Missing outcomes are imputed."
    if estimation.method == "ipw":
        return "Dropouts are left out."
    return "Dropouts' outcomes are predicted from their history."


def _outcome_models_method(result: AnalysisResult) -> str:
    """The terms of the models that adjust, or that predict."""
    models, naming = first_fit(result.model).outcome_model_, result.sample.naming
    if not models:
        return ""
    parts, explained = [], dict(_MODEL_TERMS)
    for model in dict.fromkeys(models.values()):
        stages = [stage for stage in models if models[stage] == model]
        for name in [name for name in _MODEL_TERMS if name in model]:
            model = model.replace(name, explained.pop(name, "the same model"))
        where = "" if len(stages) == len(models) else f"at {naming.columns(stages)} "
        parts.append(f"{where}by {model}")
    return f"The outcome was modelled from the last stage back, {'; and '.join(parts)}."


def _dropouts_method(result: AnalysisResult) -> list[str]:
    estimation = result.estimation
    if was_imputed(result):
        subject = "Missing values"
        if result.spec.outcome.repeated:
            subject += ", drawing on all visits,"
        return [imputation_sentence(result, subject)]
    if not result.sample.counts.trial_without_outcome:
        return []
    if estimation.missing_is_failure:
        return ["Every missing outcome was counted as a failure."]
    if estimation.method == "ipw":
        return ["Leaving out dropouts assumes that dropout is unrelated to response and outcome."]
    if estimation.adjust is None:
        known = [column for stage in result.spec.model_design.stages for column in stage.covariates]
    else:
        known = [*dict.fromkeys([*estimation.adjust, *result.adjusted_for, *result.predictors])]
    given = joined(["treatments", "responses", *map(result.sample.naming.codebook.label, known)])
    assumed = f"Dropout was assumed to be unrelated to the outcome, given {given}."
    if estimation.auxiliary is None:
        return [assumed, "The outcome models stood in for the outcomes of dropouts."]
    predicted = citing(
        "Missing outcomes were predicted by a backward chain of linear models, and corrected by "
        "the inverse probability of staying (Bang and Robins, 2005).",
        BANG_2005,
    )
    return [assumed, predicted]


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
