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
from smarterlearn.trial._reading._columns import Values

Hashes = NDArray[np.uint64]

#: The logarithm of the chance, at most, with which each test speaks of separate people.
LOG_LEVEL = float(np.log(1e-4))
#: The same where the chance rests on an approximation.
LOG_STRICT = float(np.log(1e-6))
#: A smaller table is not tested, since no pattern in it is rare enough.
_MIN_ROWS = 16
#: Fewer copies than this are left to the checks of ids.
_MIN_COPIES = 4
#: Distinct records that a test needs. Twelve counts are all even once in 4,096 trials.
_MIN_DISTINCT = 12
#: Beyond this many rows for each distinct record, most rows have a twin by chance.
_MAX_ROWS_PER_RECORD = 100
#: A finely measured column has at most this many rows for each value.
_MAX_ROWS_PER_VALUE = 12
#: Copies must explain most of its ties: the most ties for each copy, and the least share of tied
#: pairs whose whole rows are equal.
_MAX_TIES_PER_COPY, _MIN_EQUAL_PAIRS = 1.25, 0.7
#: Where two rows are alike in the other columns more often than this, those say little. The column
#: then needs this share of distinct values, and this share of its tied pairs must be equal rows.
_UNINFORMATIVE, _NEARLY_UNIQUE, _NEARLY_ALL_PAIRS = 0.1, 0.8, 0.95
#: The rows at the end of a table that show how common twins are there.
_LAST_ROWS = 30
#: A restart of the treatments' order is looked for by its first rows. A shorter period may be a
#: randomization block, and fewer changes of arm may be a sorted table.
_PREFIX_ROWS, _MIN_PERIOD, _MIN_ARM_CHANGES = 64, 20, 8
#: The share of histories that repeat with the period. Imputed baselines differ between copies.
_MIN_REPEATED_HISTORIES = 0.7
#: Baselines that several rows share, from which the Bayes factor is worked out.
_MIN_SHARED_BASELINES = 10
#: The Dirichlet concentrations that it tries, from near-certain agreement to slight.
_CONCENTRATIONS = (0.05, 1, 5, 25)
#: The agreement beyond chance that matters, under fixed probabilities and under others. Others may
#: depend on the baseline, so agreement must then be nearly complete too.
_FIXED_EXCESS, _VARYING_EXCESS, _COMPLETE_AGREEMENT = 0.01, 0.1, 0.98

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


def row_hashes(columns: Iterable[Values], start: Ints | Hashes) -> Hashes:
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
    if trial.cluster is not None or trial.n < _MIN_ROWS:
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
    """The number that divides every count, if chance would not do that; else 0."""
    if len(counts) < _MIN_DISTINCT or counts.min() <= 1:
        return 0
    times = int(np.gcd.reduce(counts))
    return times if times > 1 else 0


def _copied_rows(trial: Trial, whole: Hashes, path: Ints) -> str | Phrase | None:
    """Rows that are equal in everything that is analysed."""
    counts = _multiplicities(whole)
    if trial.n - len(counts) < _MIN_COPIES:
        return None
    times = _common_multiple(counts)
    if times:
        return (
            f"Every record occurs {times} times, or a multiple of that, identical in all that is "
            f"analysed: these {trial.n} rows look like {trial.n // times} people."
        )
    if len(counts) < max(_MIN_DISTINCT, trial.n / _MAX_ROWS_PER_RECORD):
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
    if len(codes) - start < _MIN_COPIES:
        return None
    twinned = np.bincount(codes[:start])[codes[:start]] > 1
    # A sorted table can end among people who are alike, so its last part sets the chance too.
    chance = max(
        float(part.sum() + 1) / (len(part) + 2) for part in (twinned, twinned[-_LAST_ROWS:])
    )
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
        coarse = distinct < max(_MIN_DISTINCT, size / _MAX_ROWS_PER_VALUE)
        if coarse or size - distinct > _MAX_TIES_PER_COPY * copies:
            continue
        # Pairs, unlike repeats, do not all come to be equal in a large table of coarse values.
        others = row_hashes(columns[:j] + columns[j + 1 :], path)[inner]
        tied = _pairs(values[inner].view(np.uint64))
        equal = _pairs(row_hashes([values[inner]], others))
        alike = _pairs(others)
        # A baseline close to the outcome makes ties go together, hence the floor.
        chance = max(alike / (int(size) * (int(size) - 1) / 2), float(shares @ shares) / 10)
        if chance > _UNINFORMATIVE:
            # The other columns say little, and a large effect alone puts ties in one arm.
            telling = distinct >= _NEARLY_UNIQUE * size and equal >= _NEARLY_ALL_PAIRS * tied
            chance = max(chance, 0.5) if telling else 1
        found = repeats & inner
        count = np.count_nonzero(found)
        if count and equal >= _MIN_EQUAL_PAIRS * tied:
            tail = special.bdtrc(count - 1, size - distinct, min(chance, 1))
            if tail < np.exp(LOG_STRICT):
                return found
    return None


