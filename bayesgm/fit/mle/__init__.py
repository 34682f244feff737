"""The maximum-likelihood fit of the modified ACM model to one sweep."""
