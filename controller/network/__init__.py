"""Starting the nodes and talking to them."""
