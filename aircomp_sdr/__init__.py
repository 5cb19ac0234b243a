"""Over-the-air computation with optimal power control."""

__version__ = "0.1.0"
