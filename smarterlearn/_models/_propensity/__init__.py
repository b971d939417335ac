"""Propensity scores: their estimation, and checks of calibration and overlap."""
