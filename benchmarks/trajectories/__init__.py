"""Monte Carlo studies of `WeightedReplicatedGEE`."""
