"""An experiment's settings: the model, its file and its checks."""
