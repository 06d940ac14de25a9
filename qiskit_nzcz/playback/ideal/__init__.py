"""What the user's circuit should give, and how far a simulation is from that."""
