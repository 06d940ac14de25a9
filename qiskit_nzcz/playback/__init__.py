"""Simulating a whole program, and its report. ``simulator.simulate`` is the way in."""
