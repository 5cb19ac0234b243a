"""The Python interface: `run`, `sweep`, `load_run` and the `Testbed`."""
