"""The slot loop. `loop.py` puts it together, and `slot_flow.py` says what happens to a slot."""
