"""Readers of the files that other lab software writes. None runs code or loads a pickle."""
