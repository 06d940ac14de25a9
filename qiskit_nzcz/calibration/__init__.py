"""Tuning gates against the simulator; saving and loading them."""
