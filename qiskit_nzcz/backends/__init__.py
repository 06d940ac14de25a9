"""The simulation engines behind one door, their reports, and the Qiskit backends."""
