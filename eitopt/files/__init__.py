"""Files as bytes: opened within the limits, and written whole or not at all."""
