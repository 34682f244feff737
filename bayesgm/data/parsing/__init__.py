"""From bytes to cells and tables, whatever the format."""
