"""What to minimize: the paper's Problems I, J and K, and the fit to a device's measurements."""
