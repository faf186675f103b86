"""Faults that data can have, each named with its likely cause: wiring, channels, units."""
