"""Fits of one device."""
