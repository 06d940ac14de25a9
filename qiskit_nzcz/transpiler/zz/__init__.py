r"""Cancelling the phases that always-on couplings give neighbouring qubits.

A coupling gives the state 11 of two qubits a phase :math:`\varphi`. With :math:`n = (1 - Z)/2`,

.. math:: \varphi\, n_a n_b = \tfrac{\varphi}{4} (1 - Z_a - Z_b + Z_a Z_b)

Flux pulses add more such terms, which their calibration knows. All of them commute with CZs, with
``rz`` and with measurements, and an ``x`` only changes their sign. So each term just adds up over a
*span*: the time from one ``sx`` on any of its qubits to the next. The ``ledger`` does those sums.
No state is simulated. It only knows that a qubit holds a plain 0 or 1 until its first ``sx``.

``cancelling`` then removes each span's sum by the cheapest means:

1. A :math:`Z` term goes by a virtual Z rotation at the span's end, which is free.
2. A :math:`ZZ` term goes by changing the angle of the pair's own gate, if the span holds one.
3. Any other :math:`ZZ` term is echoed (``echoes``), if that saves more than its pulse costs.

Compare the context-aware compiling of Seif et al., arXiv:2403.06852.
"""
