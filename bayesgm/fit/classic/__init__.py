"""Classic extraction by straight lines: V_th, mobility, lambda, gamma and swing."""
