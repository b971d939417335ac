"""Running all the imputations and resamples, reporting on them, and pooling what they give."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from smarterlearn._messages import ByFrontEnd, InputError, Kind, Phrase, TrialWarning, listing, warn
from smarterlearn._models import as_generator, run_seeded, warning_once
from smarterlearn._types import RandomStateLike
from smarterlearn.impute._analysis import ImputedAnalysis, ImputedFits, lightened, tally
from smarterlearn.inference import (
    NAMED,
    CompleteDataNote,
    Estimates,
    contents,
    edited,
    pool,
    pool_resampled,
)

#: Above this share of resamples without a result, the remaining ones may mislead. A convention:
#: it is the share that a 95% interval leaves in its tails.
_FEW_FAILURES = 0.05


@dataclass(frozen=True)
class ImputationResults:
    """The fits to the imputations of a trial, and under the bootstrap to those of its resamples."""

    analysis: ImputedAnalysis
    imputations: list[ImputedFits]
    #: Fixes the resamples, so that they can be made again.
    seed: int
    n_jobs: int | None
    resamples: Sequence[ImputedFits] = ()

    def bootstrap(self, count: int, keep: Callable[[Any], Any]) -> list[ImputedFits]:
        task = partial(self.analysis.resampled, keep)
        return run_seeded(
            task,
            count,
            description="Imputing resamples",
            random_state=self.seed,
            n_jobs=self.n_jobs,
        )

    def pool(
        self, result: Callable[[Any], Estimates], refit: bool = False, same_names: bool = True
    ) -> Estimates:
        """Pool one result. Unless `refit`, it needs no more of a fit than `lightened` keeps.

        Without `same_names`, a resample may name its rows otherwise, as after its own median.
        """
        with warning_once():
            parts = [result(replicate.fits[0]) for replicate in self.imputations]
        if not isinstance(parts[0], Estimates):
            raise Kind.ARGUMENT.error(
                f"The function must return Estimates, but returns a {type(parts[0]).__name__}.",
                "Pool a result such as fit.auc(), and call summary() afterwards.",
            )
        notes = []
        if len(parts) == 1:
            pooled = parts[0]
            notes.append("Nothing was missing, so nothing was imputed.")
        elif not self.resamples:
            pooled = pool(parts)
        else:
            if refit:
                found = [r.fits for r in self.bootstrap(len(self.resamples), result)]
            else:
                found = [_results_of(r.fits, result) for r in self.resamples]
            names, held = contents(parts[0]).names, [list(map(contents, pair)) for pair in found]
            key: Callable[[Any], Any] = tuple if same_names else len
            usable = [u for u in held if u and all(key(p.names) == key(names) for p in u)]
            notes += self._resample_notes(len(usable))
            pooled = pool_resampled(parts, np.array([[p.estimate for p in u] for u in usable]))
        late = np.count_nonzero(self.analysis.pattern.trial.entry)
        if len(parts) > 1 and late:
            notes.append(f"{late} enrichment participants inform the imputation.")
        weights = self.analysis.visit_weights
        if weights is not None:
            visits = zip(weights, self.analysis.pattern.trial.outcome_names, strict=True)
            terms = " + ".join(f"{weight:.4g} * {name}" for weight, name in visits if weight)
            notes.append(f"Each person's outcome is {terms}.")
        if len(parts) > 1:
            notes += self._predictor_notes()
        kept = [note for note in contents(pooled).notes if not isinstance(note, CompleteDataNote)]
        return edited(pooled, notes=(*kept, *notes))

    def _predictor_notes(self) -> list[str]:
        """Covariates move the result through the imputations, whether or not it is adjusted."""
        layout = self.analysis.pattern.layout
        names = [layout.variables[j].columns[0] for j in layout.predictors]
        return [f"The imputation models use {listing(names, NAMED)}."] if names else []

    def _resample_notes(self, usable: int) -> list[str]:
        count = len(self.resamples)
        if usable < count / 2:
            reason = next((r.failure for r in self.resamples if r.failure), "Their terms differ.")
            raise Kind.REPLICATES.error(
                f"Only {usable} of {count} resamples give this result, too few for a variance.",
                Phrase(
                    "Use a simpler model{}. {}",
                    ByFrontEnd(", or variance='rubin'", elsewhere=""),
                    reason,
                ),
            )
        events = {
            "gave no result and are left out": count - usable,
            "imputed a treatment path that had no outcomes from its neighbours": sum(
                bool(r.unsupported) for r in self.resamples if r.fits
            ),
            "raised a warning": sum(bool(r.warnings) for r in self.resamples if r.fits),
        }
        return [f"{n} of {count} resamples {event}." for event, n in events.items() if n]


def _results_of(fits: list[Any], result: Callable[[Any], Estimates]) -> list[Estimates]:
    """A resample's results; none if it cannot give them, as with an infinite odds ratio."""
    try:
        return list(map(result, fits))
    except InputError:
        return []


def run(
    analysis: ImputedAnalysis,
    imputations: int,
    resamples: int,
    random_state: RandomStateLike,
    n_jobs: int | None,
) -> ImputationResults:
    """Impute and fit, and pass each kind of warning on once."""
    first, second = as_generator(random_state).integers(2**63, size=2).tolist()
    if getattr(analysis.estimator, "random_state", 0) is None:
        analysis.estimator.set_params(random_state=second % 2**31)
    replicates = run_seeded(
        analysis.once, imputations, random_state=first, n_jobs=n_jobs, description="Imputing"
    )
    for message, count in tally(replicates):
        text = Phrase("In {} of {} imputations: {}", count, imputations, message)
        if count == imputations:
            warn(message)
        elif isinstance(message, TrialWarning):
            warn(TrialWarning(text, kind=message.kind, column=message.column))
        else:
            warn(type(message)(str(text)))
    fit, trial = replicates[0].fits[0], replicates[0].trial
    if trial is not None:
        warn(*fit._imputation_cautions(trial))
    unsupported = sorted(set().union(*(replicate.unsupported for replicate in replicates)))
    if unsupported:
        Kind.MISSING_DATA.warn(
            f"On some treatment path nobody has {listing(unsupported)} measured, so its values "
            "were imputed from the neighbouring paths. Comparisons that depend on that path rest "
            "on the model and not on data."
        )
    results = ImputationResults(analysis, replicates, second, n_jobs)
    if not resamples:
        return results
    results = replace(results, resamples=results.bootstrap(resamples, lightened))
    failures = [r.failure for r in results.resamples if r.failure]
    results._resample_notes(resamples - len(failures))
    if len(failures) > _FEW_FAILURES * resamples:
        Kind.REPLICATES.warn(
            f"{len(failures)} of {resamples} resamples have no fit and are left out, so the "
            "standard errors may be too small. " + Phrase("The first said: {}", failures[0])
        )
    return results
