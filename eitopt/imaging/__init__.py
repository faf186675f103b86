"""The recipes `reconstruct`, `detect` and `segment`."""
