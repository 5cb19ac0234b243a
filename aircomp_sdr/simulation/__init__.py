"""Channel models and radio impairments: the simulator's side of the wall."""
