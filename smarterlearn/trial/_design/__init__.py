"""A design, its stages and regimes, and the walks through its treatment paths."""
