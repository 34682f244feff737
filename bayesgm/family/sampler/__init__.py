"""The mixed model, its likelihood, and sampling from its posterior."""
