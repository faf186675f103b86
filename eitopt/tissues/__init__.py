"""Tissues and their spectra, simulated breasts, and `find_tissue`."""
