"""Bootstrap resamples that respect how a trial was recruited."""

from dataclasses import replace

import numpy as np

from smarterlearn._types import Ints
from smarterlearn.trial import Trial

#: Keeps a product such as 0.07 * 100, which is just over 7 in floating point, from rounding up.
_ROUNDING = 1e-9


def sampling_units(trial: Trial) -> tuple[Ints, list[Ints]]:
    """Each person's unit (their cluster, else themselves), and the units of each sample.

    The trial and each enrichment sample are separate samples. A cluster belongs to that of its
    earliest member.
    """
    if trial.cluster is None:
        unit, entry = np.arange(trial.n), trial.entry
    else:
        unit = np.unique(trial.cluster, return_inverse=True)[1]
        entry = np.full(unit.max() + 1, len(trial.stages))
        np.minimum.at(entry, unit, trial.entry)
    return unit, [np.flatnonzero(entry == k) for k in np.flatnonzero(np.bincount(entry))]


def _draw(trial: Trial, rng: np.random.Generator, fraction: float) -> tuple[Ints, Ints | None]:
    unit, samples = sampling_units(trial)
    sizes = [int(np.ceil(fraction * len(units) - _ROUNDING)) for units in samples]
    drawn = np.concatenate(
        [u[rng.integers(len(u), size=m)] for u, m in zip(samples, sizes, strict=True)]
    )
    if trial.cluster is None:
        return drawn, None
    members = np.bincount(unit)
    copy = np.repeat(np.arange(len(drawn)), members[drawn])
    within = np.arange(len(copy)) - (np.cumsum(members[drawn]) - members[drawn])[copy]
    first = np.cumsum(members) - members
    return np.argsort(unit, kind="stable")[first[drawn][copy] + within], copy


def resample_rows(trial: Trial, rng: np.random.Generator, fraction: float = 1.0) -> Ints:
    """Rows drawn with replacement, `fraction` of each sample (rounded up), clusters whole."""
    return _draw(trial, rng, fraction)[0]


def resample(trial: Trial, rng: np.random.Generator, fraction: float = 1.0) -> Trial:
    """The trial of `resample_rows`. A cluster that is drawn twice counts as two."""
    rows, cluster = _draw(trial, rng, fraction)
    return replace(trial.take(rows), cluster=cluster)
