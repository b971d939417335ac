"""The commands that size a trial or its pilot."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Annotated, cast

from smarterlearn._options import AIM, SizeAim, SpendingFunction
from smarterlearn.cli._options import SEVERAL, Flag, OptionalCount, flag_of
from smarterlearn.cli._plan._shared import DEFAULT_PLANNING, DEFAULT_POWER, PlanningOptions
from smarterlearn.cli._terminal import option_error

if TYPE_CHECKING:
    from smarterlearn.planning import Result, SampleSize

#: The aims that compare two groups' means, and all those that are about means.
_TWO_MEANS = ("regimes", "main-effect")
_MEANS = (*_TWO_MEANS, "global-test", "best-regime")
#: The flags that go with some aims only.
_AIMS_OF_FLAG = {
    "--effect": _MEANS,
    "--completion": _MEANS,
    "--cluster-size": _MEANS,
    "--icc": _MEANS,
    "--cluster-cv": _MEANS,
    "--margin": _TWO_MEANS,
    "--level-probabilities": _TWO_MEANS,
    "--regime": ("regimes", "survival"),
    "--stage": ("main-effect",),
    "--one-sided": (*_TWO_MEANS, "survival"),
    "--correlation": _TWO_MEANS,
    "--base-rate": _TWO_MEANS,
    "--hazard-ratio": ("survival",),
    "--event-probability": ("survival",),
    "--looks": (*_TWO_MEANS, "global-test", "survival"),
}


def size(
    *,
    planned: PlanningOptions = DEFAULT_PLANNING,
    aim: Annotated[SizeAim, flag_of(AIM)] = "regimes",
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
    cluster_cv: float | None = None,
    margin: Annotated[list[float] | None, SEVERAL] = None,
    level_probabilities: Annotated[list[float] | None, SEVERAL] = None,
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
        The mean number of participants in a randomized cluster.
    icc
        The correlation within clusters.
    cluster_cv
        The standard deviation of the clusters' sizes over their mean.
    margin
        For non-inferiority, how much worse the first group may be; or two limits of equivalence.
        --effect is then its true advantage, by default 0.
    level_probabilities
        For an ordinal outcome, the second group's chance of each level, lowest first. --effect is
        then the odds ratio.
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
    # For each flag, the planning function's argument and its value; None if it was not typed.
    arguments = {
        "--effect": ("effect", effect),
        "--completion": ("completion", None if completion == 1 else completion),
        "--cluster-size": ("cluster_size", cluster_size),
        "--icc": ("icc", icc),
        "--cluster-cv": ("cluster_cv", cluster_cv),
        "--margin": ("margin", margin[0] if margin and len(margin) == 1 else margin),
        "--level-probabilities": ("level_probabilities", level_probabilities),
        "--regime": ("regimes", regime),
        "--stage": ("stage", stage),
        "--one-sided": ("two_sided", False if one_sided else None),
        "--correlation": ("correlation", correlation),
        "--base-rate": ("base_rate", base_rate),
        "--hazard-ratio": ("hazard_ratio", hazard_ratio),
        "--event-probability": ("event_probability", event_probability),
    }
    settings: dict[str, object] = {"alpha": alpha}
    for flag, (name, value) in arguments.items():
        if value is not None:
            _check_aim(flag, aim)
            settings[name] = value
    if looks is not None:
        _check_aim("--looks", aim)
    if aim == "survival" and event_probability is None:
        raise option_error("--event-probability is needed: the share whose event will be seen.")
    if looks is None and (spending, in_progress) != (None, None):
        raise option_error("--spending and --in-progress go only with --looks.")
    has_effect = (effect, hazard_ratio, margin) != (None, None, None)
    has_size = n is not None
    if power is None and has_effect != has_size:
        power = DEFAULT_POWER
    functions: dict[SizeAim, Callable[..., SampleSize]] = {
        "regimes": planning.size_regimes,
        "main-effect": planning.size_main_effect,
        "global-test": planning.size_global_test,
        "best-regime": planning.size_best_regime,
        "survival": planning.size_survival,
    }
    solve = partial(planned.solver(functions[aim]), power=power, **settings)
    if looks is None:
        planned.show(solve(n=n))
    else:
        planned.show(_monitored(solve, n, looks, spending, in_progress))


def _check_aim(flag: str, aim: SizeAim) -> None:
    aims = _AIMS_OF_FLAG[flag]
    if aim not in aims:
        raise option_error(f"{flag} goes only with --aim {' or '.join(aims)}.")


def _monitored(
    solve: Callable[..., "SampleSize"],
    n: int | None,
    looks: list[float],
    spending: str | None,
    in_progress: float | None,
) -> "Result":
    """The size with interim looks. A given `n` is the largest size."""
    from smarterlearn.monitoring import MAX_LOOKS, boundaries_for, with_looks
    from smarterlearn.planning import planned_trial
    from smarterlearn.trial import as_number

    if len(looks) == 1:
        if looks[0] not in range(1, MAX_LOOKS + 1):
            raise option_error(
                f"--looks takes a count up to {MAX_LOOKS}, or shares such as 0.5 0.75 1."
            )
        looks = [k / looks[0] for k in range(1, int(looks[0]) + 1)]
    single = solve(n=n)
    spending_name = cast(SpendingFunction, (spending or "obrien_fleming").replace("-", "_"))
    boundaries = boundaries_for(single, looks, as_number(spending) or spending_name)
    if n is not None and single.target_power is not None:
        # Solve for the trial without looks that, once inflated for them, has at most n people.
        count = int((single.n_clusters or n) / boundaries.inflation(single.target_power))
        single = solve(n=planned_trial(single).units.people(count))
    return with_looks(single, boundaries, in_progress or 0, fixed=single.target_power is None)


def pilot(
    *,
    planned: PlanningOptions = DEFAULT_PLANNING,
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

    solve = planned.solver(size_pilot)
    planned.show(solve(per_path=per_path, n=n, probability=probability, completion=completion))
