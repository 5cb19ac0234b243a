"""The paper's optimisation problems and their solvers."""
