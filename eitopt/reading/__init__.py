"""From a device's file to `Measurements`: the choice of a reader, and the merging of frames."""
