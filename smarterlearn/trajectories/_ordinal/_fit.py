"""A solved proportional odds model, with the ratings that its other results need."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from smarterlearn._messages import Argument, Kind, is_number, listing, must_be
from smarterlearn._models import INTERCEPT
from smarterlearn._types import Floats, Ints, Mask
from smarterlearn.trajectories._gee._equations import EstimatingEquations
from smarterlearn.trajectories._gee._family import Family
from smarterlearn.trajectories._gee._replication import ReplicatedBlock, design_of
from smarterlearn.trajectories._mean._curves import DesignCurve
from smarterlearn.trajectories._mean._model import BaselineData, MeanModel
from smarterlearn.trajectories._mean._schedule import Schedule
from smarterlearn.trajectories._ordinal._equations import Cuts
from smarterlearn.trajectories._ordinal._order import LevelOrder
from smarterlearn.trajectories._results._fit import TrajectoryFit


@dataclass(frozen=True)
class Ratings:
    """What the results that use no model know of the participants."""

    order: LevelOrder
    #: People by visits: positions in the order, NaN where missed.
    positions: Floats
    #: People by regimes: no treatment received departs from the regime.
    agrees: Mask
    weights: Floats
    #: What a result should say of the weights and of who was left out.
    notes: tuple[str, ...]


@dataclass(frozen=True)
class OrdinalFit:
    """The fit to the cuts' indicators, and the way from its coefficients to the mean model's."""

    stacked: TrajectoryFit
    cuts: Cuts
    #: The columns of the mean model that have coefficients, which follow the intercepts.
    columns: Ints
    ratings: Ratings

    @property
    def model(self) -> MeanModel:
        return self.stacked.model

    @cached_property
    def log_odds(self) -> TrajectoryFit:
        """The mean model without its constants, as a linear model. It has no rows or variances."""
        equations, coefficients = self.stacked.equations, np.zeros(len(self.model.names))
        coefficients[self.columns] = equations.coefficients[self.cuts.count :]
        linear = EstimatingEquations(
            [], Family("gaussian"), equations.working, coefficients, equations.cluster
        )
        return replace(self.stacked, solution=replace(self.stacked.solution, equations=linear))

    def compacted(self) -> "OrdinalFit":
        """As `TrajectoryFit.compacted`."""
        design = partial(_design, self.model, self.stacked.baseline, self.cuts, self.columns)
        return replace(self, stacked=self.stacked.compacted(design))

    def expected_position(self, log_odds: Floats) -> Floats:
        return self.cuts.expected_position(self.stacked.equations.coefficients, log_odds)


def _design(
    model: MeanModel, baseline: BaselineData, cuts: Cuts, columns: Ints, block: ReplicatedBlock
) -> Floats:
    return cuts.design(design_of(model, baseline, block), columns)


def has_own_cuts(model: MeanModel) -> bool:
    """Whether each visit has its own cuts and intercepts, as in the saturated model."""
    return isinstance(model.curve, DesignCurve) and model.curve.by_visit


def slope_columns(model: MeanModel, cuts: Cuts) -> Ints:
    """The mean model's columns, less its constants and the terms of visits that have no cut."""
    kept = np.ones(len(model.names), dtype=bool)
    if has_own_cuts(model):
        grid = model.curve.grid(model.schedule.nominal[None])[:, np.unique(cuts.visit)]
        kept[: grid.shape[2]] = np.ptp(grid, axis=0).any(axis=0)
    elif model.names[0] == INTERCEPT:
        kept[0] = False
    return np.flatnonzero(kept)


def coefficient_names(model: MeanModel, cuts: Cuts, columns: Ints, order: LevelOrder) -> list[str]:
    times, levels = model.schedule.nominal, order.names
    names = [f"above {levels[position]}" for position in cuts.below[: cuts.count]]
    if has_own_cuts(model) and len(times) > 1:
        names = [f"time={times[j]:g}:{name}" for j, name in zip(cuts.visit, names, strict=True)]
    return [*names, *(model.names[j] for j in columns)]


def visit_at(schedule: Schedule, time: float | None) -> int:
    """The position of a visit, by default the last. Among people's own times it is the nearest."""
    if time is None:
        return len(schedule.nominal) - 1
    if not (is_number(time) or np.isinf(schedule.earliest)):
        raise must_be("time", f"the time of a visit: {listing(schedule.nominal, 20)}", time)
    time = schedule.check("time", time, -1)
    visit = int(np.abs(schedule.nominal - time).argmin())
    if not (schedule.own or np.isclose(schedule.nominal[visit], time, atol=0)):
        raise Kind.ARGUMENT.error(
            Argument("time") + f" is {time:g}, but this result uses the ratings of one visit.",
            f"Choose from {listing(schedule.nominal, 20)}.",
        )
    return visit


def decision_time(schedule: Schedule, visit: int) -> float:
    """The time before which a choice can affect a visit. A single outcome follows them all."""
    return float(schedule.latest[visit]) if len(schedule.latest) > 1 else np.inf


def at_time(time: float) -> str:
    """Words for a title; none for an outcome that has no time."""
    return "" if np.isinf(time) else f" at time {time:g}"
