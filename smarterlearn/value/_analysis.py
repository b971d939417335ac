"""From values and their influence functions to `Estimates`."""

import warnings
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from smarterlearn._evaluation import (
    FALLBACK,
    EmptyCellError,
    Estimand,
    Evaluation,
    ValueSettings,
    assign_folds,
    blank_covariates,
    decide,
    evaluate,
    influence,
    is_learner,
    sandwich,
    small_sample,
)
from smarterlearn._messages import InputError, TrialWarning, listing, warn
from smarterlearn._models import run_seeded
from smarterlearn._types import Floats
from smarterlearn.inference import Estimates, resample_rows
from smarterlearn.trial import Trial

_ESTIMATORS = {
    "smarter": "SMARTer weighted mean",
    "ipw": "weighted mean of those who completed the trial",
    "aipw": "augmented inverse probability weighting",
}


def is_binary(y: Floats) -> bool:
    """Whether every observed outcome is 0 or 1."""
    return not any((np.abs(part * (1 - part)) > 0).any() for part in (y[:100], y))


def model_texts(trial: Trial, result: Evaluation) -> dict[str | int, str]:
    """The outcome model of each stage that needed one, by treatment column."""
    return {trial.design.stages[k].treatment: text for k, text in sorted(result.models.items())}


@dataclass(frozen=True)
class ValueAnalysis:
    """Everything about an analysis but the question."""

    settings: ValueSettings
    cov_type: str
    n_resamples: int
    binary: bool

    def run(self, question: Estimand, span: Floats | None = None) -> tuple[Estimates, Evaluation]:
        result = evaluate(question, self.settings)
        sample, solutions, assignment = result.sample, result.solutions, result.assignment
        notes, df = self._notes(question.trial, result), None
        if self.cov_type == "sandwich":
            covariance, method = (
                sandwich(sample, influence(sample, solutions, assignment)),
                "sandwich",
            )
        else:
            covariance, df = small_sample(sample, solutions, assignment)
            method = "small-sample sandwich, t on Satterthwaite's degrees of freedom"
        if self.cov_type == "bootstrap":
            covariance, used, remarks = self._bootstrap(question, result)
            method = f"bootstrap of {used} resamples, t on Satterthwaite's degrees of freedom"
            notes += remarks
        if question.trial.cluster is not None:
            method += f", by cluster ({len(np.unique(question.trial.cluster))})"
        estimates = Estimates._build(
            list(question.candidates),
            result.estimate,
            covariance,
            method=method,
            df=df,
            span=span,
            scale="probability" if self.binary else "identity",
            notes=notes,
        )
        return estimates, result

    def _notes(self, trial: Trial, result: Evaluation) -> list[str]:
        method, texts = self.settings.method, model_texts(trial, result)
        crossed = method == "aipw" and any(map(is_learner, self.settings.models))
        estimated = ", estimated probabilities" if self.settings.propensity else ""
        notes = [f"Estimator: {_ESTIMATORS[method]}{', cross-fitted' * crossed}{estimated}."]
        if len(set(texts.values())) == 1:
            notes.append(f"Outcome model: {next(iter(texts.values()))}.")
        else:
            notes += [f"Outcome model of {name}: {text}." for name, text in texts.items()]
        if result.fallback:
            notes.append(f"Cell means were not used: {result.fallback}.")
        if method == "aipw" and result.row is None and (blank := blank_covariates(trial)):
            notes.append(f"The weights do without {listing(blank)}, where there are blanks.")
        if method == "smarter" and not texts:
            notes.append("No outcome had to be predicted.")
        return notes

    def _bootstrap(self, question: Estimand, result: Evaluation) -> tuple[Floats, int, list[str]]:
        settings = decide(self.settings, FALLBACK if result.fallback else "cells")
        # Copies of one person share a fold, lest cross-fitting predict them from themselves.
        question = replace(question, folds=assign_folds(question.trial, settings.seed))
        draws = run_seeded(
            partial(_resampled, question, replace(settings, lenient=True, n_jobs=None)),
            self.n_resamples,
            random_state=settings.seed,
            n_jobs=settings.n_jobs,
            description="Bootstrap",
        )
        values = np.array([values for values, _ in draws])
        usable = ~np.isnan(values).any(axis=1)
        if usable.sum() < max(2, len(draws) / 2):
            raise InputError(
                f"Only {usable.sum()} of {len(draws)} resamples had followers of every regime. The "
                "trial is too small for the bootstrap; use cov_type='small_sample'."
            )
        remarks = []
        if patched := sum(patched for _, patched in draws):
            remarks.append(
                f"{patched} of {len(draws)} resamples had an empty cell, and used the default "
                "linear model."
            )
        if not usable.all():
            remarks.append(
                f"{np.sum(~usable)} of {len(draws)} resamples lacked anyone on some regime or "
                "treatment, and were left out."
            )
        if remarks:
            warn(f"{' '.join(remarks)} With paths this thin, prefer cov_type='small_sample'.")
        return np.atleast_2d(np.cov(values[usable].T)), int(usable.sum()), remarks


def _resampled(
    question: Estimand, settings: ValueSettings, rng: np.random.Generator
) -> tuple[Floats, bool]:
    """One resample's values, NaN if it has none, and whether it had to do without cells."""
    drawn = question.take(resample_rows(question.trial, rng))
    drawn = replace(drawn, trial=replace(drawn.trial, cluster=None))
    linear = tuple(FALLBACK if model == "cells" else model for model in settings.models)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TrialWarning)
        try:
            try:
                return evaluate(drawn, settings).estimate, False
            except EmptyCellError:
                return evaluate(drawn, replace(settings, models=linear)).estimate, True
        except InputError:
            return np.full(len(question.candidates), np.nan), False
