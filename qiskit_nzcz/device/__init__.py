"""Transmons, couplings and timing; the device file; presets."""