def _pairs(hashes: Hashes) -> int:
    counts = _multiplicities(hashes)
    return int(counts @ (counts - 1)) // 2


def _repeated_sequence(trial: Trial, history: Hashes) -> str | None:
    """The order of treatments starts again part of the way down, as in stacked tables."""
    arms = trial.stages[0].treatment
    letters = arms.astype(np.uint8).tobytes()
    period = letters.find(letters[: min(_PREFIX_ROWS, trial.n // 2)], 1)
    if period < _MIN_PERIOD or letters[period:] != letters[:-period]:
        return None
    # Sorted arms repeat by site, and sites may share one list, but then the people differ.
    changes = np.count_nonzero(arms[1:period] != arms[: period - 1])
    if changes < _MIN_ARM_CHANGES:
        return None
    if np.mean(history[period:] == history[:-period]) < _MIN_REPEATED_HISTORIES:
        return None
    return (
        f"The treatments and histories of the first {period} rows repeat in the same order down "
        "the table, as in stacked copies, visits or imputations."
    )


def _repeated_histories(trial: Trial, history: Hashes) -> str | None:
    """Every baseline and path occurs a multiple of some number of times, whatever the outcome."""
    # Full blocks in every stratum do that too, unless a response splits them.
    treatments = {stage.treatment for stage in trial.design.stages}
    if all(treatments.issuperset(stage._tailoring) for stage in trial.design.stages):
        return None
    times = _common_multiple(_multiplicities(history))
    if not times:
        return None
    return (
        f"Every baseline and treatment path occurs {times} times, or a multiple of that: these "
        f"{trial.n} rows look like {trial.n // times} people."
    )


def _shared_treatments(trial: Trial, baseline: Hashes, known_probabilities: bool) -> str | None:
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
    if len(sizes) < _MIN_SHARED_BASELINES:
        return None
    agreement = (counts * (counts - 1)).sum() / (sizes @ (sizes - 1))
    fixed = known_probabilities and stage.probability is None and not stage.observational
    if fixed:
        threshold = shares @ shares + _FIXED_EXCESS
    else:
        threshold = max(_COMPLETE_AGREEMENT, shares @ shares + _VARYING_EXCESS)
    if agreement < threshold:
        return None
    factors = [
        (special.gammaln(counts + c * shares) - special.gammaln(c * shares)).sum()
        - (special.gammaln(sizes + c) - special.gammaln(c)).sum()
        for c in _CONCENTRATIONS
    ]
    if max(factors) - counts.sum(axis=0) @ np.log(shares) < -LOG_LEVEL:
        return None
    return (
        f"Rows with the same baseline covariates share their treatment {stage.treatment!r} in "
        f"{agreement:.0%} of pairs, where chance gives {shares @ shares:.0%}. Either people are "
        "repeated, or the treatment depended on those covariates."
    )
