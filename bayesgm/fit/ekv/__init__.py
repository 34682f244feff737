"""The fit of the EKV model."""
