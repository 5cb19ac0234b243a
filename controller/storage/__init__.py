"""Writing files and making folders so that nothing is ever lost."""
