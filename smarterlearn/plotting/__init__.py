"""Figures of designs, estimates and plans. Each function takes `ax` and returns it."""

from smarterlearn.plotting._boundaries import plot_boundaries
from smarterlearn.plotting._canvas import as_svg, fitted_figure, name_axes, render_svg
from smarterlearn.plotting._consort import plot_flow
from smarterlearn.plotting._cost_effectiveness import plot_cost_effectiveness
from smarterlearn.plotting._design import plot_design
from smarterlearn.plotting._effect import plot_effect
from smarterlearn.plotting._flow_columns import screened_out
from smarterlearn.plotting._forest import plot_estimates
from smarterlearn.plotting._levels import draw_levels, plot_levels
from smarterlearn.plotting._observed import plot_observed_means
from smarterlearn.plotting._plans import plot_efficiency, plot_power
from smarterlearn.plotting._sensitivity import plot_sensitivity
from smarterlearn.plotting._subgroups import plot_subgroups
from smarterlearn.plotting._survival import plot_survival
from smarterlearn.plotting._trajectories import plot_trajectories

__all__ = [
    "plot_boundaries",
    "plot_cost_effectiveness",
    "plot_design",
    "plot_effect",
    "plot_efficiency",
    "plot_estimates",
    "plot_flow",
    "plot_levels",
    "plot_power",
    "plot_sensitivity",
    "plot_subgroups",
    "plot_survival",
    "plot_trajectories",
]
