"""Warnings about what a value assumes."""

from smarterlearn._evaluation import Evaluation, adjustment, compare_samples, method_for
from smarterlearn._messages import Argument, ByFrontEnd, Kind, warn
from smarterlearn.inference import CLEAR_FAILURE
from smarterlearn.trial import Trial


def warn_of_assumptions(trial: Trial, result: Evaluation, comparable: bool) -> None:
    """Warn where the data or the choice of model undermine what the estimate assumes."""
    remarks = method_for(result.settings, trial).remarks(trial, result)
    warn(*(remark for remark in remarks if isinstance(remark, Warning)))
    warn(*adjustment(result).cautions)
    for test in compare_samples(result) if result.models and comparable else ():
        if test.p_value < CLEAR_FAILURE:
            stage = trial.design.stages[test.stage]
            Kind.COMPARABILITY.warn(
                f"The enrichment sample of {stage.treatment!r} does not have the same outcomes as "
                f"the trial, given history (p = {test.p_value:.1g}), so it may bias the values.",
                "Declare the covariates in which the samples differ, improve the outcome model, "
                "fit without that sample, or use "
                + Argument("method", "aipw")
                + " with "
                + Argument("borrowing", "adaptive")
                + ByFrontEnd("; see diagnostics() and sensitivity('enrichment').", elsewhere="."),
                column=stage.enrichment,
            )
