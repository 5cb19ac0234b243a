"""Results that need no flowgraph: the paper's figures and sweeps."""
