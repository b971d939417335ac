"""Fitting and calling a user's scikit-learn models and transformers."""
