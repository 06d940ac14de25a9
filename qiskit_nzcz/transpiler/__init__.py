"""The Qiskit gate, passes and stage plug-in; the compiled program."""
