"""The `aircomp` command, one module for each subcommand."""
