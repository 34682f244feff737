"""The marginal likelihood of a hierarchy's covariances, and sampling from their posterior."""
