"""Confidence intervals and tests: scales, exact limits, multiplicity, Wald and score tests."""
