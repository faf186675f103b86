"""Measurement file formats, one a file."""
