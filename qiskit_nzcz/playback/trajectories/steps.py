"""The steps that a trajectory takes."""

from typing import NamedTuple

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.pulses.schedule import Operation, When


class Channel(NamedTuple):
    """Noise on some qubits, which follows a ``unitary`` if there is one.

    Attributes:
        qubits: The first is the highest digit of a state.
        kraus: Shape ``(operators, states, states)``.
        slopes: The phase of each state per unit flux offset, shape ``(qubits, states)``.
        unitary: Turns the gate that ``kraus`` was made from into the one that is played here.
    """

    qubits: tuple[int, ...]
    kraus: Array
    slopes: Array
    unitary: Array | None = None


class Apply(NamedTuple):
    """A channel, in a frame that has turned by ``angles`` on its qubits.

    A channel is simulated as if it started at time 0 with no virtual Z before it. A flux gate that
    starts later finds the qubits turned by their frequencies, which ``angles`` hold. A microwave
    pulse follows each trajectory's own virtual Z rotations, and has None.
    """

    channel: Channel
    angles: Array | None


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
