"""A tunable coupler's arc and couplings, from its push on the qubits."""
