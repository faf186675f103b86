"""Maps from a vector to a conductivity, one a file."""
