"""How far an assumption about dropouts or enrichment must fail to change a conclusion."""

import html
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from scipy import optimize

from smarterlearn._compat import restore_state
from smarterlearn._messages import Argument, Kind, is_number, listing, must_be, suggestion
from smarterlearn._types import Column, Floats, Label, Mask
from smarterlearn.inference import p_value_text
from smarterlearn.trial import Trial, label_text, structure
from smarterlearn.value._shifted import Curve, SensitivityTarget

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Whose outcomes a sensitivity analysis shifts.
Shifted = Literal["dropouts", "enrichment"]
#: Whether a shift is added to an outcome, or multiplies its odds.
ShiftScale = Literal["difference", "odds_ratio"]

#: Steps of a tenth of a standard deviation, on both sides of 0.
_DEFAULT_POINTS = 21
#: Points on each side of 0 at which a change of conclusion is looked for, before it is refined.
#: A convention: more points cost time, and fewer may step over a change that reverses itself.
_SEARCH_POINTS = 41
#: A tipping point is refined to this share of the range, far beyond the digits that are printed.
_TOLERANCE = 1e-10
#: The same two for odds ratios, of which each takes a fit.
_ODDS_SEARCH_POINTS, _ODDS_TOLERANCE = 11, 1e-7
#: By default odds are multiplied and divided by up to this. A convention.
_LARGEST_ODDS_RATIO = 100.0


