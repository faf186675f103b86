"""Studies of methods and devices: comparisons, metrics, designs and many runs at once."""
