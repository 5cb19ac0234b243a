"""The device, the fusion centre and the simulated channel, each serving the protocol."""
