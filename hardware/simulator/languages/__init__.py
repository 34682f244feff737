"""The syntax of SCPI and of TSP, as the simulated instruments read it."""
