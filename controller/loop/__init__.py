"""The slot loop and its steps."""
