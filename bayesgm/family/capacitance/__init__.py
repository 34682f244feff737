"""The capacitances of a finished fit of the currents: fitting them, and using them."""
