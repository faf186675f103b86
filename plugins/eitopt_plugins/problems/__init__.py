"""Costs, one a file."""
