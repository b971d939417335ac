"""What the layer needs to know of an estimator."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from smarterlearn._analysis._calls import EstimatorCalls, later_gaps
from smarterlearn._analysis._results import AnalysisResult
from smarterlearn._analysis._sample import is_category
from smarterlearn._analysis._script._expression import Expression
from smarterlearn._analysis._spec import AnalysisSpec
from smarterlearn._options import Scale
from smarterlearn._types import Column
from smarterlearn.trial import structure


class AnalysisModel(ABC):
    """One estimator: the steps that call it, and the sentences that say what it did.

    The sentences are made from a result, so they describe what was fitted.
    """

    #: Whether it follows an outcome over several visits.
    over_time: ClassVar[bool] = False
    #: Whether a visit at baseline is among its outcomes, and so no covariate.
    models_baseline: ClassVar[bool] = True
    #: Whether it has tables of paths and effective sizes.
    has_support: ClassVar[bool] = False
    #: Whether means that are risks have risk and odds ratios.
    gives_ratios: ClassVar[bool] = True
    #: For a table's note and for the methods: whom a later stage's comparison is about.
    later_stage_note: ClassVar[str] = "Among those randomized at this stage."
    later_stage_clause: ClassVar[str] = "among those who faced that choice"

    @abstractmethod
    def fit(self, calls: EstimatorCalls) -> Expression:
        """The fitted estimator."""

    def settled(self, calls: EstimatorCalls) -> AnalysisSpec:
        """The spec, with whatever it left to the data filled in."""
        return calls.spec

    @abstractmethod
    def adjusted_for(self, spec: AnalysisSpec, model: Any) -> tuple[Column, ...]:
        """The covariates that the fitted model's comparisons are adjusted for."""

    def predictors(self, result: AnalysisResult) -> tuple[Column, ...]:
        """The columns that predicted missing outcomes, without being adjusted for."""
        return ()

    @abstractmethod
    def option_means(self, calls: EstimatorCalls, by_regime: Expression) -> Expression:
        """An estimate for each option of the stage that is compared."""

    @abstractmethod
    def main_effect(self, calls: EstimatorCalls, means: Expression, scale: Scale) -> Expression:
        """Each pair of that stage's options that are offered to the same people."""

    @abstractmethod
    def sizes(self, result: AnalysisResult) -> dict[str, int]:
        """The participants analysed in each group."""

    @abstractmethod
    def method(self, result: AnalysisResult, subject: str) -> list[str]:
        """For the methods: how `subject` was estimated, and what that assumes."""

    def conditions(self, result: AnalysisResult) -> list[str]:
        """For a table's note: the model's shape, and what became of missing outcomes."""
        return []

    def filled_columns(self, result: AnalysisResult) -> tuple[Column, ...]:
        """The covariates that the model used, and so had to fill in."""
        return result.adjusted_for

    def blanks_filled(self, result: AnalysisResult) -> str:
        """A sentence on the blanks of the covariates that were used, with their counts."""
        estimation, table = result.estimation, result.sample.table
        if not (estimation.impute or estimation.missing_baseline == "mean"):
            return ""
        baseline, parts = result.spec.model_design.stages[0].covariates, []
        for column in self.filled_columns(result):
            count = int(table[column].isna().sum()) if column in baseline else 0
            if not count:
                continue
            if estimation.impute:
                how = "imputed"
            elif not is_category(table[column]):
                how = "given the mean of all arms"
            elif estimation.blank_category:
                how = "made a category of their own"
            else:
                how = "given the commonest level"
            parts.append(f"{count} of {result.sample.naming.codebook.label(column)} {how}")
        sentences = [f"Blank baseline values: {'; '.join(parts)}."] if parts else []
        for column, count in later_gaps(result.spec, result.sample).items():
            how = "the commonest level" if is_category(table[column]) else "their path's mean"
            label = result.sample.naming.codebook.label(column)
            sentences.append(f"As a predictor, {label} was given {how} for {count} who lack it.")
        return " ".join(sentences)


def adjustment_clause(result: AnalysisResult) -> str:
    if result.adjusted_for:
        return f"adjusted for {result.sample.naming.columns(result.adjusted_for)}"
    return "unadjusted for baseline covariates"


def weights_sentence(result: AnalysisResult) -> str:
    """Where the assignment probabilities came from."""
    design = result.spec.design
    chosen = structure.observational(design)
    source = "the design's randomization probabilities"
    if result.estimation.estimate_weights:
        source = (
            "assignment probabilities from a logistic regression on each stage's history, which "
            "assumes that nothing else drove both treatment and outcome"
        )
    elif chosen:
        stages = result.sample.naming.columns(chosen)
        source = f"probabilities of {stages} from a logistic regression on the history"
    elif any(stage.probability is not None for stage in design.stages):
        source = "the randomization probabilities recorded for each participant"
    return f"The weights were the inverses of {source}."


def was_imputed(result: AnalysisResult) -> bool:
    """Whether anything was imputed. With nothing missing, the wrapper fits once."""
    return result.estimation.impute and len(result.model.estimators_) > 1


def imputation_sentence(result: AnalysisResult, subject: str) -> str:
    enriched, pooled = "", "The results were pooled by Rubin's rules."
    if result.sample.counts.enrichment:
        enriched = ", with models that the enrichment sample informed"
        pooled = (
            f"The variance then came from {result.model.n_resamples} bootstrap resamples, each "
            "imputed afresh, and not from the sandwich."
        )
    return (
        f"{subject} were filled in by multiple imputation in time order "
        f"({len(result.model.estimators_)} imputations){enriched}, which assumes that they are "
        f"missing at random. {pooled}"
    )


def first_fit(model: Any) -> Any:
    """The fitted estimator; under imputation, that of the first completed table."""
    return getattr(model, "estimators_", [model])[0]
