"""What to minimize: any cost with a gradient; the paper's I, J and K; a fit to measurements."""
