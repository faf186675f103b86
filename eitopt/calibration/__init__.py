"""From raw data to a likelihood: wiring, faults, units, the reference, noise and geometry."""
