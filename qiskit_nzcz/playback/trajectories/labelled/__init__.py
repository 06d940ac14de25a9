r"""The same plan on more qubits than a state of three-level transmons can hold.

Leakage is rare, so a qubit needs no third amplitude. It is either *in the state*, which has 2^n
amplitudes, or has a *label*: a definite level. Leaking is a jump like any other, after which the
qubit has the label 2 and still acts on its neighbours (Marshall and Kafri, arXiv:2312.10277). A
qubit also has a label until its first gate, and again from a measurement until its next.

What that drops is interference between the leaks of different times. ``leaks`` first adds up
those of one time, and estimates the rest. ``tape`` then writes the steps as flat arrays, which
``walking`` follows in compiled code, on the state of ``amplitudes``. ``running`` is the way in.
"""
