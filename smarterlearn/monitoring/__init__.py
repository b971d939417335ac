"""Interim analyses: stopping boundaries, conditional power, and a blinded look."""

__all__ = []
