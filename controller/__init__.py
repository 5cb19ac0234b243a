"""The controller: it starts the nodes, runs the slot loop and keeps the results."""
