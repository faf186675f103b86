"""Difference images of a recording, their series, and the breaths in them."""
