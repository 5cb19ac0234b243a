"""The Python blocks that stand beside the stock filters."""
