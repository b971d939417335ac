"""The commands that plan a trial."""

from collections.abc import Callable
from dataclasses import dataclass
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
    json
        Write the result to this JSON file too.
    """

    design: Path | None = None
    response_rate: Annotated[list[float] | None, SEVERAL] = None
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
    aim: Literal["regimes", "main-effect", "global-test", "best-regime"] = "regimes",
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
) -> None:
    """Find the sample size, the power or the detectable effect from the other two.

    Parameters
    ----------
    aim
        Compare two regimes or one stage's options, test all regimes, or find the best.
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
    """
    from smarterlearn import planning

    particular = {
        "--regime": ("regimes", regime, ["regimes"]),
        "--stage": ("stage", stage, ["main-effect"]),
        "--one-sided": ("two_sided", False if one_sided else None, ["regimes", "main-effect"]),
        "--correlation": ("correlation", correlation, ["regimes", "main-effect"]),
        "--base-rate": ("base_rate", base_rate, ["regimes", "main-effect"]),
    }
    settings: dict[str, Any] = {}
    for option, (name, value, aims) in particular.items():
        if value is not None and aim not in aims:
            raise refuse(f"{option} goes only with --aim {' or '.join(aims)}.")
        settings |= {} if value is None else {name: value}
    if power is None and (effect is None) != (n is None):
        power = 0.8
    solve = getattr(planning, f"size_{aim.replace('-', '_')}")
    settings |= {"completion": completion, "cluster_size": cluster_size, "icc": icc}
    planned.show(solve(*planned.read(), effect=effect, n=n, power=power, alpha=alpha, **settings))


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
    planned.show(size_pilot(*planned.read(), completion=completion, **aim))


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

    plan = plan_enrichment(
        *planned.read(),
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
    """
    from smarterlearn.io import design_to_toml
    from smarterlearn.planning import optimal_allocation

    design, rates = planned.read(save_design)
    costs = _costs(design, cost) if cost else None
    best = optimal_allocation(design, rates, n=n, budget=budget, costs=costs, robust=robust)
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
