"""The radio at the edge of a flowgraph: real or virtual."""
