"""The `aircomp` command, one module for each subcommand."""

from ..python_path import prefer_own_libraries

# Before any library is imported.
prefer_own_libraries()
