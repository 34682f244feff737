"""The effect of the drain voltage, pooled over a family."""
