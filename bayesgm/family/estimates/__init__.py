"""From sweeps to one Gaussian estimate for each device."""
