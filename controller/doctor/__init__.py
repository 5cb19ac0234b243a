"""Checks of the installation and of a rig, each with its remedy."""
