"""Bias and coverage after multiple imputation."""
