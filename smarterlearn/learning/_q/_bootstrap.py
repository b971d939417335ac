"""The adaptive m-out-of-n bootstrap of Chakraborty, Laber and Zhao (2013)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from smarterlearn._models import run_seeded
from smarterlearn._types import Floats, Ints
from smarterlearn.learning._q._resamples import Resampler

#: The most counts, resamples times people, that are held at once. A convention, which trades
#: memory (1.2 MB an array) against calls. It sets the batches, and so the draws under a seed.
_BATCH = 150_000
#: A convention: finest among the small values, because the search stops at the first that covers.
TUNING_GRID = (0.025, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.5)
#: The double bootstrap's resamples at each level, and the coverage that it aims for. The counts are
#: a convention that trades time against noise: 300 give a coverage a standard error of 0.013.
_OUTER, _INNER, _LEVEL = 300, 400, 0.95
#: Keeps rounding error from lifting a whole number to the next.
_ROUNDING = 1e-9


def resample_size(n: int, nonregularity: float, tuning: float) -> int:
    """m = n^((1 + a(1 - p)) / (1 + a)), rounded up."""
    return math.ceil(n ** (1 - nonregularity * tuning / (1 + tuning)) - _ROUNDING)


def basic_limits(estimate: Floats, draws: Floats, tail: float) -> Floats:
    """Basic bootstrap limits: quantiles of twice the estimate less the draws (the first axis)."""
    return 2 * estimate - np.quantile(draws, [1 - tail, tail], axis=0)


@dataclass(frozen=True)
class BootstrapDraws:
    """One stage's resampled coefficients."""

    coefficients: Floats
    size: int
    nonregularity: float
    n_singular: int


@dataclass(frozen=True)
class SamplingFrame:
    """What is resampled: people or clusters, the trial and each enrichment sample apart."""

    #: Each person's unit.
    unit: Ints
    #: The units of each sample. A first-level resample repeats some.
    samples: Sequence[Ints]

    def sizes(self, nonregularity: float, tuning: float) -> list[int]:
        return [resample_size(len(units), nonregularity, tuning) for units in self.samples]

    def draw(self, sizes: Sequence[int], count: int, rng: np.random.Generator) -> list[Ints]:
        """For each sample, `count` rows of units drawn with replacement."""
        pairs = zip(self.samples, sizes, strict=True)
        return [units[rng.integers(len(units), size=(count, size))] for units, size in pairs]

    def counts(self, drawn: Sequence[Ints]) -> Floats:
        """How often each person was drawn, of shape (n_resamples, n_people)."""
        width, count = self.unit.max() + 1, len(drawn[0])
        cells = np.hstack(drawn) + width * np.arange(count)[:, None]
        by_unit = np.bincount(cells.ravel(), minlength=count * width).reshape(count, width)
        return by_unit.astype(float)[:, self.unit]


def _batches(total: int, people: int) -> tuple[int, int]:
    """How many equal batches, of how many resamples, make at least `total`."""
    batches = math.ceil(total / max(_BATCH // people, 1))
    return batches, math.ceil(total / batches)


def _batch(
    resampler: Resampler,
    population: SamplingFrame,
    k: int,
    sizes: Sequence[int],
    count: int,
    rng: np.random.Generator,
) -> Floats:
    """Stage `k`'s coefficients in `count` resamples, with a last column flagging singular ones."""
    refit = resampler.refit(population.counts(population.draw(sizes, count, rng)), k)[k]
    coefficients = resampler.decisions[k].projection.coefficients(refit.solutions)
    return np.column_stack([coefficients, refit.singular])


def draw_coefficients(
    resampler: Resampler,
    population: SamplingFrame,
    n_resamples: int,
    tuning: float,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> dict[int, BootstrapDraws]:
    """Resample each stage at its own size, which is the full size at the last stage."""
    people, draws = len(population.unit), {}
    batches, count = _batches(n_resamples, people)
    for k, share in resampler.nonregularity(np.ones(people), population.unit).items():
        sizes = population.sizes(share, tuning)
        task = partial(_batch, resampler, population, k, sizes, count)
        found = run_seeded(task, batches, random_state=rng, n_jobs=n_jobs, description="Bootstrap")
        table = np.vstack(found)[:n_resamples]
        draws[k] = BootstrapDraws(table[:, :-1], sum(sizes), share, int(table[:, -1].sum()))
    return draws


def _coverage(
    resampler: Resampler, population: SamplingFrame, tuning: float, rng: np.random.Generator
) -> list[float]:
    """In one resample of full size, the share of each earlier stage's effects that are covered."""
    drawn = population.draw(population.sizes(0, 0), 1, rng)
    counts, inner = population.counts(drawn), SamplingFrame(population.unit, [d[0] for d in drawn])
    refits = resampler.refit(counts, min(resampler.decisions))
    batches, count = _batches(_INNER, len(population.unit))
    covered = []
    for k, share in list(resampler.nonregularity(counts[0], population.unit).items())[:-1]:
        decision, sizes = resampler.decisions[k], inner.sizes(share, tuning)
        draws = np.vstack([_batch(resampler, inner, k, sizes, count, rng) for _ in range(batches)])
        estimate = decision.projection.coefficients(refits[k].solutions)[0]
        low, high = basic_limits(estimate, draws[:, :-1], (1 - _LEVEL) / 2)
        truth = decision.projection.fit.coefficients
        hits = ((low <= truth) & (truth <= high))[decision.effects]
        covered.append(float(hits.mean()) if len(hits) else 1.0)
    return covered


def choose_tuning(
    resampler: Resampler, population: SamplingFrame, rng: np.random.Generator, n_jobs: int | None
) -> float:
    """The smallest tuning value whose 95% intervals cover in a double bootstrap.

    If none does, it is the one that comes closest.
    """
    if len(resampler.decisions) == 1:
        return TUNING_GRID[0]
    seed = int(rng.integers(2**63))
    coverages = {}
    for tuning in TUNING_GRID:
        task = partial(_coverage, resampler, population, tuning)
        description = f"Double bootstrap, tuning {tuning}"
        hits = run_seeded(task, _OUTER, random_state=seed, n_jobs=n_jobs, description=description)
        coverages[tuning] = float(np.mean(hits, axis=0).min())
        if coverages[tuning] >= _LEVEL:
            break
    return max(coverages, key=lambda tuning: coverages[tuning])
