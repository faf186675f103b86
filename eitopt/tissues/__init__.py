"""Tissues' spectra, and simulated bodies that are made of them."""
