"""Mean trajectories by regime."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from smarterlearn._messages import Kind
from smarterlearn.plotting._canvas import check_type, frame, legend, legend_canvas, select_names
from smarterlearn.plotting._style import MUTED, band, confidence_level, series_style
from smarterlearn.trial import Regime, SMARTDesign, structure

if TYPE_CHECKING:
    from smarterlearn.impute import MultipleImputation
    from smarterlearn.trajectories import WeightedReplicatedGEE
#: Conventions for legibility: the most visits that each get a tick, and marks at full size.
_MAX_VISIT_TICKS = 10
_FEW_MARKS = 30


def plot_trajectories(
    model: "WeightedReplicatedGEE | MultipleImputation",
    *,
    regimes: Sequence[str | Regime] | None = None,
    observed: bool = True,
    alpha: float = 0.05,
    ax: Axes | None = None,
    names: Mapping[Any, str] | None = None,
) -> Axes:
    """Draw each regime's fitted mean over time, with a pointwise band and the stage boundaries.

    Parameters
    ----------
    model : WeightedReplicatedGEE
        Fitted to two or more visits, on its own or inside a `MultipleImputation`.
    regimes : list of str or Regime, optional
        The regimes to draw; all by default. Each keeps its colour whichever are drawn.
    observed : bool
        Whether to mark the weighted mean of the observed outcomes at each visit. Marks far from
        their line show that the trajectory does not fit.
    alpha : float
        One minus the confidence level of the bands.
    ax : matplotlib.axes.Axes, optional
        Where to draw; a new figure by default.
    names : dict, optional
        Words for the legend, by the regimes' names.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    plot_estimates : A forest plot of any estimates.
    """
    from smarterlearn.trajectories import WeightedReplicatedGEE

    inner = getattr(model, "estimator", model)
    check_type("model", inner, WeightedReplicatedGEE, "For regime values use plot_estimates.")
    means = model.observed_means()
    if len(means) < 2:
        raise Kind.UNSUPPORTED.error(
            "The model was fitted to one outcome, so it has no trajectory.",
            "Fit it to several visits, or draw model.mean() with plot_estimates.",
        )
    check_type("names", names or {}, Mapping, "Give a dict from a regime's name to its words.")
    curves, drawn = model.curves(alpha=alpha), select_names("regimes", regimes, list(means.columns))
    labels = [(names or {}).get(name, name) for name in drawn]
    crowded = len(drawn) * len(means) > _FEW_MARKS
    ax = legend_canvas(ax, labels, 1.25 if crowded else 1)
    handles = []
    for name in drawn:
        curve, i = curves[curves["regime"] == name], list(means.columns).index(name)
        line = series_style(i, marker="")
        band(ax, curve["time"], curve, line["color"], len(drawn))
        ax.plot(curve["time"], curve["estimate"], **line)
        if observed:
            marks = series_style(i, linestyle="", markersize=3 if crowded else 5, zorder=3)
            ax.plot(means.index, means[name], **marks)
        handles.append(Line2D([], [], **(series_style(i) if observed else line)))
    _mark_stages(ax, inner.design, means.index[0], means.index[-1])
    if len(means) <= _MAX_VISIT_TICKS:
        ax.set_xticks(means.index, [f"{time:.4g}" for time in means.index])
    frame(ax, "Time", f"Mean outcome with {confidence_level(alpha)} band")
    legend(ax, handles, labels, "Lines fitted, marks observed" if observed else "Regime")
    return ax


def _mark_stages(ax: Axes, design: SMARTDesign, first: float, last: float) -> None:
    """A dotted line wherever a stage can begin, named at the earliest."""
    for k, stage in enumerate(design.stages):
        starts = {branch.start for branch in structure.branches(stage) if branch.randomized}
        inside = sorted(start for start in starts if start is not None and first < start < last)
        for start in inside:
            ax.axvline(start, color=MUTED, linewidth=0.9, linestyle=":", zorder=1)
        if inside:
            ax.annotate(
                f"Stage {k + 1}",
                (inside[0], 1),
                (0, 3),
                xycoords=ax.get_xaxis_transform(),
                textcoords="offset points",
                ha="center",
                color=MUTED,
                fontsize="small",
            )
