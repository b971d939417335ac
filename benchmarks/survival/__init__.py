"""Coverage and speed of `SMARTSurvival`."""
