"""Simulated trials, and power by Monte Carlo."""
