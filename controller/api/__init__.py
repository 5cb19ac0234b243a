"""`run`, `sweep` and `load_run`: the command line's work, from Python."""
