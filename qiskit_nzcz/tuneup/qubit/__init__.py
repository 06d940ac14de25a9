"""Studies that watch one qubit: its drive, each flux line that it feels, and its parking."""
