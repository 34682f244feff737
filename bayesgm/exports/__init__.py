"""A fit as a model for circuit simulators, and as lookup tables."""
