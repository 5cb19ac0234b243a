"""What is made of many experiments: sweeps, and the paper's figures."""
