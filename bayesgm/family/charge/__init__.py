"""Capacitances: C-V sweeps and stated values, to the charges of any device of the family."""
