"""Regret, intervals and cross-validated values of the learners."""
