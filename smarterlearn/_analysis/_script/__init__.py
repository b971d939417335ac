"""Steps that can be both run and printed, so that a report's script is what gave its numbers."""
