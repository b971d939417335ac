"""The simulations of Liu, Wang and Zeng's paper on SMARTs with enrichment, and its supplement."""

import itertools
from collections.abc import Sequence
from functools import partial
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import expit, logit

from smarterlearn._messages import Kind, check_count, check_fraction, check_option
from smarterlearn._models import as_generator
from smarterlearn._types import Floats, Ints, RandomStateLike
from smarterlearn.datasets._trial import (
    POPULATION,
    POPULATION_SEED,
    SimulatedTrial,
    check_real,
    random_signs,
    regime_choices,
)
from smarterlearn.trial import Regime, SMARTDesign, Stage, follow, read_trial, structure

#: The paper numbers both its settings and its scenarios so.
_Variant = Literal[1, 2]
_EnrichmentTreatment = Literal["random", "baseline", "outcome"]
#: Shares count as summing to 1 within this, which admits 0.3333333 for a third.
_SUM_TOLERANCE = 1e-6


def _design(baseline: list[str], intermediate: list[str]) -> SMARTDesign:
    second = Stage("A2", [1, -1], covariates=intermediate, enrichment="enriched")
    return SMARTDesign([Stage("A1", [1, -1], covariates=baseline), second])


_DESIGNS = {1: _design(["S1"], []), 2: _design(["S1"], ["S2"])}
_BASELINE = ["S1", "noise1", "noise2", "noise3", "noise4"]
_LEARNING_DESIGN = _design(_BASELINE, ["R1"])


def _first_rule(history: pd.DataFrame) -> Ints:
    return np.where(history["S1"].to_numpy() < 2, 1, -1)


def _second_rule(history: pd.DataFrame) -> Ints:
    return np.where(history["S1"].to_numpy() == 0, 1, -1)


def _second_rule_with_response(history: pd.DataFrame) -> Ints:
    s1, s2 = history["S1"].to_numpy(), history["S2"].to_numpy()
    return np.where((s1 == 0) | ((s1 == 1) & (s2 == 1)), 1, -1)


_REGIMES = {
    setting: (Regime({"A1": _first_rule, "A2": rule}, "optimal"), Regime({"A1": -1, "A2": 1}))
    for setting, rule in ((1, _second_rule), (2, _second_rule_with_response))
}


def _mean_outcome(setting: int, s1: Ints, a1: Ints, s2: Ints, a2: Ints) -> NDArray[Any]:
    if setting == 1:
        return (a1 + a2) * (1 - s1) + ((s1 == 1) & (a1 == 1) & (a2 == -1))
    return s2 + a2 * (1 - s1) + (s1 == 1) * a2 * (2 * s2 - 1)


def _smarter_value(setting: int, regime: Regime) -> float:
    """Sum over every history that the regime can produce."""
    table = np.array(list(itertools.product([0, 1, 2], [1, -1], [0, 1], [1, -1])))
    s1, a1, s2, a2 = table.T
    trial = read_trial(
        _DESIGNS[setting], pd.DataFrame(table, columns=["S1", "A1", "S2", "A2"]), partial=True
    )
    chance = follow(trial, regime).agrees[-1] * expit((2 * s2 - 1) * a1 * (1 - s1)) / 3
    return float(chance @ _mean_outcome(setting, s1, a1, s2, a2))


def make_smarter(
    n: int = 800,
    m: int = 800,
    *,
    setting: _Variant = 1,
    scenario: _Variant = 1,
    completion: float = 0.5,
    informative_dropout: float = 0.0,
    enrichment_shift: float = 0.0,
    enrichment_shares: Sequence[float] = (0.5, 0.25, 0.25),
    random_state: RandomStateLike = None,
) -> SimulatedTrial:
    """Simulate the two settings of the SMARTer paper (Liu, Wang and Zeng, section 4).

    The baseline stratum S1 is 0, 1 or 2, both treatments are 1 or -1, and errors are standard
    normal. ``regimes`` holds the optimal regime (value 5/3 in setting 1, 1.654 in setting 2) and
    the comparator (-1, 1).

    Parameters
    ----------
    n, m : int
        The sizes of the trial and of the enrichment sample, which joins at stage 2.
    setting : {1, 2}
        1: Y = (A1 + A2)(1 - S1) + 1{S1 = 1, A1 = 1, A2 = -1}.
        2: a binary S2 has logit A1 (1 - S1), and Y = S2 + A2 (1 - S1) + 1{S1 = 1} A2 (2 S2 - 1).
    scenario : {1, 2}
        The enrichment sample's first treatment is a fair coin (1), or the optimal one with
        log odds 0.5 (2).
    completion : float
        The chance that a trial participant stays for stage 2. The others leave just before it.
    informative_dropout : float
        Adds this times Y to the log odds of staying, so that dropout is not ignorable (appendix C).
    enrichment_shift : float
        Adds this times A2 (1 - S1) to the enrichment sample's outcomes, so that they are not
        comparable with the trial's (appendix D).
    enrichment_shares : three floats
        The distribution of S1 in the enrichment sample. It is uniform in the trial, and in the
        supplement's enrichment samples.
    random_state : int, Generator or None

    See Also
    --------
    make_learning : An enriched trial with continuous tailoring variables.

    Examples
    --------
    >>> trial = make_smarter(random_state=0)
    >>> round(trial.value(trial.regimes[0]), 4)
    1.6667
    """
    n, m = check_count("n", n), check_count("m", m, 0)
    check_option("setting", setting, get_args(_Variant))
    check_option("scenario", scenario, get_args(_Variant))
    check_fraction("completion", completion, zero=True, one=True)
    shares = _check_shares(enrichment_shares)
    rng = as_generator(random_state)
    enriched = np.arange(n + m) >= n
    s1 = np.concatenate([rng.integers(3, size=n), np.searchsorted(shares, rng.random(m))])
    tilted = enriched & (scenario == 2)
    a1 = random_signs(rng, expit(tilted * np.where(s1 < 2, 0.5, -0.5)), n + m)
    s2 = (rng.random(n + m) < expit(a1 * (1 - s1))).astype(int)
    a2 = random_signs(rng, 0.5, n + m)
    y = _mean_outcome(setting, s1, a1, s2, a2) + rng.standard_normal(n + m)
    y += check_real("enrichment_shift", enrichment_shift) * enriched * a2 * (1 - s1)
    staying = expit(logit(completion) + check_real("informative_dropout", informative_dropout) * y)
    seen = np.where(enriched | (rng.random(n + m) < staying), 1, np.nan)
    columns = {"S1": s1, "A1": a1, "S2": s2, "enriched": enriched, "A2": a2 * seen, "Y": y * seen}
    if setting == 1:
        del columns["S2"]
    data = pd.DataFrame(columns, copy=False)
    truth = partial(_smarter_value, setting)
    return SimulatedTrial(data, _DESIGNS[setting], ["Y"], list(_REGIMES[setting]), truth)


