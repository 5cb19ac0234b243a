"""Block definitions and flowgraphs for GNU Radio Companion."""
