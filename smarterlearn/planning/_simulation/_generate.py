"""A simulated trial for any design."""

from typing import Any, get_args

import numpy as np
import pandas as pd

from smarterlearn._messages import check_count, check_fraction, check_option
from smarterlearn._models import as_generator
from smarterlearn._options import DropoutTiming
from smarterlearn._types import Column, Label, RandomStateLike
from smarterlearn.planning._arguments import ByPath, ResponseRates
from smarterlearn.planning._errors import invalid
from smarterlearn.planning._population import Population
from smarterlearn.planning._sample_size._solve import Inflation
from smarterlearn.trial import SMARTDesign, labels_of, structure


def _unseen(design: SMARTDesign, timing: DropoutTiming) -> list[Column | None]:
    """The columns that a dropout leaves blank."""
    last = len(design.stages) - 1
    if timing == "after_randomization" or not last:
        return []
    stage = design.stages[last]
    earlier = (*structure.history_columns(design, last - 1), design.stages[last - 1].treatment)
    assessed = [
        column for column in structure.history_columns(design, last) if column not in earlier
    ]
    if timing == "before_assessment":
        return [stage.treatment, stage.probability, *assessed]
    return [stage.treatment, stage.probability]


def simulate_trial(
    design: SMARTDesign,
    response_rates: ResponseRates,
    n: int,
    *,
    means: ByPath | None = None,
    variances: ByPath | None = None,
    m: int = 0,
    completion: float = 1,
    timing: DropoutTiming = "after_assessment",
    cluster_size: float | None = None,
    icc: float | None = None,
    random_state: RandomStateLike = None,
    response_value: Label | None = None,
    cluster_cv: float = 0,
) -> tuple[pd.DataFrame, pd.Series]:
    """Draw one trial with a normal outcome, under the assumptions of the planning formulas.

    Covariates that the design declares are filled with standard normal noise.

    Parameters
    ----------
    design : SMARTDesign
        The trial.
    response_rates : float or dict
        As in `size_regimes`.
    n : int
        Participants who start at the first stage.
    means, variances : float or dict, optional
        The outcome's mean (by default 0) and variance (1) on each path; see `size_regimes`.
    m : int
        Participants who join at the last stage that has an `enrichment` column. All finish.
    completion : float
        The share of the `n` who finish. The others leave at the last stage, completely at random.
    timing : {"after_assessment", "before_assessment", "after_randomization"}
        When they leave; see `relative_efficiency`.
    cluster_size : float, optional
        The mean size, if the design has clusters. A cluster responds as a whole.
    icc : float, optional
        The correlation of outcomes within a cluster.
    random_state : int or Generator, optional
        The seed.
    response_value : label, optional
        The value of the response column that the rates are for; 1 by default.
    cluster_cv : float
        The standard deviation of the clusters' sizes over their mean. Beyond one person each, the
        sizes follow a gamma distribution, scaled so that they add up to `n`.

    Returns
    -------
    X : DataFrame of shape (n + m, n_columns)
        One row per participant, with the design's columns.
    y : Series of shape (n + m,)
        The outcome, missing for dropouts.

    See Also
    --------
    simulate_power : Power by simulation, for any design and estimator.

    Examples
    --------
    >>> from smarterlearn import SMARTDesign
    >>> design = SMARTDesign.nonresponders_rerandomized()
    >>> X, y = simulate_trial(design, 0.4, 200, means={1: 0.5, -1: 0}, random_state=0)
    >>> X.shape, list(X)
    ((200, 3), ['A1', 'R', 'A2'])
    """
    population = Population.read(
        design,
        response_rates,
        0 if means is None else means,
        variances,
        response_value=response_value,
    )
    n, m, rng = check_count("n", n), check_count("m", m, 0), as_generator(random_state)
    completion = check_fraction("completion", completion, zero=True, one=True)
    check_option("timing", timing, get_args(DropoutTiming))
    clusters = Inflation.read(design, 1, cluster_size, icc, cluster_cv).clusters
    if cluster_size is not None and design.cluster is None:
        raise invalid("cluster_size", "needs a design with a cluster column: add cluster=.")
    size = clusters.mean
    if clusters.equal and (n % size or m % size):
        raise invalid("n", f"and m count people, so must be multiples of {size}: {n} and {m}.")
    markers = [stage.enrichment for stage in design.stages if stage.enrichment is not None]
    if m and not markers:
        raise invalid("m", "needs a stage with an enrichment column, to mark those who join there.")

    paths, shares = population.layout.paths, population.shares()
    sizes = np.concatenate([clusters.draw(n, rng), clusters.draw(m, rng)])
    unit = np.repeat(np.arange(len(sizes)), sizes)
    drawn = rng.choice(len(paths), unit[-1] + 1, p=shares / shares.sum())[unit]
    shared, own = rng.standard_normal(unit[-1] + 1)[unit], rng.standard_normal(n + m)
    noise = np.sqrt(icc or 0) * shared + np.sqrt(1 - (icc or 0)) * own
    outcome = np.asarray(population.means)[drawn] + np.sqrt(population.variances[drawn]) * noise
    late = np.arange(n + m) >= n
    left = ~late & (rng.random(n + m) >= completion)

    unseen, chances = _unseen(design, timing), population.layout.treatment_probabilities()
    columns: dict[Column, Any] = {} if design.cluster is None else {design.cluster: unit}
    for k, stage in enumerate(design.stages):
        for column in stage.covariates:
            blank = left & (column in unseen)
            columns[column] = np.where(blank, np.nan, rng.standard_normal(n + m))
        by_path = {
            c: [path.facts.get(c) for path in paths]
            for c in (*structure.tailoring(stage), stage.treatment)
        }
        if stage.probability is not None:
            by_path[stage.probability] = chances[:, k].tolist()
        for column, values in by_path.items():
            columns[column] = labels_of(np.where(left & (column in unseen), -1, drawn), values)
    columns |= {marker: late & (marker == markers[-1]) for marker in markers}
    if design.intercurrent is not None:
        columns[design.intercurrent] = np.full(n + m, np.nan)
    return pd.DataFrame(columns), pd.Series(np.where(left, np.nan, outcome), name="Y")
