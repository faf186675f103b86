"""From raw measurements to a problem: faults, background, reference, noise and model error."""
