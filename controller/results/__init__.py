"""Scoring, and the run folder."""
