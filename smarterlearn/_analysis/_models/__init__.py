"""How the layer calls each estimator, and how it describes what that estimator did."""
