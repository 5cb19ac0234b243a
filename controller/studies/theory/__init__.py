"""The paper's figures, and the answers of `aircomp solve`."""
