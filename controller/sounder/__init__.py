"""Sounding a room with pilots, and keeping it as a trace."""
