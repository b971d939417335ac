"""Sample size, power and detectable effect, each from the other two, for any power curve."""

from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from smarterlearn._messages import check_count, check_fraction
from smarterlearn._types import Floats
from smarterlearn.planning._arguments import Numbers
from smarterlearn.planning._checks import (
    TINY,
    check_effect,
    check_range,
    round_up,
    unknown_argument,
)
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
    cluster_size: int | None
    assumptions: list[str]
    #: People set aside before the rest are counted.
    allowance: float = 0.0

    def size(self, n: Numbers) -> Floats:
        """What `n` enrolled people are worth."""
        return np.asarray(np.maximum(n - self.allowance, 0) / self.factor)

    @classmethod
    def read(
        cls, design: SMARTDesign, completion: float, cluster_size: int | None, icc: float | None
    ) -> Self:
        completion = check_fraction("completion", completion, one=True)
        notes = [
            "Nobody drops out."
            if completion == 1
            else f"{percent(completion)} of participants have an outcome; the others drop out "
            "completely at random and are left out of the analysis."
        ]
        if cluster_size is None and icc is None and design.cluster is None:
            return cls(1 / completion, None, notes)
        if cluster_size is None or icc is None:
            both = "both cluster_size and icc, the intraclass correlation"
            absent = "cluster_size" if cluster_size is None else "icc"
            raise invalid(absent, "is missing.", f"A trial that randomizes clusters needs {both}.")
        size = check_count("cluster_size", cluster_size)
        icc = check_fraction("icc", icc, zero=True, one=True)
        notes.append(
            f"Clusters of {size} are randomized, and respond, as a whole. The intraclass "
            f"correlation is {icc:g}, for a design effect of {1 + (size - 1) * icc:.3g}."
        )
        return cls((1 + (size - 1) * icc) / completion, size, notes)


def sides_and_df(size: SampleSize) -> tuple[bool, int]:
    """Whether the test that a trial is sized for is two-sided, and its degrees of freedom."""
    test = getattr(size._curve, "test", None)
    return test is None or test.two_sided, getattr(size._curve, "df", 1)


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
    step = inflation.cluster_size or 1
    inflation = replace(inflation, allowance=lost * (inflation.cluster_size or 0))
    if unknown == "n":
        needed = curve.size(check_effect(effect), power) * inflation.factor
        n = max(round_up(needed + inflation.allowance, step), step)
    else:
        n = check_count("n", n)
        if n % step:
            raise invalid("n", f"counts people, so must be a multiple of {step}, but is {n}.")
    size = float(inflation.size(n))
    if not size:
        raise infeasible("n", f"must make more than {int(lost)} clusters, but makes {n // step}.")
    effect = curve.effect(size, power) if unknown == "effect" else check_effect(effect)
    reached = float(curve.power(effect, np.asarray(size)))
    n_clusters = None if inflation.cluster_size is None else n // step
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
        assumptions=(*assumptions, *inflation.assumptions, normal),
        _finding=f"A trial of {who} has {percent(reached)} power to {purpose}.",
        _curve=curve,
        _inflation=inflation,
    )
