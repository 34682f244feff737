"""Sweeps and families: reading, averaging, screening and simulating them."""
