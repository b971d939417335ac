"""Warnings about what a value assumes."""

import numpy as np

from smarterlearn._evaluation import (
    Evaluation,
    adjustment,
    compare_samples,
    method_for,
    without_choice,
)
from smarterlearn._messages import Argument, ByFrontEnd, Kind, warn
from smarterlearn.inference import CLEAR_FAILURE
from smarterlearn.trial import Trial, missing_codes


def _warn_of_codes_without_choice(trial: Trial, result: Evaluation) -> None:
    """Screen the covariates of people without a choice, which only some fits read."""
    used = result.covariates | result.dropout_covariates
    for column in (*result.settings.no_choice, *(result.settings.auxiliary or ())):
        values = trial.columns.get(column)
        if column in used and isinstance(values, np.ndarray) and np.isnan(trial.y).any():
            codes = missing_codes(column, values[without_choice(trial, column)])
            if codes and not missing_codes(column, values[trial.applies(column)]):
                warn(*codes)


def warn_of_assumptions(trial: Trial, result: Evaluation, comparable: bool) -> None:
    """Warn where the data or the choice of model undermine what the estimate assumes."""
    remarks = method_for(result.settings, trial).remarks(trial, result)
    warn(*(remark for remark in remarks if isinstance(remark, Warning)))
    if result.dropped:
        warn(*adjustment(result).cautions)
    _warn_of_codes_without_choice(trial, result)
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
