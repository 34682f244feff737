"""The questions that a lab decides on: is it different, does it belong, which match, and what to measure next."""
