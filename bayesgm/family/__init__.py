"""The hierarchical fit of many devices."""
