"""The drivers, and the link to an instrument."""
