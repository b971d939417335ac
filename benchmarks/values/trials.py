"""Simulated trials with known values, for the studies and tests of `SMARTERValue`."""

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.harness import Floats
from smarterlearn import SMARTDesign, Stage

THREE_STAGES = SMARTDesign(
    [
        Stage("A1", [1, -1], covariates=["X1"]),
        Stage("A2", [1, -1], covariates=["X2"], enrichment="joined2"),
        Stage("A3", [1, -1], covariates=["X3"], enrichment="joined3"),
    ]
)


def _course(x1: Floats, a: Floats, errors: Floats) -> tuple[Floats, Floats, Floats]:
    x2 = 0.5 * x1 + 0.4 * a[0] + errors[0]
    x3 = 0.5 * x2 + a[1] * (0.3 + 0.4 * x2) + errors[1]
    return x2, x3, x1 + x2 + x3 + 0.3 * a[0] + a[2] * (0.2 + 0.5 * x3) + errors[2]


def three_stage_value(*treatments: int) -> float:
    """The value of fixed treatments. The outcome is linear in the errors, so they drop out."""
    return float(_course(np.zeros(1), np.array(treatments), np.zeros((3, 1)))[2][0])


def three_stage_trial(
    rng: np.random.Generator, sizes: tuple[int, int, int] = (1000, 400, 400), separate: bool = False
) -> pd.DataFrame:
    """Enrichment at stages 2 and 3, and five points at which people leave, by their history.

    The enrichment samples differ from the trial in X1 and in their earlier treatments. If
    `separate`, everyone instead leaves just before their second randomization.
    """
    entry = np.repeat([0, 1, 2], sizes)
    n = len(entry)
    x1 = rng.normal(np.array([0, 0.4, -0.3])[entry])
    a = np.where(rng.random((3, n)) < np.where(entry > np.arange(3)[:, None], 0.6, 0.5), 1.0, -1.0)
    x2, x3, y = _course(x1, a, rng.standard_normal((3, n)))
    later = {"X2": x2, "A2": a[1], "X3": x3, "A3": a[2], "Y": y}
    logits = [
        2.5 + 0.5 * x1,
        2 + 0.6 * x2,
        2.5 + 0.4 * a[1] + 0.4 * x2,
        2 + 0.6 * x3,
        2.5 + 0.5 * a[2],
    ]
    present = np.ones(n, dtype=bool)
    for point, (column, logit) in enumerate(zip(later, logits, strict=True)):
        stays = (rng.random(n) < expit(logit)) | (point < 2 * entry)
        present &= point <= 2 * entry if separate else stays
        later[column] = np.where(present, later[column], np.nan)
    return pd.DataFrame(
        {"X1": x1, "A1": a[0], **later, "joined2": entry == 1, "joined3": entry == 2}
    )


def null_trial(
    rng: np.random.Generator, n: int, m: int = 0, *, size: int = 1, binary: bool = False
) -> pd.DataFrame:
    """Two stages in which no treatment matters, and 15% leave at one of three points.

    The outcome has mean 0, or 1/2 if binary. It depends on the response R and on a baseline
    stratum S. There are `n` plus `m` clusters of `size`, whose effects have variance 1/4.
    """
    cluster = np.repeat(np.arange(n + m), size)
    count, enriched = len(cluster), cluster >= n
    a1, a2 = rng.choice([1.0, -1.0], (2, n + m))[:, cluster]
    s, r = rng.integers(2, size=(2, count)).astype(float)
    y = 0.8 * (s - 0.5) + (r - 0.5) + rng.standard_normal(count)
    y += 0.5 * rng.standard_normal(n + m)[cluster] * (size > 1)
    known = np.where(enriched | (rng.random(count) > 0.15), 3, rng.integers(3, size=count))
    later = {"R": r, "A2": a2, "Y": 1.0 * (y > 0) if binary else y}
    masked = {c: np.where(known > i, values, np.nan) for i, (c, values) in enumerate(later.items())}
    return pd.DataFrame({"cluster": cluster, "S": s, "A1": a1, **masked, "enriched": enriched})
