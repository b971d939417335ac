"""Sandwich covariances, degrees of freedom and the scales of intervals."""
