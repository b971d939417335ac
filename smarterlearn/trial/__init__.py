"""The description of a trial, and the step from a user's table to checked arrays."""
