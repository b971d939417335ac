"""What is computed from a solved model: estimands, diagnostics, predictions and notes."""
