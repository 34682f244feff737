"""Running a plan on the instruments."""
