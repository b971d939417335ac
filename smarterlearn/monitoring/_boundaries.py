"""Stopping boundaries by alpha spending."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import get_args

import numpy as np
import pandas as pd
from scipy import special

from smarterlearn._messages import (
    Argument,
    Kind,
    check_alpha,
    check_count,
    check_option,
    is_number,
    must_be,
)
from smarterlearn._options import SpendingFunction
from smarterlearn._types import Floats
from smarterlearn.inference import Estimates, WaldTest
from smarterlearn.monitoring._brownian import (
    START,
    BesselProcess,
    BrownianMotion,
    ContinuationDensity,
)
from smarterlearn.monitoring._looks import read_look
from smarterlearn.planning import Result, check_power, percent

_SPENDING: dict[SpendingFunction, str] = {"obrien_fleming": "O'Brien-Fleming", "pocock": "Pocock"}
#: Looks closer than this are one look in any real trial, and would need a very fine grid.
_CLOSEST = 1e-3
#: A convention that bounds the time: a trial with more looks is monitored all but continuously.
MAX_LOOKS = 50
#: Fractions that differ by less than this are equal but for rounding, as 3 * (1 / 3) and 1 are.
_ROUNDING = 1e-9
#: The search for a drift ends this far beyond that of the last look alone, which is enough.
_BRACKET = 1.1


def _read_fractions(fractions: Iterable[float]) -> Floats:
    listed = list(fractions) if np.iterable(fractions) and not isinstance(fractions, str) else []
    example = "For three even looks, give [1/3, 2/3, 1]."
    if not 0 < len(listed) <= MAX_LOOKS or not all(map(is_number, listed)):
        raise must_be("fractions", f"a list of 1 to {MAX_LOOKS} numbers", fractions, example)
    times = np.array(listed, dtype=float)
    times[np.isclose(times, 1, rtol=0, atol=_ROUNDING)] = 1
    if np.diff(times, prepend=0).min() < _CLOSEST * (1 - _ROUNDING):
        raise must_be("fractions", f"above 0 and rising by {_CLOSEST} or more", listed, example)
    if times[-1] < 1 or (times[:-1] >= 1).any():
        remedy = (
            "They are shares of the planned information, not counts or percentages. List the "
            "looks so far at their real fractions, then those to come, ending with 1."
        )
        raise must_be("fractions", "below 1 but for the last, which is 1 or more", listed, remedy)
    return times


def _spent(spending: SpendingFunction | float, times: Floats, alpha: float, sides: int) -> Floats:
    """The alpha spending function at each look, of shape (n_looks,)."""
    if not isinstance(spending, str):
        if not (is_number(spending) and spending > 0):
            raise must_be("spending", "'obrien_fleming', 'pocock' or a power above 0", spending)
        spent = alpha * times**spending
    elif spending == "pocock":
        spent = alpha * np.log1p(np.expm1(1) * times)
    else:
        check_option("spending", spending, get_args(SpendingFunction))
        spent = 2 * sides * special.ndtr(special.ndtri(alpha / (2 * sides)) / np.sqrt(times))
    return np.append(spent[:-1], alpha)


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Boundaries(Result):
    """Group sequential boundaries for efficacy, by Lan-DeMets alpha spending.

    At each look, fit the planned estimator to the data so far and pass its result to `crossed`.
    If a look falls at another fraction than planned, build the plan again with the real fractions
    so far: earlier boundaries do not move.

    Parameters
    ----------
    fractions : list of float
        At each look, the share of the planned participants whose final outcome is due, or of the
        planned events. The last is 1, or more after an overrun, and spends all that is left.
    alpha : float
        The chance of crossing at any look when there is no effect.
    spending : {"obrien_fleming", "pocock"} or float
        How fast alpha is spent. A number r spends alpha t^r by the fraction t.
    two_sided : bool
        Whether a contrast may cross in either direction, or only above its null value.
    df : int
        For a global test, its degrees of freedom, as ``test_equal().df`` gives them.

    Attributes
    ----------
    table : DataFrame
        By look, from 1: `fraction`, `alpha_spent` so far, `critical` (z, or chi-square if `df` is
        above 1) and `nominal_p`, the p-value at or under which the trial stops.

    See Also
    --------
    blinded : A look that spends no alpha.
    smarterlearn.plotting.plot_boundaries : Stopping boundaries and the looks so far.

    Notes
    -----
    With Z the statistic at the fraction t, Z sqrt(t) is a Brownian motion in `df` dimensions. Each
    boundary solves P(no earlier crossing, and a crossing now) = a(t) - a(the last t), where a is
    the spending function.

    References
    ----------
    Lan and DeMets (1983). Discrete sequential boundaries for clinical trials. Biometrika 70.

    Wu, Wang and Wahed (2023). Interim monitoring in sequential multiple assignment randomized
    trials. Biometrics 79.

    Examples
    --------
    >>> plan = Boundaries([1 / 3, 2 / 3, 1])
    >>> plan.table["critical"].round(3).tolist(), round(plan.inflation(0.8), 3)
    ([3.71, 2.511, 1.993], 1.013)
    """

    fractions: tuple[float, ...]
    alpha: float
    spending: SpendingFunction | float
    two_sided: bool
    df: int
    table: pd.DataFrame
    _motion: BrownianMotion
    _paths: list[ContinuationDensity]
    _critical: Floats

    def __init__(
        self,
        fractions: Iterable[float],
        *,
        alpha: float = 0.05,
        spending: SpendingFunction | float = "obrien_fleming",
        two_sided: bool = True,
        df: int = 1,
    ) -> None:
        times, alpha, df = _read_fractions(fractions), check_alpha(alpha), check_count("df", df)
        if not isinstance(two_sided, bool | np.bool_):
            raise must_be("two_sided", "True or False", two_sided)
        if df > 1 and not two_sided:
            problem = Argument("two_sided", False) + " cannot hold for a global test."
            raise Kind.ARGUMENT.error(problem, "It has no direction, so leave two_sided out.")
        motion = BesselProcess(df) if df > 1 else BrownianMotion(two_sided)
        spent = _spent(spending, times, alpha, 2 if two_sided else 1)
        paths, critical = [START], np.empty(len(times))
        for k, share in enumerate(np.diff(spent, prepend=0)):
            critical[k] = motion.boundary(paths[k], times[k], share, spent[k])
            finest = np.diff(times, prepend=0)[k : k + 2].min()
            paths.append(motion.advance(paths[k], times[k], critical[k], finest))
        table = pd.DataFrame(
            {
                "fraction": times,
                "alpha_spent": spent,
                "critical": critical**2 if df > 1 else critical,
                "nominal_p": motion.level(critical),
            },
            index=pd.RangeIndex(1, len(times) + 1, name="look"),
        )
        vars(self).update(fractions=tuple(times.tolist()), alpha=alpha, spending=spending, df=df)
        vars(self).update(two_sided=bool(two_sided), table=table)
        vars(self).update(_motion=motion, _paths=paths, _critical=critical)
        vars(self).update(_finding=self._in_words(), assumptions=_ASSUMPTIONS)

    def _in_words(self) -> str:
        test = f"{'two' if self.two_sided else 'one'}-sided test"
        test = f"global test on {self.df} df" if self.df > 1 else test
        rule = f"in proportion to the fraction to the power {self.spending}"
        if isinstance(self.spending, str):
            rule = f"by a Lan-DeMets function of {_SPENDING[self.spending]} type"
        looks = zip(self.fractions, self.table["nominal_p"], strict=True)
        limits = ", ".join(f"{p:.3g} at {percent(t)}" for t, p in looks)
        count = "1 look" if len(self.fractions) == 1 else f"{len(self.fractions)} looks"
        return (
            f"A {test} at the {self.alpha:g} level is made at {count}, and "
            f"the error is spent {rule}. The trial stops for efficacy if the "
            f"{'' if self.two_sided else 'one-sided '}p-value is at most {limits} of the planned "
            "information."
        )

    def crossed(self, result: Estimates | WaldTest, look: int) -> bool:
        """Tell whether a result is beyond the boundary.

        Its p-value is compared with `nominal_p`, so a t or F test keeps its correction.

        Parameters
        ----------
        result : Estimates or test
            One contrast, or the result of `test_equal` or `logrank`.
        look : int
            Which look this is, from 1.
        """
        k = self._position(look)
        p_value = read_look(result, self.df, self.two_sided).p_value
        return bool(p_value <= self._motion.level(self._critical[k]))

    def conditional_power(
        self, result: Estimates | WaldTest, look: int, effect: float | None = None
    ) -> float:
        """Work out the chance of crossing at any later look, given the result so far.

        Stopping because this is low never raises the type I error.

        Parameters
        ----------
        result : Estimates or test
            One contrast, or the log-rank test of two regimes.
        look : int
            Which look this is, from 1.
        effect : float, optional
            The true difference, or ratio for a ratio or a log-rank test. By default, the estimate.
        """
        k = self._position(look)
        if self.df > 1:
            problem = "Conditional power is for one contrast, and this plan is for a global test."
            raise Kind.UNSUPPORTED.error(problem, "Build a plan with df=1 for the contrast.")
        if k + 1 == len(self.fractions):
            raise must_be("look", "before the last, as no look follows that", look)
        seen, times = read_look(result, 1, self.two_sided), self.fractions
        drift = (seen.z if effect is None else seen.standardized(effect)) / np.sqrt(times[k])
        return self._motion.later_crossing(seen.z, times[k:], self._critical[k + 1 :], drift)

    def inflation(self, power: float = 0.8) -> float:
        """Work out the largest size over that of a single analysis with the same power.

        Multiply a size from `smarterlearn.planning` by it.
        """
        return self.fractions[-1] * (self._drift(power) / self._single_drift(power)) ** 2

    def expected_size(self, power: float = 0.8, *, in_progress: float = 0) -> float:
        """Work out the mean size under the planned effect, on the scale of `inflation`.

        Parameters
        ----------
        power : float
            The power that the trial is sized for.
        in_progress : float
            The share of the planned participants who are enrolled at a look, but whose outcome is
            not yet due. Stopping does not save them.
        """
        if not (is_number(in_progress) and 0 <= in_progress <= 1):
            raise must_be("in_progress", "a share from 0 to 1", in_progress)
        drift, last = self._drift(power), self.fractions[-1]
        stops = self._exits(drift).sum(axis=1)
        saved = np.maximum(last - np.array(self.fractions) - in_progress, 0)
        return float((last - stops @ saved) * (drift / self._single_drift(power)) ** 2)

    def _position(self, look: int) -> int:
        if not (is_number(look) and look in range(1, len(self.fractions) + 1)):
            raise must_be("look", f"a whole number from 1 to {len(self.fractions)}", look)
        return int(look) - 1

    def _exits(self, drift: float) -> Floats:
        """The chance of stopping at each look in each direction, of shape (n_looks, 2)."""
        return self._motion.stops(self._paths, self._critical, drift)

    def _power(self, drift: float) -> float:
        """The chance of crossing either boundary, as rpact counts it."""
        return float(self._exits(drift).sum())

    def _single_drift(self, power: float) -> float:
        return self._motion.single_drift(self.alpha, check_power(power, self.alpha))

    def _drift(self, power: float) -> float:
        from scipy.optimize import brentq

        single = self._single_drift(power)
        if len(self.fractions) == 1:
            return single / float(np.sqrt(self.fractions[0]))
        last = self._motion.single_drift(self.table["nominal_p"].iloc[-1], power)
        bounds = np.array([0, _BRACKET * last]) / np.sqrt(self.fractions[-1])
        return float(brentq(lambda drift: self._power(drift) - power, *bounds, xtol=1e-10))

    def _tables(self) -> list[pd.DataFrame]:
        shown = {
            name: self.table[name].map("{:.3g}".format) for name in ("alpha_spent", "nominal_p")
        }
        return [self.table.assign(**shown)]


_ASSUMPTIONS = (
    "Information is the share of the planned participants whose final outcome is due, dropouts "
    "included; for a log-rank test, the share of the planned events.",
    "Every look uses the same estimator, and the time of entry is unrelated to outcomes.",
    "A stop saves more time than participants, since those in progress are already enrolled.",
    "After an early stop the estimate overstates the effect, and intervals are nominal.",
)
