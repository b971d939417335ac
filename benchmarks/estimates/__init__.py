"""Studies of what is computed from `Estimates`."""
