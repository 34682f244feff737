"""The equations. Arrays in, arrays out, SI units."""
