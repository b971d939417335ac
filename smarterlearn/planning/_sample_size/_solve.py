"""Sample size, power and detectable effect, each from the other two, for any power curve."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from smarterlearn._compat import restore_state
from smarterlearn._messages import check_count, check_fraction
from smarterlearn._types import Floats
from smarterlearn.planning._arguments import Numbers
from smarterlearn.planning._checks import (
    MAX_SIZE,
    ROUNDING,
    TINY,
    check_effect,
    check_range,
    round_up,
    unknown_argument,
)
from smarterlearn.planning._cluster_sizes import ClusterSizes
from smarterlearn.planning._errors import infeasible, invalid
from smarterlearn.planning._result import Result, percent
from smarterlearn.trial import SMARTDesign

#: With fewer randomized units than this, t intervals cost noticeable power. A round convention.
FEW_UNITS = 100


class PowerCurve(Protocol):
    def power(self, effect: float, size: Floats) -> Floats:
        """The power with `size` independent participants who all have an outcome."""


class Curve(PowerCurve, Protocol):
    """Power as a function of effect and size, with its two inverses."""

    def size(self, effect: float, power: float) -> float:
        """By default, power depends on the effect times the root of the size."""
        return (self.effect(1, power) / max(abs(effect), TINY)) ** 2

    def effect(self, size: float, power: float) -> float:
        """The effect that `size` participants detect with this power."""

    def checked(self, effect: Any) -> float:
        """An effect that was given, if this curve can take it."""
        return check_effect(effect)

    def cautions(self, effect: float) -> list[str]:
        """Where the formula is doubtful at this effect."""
        return []


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class SampleSize(Result):
    """A sample size, with its power and the effect that it detects.

    Attributes
    ----------
    n : int
        Participants to enrol, dropouts included.
    power : float
        The power at `n`. For a pilot, the chance that every path has enough people.
    target_power : float or None
        The power that was asked for, if any.
    effect : float
        The effect to detect. For a pilot, the number wanted on each path.
    alpha : float or None
        The significance level; None for a pilot.
    n_clusters : int or None
        The number of clusters, if they are randomized.
    aim : str
        What the trial is sized to do.
    assumptions : tuple of str
        One sentence each.

    See Also
    --------
    size_regimes : The size to compare two embedded regimes.
    smarterlearn.plotting.plot_power : Power against the number of participants.
    """

    n: int
    power: float
    target_power: float | None
    effect: float
    alpha: float | None
    n_clusters: int | None
    aim: str
    _curve: PowerCurve
    _inflation: "Inflation"

    def power_at(self, n: ArrayLike) -> Any:
        """Work out the power for the same effect at other sample sizes.

        Parameters
        ----------
        n : int or array of int
            Participants enrolled.
        """
        return self._curve.power(self.effect, self._inflation.size(check_range("n", n)))[()]


@dataclass(frozen=True)
class Inflation:
    """The variance inflation from dropout and from the design effect of clusters.

    `factor` people must be enrolled for the information of one independent, complete one.
    """

    factor: float
    cluster_size: float | None
    assumptions: list[str]
    #: People set aside before the rest are counted.
    allowance: float = 0.0
    cluster_cv: float = 0.0
    #: For a censored time, the share of people whose event is seen.
    event_probability: float | None = None

    __setstate__ = restore_state

    @property
    def clusters(self) -> ClusterSizes:
        """The units that are randomized, which are single people if there are no clusters."""
        return ClusterSizes(self.cluster_size or 1, self.cluster_cv)

    def size(self, n: Numbers) -> Floats:
        """What `n` enrolled people are worth."""
        return np.asarray(np.maximum(n - self.allowance, 0) / self.factor)

    @classmethod
    def read(
        cls,
        design: SMARTDesign,
        completion: float,
        cluster_size: float | None,
        icc: float | None,
        cluster_cv: float,
    ) -> Self:
        completion = check_fraction("completion", completion, one=True)
        notes = [
            "Nobody drops out."
            if completion == 1
            else f"{percent(completion)} of participants have an outcome; the others drop out "
            "completely at random and are left out of the analysis."
        ]
        if cluster_size is None and icc is None and not cluster_cv and design.cluster is None:
            return cls(1 / completion, None, notes)
        if cluster_size is None or icc is None:
            both = "both cluster_size and icc, the intraclass correlation"
            absent = "cluster_size" if cluster_size is None else "icc"
            raise invalid(absent, "is missing.", f"A trial that randomizes clusters needs {both}.")
        sizes = ClusterSizes.read(cluster_size, cluster_cv)
        icc = check_fraction("icc", icc, zero=True, one=True)
        factor = sizes.design_effect(icc) / completion
        return cls(factor, sizes.mean, [*notes, sizes.sentence(icc)], cluster_cv=sizes.cv)


class PlannedTrial(NamedTuple):
    """What interim looks must know of the test and the units that a trial is sized for."""

    alpha: float
    two_sided: bool
    df: int
    #: Two one-sided tests of equivalence have no boundary of this kind.
    can_stop_early: bool
    units: ClusterSizes
    event_probability: float | None


def planned_trial(size: SampleSize) -> PlannedTrial:
    """The test and the units behind a size."""
    curve, inflation = size._curve, size._inflation
    test = getattr(curve, "test", None)
    return PlannedTrial(
        alpha=(size.alpha or 0) if test is None else test.alpha,
        two_sided=test is None or test.two_sided,
        df=getattr(curve, "df", 1),
        can_stop_early=not getattr(curve, "is_equivalence", False),
        units=inflation.clusters,
        event_probability=inflation.event_probability,
    )


def size_reaching(power_at: Callable[[Floats], Floats], power: float, least: float) -> float:
    """The size at which a rising curve reaches `power`, which is known to be at least `least`."""
    from scipy.optimize import brentq

    def shortfall(size: float) -> float:
        return power - float(power_at(np.asarray(size)))

    if least > MAX_SIZE or shortfall(least) <= 0:
        return least
    most = 2 * least
    while shortfall(most) > 0:
        most *= 2
    return float(brentq(shortfall, least, most, rtol=ROUNDING / 10))


def lost_units(second: float, fourth: float, critical: float, df: int = 1) -> float:
    """About how many randomized units an analysis loses against the large-sample formula.

    `second` and `fourth` are moments of a unit's weight in the comparison, and `critical` is the
    test's chi-square limit. Each degree of freedom for the variance takes ``fourth / second**2``
    units (Satterthwaite), and estimating it costs half of `critical` of them, more for a joint
    test. Half of `second`, the mean weight in a group, covers chance imbalance between groups.
    """
    return float(fourth / second**2 * (critical + df - 1) / 2 + second / 2)


def approximation(units: float, kind: str = "participants") -> str:
    """The large-sample assumption, with a caution where it is doubtful."""
    if units >= FEW_UNITS:
        return "The estimates are normally distributed, as in large samples."
    return (
        f"The estimates are normally distributed. With fewer than {FEW_UNITS} {kind} this "
        "overstates power, so confirm it by simulation."
    )


def solve(
    curve: Curve,
    inflation: Inflation,
    target: tuple[Any, Any, Any],
    alpha: float,
    aim: tuple[str, str],
    assumptions: list[str],
    lost: float,
) -> SampleSize:
    """Work out whichever of the `target`'s effect, n and power is None.

    `aim` holds the words before and after the effect in the finding. `lost` is from
    `lost_units`; it is made up for where the units are clusters, which are usually few.
    """
    effect, n, power = target
    unknown = unknown_argument(effect=effect, n=n, power=power)
    units = inflation.clusters
    inflation = replace(inflation, allowance=lost * (inflation.cluster_size or 0))
    if unknown == "n":
        needed = curve.size(curve.checked(effect), power) * inflation.factor
        count = max(round_up((needed + inflation.allowance) / units.mean), 1)
        n = units.people(count)
    else:
        n = check_count("n", n)
        count = units.clusters(n)
    size = float(inflation.size(n))
    if not size:
        raise infeasible("n", f"must make more than {int(lost)} clusters, but makes {count}.")
    effect = curve.effect(size, power) if unknown == "effect" else curve.checked(effect)
    reached = float(curve.power(effect, np.asarray(size)))
    n_clusters = None if inflation.cluster_size is None else count
    who = f"{n:,} participants"
    if n_clusters:
        who += f" in {n_clusters:,} clusters"
    purpose = f"{aim[0]}{effect:.3g}{aim[1]}"
    normal = approximation(n_clusters, "clusters") if n_clusters else approximation(n)
    if inflation.allowance:
        normal = (
            f"The large-sample formula is given {lost:.1f} extra clusters, roughly what is lost "
            "by estimating the variance from few."
        )
    return SampleSize(
        n=n,
        power=reached,
        target_power=None if power is None else float(power),
        effect=effect,
        alpha=float(alpha),
        n_clusters=n_clusters,
        aim=purpose,
        assumptions=(*assumptions, *inflation.assumptions, normal, *curve.cautions(effect)),
        _finding=f"A trial of {who} has {percent(reached)} power to {purpose}.",
        _curve=curve,
        _inflation=inflation,
    )
