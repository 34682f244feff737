"""The likelihood of what was measured: its residuals, their Jacobian and their noise."""
