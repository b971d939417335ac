"""The coverage of default intervals and the size of the global test, in ordinary trials."""
