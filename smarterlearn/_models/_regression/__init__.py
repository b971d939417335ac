"""Least squares, logistic and mixed-effects regression on arrays."""
