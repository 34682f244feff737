"""Acquisition with a Keithley 2400."""
