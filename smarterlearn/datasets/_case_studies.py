"""Simulated trials shaped like the three studies in Lu et al.'s paper on repeated measures.

The designs and visit times are the studies'. The people are invented, so results say nothing about
the real treatments.
"""

import numpy as np

from smarterlearn._messages import check_fraction
from smarterlearn._types import Floats, RandomStateLike
from smarterlearn.datasets._trial import SimulatedTrial, check_real
from smarterlearn.datasets._visits import Columns, RepeatedMeasuresModel, simulate
from smarterlearn.trial import SMARTDesign

People = tuple[Columns, Floats, Floats, Floats]

_AUTISM = SMARTDesign.one_arm_rerandomized(
    baseline=["age", "Y0"], intermediate=["Y12"], start=12, enrichment="enriched"
)
_ADHD = SMARTDesign.nonresponders_rerandomized(
    baseline=["age", "odd", "severity", "prior_medication"],
    intermediate=["stage1_length", "adherence"],
    start=2,
    enrichment="enriched",
)
_EXTEND = SMARTDesign.everyone_rerandomized(
    ["lenient", "stringent"],
    ["NTX", "placebo"],
    responders=["TDM", "UC"],
    baseline=["age", "male", "heavy_drinking"],
    intermediate=["stage1_length"],
    start={1: 8, 0: 2},
    enrichment="enriched",
)


def _autism_people(rng: np.random.Generator, count: int) -> People:
    age = rng.uniform(5, 8, count)
    return {"age": age}, -3 * (age - 6.5), -3 * (age - 6.5), 4 * (age - 6.5)


def make_autism(
    n: int = 200,
    m: int = 0,
    *,
    response_rate: float = 0.6,
    effect: float = 4.0,
    rho: float = 0.6,
    dropout: float = 0.0,
    selective_dropout: float = 0.0,
    random_state: RandomStateLike = None,
) -> SimulatedTrial:
    """Simulate a trial shaped like the autism study: three regimes, visits at 0 to 36 weeks.

    Only non-responders (R = 0) to A1 = 1 are randomized again, at week 12. The true curves are
    straight between weeks 0, 12 and 36, as in the paper's model (1). Age modifies the effects of
    both treatments. The real study had 61 children.

    Parameters
    ----------
    n, m : int
        The sizes of the trial and of an enrichment sample that joins at stage 2. The latter's
        first treatment depends on age, and nobody in it drops out.
    response_rate : float
        The chance of response, in both arms.
    effect : float
        By how much regime (1, -1) exceeds (1, 1) at week 36. The errors have an SD of 10.
    rho : float
        The correlation of the errors at successive visits.
    dropout : float
        The share who leave before the last visit, with the same chance after each visit.
    selective_dropout : float
        How much the log odds of leaving rise for each error SD by which the latest outcome lies
        below average. Missing visits stay missing at random, but their share grows.
    random_state : int, Generator or None

    See Also
    --------
    make_adhd : Repeated measures with four regimes.
    make_extend : Repeated measures with eight regimes.

    Examples
    --------
    >>> make_autism(random_state=0).trajectories
             0.0   12.0  24.0  36.0
    (1, 1)   30.0  39.0  42.0  45.0
    (1, -1)  30.0  39.0  44.0  49.0
    (-1)     30.0  46.0  50.0  54.0
    """
    check_fraction("response_rate", response_rate, zero=True)
    effects = np.zeros((2, 2, 4))
    effects[0, 0] = -check_real("effect", effect) * np.array([0, 0, 0.25, 0.5])
    study = RepeatedMeasuresModel(
        design=_AUTISM,
        times=np.array([0.0, 12, 24, 36]),
        curves=np.array([[30.0, 39, 43, 47], [30, 46, 50, 54]]),
        effects=effects,
        checks=np.array([12.0]),
        nonresponse=np.full((2, 1), 1 - response_rate),
        response_time=12,
        sd=10,
        people=_autism_people,
    )
    return simulate(study, n, m, rho, dropout, selective_dropout, random_state)


