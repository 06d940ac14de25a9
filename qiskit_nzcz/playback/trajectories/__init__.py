r"""The approximate method for wide circuits: random state vectors, moved by local channels.

A density matrix of n transmons has 9^n elements, and a state vector only 3^n. So the density matrix
is estimated as the mean over *trajectories*, each a state vector that meets its own random noise.
And no step acts on the whole chip: the evolution is split into parts on at most three qubits.

``planning`` does that once, and gives the list of ``steps`` that every trajectory takes:

* A gate is a channel on its own qubits (``channels``). It is simulated with the flux that really
  reaches the chip at that time, so it includes the lines' memory of earlier pulses.
* A gate's coupler has levels only within that channel (``playback/couplers.py``).
* Before a flux gate comes one unitary for each simulated neighbour. It holds what the gate and that
  neighbour do together, beyond what each does alone.
* A wait is decay, with the phase that the lines' tails give the qubit meanwhile.
* Idle ZZ is a phase that commutes with nearly all of this. It is only counted (``zz``), and applied
  when one of its two qubits is about to get a gate, to be measured, or to wait for long.

``sampling`` then moves batches of trajectories through those steps. The result has two errors: the
standard error of the mean, and what the splitting leaves out. The plan estimates the second.
"""