@dataclass(frozen=True, repr=False, eq=False)
class Sensitivity:
    """A delta-adjusted tipping-point analysis, from `SMARTERValue.sensitivity`.

    Attributes
    ----------
    table : DataFrame
        One row per ``contrast`` and ``shift``, with the columns of `Estimates.summary`.
    tipping_points : DataFrame
        By contrast: the ``estimate`` and ``p_value`` without a shift, and the nearest shift below
        (``tips_below``) and above (``tips_above``) none at which the p-value crosses `alpha`.
        They are NaN if it does not within the range of the shifts.
    shifted : {"dropouts", "enrichment"}
    description : str
        What the shift means.
    alpha : float
    scale : {"difference", "odds_ratio"}
        Of the shifts. On the second, 1 is no shift.

    See Also
    --------
    smarterlearn.plotting.plot_sensitivity : Draws the contrasts against the shift.
    """

    table: pd.DataFrame
    tipping_points: pd.DataFrame
    shifted: Shifted
    description: str
    alpha: float
    scale: ShiftScale = "difference"

    __setstate__ = restore_state

    def plot(self, contrasts: Sequence[str] | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw contrasts against the shift, by default the eight that are nearest to tipping."""
        from smarterlearn.plotting import plot_sensitivity

        return plot_sensitivity(self, contrasts=contrasts, ax=ax)

    def _display(self) -> tuple[pd.DataFrame, list[str]]:
        text = self.tipping_points.map(lambda v: "none" if np.isnan(v) else f"{v:#.3g}".rstrip("."))
        text["p_value"] = [p_value_text(p, self.alpha) for p in self.tipping_points["p_value"]]
        none = 1 if self.scale == "odds_ratio" else 0
        low, high = min(self.table["shift"].min(), none), max(self.table["shift"].max(), none)
        return text.rename_axis(None), [
            f"{self.description}, from {low:.3g} to {high:.3g}.",
            f"A tipping point is the nearest shift at which the p-value crosses {self.alpha:g}.",
        ]

    def __repr__(self) -> str:
        table, notes = self._display()
        return "\n".join([table.to_string(max_rows=60), *notes])

    def _repr_html_(self) -> str:
        table, notes = self._display()
        return f"{table.to_html(max_rows=60)}<p>{'<br>'.join(map(html.escape, notes))}</p>"


def _selected(trial: Trial, where: Mapping[Column, Label]) -> Mask:
    """Whose treatment and tailoring columns hold the given labels."""
    rows = np.ones(trial.n, dtype=bool)
    for column, label in where.items():
        coded = trial.coded(column)
        if coded is None:
            allowed = dict.fromkeys(
                c for s in trial.design.stages for c in (*structure.tailoring(s), s.treatment)
            )
            raise Kind.ARGUMENT.error(
                f"where names {column!r}, but takes only treatment and tailoring columns: "
                f"{listing(allowed)}.",
                suggestion(column, allowed),
            )
        if label not in coded[1]:
            raise Kind.UNLISTED_VALUE.error(
                f"where asks for {column!r} = {label!r}, but its labels are {listing(coded[1])}.",
                suggestion(label, coded[1]),
                column=column,
            )
        rows &= coded[0] == coded[1].index(label)
    return rows


def _read_shifts(shifts: Sequence[float] | Floats | None, y: Floats) -> Floats:
    if shifts is None:
        return np.nanstd(y) * (np.arange(_DEFAULT_POINTS) / (_DEFAULT_POINTS // 2) - 1)
    if np.ndim(shifts) != 1 or not all(map(is_number, shifts)) or not np.any(shifts):
        raise Kind.ARGUMENT.error(
            f"shifts must list numbers on the outcome's scale, not all 0, but is {shifts!r}.",
            "For example: numpy.linspace(-5, 5, 21).",
        )
    return np.unique(np.asarray(shifts, dtype=float))


def _read_odds_ratios(shifts: Sequence[float] | Floats | None) -> Floats:
    if shifts is None:
        return _LARGEST_ODDS_RATIO ** (np.arange(_DEFAULT_POINTS) / (_DEFAULT_POINTS // 2) - 1)
    numbers = np.ndim(shifts) == 1 and all(map(is_number, shifts))
    if not numbers or all(ratio == 1 for ratio in shifts) or min(shifts) <= 0:
        raise Kind.ARGUMENT.error(
            f"shifts must list odds ratios above 0, not all 1, but is {shifts!r}.",
            "For example: numpy.geomspace(0.1, 10, 21).",
        )
    return np.unique(np.asarray(shifts, dtype=float))


def _tipping_points(margin: Callable[[float], Floats], end: float, odds: bool) -> Floats:
    """For each contrast, the first root of `margin` between 0 and `end`."""
    grid = np.linspace(0, end, _ODDS_SEARCH_POINTS if odds else _SEARCH_POINTS)
    tolerance = abs(end) * (_ODDS_TOLERANCE if odds else _TOLERANCE)
    significant = np.array([margin(shift) < 0 for shift in grid])
    changed = significant != significant[0]
    points = np.full(changed.shape[1], np.nan)
    for c in np.flatnonzero(changed.any(axis=0)):
        i = changed[:, c].argmax()
        points[c] = optimize.brentq(
            lambda shift, c=c: margin(shift)[c], grid[i - 1], grid[i], xtol=tolerance
        )
    return points


def _follow(
    curve: Curve, pairs: list[str] | None, grid: Floats, alpha: float, odds: bool
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The table and the tipping points of some `pairs` of a curve, or of all."""
    shifts = np.log(grid) if odds else grid

    @cache
    def summary(shift: float) -> pd.DataFrame:
        table = curve(shift).summary(alpha)
        return table if pairs is None else table.loc[pairs]

    def at(shift: float) -> pd.DataFrame:
        # The search meets the table's odds ratios again, but for rounding.
        return summary(round(shift, 12) if odds else shift)

    def margin(shift: float) -> Floats:
        return np.nan_to_num(at(shift)["p_value"].to_numpy(), nan=1) - alpha

    tipping = at(0.0)[["estimate", "p_value"]].rename_axis("contrast")
    for side, end in (("tips_below", min(shifts[0], 0)), ("tips_above", max(shifts[-1], 0))):
        points = _tipping_points(margin, end, odds)
        tipping[side] = np.exp(points) if odds else points
    tables = dict(zip(grid, map(at, shifts), strict=True))
    table = pd.concat(tables, names=["shift", "contrast"]).swaplevel()
    return table.loc[list(tipping.index)].reset_index(), tipping


def _check_supported(target: SensitivityTarget, shifted: Shifted, odds: bool) -> None:
    if target.estimand.trial.sample_weight is not None:
        raise Kind.UNSUPPORTED.error(
            "A sensitivity analysis cannot be combined with sample_weight.",
            "Fit without the weights for it.",
        )
    ratios, added = Argument("scale", "odds_ratio"), Argument("scale", "difference")
    if odds and not (target.analysis.binary and shifted == "dropouts"):
        raise Kind.UNSUPPORTED.error(
            ratios + " shifts only dropouts, and needs an outcome of 0 and 1.", "Use " + added + "."
        )
    if odds and target.analysis.settings.method == "ipw":
        raise Kind.UNSUPPORTED.error(
            ratios + " shifts predicted risks, and " + Argument("method", "ipw") + " has none.",
            "Use another method, or " + added + ".",
        )


def _groups(
    target: SensitivityTarget, where: object
) -> tuple[Sequence[tuple[list[str] | None, Mask]], str]:
    """Whom `where` selects, for some pairs or for all; and the same in words."""
    if isinstance(where, str) and where == "first":
        return target.first_groups(), " in each pair's first group"
    if not isinstance(where, Mapping | None):
        raise must_be("where", "a dict from column to label, or 'first'", where)
    facts = ", ".join(f"{c} = {label_text(label)}" for c, label in (where or {}).items())
    return [
        (None, _selected(target.estimand.trial, where or {}))
    ], f" with {facts}" if facts else ""


def sensitivity(
    target: SensitivityTarget,
    shifted: Shifted,
    shifts: Sequence[float] | Floats | None,
    where: Mapping[Column, Label] | Literal["first"] | None,
    alpha: float,
    scale: ShiftScale,
) -> Sensitivity:
    """Shift some people's outcomes, and follow every comparison."""
    trial, dropouts, odds = target.estimand.trial, shifted == "dropouts", scale == "odds_ratio"
    _check_supported(target, shifted, odds)
    groups, among = _groups(target, where)
    missing, k = np.isnan(trial.y), target.effect.k if target.effect else 0
    movable = missing & (trial.entry <= k) if dropouts else ~missing & (trial.entry > 0)
    # First groups without dropouts give flat curves, so that the result has every pair.
    if not (movable if isinstance(where, str) else movable & groups[0][1]).any():
        who = "dropouts" if dropouts else "enrichment outcomes"
        raise Kind.ARGUMENT.error(f"These data have no {who}{among}, so there is nothing to shift.")
    grid = _read_odds_ratios(shifts) if odds else _read_shifts(shifts, trial.y)
    parts = []
    for pairs, selected in groups:
        rows = selected & movable
        curve = (
            target.odds_curve(rows) if odds else target.curve(rows, dropouts, np.abs(grid).max())
        )
        parts.append(_follow(curve, pairs, grid, alpha, odds))
    table = pd.concat([table for table, _ in parts], ignore_index=True)
    tipping = pd.concat([points for _, points in parts])
    if odds:
        description = f"Odds of dropouts{among} over those of similar completers"
    elif dropouts:
        description = f"Outcomes of dropouts{among} minus those of similar completers"
    else:
        description = f"Enrichment outcomes{among} minus those of similar trial participants"
    return Sensitivity(table, tipping, shifted, description, alpha, scale)
