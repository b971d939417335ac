"""Analysis plans: their file, what they say, and their compilation to specs."""
