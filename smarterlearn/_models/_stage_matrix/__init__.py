"""The model matrix of a stage's history and treatment."""
