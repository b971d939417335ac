"""The trials with a known best regime on which the learners are compared.

A trial's covariates x1, x2, ... and the errors added to each intermediate outcome and to Y are
standard normal, and its treatments are 1 or -1 at equal odds, unless it says otherwise.
"""

from typing import Any

import numpy as np
from scipy.special import expit, ndtr

from benchmarks.learning.regret_models import AppendixE, Enriched, Generator, sign


def _uniform_pair(x: Any) -> Any:
    return np.vstack([2 * ndtr(x[:2]) - 1, x[2:]])


def _ring(s: Any) -> Any:
    r = s.x1**2 + s.x2**2
    return s.Z2 + s.A2 * ((r - 0.2) * (0.5 - r) + s.Z2)


def _correlated(x: Any) -> Any:
    for j in range(1, len(x)):
        x[j] = 0.6 * x[j - 1] + 0.8 * x[j]
    return x


def _clinical(x: Any) -> Any:
    """Two yes/no columns, a skewed one, a score from 0 to 4, and the rest as they are."""
    score = np.clip(np.round(2 + x[3]), 0, 4)
    return np.vstack([x[0] > 0, x[1] > 0.7, np.exp(0.8 * x[2]), score, x[4:]])


#: The first three are adapted from Zhao et al. (2015), Liu et al. (2018) and Wallace and Moodie
#: (2015).
STANDARD: dict[str, Any] = {
    "ring": Generator(10, [lambda s: 0.5 * s.x3 * s.A1, _ring], covariates=_uniform_pair),
    "chain": Generator(
        10,
        [
            lambda s: s.x1 * s.A1,
            lambda s: (s.Z2 + s.x2**2 + s.x3**2 - 0.8) * s.A2,
            lambda s: s.Z2 + s.Z3 + 2 * (s.Z3 + s.x3) * s.A3 + s.x4**2 + s.x5,
        ],
    ),
    "confounded": Generator(
        3,
        [
            lambda s: 0,
            lambda s: (
                np.exp(s.x1) + 0.3 * s.Z2**3 + (s.A1 * (1 + 2 * s.x1) + s.A2 * (1 + 2 * s.Z2)) / 4
            ),
        ],
        chosen=[lambda s: s.x1, lambda s: s.Z2],
    ),
    "constant": Generator(
        12,
        [
            lambda s: 0.5 * s.x2,
            lambda s: s.x1 + 0.5 * s.x2 + 0.3 * s.Z2 + 0.15 * (s.A1 - s.A2),
        ],
    ),
    "dense": Generator(
        8,
        [
            lambda s: 0.3 * (s.x1 - s.A1),
            lambda s: (
                0.3 * (s.x1 + s.x2 + s.x3 + s.x4 + s.Z2)
                + 0.1 * s.A1 * (s.x1 + s.x2 + s.x3 - s.x6 - s.x7 - s.x8)
                + 0.15 * s.A2 * (s.x3 + s.x4 + s.x5 - s.x6 - s.Z2)
            ),
        ],
        responds=lambda s: s.Z2 < -0.5,
    ),
    "four": Generator(
        5,
        [
            lambda s: 0.5 * s.x2 * (s.A1 == 1),
            lambda s: (
                s.x1
                + 0.6 * s.Z2
                + 0.7 * s.x3 * (s.A1 == 2)
                + 0.3 * (s.A1 == 4)
                + 0.6 * (s.x4 - s.Z2) * (s.A2 == 3)
                + 0.3 * (s.A2 == 1)
            ),
        ],
        options=((1, 2, 3, 4), (1, 2, 3)),
    ),
    "tree": Generator(
        5,
        [
            lambda s: 0.5 * s.x1,
            lambda s: (
                s.x1**2 / 2
                + 0.5 * s.Z2
                + 0.4 * s.A1 * sign((s.x1 > -0.5) & (s.x2 < 0.5))
                + 0.3 * s.A2 * sign(s.x3 > 0.6)
            ),
        ],
        seen=lambda s: 1 + s.Z2,
    ),
    "smooth": Generator(
        5,
        [
            lambda s: 0.6 * s.A1 * s.x2,
            lambda s: (
                np.sin(2 * s.x1)
                + s.x4 * s.x5
                + 0.5 * s.Z2
                + 0.2 * s.A1 * (s.x1**2 - 1)
                + 0.5 * s.A2 * np.sin(s.Z2 + s.x3)
            ),
        ],
    ),
    "SMARTer 1": Enriched(1),
    "SMARTer 2": Enriched(2),
    "appendix E": AppendixE(
        5,
        [lambda s: 1 + s.A1 * s.x1, lambda s: s.Z2 * (1 + s.A2)],
        spread=2.0,
        names={"x1": "S1", "Z2": "R1"} | {f"x{j + 1}": f"noise{j}" for j in range(1, 5)},
    ),
}

