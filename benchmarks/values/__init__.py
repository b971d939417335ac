"""Monte Carlo studies of `SMARTERValue`."""
