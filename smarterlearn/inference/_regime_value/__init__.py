"""The arithmetic of a regime's value, shared by `SMARTERValue`, `QLearner.score` and validation."""
