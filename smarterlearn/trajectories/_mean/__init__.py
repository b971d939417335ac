"""The marginal mean model: the visits, the regimes' choices, the curve and the covariates."""
