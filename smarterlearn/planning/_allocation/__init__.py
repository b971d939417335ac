"""Optimal randomization probabilities, and the lists that deliver them."""
