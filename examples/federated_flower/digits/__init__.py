"""A network with BatchNorm learns to read handwritten digits."""
