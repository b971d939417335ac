"""The digits, row labels and notes of printed results."""
