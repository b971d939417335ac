"""Efficiency contours and power curves."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.contour import ContourSet
from matplotlib.ticker import MaxNLocator, PercentFormatter
from numpy.typing import ArrayLike

from smarterlearn._messages import Kind, is_number, must_be
from smarterlearn._options import DropoutTiming, EnrichmentMethod
from smarterlearn.plotting._canvas import canvas, frame, legend, legend_canvas
from smarterlearn.plotting._style import COLOURS, INK, MUTED, RULE, series_style

if TYPE_CHECKING:
    from smarterlearn.planning import EnrichmentPlan, SampleSize

    Plan = SampleSize | EnrichmentPlan

#: Round efficiencies, closest together near 1, where the decision lies.
_LEVELS = (0.3, 0.5, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.3, 1.4, 1.6, 1.8, 2.0, 2.5, 3.0)
#: The least distance around a contour's label, as a share of the axes.
_LABEL_ROOM = 0.05
#: Beyond this completion rate, the label of a point fits only on its left.
_NEAR_EDGE = 0.85
_SHADE = "#e3f0f8"
_PLATE = {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": RULE}


def plot_efficiency(
    variance_ratio: float,
    *,
    p2: float = 0.5,
    method: EnrichmentMethod = "smarter",
    timing: DropoutTiming = "after_assessment",
    point: tuple[float, float] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw contours of an enriched SMART's efficiency over completion and enrichment ratio.

    Efficiency is relative to a SMART of the same initial size without dropout. The shaded region,
    beyond the heavy line at 1, is where enrichment more than makes up for the dropout.

    Parameters
    ----------
    variance_ratio, p2, method, timing
        As in `smarterlearn.planning.relative_efficiency`.
    point : pair of float, optional
        A completion rate and an enrichment ratio to mark.
    ax : matplotlib.axes.Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    smarterlearn.planning.relative_efficiency : The precision of an enriched trial.
    plot_power : Power against the number of participants.
    """
    from smarterlearn.planning import relative_efficiency

    if not (is_number(variance_ratio) and is_number(p2)):
        raise Kind.ARGUMENT.error(
            f"variance_ratio and p2 must each be one number, but are {variance_ratio!r} and "
            f"{p2!r}.",
            "Draw one plot for each value.",
        )
    if point is not None and not (np.shape(point) == (2,) and all(map(is_number, point))):
        raise must_be("point", "(completion, enrichment_ratio)", point)

    def efficiency(completion: ArrayLike, ratio: ArrayLike) -> Any:
        return relative_efficiency(
            completion, ratio, variance_ratio, p2, method=method, timing=timing
        )

    marked = None if point is None else efficiency(*point)
    top = 2.0 if point is None else max(2.0, 1.15 * point[1])
    # At full completion the paper's estimator has efficiency 1 whatever the enrichment, so that
    # edge would be a contour of rounding error.
    completion, ratio = np.linspace(0.001, 0.999, 120), np.linspace(0, top, 120)
    values = efficiency(completion[None, :], ratio[:, None])
    ax = canvas(ax, 5.6, 4.2)
    ax.set(xlim=(0, 1), ylim=(0, top))
    if values.max() > 1:
        ax.contourf(completion, ratio, values, [1, np.inf], colors=[_SHADE])
    levels = [value for value in _LEVELS if values.min() < value < values.max()]
    if levels:
        lines = ax.contour(
            completion,
            ratio,
            values,
            levels,
            colors=[INK if value == 1 else COLOURS[0] if value > 1 else MUTED for value in levels],
            linewidths=[2.0 if value == 1 else 0.9 for value in levels],
            linestyles=["dashed" if value < 1 else "solid" for value in levels],
        )
        _name_contours(ax, lines, point)
    if point is not None:
        _mark(ax, point, f"{marked:.2f}", (-10 if point[0] > _NEAR_EDGE else 10, 9))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    frame(ax, "Completion rate", "Enrichment ratio, m / n", None)
    ax.set_title(f"Relative efficiency at variance ratio {variance_ratio:.3g}", size="medium")
    return ax


