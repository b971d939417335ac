"""Model formulas: their syntax, their stateful terms and their matrices."""
