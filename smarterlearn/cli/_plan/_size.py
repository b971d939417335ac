"""The commands that size a trial or its pilot."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, Literal

from smarterlearn.cli._options import SEVERAL, Flag, OptionalCount
from smarterlearn.cli._plan._shared import DEFAULT_PLANNING, Planned
from smarterlearn.cli._terminal import refuse


def size(
    *,
    planned: Planned = DEFAULT_PLANNING,
    aim: Literal["regimes", "main-effect", "global-test", "best-regime", "survival"] = "regimes",
    effect: float | None = None,
    n: OptionalCount = None,
    power: float | None = None,
    alpha: float = 0.05,
    completion: float = 1,
    regime: Annotated[list[str] | None, SEVERAL] = None,
    stage: str | None = None,
    one_sided: Flag = False,
    correlation: float | None = None,
    base_rate: float | None = None,
    cluster_size: float | None = None,
    icc: float | None = None,
    hazard_ratio: float | None = None,
    event_probability: float | None = None,
    looks: Annotated[list[float] | None, SEVERAL] = None,
    spending: str | None = None,
    in_progress: float | None = None,
) -> None:
    """Find the sample size, the power or the detectable effect from the other two.

    Parameters
    ----------
    aim
        Compare two regimes or one stage's options, test all regimes, find the best, or compare two
        regimes' survival, which --event-probability implies.
    effect
        The difference to detect, in standard deviations.
    n
        The number of participants.
    power
        By default 0.8, unless --effect and --n are both given.
    alpha
        The level of the test.
    completion
        The share of participants who finish the trial.
    regime
        The two regimes to compare. By default, the pair that needs the most people.
    stage
        For a main effect, the stage's treatment column. By default, the first.
    one_sided
        Use a one-sided test.
    correlation
        Between a participant's three visits, for repeated measures.
    base_rate
        For a binary outcome, the second group's chance of success. The effect adds to it.
    cluster_size
        The number of participants in each randomized cluster.
    icc
        The correlation within clusters.
    hazard_ratio
        For survival, the ratio to detect, in place of --effect.
    event_probability
        For survival, the share of participants whose event will be seen.
    looks
        Allow for stopping early: the number of evenly spaced analyses, the last included, or the
        share of the outcomes or events at each, ending with 1.
    spending
        How the looks spend alpha: obrien_fleming (the default), pocock, or a power of the share.
    in_progress
        The share of participants who are enrolled at a look but have no outcome due yet.
    """
    from smarterlearn import planning

    if aim == "regimes" and (hazard_ratio, event_probability) != (None, None):
        aim = "survival"
    means = ["regimes", "main-effect", "global-test", "best-regime"]
    particular = {
        "--effect": ("effect", effect, means),
        "--completion": ("completion", None if completion == 1 else completion, means),
        "--cluster-size": ("cluster_size", cluster_size, means),
        "--icc": ("icc", icc, means),
        "--regime": ("regimes", regime, ["regimes", "survival"]),
        "--stage": ("stage", stage, ["main-effect"]),
        "--one-sided": ("two_sided", False if one_sided else None, [*means[:2], "survival"]),
        "--correlation": ("correlation", correlation, means[:2]),
        "--base-rate": ("base_rate", base_rate, means[:2]),
        "--hazard-ratio": ("hazard_ratio", hazard_ratio, ["survival"]),
        "--event-probability": ("event_probability", event_probability, ["survival"]),
        "--looks": (None, looks, [*means[:3], "survival"]),
    }
    settings: dict[str, Any] = {"alpha": alpha}
    for option, (name, value, aims) in particular.items():
        if value is not None and aim not in aims:
            raise refuse(f"{option} goes only with --aim {' or '.join(aims)}.")
        settings |= {} if value is None or name is None else {name: value}
    if aim == "survival" and event_probability is None:
        raise refuse("--event-probability is needed: the share whose event will be seen.")
    if looks is None and (spending, in_progress) != (None, None):
        raise refuse("--spending and --in-progress go only with --looks.")
    if power is None and ((effect, hazard_ratio) == (None, None)) != (n is None):
        power = 0.8
    function = getattr(planning, f"size_{aim.replace('-', '_')}")
    solve = partial(planned.solver(function), power=power, **settings)
    planned.show(
        solve(n=n) if looks is None else _monitored(solve, n, looks, spending, in_progress)
    )


def _monitored(
    solve: Callable[..., Any],
    n: int | None,
    looks: list[float],
    spending: str | None,
    in_progress: float | None,
) -> Any:
    """The size with interim looks. A given `n` is the largest size."""
    from smarterlearn.monitoring import MAX_LOOKS, boundaries_for, with_looks
    from smarterlearn.trial import as_number

    if len(looks) == 1:
        if looks[0] not in range(1, MAX_LOOKS + 1):
            raise refuse(f"--looks takes a count up to {MAX_LOOKS}, or shares such as 0.5 0.75 1.")
        looks = [k / looks[0] for k in range(1, int(looks[0]) + 1)]
    single, rule = solve(n=n), (spending or "obrien_fleming").replace("-", "_")
    plan = boundaries_for(single, looks, as_number(spending) or rule)
    if n is not None and single.target_power is not None:
        step = n // (single.n_clusters or n)
        single = solve(n=step * int(n / step / plan.inflation(single.target_power)))
    return with_looks(single, plan, in_progress or 0, fixed=single.target_power is None)


def pilot(
    *,
    planned: Planned = DEFAULT_PLANNING,
    per_path: OptionalCount = None,
    n: OptionalCount = None,
    probability: float | None = None,
    completion: float = 1,
) -> None:
    """Size a pilot so that every treatment path is likely to be seen. Give two of the three.

    Parameters
    ----------
    per_path
        The fewest participants that each path should have.
    n
        The number of participants.
    probability
        The chance that every path has that many.
    completion
        The share of participants who finish the trial.
    """
    from smarterlearn.planning import size_pilot

    aim: dict[str, Any] = {"per_path": per_path, "n": n, "probability": probability}
    planned.show(planned.solver(size_pilot)(completion=completion, **aim))
