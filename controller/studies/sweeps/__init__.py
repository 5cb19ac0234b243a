"""Sweeps: a grid of experiments, run point by point into a folder that can be resumed."""
