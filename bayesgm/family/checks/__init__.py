"""What a reader must be told about a fit."""
