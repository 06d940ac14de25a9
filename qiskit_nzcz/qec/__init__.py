"""From a program's pulses to a logical error rate. It needs the extra ``[qec]``.

1. ``twirling`` turns each pulse's simulated channel into Pauli errors, leakage and seepage.
2. ``noisy_circuit`` writes a Clifford program with those as the ``steps`` of a circuit for Stim.
3. ``sampling`` runs that on Stim, with leakage that lasts, and ``decoding`` on PyMatching.

``surface_code`` finds a code in a device, ``rounds`` chooses its schedule, and ``memory_program``
gives its circuit at any length. ``memory_runs`` samples those, and ``decay`` fits the error per
round. ``extrapolation`` gives larger codes the device's mean noise.
"""