def _name_contours(ax: Axes, lines: ContourSet, point: tuple[float, float] | None) -> None:
    """Write each level on its line, as far as can be from the edges, `point` and other levels."""
    extent = np.array([1, ax.get_ylim()[1]])
    taken = [] if point is None else [point / extent + (side, 0.03) for side in (-0.05, 0, 0.05)]
    for value, path, colour in zip(
        lines.levels, lines.get_paths(), lines.get_edgecolor(), strict=True
    ):
        places = np.asarray(path.vertices) / extent
        room = 2 * np.minimum(places, 1 - places).min(axis=1)
        for other in taken:
            room = np.minimum(room, np.hypot(*(places - other).T))
        if len(room) and room.max() > _LABEL_ROOM:
            taken.append(places[room.argmax()])
            paper = _SHADE if value > 1 else "white"
            style: dict[str, Any] = {"ha": "center", "va": "center", "size": "small"}
            plate = {"boxstyle": "round,pad=0.12", "facecolor": paper, "linewidth": 0}
            x, y = taken[-1] * extent
            ax.text(x, y, f"{value:.1f}", color=colour, bbox=plate, in_layout=False, **style)


def plot_power(plans: "Plan | Mapping[str, Plan]", *, ax: Axes | None = None) -> Axes:
    """Draw power against the number of participants, marking each plan's own size.

    Parameters
    ----------
    plans : SampleSize, EnrichmentPlan or dict
        One result of `smarterlearn.planning`, or a dict from label to result. An enrichment
        sample grows in proportion to the trial.
    ax : matplotlib.axes.Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    smarterlearn.planning.size_regimes : The size to compare two embedded regimes.
    smarterlearn.planning.plan_enrichment : The sizes of a trial and its enrichment sample.
    """
    from smarterlearn.planning import LARGEST_PILOT, SampleSize, percent

    named: dict[str, Any] = dict(plans) if isinstance(plans, Mapping) else {"": plans}
    if not named or not all(hasattr(plan, "power_at") for plan in named.values()):
        raise Kind.ARGUMENT.error(
            "plans must be a sample size or an enrichment plan from smarterlearn.planning, or a "
            "dict from label to such results.",
            f"This {type(plans).__name__} is neither.",
        )
    if any(plan.power is None for plan in named.values()):
        raise Kind.ARGUMENT.error(
            "plans holds a plan without an effect, so it has no power.", "Give it one."
        )
    labels = []
    if len(named) > 1:
        labels = [f"{name}, {_size(plan)}" for name, plan in named.items()]
    pilots = [isinstance(plan, SampleSize) and plan.alpha is None for plan in named.values()]
    largest = 2 * max(plan.n for plan in named.values())
    largest = min(largest, LARGEST_PILOT) if any(pilots) else largest
    ax = legend_canvas(ax, labels)
    handles = []
    for i, plan in enumerate(named.values()):
        sizes, style = _sizes(plan.n, largest), series_style(i)
        own = [int(np.searchsorted(sizes, plan.n))]
        handles += ax.plot(sizes, plan.power_at(sizes), **style, markevery=own)
        if not labels:
            _mark(ax, (plan.n, plan.power), f"{_size(plan)}: {percent(plan.power)}", (10, -18))
    for target in {plan.target_power for plan in named.values()} - {None}:
        ax.axhline(target, color=MUTED, linewidth=0.9, linestyle=":", zorder=1)
    ax.set(xlim=(0, largest), ylim=(0, 1.02))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter("{x:,.0f}")
    chance = "Chance of filling every path" if all(pilots) else "Power"
    frame(ax, "Participants at the first stage", chance)
    if labels:
        legend(ax, handles, labels)
    return ax


def _size(plan: "Plan") -> str:
    """A plan's participants, with any enrichment sample, which the axis leaves out."""
    m = getattr(plan, "m", None)
    return f"n = {plan.n:,}" + (f", m = {m:,}" if m else "")


def _sizes(n: int, largest: int) -> np.ndarray:
    """Even sizes up to `largest`, and `n` itself."""
    return np.union1d(2 * np.ceil(np.linspace(0, largest // 2, 50)[1:]), [n]).astype(int)


def _mark(ax: Axes, point: tuple[float, float], text: str, offset: tuple[int, int]) -> None:
    """A dot, and its label `offset` points away."""
    ax.plot(*point, "o", color=COLOURS[1], markersize=9, mec="white", zorder=5, clip_on=False)
    side = "left" if offset[0] > 0 else "right"
    style: dict[str, Any] = {"color": INK, "weight": "bold", "bbox": _PLATE, "zorder": 5}
    ax.annotate(text, point, offset, textcoords="offset points", ha=side, **style)
