"""The protocol between the controller and the nodes."""
