"""Qiskit's backends, and the noise model for Qiskit Aer."""
