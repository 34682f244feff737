"""Gaussian mixed models on a tree. Nothing here knows what was measured, or of what."""