def _adhd_people(rng: np.random.Generator, count: int) -> People:
    columns: Columns = {
        "age": rng.uniform(5, 11, count),
        "odd": rng.binomial(1, 0.4, count),
        "severity": rng.normal(5, 1.5, count),
        "prior_medication": rng.binomial(1, 0.3, count),
        "adherence": rng.binomial(1, 0.5, count),
    }
    level = -0.3 * (columns["odd"] - 0.4) - 0.15 * (columns["severity"] - 5)
    return columns, level, -0.8 * (columns["prior_medication"] - 0.3), columns["adherence"] - 0.5


def make_adhd(
    n: int = 150,
    m: int = 0,
    *,
    rho: float = 0.6,
    dropout: float = 0.0,
    selective_dropout: float = 0.0,
    random_state: RandomStateLike = None,
) -> SimulatedTrial:
    """Simulate a trial shaped like the ADHD study: four regimes, visits at months 1 to 8.

    Non-responders (R = 0) are randomized again as soon as they are found, from month 2 to month 7
    (``stage1_length``). The true curves are the paper's model (2) with the coefficients of its
    table 4. Prior medication modifies the first treatment's effect, and adherence the second's.
    The parameters are those of `make_autism`.

    See Also
    --------
    make_autism : Repeated measures with three regimes.
    make_extend : Repeated measures with eight regimes.
    """
    times = np.arange(1.0, 9)
    past_2, past_3 = np.maximum(times - 2, 0), np.maximum(times - 3, 0)
    before = [2.06 - 0.01 * (times - 1 - past_2), 2.56 + 0.11 * (times - 1 - past_3)]
    intensify = np.array([0.34 * past_2 - 0.04 * past_2**2, -0.03 * past_3])
    augment = np.array([0.09 * past_2, -0.05 * past_3])
    study = RepeatedMeasuresModel(
        design=_ADHD,
        times=times,
        curves=before + (intensify + augment) / 2,
        effects=np.stack([(intensify - augment) / 2, np.zeros((2, 8))]),
        checks=np.arange(2.0, 8),
        nonresponse=np.array([[48, 8, 5, 4, 3, 2], [25, 15, 8, 6, 4, 2]]) / 100,
        response_time=8,
        sd=0.9,
        people=_adhd_people,
    )
    return simulate(study, n, m, rho, dropout, selective_dropout, random_state)


def _extend_people(rng: np.random.Generator, count: int) -> People:
    columns: Columns = {
        "age": rng.uniform(25, 70, count),
        "male": rng.binomial(1, 0.8, count),
        "heavy_drinking": rng.uniform(0.2, 1, count),
    }
    heavy = columns["heavy_drinking"] - 0.6
    return columns, 0.04 * (columns["age"] - 47.5) - 4 * heavy, np.zeros(count), 3 * heavy


def make_extend(
    n: int = 250,
    m: int = 0,
    *,
    rho: float = 0.7,
    dropout: float = 0.0,
    selective_dropout: float = 0.0,
    random_state: RandomStateLike = None,
) -> SimulatedTrial:
    """Simulate a trial shaped like the ExTEND study: eight regimes, visits at weeks 0 to 16.

    Everyone is randomized again: non-responders (R = 0) between weeks 2 and 7, and responders at
    week 8. Labels are text. The true curves are quadratic between weeks 0, 2, 8 and 16, so the
    splines of the paper's appendix D hold them exactly. The parameters are those of `make_autism`.

    See Also
    --------
    make_autism : Repeated measures with three regimes.
    make_adhd : Repeated measures with four regimes.
    """
    times = np.arange(17.0)
    past_2, past_8 = np.maximum(times - 2, 0), np.maximum(times - 8, 0)
    shared = 15 + 1.5 * (times - past_2) + 0.55 * past_2 - 0.02 * past_2**2
    study = RepeatedMeasuresModel(
        design=_EXTEND,
        times=times,
        curves=shared + np.outer([0.05, -0.05], times),
        effects=np.stack([np.outer([-0.03, 0.01], past_2), np.outer([-0.04, 0.03], past_8)]),
        checks=np.arange(2.0, 8),
        nonresponse=np.array([[8, 7, 6, 5, 2, 2], [20, 10, 6, 4, 3, 2]]) / 100,
        response_time=8,
        sd=4,
        people=_extend_people,
    )
    return simulate(study, n, m, rho, dropout, selective_dropout, random_state)
