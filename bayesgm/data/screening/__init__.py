"""Which readings show the transistor: floor, compliance, spikes, range steps, repeats and copies."""
