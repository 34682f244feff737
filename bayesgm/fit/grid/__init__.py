"""The exact grid search of the modified ACM model."""
