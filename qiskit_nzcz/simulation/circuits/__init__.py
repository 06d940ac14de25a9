"""Driven evolution of a few qubits, and stored channels."""
