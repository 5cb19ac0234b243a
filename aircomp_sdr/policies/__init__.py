"""Power-control policies as the slot loop runs them."""
