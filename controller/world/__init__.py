"""The simulated channel, radios and faults. Only the launcher and scoring may import this."""
