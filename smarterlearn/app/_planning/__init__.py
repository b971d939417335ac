"""The planning tabs. Each has its fields, a `solve` that reads them, and a `show`."""
