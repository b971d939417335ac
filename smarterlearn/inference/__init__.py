"""Results, variances and resampling that the estimators share."""
