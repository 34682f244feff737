"""A simulated Keithley 2400."""
