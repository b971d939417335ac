"""The outcome models of the backward chain: cell means, least squares and scikit-learn."""
