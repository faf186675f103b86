"""Recipes on the public parts: calibrate, reconstruct, detect, segment, and image metrics."""
