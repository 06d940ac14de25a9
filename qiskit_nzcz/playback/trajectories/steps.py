"""The steps that a trajectory takes."""

from typing import NamedTuple

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.pulses.schedule import Operation, When


class Channel(NamedTuple):
    """A gate or a wait on some qubits, with its noise.

    Attributes:
        qubits: The first is the highest digit of a state.
        kraus: The whole of it, noise included; shape ``(operators, states, states)``.
        slopes: The phase of each state per unit flux offset, shape ``(qubits, states)``.
        before: A unitary that acts first. For a gate it turns the one that ``kraus`` was simulated
            for into the one that is played here. For a wait it holds the phases of the tails.
        couplers: The coupler that makes the gate, if any. Its offset has a last row of ``slopes``.
        left: The observable of what it leaves in couplers.
    """

    qubits: tuple[int, ...]
    kraus: Array
    slopes: Array
    before: Array | None = None
    couplers: tuple[int, ...] = ()
    left: Array | None = None


class Apply(NamedTuple):
    """A channel, in a frame that has turned by ``angles`` on its qubits.

    A channel is simulated as if it started at time 0 with no virtual Z before it. A flux gate that
    starts later finds the qubits turned by their frequencies, which ``angles`` hold. A microwave
    pulse follows each trajectory's own virtual Z rotations, and has None. The channels of one layer
    of flux gates have its first sample as their ``layer``. One that ``is_correction`` only accounts
    for a neighbour.
    """

    channel: Channel
    angles: Array | None
    layer: int | None = None
    is_correction: bool = False


class Phases(NamedTuple):
    """For some groups of qubits, a table of phases with one axis for each qubit's level."""

    tables: list[tuple[tuple[int, ...], Array]]


class VirtualZ(NamedTuple):
    """A turn of a qubit's frame."""

    qubit: int
    angle: float


class Branch(NamedTuple):
    """The steps of trajectories that meet a ``condition``, and those of the others."""

    condition: When
    taken: list["Step"]
    skipped: list["Step"]


Step = Apply | Phases | VirtualZ | Branch | Operation
"""An ``Operation`` is a measurement."""