#: Other shapes and outcomes. With the standard trials, they guided `AutoLearner`'s constants.
VARIED: dict[str, Any] = {
    "binary": Generator(
        6,
        [
            lambda s: 0.4 * s.x1 + 0.3 * s.A1,
            lambda s: expit(
                0.8 * s.x1 + 0.5 * s.Z2 + s.A1 * (0.7 * s.x2 - 0.2) + 0.7 * s.A2 * (0.4 - s.Z2)
            ),
        ],
        outcome=lambda mean, s, rng: rng.binomial(1, mean),
        responds=lambda s: s.Z2 > 0.7,
    ),
    "counts": Generator(
        6,
        [
            lambda s: 0.5 * s.x2,
            lambda s: np.exp(
                0.7 + 0.5 * s.x1 + 0.2 * s.Z2 + 0.2 * s.A1 * s.x3 + 0.2 * s.A2 * (s.x4 + 0.4)
            ),
        ],
        outcome=lambda mean, s, rng: rng.poisson(mean * rng.gamma(4, 0.25, len(mean))),
    ),
    "clinical": Generator(
        8,
        [
            lambda s: 0.4 * s.A1 * s.x1 + 0.3 * s.x5,
            lambda s: (
                np.log(s.x3)
                + 0.4 * s.x4
                + 0.5 * s.Z2
                + s.A1 * (0.5 * (s.x3 > 1.3) - 0.3)
                + s.A2 * (0.3 * s.A1 + 0.6 * s.x2 - 0.15 * (s.x4 - 1))
            ),
        ],
        covariates=_clinical,
        responds=lambda s: s.Z2 > 0.5,
    ),
    "correlated": Generator(
        15,
        [
            lambda s: 0.5 * s.x1 + 0.2 * s.A1,
            lambda s: (
                0.3 * (s.x1 + s.x4 + s.x7 + s.x10 + s.x13 + s.Z2)
                + 0.07 * s.A1 * (s.x1 + s.x2 + s.x3 + s.x5 - s.x9 - s.x10 - s.x12 - s.x15)
                + s.A2 * (0.25 * s.x6 - 0.15 * s.x8 + 0.1 * s.x11 - 0.1 * s.Z2 + 0.05 * s.x2)
            ),
        ],
        covariates=_correlated,
    ),
    "wide": Generator(
        40,
        [
            lambda s: 0.5 * s.x7,
            lambda s: (
                s.x1
                + 0.5 * np.abs(s.x2)
                + 0.4 * s.Z2
                + 0.35 * s.A1 * (s.x33 - 0.3)
                + 0.4 * s.A2 * (np.abs(s.x21) - 0.8 + 0.4 * s.x1)
            ),
        ],
    ),
    "wave": Generator(
        4,
        [
            lambda s: 0.4 * s.x1 * s.A1,
            lambda s: (
                np.cos(s.x1 + s.x2)
                + 0.3 * s.Z2
                + 0.4 * s.A1 * np.sin(2 * s.x2)
                + s.A2 * (np.exp(-(s.x3**2 + s.x4**2) / 2) - 0.45) * 1.3
            ),
        ],
    ),
    "crossed": Generator(
        6,
        [
            lambda s: 0.5 * s.x3,
            lambda s: (
                np.maximum(s.x1, s.x2)
                + 0.4 * s.Z2
                + 0.35 * s.A1 * sign(s.x1 * s.x4 > 0)
                + 0.35 * s.A2 * sign((s.Z2 > 0.8) | (s.x5 < -0.7))
            ),
        ],
    ),
    "weak": Generator(
        6,
        [
            lambda s: 0.5 * s.x1 + 0.2 * s.A1,
            lambda s: (
                0.6 * s.x1 + 0.5 * s.Z2 + 0.05 * s.A1 * (1 + s.x2) + s.A2 * (0.1 + 0.15 * s.Z2)
            ),
        ],
        outcome=lambda mean, s, rng: mean + rng.standard_t(3, len(mean)) / np.sqrt(3),
    ),
}

