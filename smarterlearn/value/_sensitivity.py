"""How far an assumption about dropouts or enrichment must fail to change a conclusion."""

import html
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from scipy import optimize

from smarterlearn._messages import Kind, is_number, listing, must_be, suggestion
from smarterlearn._types import Column, Floats, Label, Mask
from smarterlearn.inference import p_value_text
from smarterlearn.trial import Trial, label_text, structure
from smarterlearn.value._shifted import SensitivityTarget

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Whose outcomes a sensitivity analysis shifts.
Shifted = Literal["dropouts", "enrichment"]

#: Steps of a tenth of a standard deviation, on both sides of 0.
_DEFAULT_POINTS = 21
#: Points on each side of 0 at which a change of conclusion is looked for, before it is refined.
#: A convention: more points cost time, and fewer may step over a change that reverses itself.
_SEARCH_POINTS = 41
#: A tipping point is refined to this share of the range, far beyond the digits that are printed.
_TOLERANCE = 1e-10


@dataclass(frozen=True, repr=False, eq=False)
class Sensitivity:
    """A delta-adjusted tipping-point analysis, from `SMARTERValue.sensitivity`.

    Attributes
    ----------
    table : DataFrame
        One row per ``contrast`` and ``shift``, with the columns of `Estimates.summary`.
    tipping_points : DataFrame
        By contrast: the ``estimate`` and ``p_value`` without a shift, and the nearest negative
        (``tips_below``) and positive (``tips_above``) shift at which the p-value crosses `alpha`.
        They are NaN if it does not within the range of the shifts.
    shifted : {"dropouts", "enrichment"}
    description : str
        What the shift means.
    alpha : float

    See Also
    --------
    smarterlearn.plotting.plot_sensitivity : Draws the contrasts against the shift.
    """

    table: pd.DataFrame
    tipping_points: pd.DataFrame
    shifted: Shifted
    description: str
    alpha: float

    def plot(self, contrasts: Sequence[str] | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw contrasts against the shift, by default the eight that are nearest to tipping."""
        from smarterlearn.plotting import plot_sensitivity

        return plot_sensitivity(self, contrasts=contrasts, ax=ax)

    def _display(self) -> tuple[pd.DataFrame, list[str]]:
        text = self.tipping_points.map(lambda v: "none" if np.isnan(v) else f"{v:#.3g}".rstrip("."))
        text["p_value"] = [p_value_text(p, self.alpha) for p in self.tipping_points["p_value"]]
        low, high = min(self.table["shift"].min(), 0), max(self.table["shift"].max(), 0)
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


def _tipping_points(margin: Callable[[float], Floats], end: float) -> Floats:
    """For each contrast, the first root of `margin` between 0 and `end`."""
    grid = np.linspace(0, end, _SEARCH_POINTS)
    significant = np.array([margin(shift) < 0 for shift in grid])
    changed = significant != significant[0]
    points = np.full(changed.shape[1], np.nan)
    for c in np.flatnonzero(changed.any(axis=0)):
        i = changed[:, c].argmax()
        points[c] = optimize.brentq(
            lambda shift, c=c: margin(shift)[c], grid[i - 1], grid[i], xtol=_TOLERANCE * abs(end)
        )
    return points


def sensitivity(
    target: SensitivityTarget,
    shifted: Shifted,
    shifts: Sequence[float] | Floats | None,
    where: Mapping[Column, Label] | None,
    alpha: float,
) -> Sensitivity:
    """Shift one group's outcomes, and follow every comparison."""
    trial = target.estimand.trial
    if not isinstance(where, Mapping | None):
        raise must_be("where", "a dict from column to label", where)
    facts = ", ".join(f"{c} = {label_text(label)}" for c, label in (where or {}).items())
    among = f" with {facts}" if facts else ""
    missing = np.isnan(trial.y)
    dropouts = shifted == "dropouts"
    rows = _selected(trial, where or {}) & (
        missing & (trial.entry <= (target.stage or 0)) if dropouts else ~missing & (trial.entry > 0)
    )
    if not rows.any():
        who = "dropouts" if dropouts else "enrichment outcomes"
        raise Kind.ARGUMENT.error(f"These data have no {who}{among}, so there is nothing to shift.")
    grid = _read_shifts(shifts, trial.y)
    curve = target.curve(rows, dropouts, np.abs(grid).max())

    def summary(shift: float) -> pd.DataFrame:
        return curve(shift).summary(alpha)

    def margin(shift: float) -> Floats:
        return np.nan_to_num(summary(shift)["p_value"].to_numpy(), nan=1) - alpha

    tipping = summary(0.0)[["estimate", "p_value"]].rename_axis("contrast")
    tipping["tips_below"] = _tipping_points(margin, min(grid[0], 0))
    tipping["tips_above"] = _tipping_points(margin, max(grid[-1], 0))
    table = pd.concat({shift: summary(shift) for shift in grid}, names=["shift", "contrast"])
    table = table.swaplevel().loc[list(tipping.index)].reset_index()
    if dropouts:
        description = f"Outcomes of dropouts{among} minus those of similar completers"
    else:
        description = f"Enrichment outcomes{among} minus those of similar trial participants"
    return Sensitivity(table, tipping, shifted, description, alpha)
