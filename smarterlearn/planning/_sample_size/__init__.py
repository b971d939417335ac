"""Sample size, power and detectable effect, for each aim that a SMART can have."""
