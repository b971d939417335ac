"""The commands that plan a trial."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Parameter

from smarterlearn._messages import listing
from smarterlearn.cli._options import SEVERAL, Flag, OptionalCount
from smarterlearn.cli._terminal import refuse

if TYPE_CHECKING:
    from smarterlearn import SMARTDesign


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Planned:
    """The trial that is being planned, and where the answer goes.

    Parameters
    ----------
    design
        The design file. By default two arms, whose non-responders are randomized between two more.
    response_rate
        The chance of response: one number, or one for each first treatment in the design's order.
    response_value
        The value of the response column that the rates are for. By default 1.
    json
        Write the result to this JSON file too.
    """

    design: Path | None = None
    response_rate: Annotated[list[float] | None, SEVERAL] = None
    response_value: str | None = None
    json: Path | None = None

    def read(self, *outputs: Path | None) -> tuple["SMARTDesign", Any]:
        """The design and its response rates, once the outputs are known to be writable."""
        from smarterlearn import SMARTDesign
        from smarterlearn.io import check_targets, read_design

        check_targets(filter(None, [self.json, *outputs]), filter(None, [self.design]))
        if self.design is None:
            design = SMARTDesign.nonresponders_rerandomized()
        else:
            design = read_design(self.design)
        return design, response_rates(design, self.response_rate)

    def solver(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """A planning function, given the design and its response rates."""
        return partial(function, *self.read(), response_value=self.response_value)

    def show(self, result: Any, files: dict[Any, str] | None = None) -> None:
        from smarterlearn.io import json_text, write_files

        files = (files or {}) | ({self.json: json_text(result.to_dict())} if self.json else {})
        write_files(files)
        print(result)
        for path in files:
            print(f"Wrote {path}")


_USUAL = Planned()


def response_rates(design: "SMARTDesign", rates: list[float] | None) -> Any:
    """The rates as the planning functions take them."""
    from smarterlearn.trial import structure

    if not rates or len(rates) == 1:
        return rates[0] if rates else None
    options = structure.labels(design.stages[0])
    if len(rates) != len(options):
        raise refuse(
            f"--response-rate takes one number, or one for each of {', '.join(map(str, options))}."
        )
    return dict(zip(options, rates, strict=True))


def size(
    *,
    planned: Planned = _USUAL,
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
    planned: Planned = _USUAL,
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


def enrichment(
    *,
    planned: Planned = _USUAL,
    completion: float,
    variance_ratio: float,
    effect: float,
    power: float | None = None,
    n: OptionalCount = None,
    m: OptionalCount = None,
    alpha: float = 0.05,
    method: Literal["smarter", "aipw"] = "smarter",
    timing: Literal[
        "before_assessment", "after_assessment", "after_randomization"
    ] = "after_assessment",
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

    plan = planned.solver(plan_enrichment)(
        completion=completion,
        variance_ratio=variance_ratio,
        effect=effect,
        power=0.8 if power is None and None in (n, m) else power,
        n=n,
        m=m,
        alpha=alpha,
        method=method,
        timing=timing,
    )
    planned.show(plan)


def allocation(
    *,
    planned: Planned = _USUAL,
    n: OptionalCount = None,
    budget: float | None = None,
    cost: Annotated[list[str] | None, SEVERAL] = None,
    robust: float | None = None,
    save_design: Path | None = None,
    icc: float | None = None,
    cluster_cost: float | None = None,
    cluster_size: OptionalCount = None,
) -> None:
    """Find the randomization probabilities that compare the regimes most precisely.

    Parameters
    ----------
    n
        The number of participants.
    budget
        The total that treatments may cost, in place of --n.
    cost
        Each treatment's cost, as LABEL=COST, or as COLUMN:LABEL=COST for one stage only. A
        negative label needs the second form.
    robust
        Allow for response rates that are off by up to this much.
    save_design
        Write the design with the best probabilities to this file.
    icc
        The correlation within clusters, if whole clusters are randomized.
    cluster_cost
        What a cluster costs besides its people's treatments.
    cluster_size
        The number of people in each cluster. By default, the best for the budget.
    """
    from smarterlearn.io import design_to_toml
    from smarterlearn.planning import optimal_allocation

    design, rates = planned.read(save_design)
    costs = _costs(design, cost) if cost else None
    best = optimal_allocation(
        design,
        rates,
        n=n,
        budget=budget,
        costs=costs,
        robust=robust,
        response_value=planned.response_value,
        icc=icc,
        cluster_cost=cluster_cost,
        cluster_size=cluster_size,
    )
    planned.show(best, {save_design: design_to_toml(best.design)} if save_design else None)


def _costs(design: "SMARTDesign", entries: list[str]) -> dict[Any, dict[Any, float]]:
    from smarterlearn.trial import as_number, label_text, structure

    places: dict[str, list[tuple[Any, Any]]] = {}
    for stage in design.stages:
        for label in dict.fromkeys(label for b in structure.branches(stage) for label in b.labels):
            for name in (label_text(label), f"{stage.treatment}:{label_text(label)}"):
                places.setdefault(name, []).append((stage.treatment, label))
    costs: dict[Any, dict[Any, float]] = {stage.treatment: {} for stage in design.stages}
    pairs = [entry.rpartition("=")[::2] for entry in entries]
    for name, amount in sorted(pairs, key=lambda pair: len(pair[0])):  # One stage's cost wins.
        if name not in places or (number := as_number(amount)) is None:
            raise refuse(
                f"--cost takes NAME=NUMBER, with a name among {listing(places, 20)}, but one is "
                f"{f'{name}={amount}'.removeprefix('=')!r}."
            )
        for column, label in places[name]:
            costs[column][label] = number
    return costs


COMMANDS: tuple[Callable[..., None], ...] = (size, pilot, enrichment, allocation)