#: Trials that played no part in choosing `AutoLearner`'s constants.
HELD_OUT: dict[str, Any] = {
    "clusters": Generator(
        5,
        [
            lambda s: 0.4 * s.x1,
            lambda s: (
                0.7 * s.x1 + 0.4 * s.Z2 + s.A1 * (0.1 + 0.3 * s.x2) + 0.25 * s.A2 * sign(s.Z2 > 0.3)
            ),
        ],
        cluster=10,
        outcome=lambda mean, s, rng: rng.normal(mean + rng.normal(0, 0.6, len(mean))[s.site]),
    ),
    "oblique": Generator(
        7,
        [
            lambda s: 0.3 * (s.x2 + s.A1),
            lambda s: (
                np.tanh(s.x1 + s.x3)
                + 0.3 * s.Z2
                + 0.35 * s.A1 * sign(s.x1 - s.x2 + s.x4 > 0.5)
                + 0.3 * s.A2 * (np.maximum(s.x5, s.Z2) - 0.6)
            ),
        ],
    ),
    "three doses": Generator(
        6,
        [
            lambda s: 0.3 * s.A1 * s.x1,
            lambda s: (
                s.x2**2 / 2 + 0.4 * s.Z2 - 0.3 * (s.A1 - s.x3) ** 2 - 0.4 * np.abs(s.A2 - s.Z2)
            ),
        ],
        options=((-1, 0, 1), (-1, 0, 1)),
    ),
    "costs": Generator(
        6,
        [
            lambda s: 0.5 * s.x1,
            lambda s: np.exp(
                0.4 * s.x1 + 0.2 * s.Z2 + 0.15 * s.A1 * (s.x2 + 0.5) - 0.15 * s.A2 * s.x3
            ),
        ],
        outcome=lambda mean, s, rng: mean * rng.lognormal(-0.18, 0.6, len(mean)),
    ),
    "selected": Generator(
        6,
        [
            lambda s: 0.5 * s.x2 + 0.3 * s.A1,
            lambda s: (
                s.x1
                + np.abs(s.x2)
                + 0.6 * s.Z2
                + 0.3 * s.A1 * (s.x3 - s.x1)
                + 0.3 * s.A2 * (1 - s.Z2**2 / 1.3)
            ),
        ],
        chosen=[lambda s: 0.7 * (s.x1 - s.x2), lambda s: 0.6 * (s.Z2 + s.x1)],
        seen=lambda s: 2 + s.x1,
    ),
    "three stages": Generator(
        8,
        [
            lambda s: 0.3 * s.A1 * (s.x1 + s.x2),
            lambda s: 0.5 * s.Z2 + 0.4 * s.A2 * sign(s.x3 > -0.3),
            lambda s: 0.5 * (s.x4 + s.x5 + s.Z2) + 0.7 * s.Z3 + 0.2 * s.A3 * (s.A2 + s.Z3 - s.x6),
        ],
        covariates=_correlated,
    ),
}
