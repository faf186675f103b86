"""Meshes from the files of other programs."""
