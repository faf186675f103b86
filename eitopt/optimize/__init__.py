"""A run: problem × parameterization × optimizer, from the plugins' protocols to the result."""
