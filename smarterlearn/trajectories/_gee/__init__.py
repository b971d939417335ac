"""The weighted and replicated estimating equations, and their two solvers."""
