"""A flux line from a Cryoscope or a step response."""
