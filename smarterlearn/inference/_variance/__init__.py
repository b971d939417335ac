"""Sandwich variances, degrees of freedom and bootstrap resamples."""
