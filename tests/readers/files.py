"""What the readers share."""

import json

import numpy as np


def load(path):
    return json.loads(path.read_text())


def window(samples, start, length):
    """Return ``length`` samples from ``start``, where all that was not played is zero."""
    samples = np.asarray(samples)
    return np.pad(samples, (max(-start, 0), abs(start) + length))[max(start, 0) :][:length]


def silence(manifest):
    """Return zeros for the flux of the qubits and couplers, and for the qubits' drives."""
    qubits = len(manifest["qubits"])
    rows = (qubits + len(manifest["couplers"]), qubits)
    return [np.zeros((count, manifest["samples"]), complex) for count in rows]
