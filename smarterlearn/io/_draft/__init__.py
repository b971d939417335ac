"""A first design and a first plan, drafted from a trial's data."""
