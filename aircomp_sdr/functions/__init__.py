"""Functions computed by pre- and post-processing around the sum in the air."""
