"""`ALearner`: blip functions by dynamic weighted least squares or G-estimation."""
