"""Ordinal outcomes: proportional odds, level probabilities and win odds."""
