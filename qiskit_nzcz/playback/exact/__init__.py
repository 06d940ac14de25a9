"""The exact method: density matrices of up to four qubits."""
