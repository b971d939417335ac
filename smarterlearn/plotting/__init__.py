"""Figures of designs, estimates and plans. Each function takes `ax` and returns it."""

from smarterlearn.plotting._design import plot_design
from smarterlearn.plotting._forest import plot_estimates

__all__ = ["plot_design", "plot_estimates"]
