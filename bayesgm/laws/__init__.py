"""The laws of a transistor. Arrays in, arrays out, SI units."""
