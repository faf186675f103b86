"""Pictures of images and of runs. Matplotlib is imported only when one is drawn."""
