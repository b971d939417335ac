"""`QLearner`: regression of each stage's Q-function, and the m-out-of-n bootstrap."""
