"""The arguments of `analyze`, and their compilation to specs."""
