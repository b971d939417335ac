"""Regime values as `Estimates`, with a sandwich or a nonparametric bootstrap covariance."""

import warnings
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from smarterlearn._compat import restore_state
from smarterlearn._evaluation._adjustment import adjustment
from smarterlearn._evaluation._estimand import Estimand, Evaluation
from smarterlearn._evaluation._evaluate import evaluate
from smarterlearn._evaluation._methods import method_for
from smarterlearn._evaluation._outcome_models._cells import EmptyCellError
from smarterlearn._evaluation._rounding import Rounding
from smarterlearn._evaluation._settings import (
    DEFAULT_LINEAR,
    ValueSettings,
    is_learner,
    resolve_auto,
)
from smarterlearn._evaluation._variance._uncertainty import (
    OutcomeKind,
    influence_values,
    uncertainty,
)
from smarterlearn._messages import Argument, InputError, Kind, TrialWarning
from smarterlearn._models import assign_folds, run_seeded
from smarterlearn._options import ValueCovType
from smarterlearn._types import Floats
from smarterlearn.inference import Estimates, build_estimates, resample_rows
from smarterlearn.trial import Trial

_SMALL_SAMPLE = Argument("cov_type", "small_sample")
#: The bootstrap is refused if less than this share of its resamples gives every value. A
#: convention: what is left would describe larger trials than this one.
_MIN_USABLE_SHARE = 0.5


@dataclass(frozen=True)
class ValueAnalysis:
    """Everything about an analysis but its estimand."""

    settings: ValueSettings
    cov_type: ValueCovType
    n_resamples: int
    binary: bool
    #: Of the whole trial, so that all its results share a scale. If None, each result's own.
    outcome: OutcomeKind | None
    #: Notes to print under every result.
    remarks: tuple[str, ...]

    __setstate__ = restore_state

    def run(self, estimand: Estimand, span: Floats | None = None) -> tuple[Estimates, Evaluation]:
        """Estimate the values and their covariance. Also returns the evaluation behind them."""
        result = evaluate(estimand, self.settings)
        notes, corrected = self._notes(estimand.trial, result), self.cov_type != "sandwich"
        found = uncertainty(result, self.outcome, corrected)
        covariance, method = found.covariance, "sandwich"
        if corrected:
            method = "small-sample sandwich, t on Satterthwaite's degrees of freedom"
        if self.cov_type == "bootstrap":
            covariance, used, remarks = self._bootstrap(estimand, result)
            method = f"bootstrap of {used} resamples, t on Satterthwaite's degrees of freedom"
            covariance, notes = covariance + found.flat, notes + remarks
        if found.flat.any():
            notes.append("Paths whose outcomes are all alike are given some variance.")
        if estimand.trial.cluster is not None:
            method += f", by cluster ({len(np.unique(estimand.trial.cluster))})"
        rounding = Rounding.of(estimand.trial.y)
        estimates = build_estimates(
            list(estimand.candidates),
            rounding.means(result.estimate),
            rounding.covariance(covariance),
            method=method,
            df=found.df,
            span=span,
            scale=found.scale,
            support=found.support,
            counts=result.counts,
            notes=notes,
            influence=None if self.cov_type == "bootstrap" else influence_values(result, found),
        )
        return estimates, result

    def _notes(self, trial: Trial, result: Evaluation) -> list[str]:
        method, texts = method_for(self.settings, trial), result.model_texts
        estimator = method.title
        if method.cross_fits and any(map(is_learner, self.settings.models)):
            estimator += ", cross-fitted"
        if result.assignment.tables:
            estimator += ", estimated probabilities"
        notes = [f"Estimator: {estimator}."]
        if len(set(texts.values())) == 1:
            notes.append(f"Outcome model: {next(iter(texts.values()))}.")
        else:
            notes += [f"Outcome model of {name}: {text}." for name, text in texts.items()]
        notes += result.notes
        if result.fallback:
            notes.append(f"Cell means were not used: {result.fallback}.")
        notes += [note for note in method.remarks(trial, result) if isinstance(note, str)]
        return [*notes, *adjustment(result).notes, *self.remarks, *result.assignment.notes]

    def _bootstrap(self, estimand: Estimand, result: Evaluation) -> tuple[Floats, int, list[str]]:
        """The bootstrap covariance, the number of resamples behind it, and notes on the others."""
        settings = resolve_auto(self.settings, DEFAULT_LINEAR if result.fallback else "cells")
        # Copies of one person share a fold, lest cross-fitting predict them from themselves.
        estimand = replace(estimand, folds=assign_folds(estimand.trial, settings.seed))
        draws = run_seeded(
            partial(_bootstrap_replicate, estimand, replace(settings, lenient=True, n_jobs=None)),
            self.n_resamples,
            random_state=settings.seed,
            n_jobs=settings.n_jobs,
            description="Bootstrap",
        )
        values = np.array([values for values, _ in draws])
        usable = ~np.isnan(values).any(axis=1)
        if usable.sum() < max(2, _MIN_USABLE_SHARE * len(draws)):
            raise Kind.REPLICATES.error(
                f"Only {usable.sum()} of {len(draws)} resamples had followers of every regime.",
                "The trial is too small for the bootstrap; use " + _SMALL_SAMPLE + ".",
            )
        remarks = []
        patched = sum(used_linear for _, used_linear in draws)
        if patched:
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
            Kind.REPLICATES.warn(
                " ".join(remarks), "With paths this thin, prefer " + _SMALL_SAMPLE + "."
            )
        return np.atleast_2d(np.cov(values[usable].T)), int(usable.sum()), remarks


def _bootstrap_replicate(
    estimand: Estimand, settings: ValueSettings, rng: np.random.Generator
) -> tuple[Floats, bool]:
    """One resample's values, NaN if it has none, and whether it had to do without cells."""
    drawn = estimand.take(resample_rows(estimand.trial, rng))
    drawn = replace(drawn, trial=replace(drawn.trial, cluster=None))
    linear = tuple(DEFAULT_LINEAR if model == "cells" else model for model in settings.models)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TrialWarning)
        try:
            try:
                return evaluate(drawn, settings).estimate, False
            except EmptyCellError:
                return evaluate(drawn, replace(settings, models=linear)).estimate, True
        except InputError:
            return np.full(len(estimand.candidates), np.nan), False
