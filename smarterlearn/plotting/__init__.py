"""Figures of designs, estimates and plans. Each function takes `ax` and returns it."""

from smarterlearn.plotting._design import plot_design

__all__ = ["plot_design"]
