"""Meshes with electrodes: shapes, mesh files, and the phantoms that fill them."""
