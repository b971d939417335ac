"""Checks for data that are legal but suspicious: codes, repeated people, leakage, weights."""
