"""Rows that repeat each other more than separate people would, judged by the design's columns."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from smarterlearn._messages import Argument, ByFrontEnd, Kind, Phrase, RowList, TrialWarning
from smarterlearn._types import Ints, Mask
from smarterlearn.trial._arrays import Trial

Hashes = NDArray[np.uint64]

#: The logarithm of the chance, at most, with which each test speaks of separate people.
LOG_LEVEL = float(np.log(1e-4))
#: The same where the chance rests on an approximation.
LOG_STRICT = float(np.log(1e-6))

ONE_ROW_EACH = Phrase(
    "Each row counts as another participant, which makes intervals too narrow. Remove records that "
    "were exported twice, {}, and keep only the original data of a file of imputations.",
    ByFrontEnd(
        "turn a row per visit into a row per participant with to_wide",
        elsewhere=Phrase(
            "read a row per visit with {} and {}",
            Argument("participant", ...),
            Argument("visit", ...),
        ),
    ),
)


def row_hashes(columns: Iterable[Any], start: Any) -> Hashes:
    """One number per row, equal where `start`, whole numbers, and every column are equal."""
    state = start.astype(np.uint64)
    for values in columns:
        numbers = values if isinstance(values, np.ndarray) else values.codes.astype(float)
        state ^= numbers.view(np.uint64)
        state *= np.uint64(0x9E3779B97F4A7C15)
        state ^= state >> np.uint64(32)
    return state


def baseline_columns(trial: Trial) -> list[Any]:
    return [trial.columns[column] for column in trial.design.stages[0].covariates]


def first_rows(codes: Ints) -> Ints:
    """For each row, the first with the same code."""
    first = np.empty(codes.max() + 1, dtype=np.intp)
    first[codes[::-1]] = np.arange(len(codes) - 1, -1, -1)
    return first[codes]


def _multiplicities(hashes: Hashes) -> Ints:
    """How often each distinct value occurs."""
    ordered = np.sort(hashes)
    edges = np.ones(len(hashes) + 1, dtype=bool)
    np.not_equal(ordered[1:], ordered[:-1], out=edges[1:-1])
    starts = edges.nonzero()[0]
    return starts[1:] - starts[:-1]


def repeated_rows(trial: Trial, path: Ints, known_probabilities: bool) -> list[TrialWarning]:
    """A message if the rows are not separate people. `path` numbers each row's treatment path.

    Rows that repeat within a randomized cluster do no harm, since its variance allows for them.
    """
    if trial.cluster is not None or trial.n < 16:
        return []
    columns = baseline_columns(trial)
    baseline = row_hashes(columns, np.zeros(trial.n, dtype=np.intp))
    if columns and len(_multiplicities(baseline)) == trial.n:
        return []
    history = baseline + path.astype(np.uint64)
    whole = row_hashes([*trial.columns.values(), *trial.outcomes.T], path)
    problem = (
        _copied_rows(trial, whole, path)
        or _repeated_sequence(trial, history)
        or _repeated_histories(trial, history)
        or (_shared_treatments(trial, baseline, known_probabilities) if columns else None)
    )
    return [Kind.DUPLICATE_ROWS.warning(problem, ONE_ROW_EACH)] if problem else []


def _common_multiple(counts: Ints) -> int:
    """The number that divides every count, if chance would not do that; else 0.

    Twelve counts are all even once in 4,096 trials.
    """
    times = int(np.gcd.reduce(counts)) if len(counts) >= 12 and counts.min() > 1 else 1
    return times if times > 1 else 0


def _copied_rows(trial: Trial, whole: Hashes, path: Ints) -> Any:
    """Rows that are equal in everything that is analysed."""
    counts = _multiplicities(whole)
    if trial.n - len(counts) < 4:
        return None
    if times := _common_multiple(counts):
        return (
            f"Every record occurs {times} times, or a multiple of that, identical in all that is "
            f"analysed: these {trial.n} rows look like {trial.n // times} people."
        )
    # Where most rows have a twin by chance, a copy cannot be told from one.
    if len(counts) < max(12, trial.n / 100):
        return None
    codes = pd.factorize(whole)[0]
    first = first_rows(codes)
    repeats = first != np.arange(trial.n)
    copies = _appended(codes, first, repeats)
    if copies is None:
        copies = _tied_measurements(trial, repeats, path)
    if copies is None:
        return None
    return Phrase(
        "{} records are identical to earlier ones in all that is analysed, which chance does not "
        "explain ({}).",
        np.count_nonzero(copies),
        RowList(trial.index[copies], ""),
    )


def _appended(codes: Ints, first: Ints, repeats: Mask) -> Mask | None:
    """The rows at the end, if they all repeat earlier ones although such rows are rare."""
    start = len(codes) - int(repeats[::-1].argmin())
    if len(codes) - start < 4:
        return None
    twinned = np.bincount(codes[:start])[codes[:start]] > 1
    # A sorted table can end among people who are alike, so its last part sets the chance too.
    chance = max(float(part.sum() + 1) / (len(part) + 2) for part in (twinned, twinned[-30:]))
    sources = first[start:]
    distinct = len(np.unique(sources[sources < start - 1]))
    return np.arange(len(codes)) >= start if distinct * np.log(chance) < LOG_STRICT else None


def _tied_measurements(trial: Trial, repeats: Mask, path: Ints) -> Mask | None:
    """The copies, if ties in a finely measured column mostly come with equal rows."""
    shares = np.bincount(path) / trial.n
    columns = [*trial.columns.values(), *trial.outcomes.T]
    copies = np.count_nonzero(repeats)
    for j, values in enumerate(columns):
        if not isinstance(values, np.ndarray):
            continue
        # Floors and ceilings are shared by people who are alike in other ways.
        inner = (values > np.fmin.reduce(values)) & (values < np.fmax.reduce(values))
        size = np.count_nonzero(inner)
        distinct = len(_multiplicities(values[inner].view(np.uint64))) if size else 0
        if distinct < max(12, size / 12) or size - distinct > 1.25 * copies:
            continue
        # Pairs, unlike repeats, do not all come to be equal in a large table of coarse values.
        others = row_hashes(columns[:j] + columns[j + 1 :], path)[inner]
        tied, equal, alike = (
            _pairs(hashes)
            for hashes in (
                values[inner].view(np.uint64),
                row_hashes([values[inner]], others),
                others,
            )
        )
        # A baseline close to the outcome makes ties go together, hence the floor.
        chance = max(alike / (int(size) * (int(size) - 1) / 2), float(shares @ shares) / 10)
        if chance > 0.1:
            # The other columns say little, and a large effect alone puts ties in one arm.
            chance = max(chance, 0.5) if distinct >= 0.8 * size and equal >= 0.95 * tied else 1
        found = repeats & inner
        count = np.count_nonzero(found)
        if count and equal >= 0.7 * tied:
            tail = special.bdtrc(count - 1, size - distinct, min(chance, 1))
            if tail < np.exp(LOG_STRICT):
                return found
    return None


def _pairs(hashes: Hashes) -> int:
    counts = _multiplicities(hashes)
    return int(counts @ (counts - 1)) // 2


def _repeated_sequence(trial: Trial, history: Hashes) -> Any:
    """The order of treatments starts again part of the way down, as in stacked tables."""
    arms = trial.stages[0].treatment
    letters = arms.astype(np.uint8).tobytes()
    period = letters.find(letters[: min(64, trial.n // 2)], 1)
    if period < 20 or letters[period:] != letters[:-period]:
        return None
    # Sorted arms repeat by site, and sites may share one list, but then the people differ.
    changes = np.count_nonzero(arms[1:period] != arms[: period - 1])
    if changes < 8 or np.mean(history[period:] == history[:-period]) < 0.7:
        return None
    return (
        f"The treatments and histories of the first {period} rows repeat in the same order down "
        "the table, as in stacked copies, visits or imputations."
    )


def _repeated_histories(trial: Trial, history: Hashes) -> Any:
    """Every baseline and path occurs a multiple of some number of times, whatever the outcome."""
    # Full blocks in every stratum do that too, unless a response splits them.
    treatments = {stage.treatment for stage in trial.design.stages}
    if all(treatments.issuperset(stage._tailoring) for stage in trial.design.stages):
        return None
    if not (times := _common_multiple(_multiplicities(history))):
        return None
    return (
        f"Every baseline and treatment path occurs {times} times, or a multiple of that: these "
        f"{trial.n} rows look like {trial.n // times} people."
    )


def _shared_treatments(trial: Trial, baseline: Hashes, known_probabilities: bool) -> Any:
    """Rows with equal baselines share their first treatment more often than a draw would give.

    The test is a Bayes factor of Dirichlet-multinomial counts against multinomial ones, which
    exceeds 1 / a with a chance below a. Stratified randomization only lowers it.
    """
    stage, arrays = trial.design.stages[0], trial.stages[0]
    if stage.given is not None or not stage._labels:
        return None
    rows, options = arrays.randomized, len(stage._labels)
    codes, values = pd.factorize(baseline[rows])
    counts = np.bincount(codes * options + arrays.treatment[rows], minlength=len(values) * options)
    counts = counts.reshape(-1, options)
    shares = np.maximum(counts.sum(axis=0), 1) / max(len(codes), 1)
    sizes = counts.sum(axis=1)
    counts, sizes = counts[sizes > 1], sizes[sizes > 1]
    if len(sizes) < 10:
        return None
    agreement = (counts * (counts - 1)).sum() / (sizes @ (sizes - 1))
    fixed = known_probabilities and stage.probability is None and not stage.observational
    if agreement < (shares @ shares + 0.01 if fixed else max(0.98, shares @ shares + 0.1)):
        return None
    factors = [
        (special.gammaln(counts + c * shares) - special.gammaln(c * shares)).sum()
        - (special.gammaln(sizes + c) - special.gammaln(c)).sum()
        for c in (0.05, 1, 5, 25)
    ]
    if max(factors) - counts.sum(axis=0) @ np.log(shares) < -LOG_LEVEL:
        return None
    return (
        f"Rows with the same baseline covariates share their treatment {stage.treatment!r} in "
        f"{agreement:.0%} of pairs, where chance gives {shares @ shares:.0%}. Either people are "
        "repeated, or the treatment depended on those covariates."
    )
