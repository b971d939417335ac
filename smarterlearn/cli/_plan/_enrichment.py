"""The command that sizes an enrichment sample."""

from typing import Annotated

from smarterlearn._options import DROPOUT_TIMING, ENRICHMENT_METHOD, DropoutTiming, EnrichmentMethod
from smarterlearn.cli._options import OptionalCount, flag_of
from smarterlearn.cli._plan._shared import DEFAULT_PLANNING, DEFAULT_POWER, PlanningOptions


def enrichment(
    *,
    planned: PlanningOptions = DEFAULT_PLANNING,
    completion: float,
    variance_ratio: float,
    effect: float,
    power: float | None = None,
    n: OptionalCount = None,
    m: OptionalCount = None,
    alpha: float = 0.05,
    method: Annotated[EnrichmentMethod, flag_of(ENRICHMENT_METHOD)] = "smarter",
    timing: Annotated[DropoutTiming, flag_of(DROPOUT_TIMING)] = "after_assessment",
) -> None:
    """Find how many people to add at the second stage to make up for dropout.

    Parameters
    ----------
    completion
        The share of participants who finish the trial.
    variance_ratio
        The outcome's variance within the histories at the second stage, over that between them.
    effect
        The difference between two regimes to detect, in standard deviations.
    power
        By default 0.8, unless --n and --m are both given.
    n
        The number who enter at the first stage. By default, that of a trial without dropout.
    m
        The number who join at the second stage.
    alpha
        The level of the test.
    method
        The estimator that the analysis will use.
    timing
        When dropouts leave, relative to the response assessment and the second randomization.
    """
    from smarterlearn.planning import plan_enrichment

    if power is None and (n is None or m is None):
        power = DEFAULT_POWER
    plan = planned.solver(plan_enrichment)(
        completion=completion,
        variance_ratio=variance_ratio,
        effect=effect,
        power=power,
        n=n,
        m=m,
        alpha=alpha,
        method=method,
        timing=timing,
    )
    planned.show(plan)
