"""From tables to curves: the role and unit of each column, and which curve to take."""
