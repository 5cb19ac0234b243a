"""The waveform, and what the fusion centre can learn from it."""