def _check_shares(shares: Sequence[float]) -> Floats:
    """The first two cumulative shares."""
    if np.shape(shares) != (3,) or min(shares) < 0 or abs(sum(shares) - 1) > _SUM_TOLERANCE:
        raise Kind.ARGUMENT.error(
            f"enrichment_shares must be three shares that sum to 1, not {shares!r}."
        )
    return np.cumsum(shares)[:2]


def _sign_of_baseline(history: pd.DataFrame) -> Ints:
    return np.where(history["S1"].to_numpy() >= 0, 1, -1)


def _sign_of_reward(history: pd.DataFrame) -> Ints:
    return np.where(history["R1"].to_numpy() >= 0, 1, -1)


def _learning_value(regime: Regime) -> float:
    if structure.is_constant(regime):
        second = _LEARNING_DESIGN.stages[1]
        return 1.0 + float(structure.choice(regime, second, structure.branches(second)[0]))  # type: ignore[arg-type]
    rng, signs = np.random.default_rng(POPULATION_SEED), np.array([1, -1])
    # Mirrored draws cancel most of the simulation error.
    half = rng.standard_normal((len(_BASELINE) + 1, POPULATION // 2))
    *baseline, error = np.hstack([half, -half])
    columns: dict[str, Any] = dict(zip(_BASELINE, baseline, strict=True))
    columns["A1"] = signs[regime_choices(_LEARNING_DESIGN, regime, 0, columns)]
    columns["R1"] = 1 + columns["A1"] * columns["S1"] + 2 * error
    a2 = signs[regime_choices(_LEARNING_DESIGN, regime, 1, columns)]
    return float(np.mean(columns["R1"] * (1 + a2)))


def make_learning(
    n: int = 200,
    m: int = 200,
    *,
    completion: float = 0.5,
    enrichment_treatment: _EnrichmentTreatment = "random",
    random_state: RandomStateLike = None,
) -> SimulatedTrial:
    """Simulate the learning example of the SMARTer paper's supplement (appendix E).

    R1 = 1 + A1 S1 and R2 = A2 R1, each plus a normal error of variance 4, and Y = R1 + R2. S1 and
    four noise covariates are standard normal. R1 is known before stage 2, for dropouts too.
    ``regimes`` holds the optimal regime, whose value is 4.04.

    Parameters
    ----------
    n, m : int
        The sizes of the trial and of the enrichment sample, which joins at stage 2.
    completion : float
        The chance that a trial participant stays for stage 2.
    enrichment_treatment : {"random", "baseline", "outcome"}
        What the log odds of A1 = 1 are in the enrichment sample: 0, S1, or half the sum of the
        errors of R1 and R2. The last confounds A1 with the outcome.
    random_state : int, Generator or None

    See Also
    --------
    make_smarter : An enriched trial with one final outcome.
    """
    n, m = check_count("n", n), check_count("m", m, 0)
    check_fraction("completion", completion, zero=True, one=True)
    check_option("enrichment_treatment", enrichment_treatment, get_args(_EnrichmentTreatment))
    rng = as_generator(random_state)
    enriched = np.arange(n + m) >= n
    baseline = rng.standard_normal((len(_BASELINE), n + m))
    errors = 2 * rng.standard_normal((2, n + m))
    odds = {"random": 0, "baseline": baseline[0], "outcome": errors.sum(axis=0) / 2}
    a1 = random_signs(rng, expit(enriched * odds[enrichment_treatment]), n + m)
    r1 = 1 + a1 * baseline[0] + errors[0]
    a2 = random_signs(rng, 0.5, n + m) * np.where(
        enriched | (rng.random(n + m) < completion), 1, np.nan
    )
    later = {"A1": a1, "R1": r1, "enriched": enriched, "A2": a2, "Y": r1 + a2 * r1 + errors[1]}
    data = pd.DataFrame(dict(zip(_BASELINE, baseline, strict=True)) | later, copy=False)
    optimal = Regime({"A1": _sign_of_baseline, "A2": _sign_of_reward}, "optimal")
    return SimulatedTrial(data, _LEARNING_DESIGN, ["Y"], [optimal], _learning_value)
