"""The outputs' waits in the terms of the HDAWG.

A core waits in steps of 16 samples, and each output has a node that delays it by single samples.
The drives use only the first, which moves their markers too.
"""

from typing import NamedTuple

from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.export.delays import output_waits
from qiskit_nzcz.export.lanes import Lane, padded
from qiskit_nzcz.export.stored import StoredProgram
from qiskit_nzcz.pulses.schedule import Fetch

GRID = 16
LONGEST_NODE_DELAY = 62
"""Of ``sigouts/n/delay``, in samples, as in LabOne Q 26.7."""


class CoreDelay(NamedTuple):
    """How late a core plays, in samples.

    Attributes:
        wait: In its program. A drive's includes the latency of the flux filters.
        longest: No core of the export waits longer.
        nodes: What the node of each flux line's output adds, by the line's mode.
    """

    wait: int
    longest: int
    nodes: dict[int, int]


def core_delay(stored: StoredProgram, lane: Lane) -> CoreDelay:
    """Return the delay of a lane's core, or refuse lines that one core cannot serve."""
    device = stored.program.device
    waits = output_waits(device, GRID)
    drives = stored.latency + waits.drives
    longest = max(drives, _beyond_node(max(waits.flux)))
    if lane.drive:
        return CoreDelay(drives, longest, {})

    own = {q: waits.flux[q] for q in lane.qubits if q is not None}
    wait = _beyond_node(max(own.values()))
    names = " and ".join(device.modes[q].name for q in own)
    if wait > min(own.values()):
        raise NetZeroError(
            f"The flux lines of {names} share a core of the HDAWG, and their delay_ns differ by "
            f"{max(own.values()) - min(own.values())} samples. Its outputs can always make up for "
            f"{LONGEST_NODE_DELAY - GRID + 1}. Put the lines on different cores with flux_output."
        )
    if wait > drives and any(isinstance(step.control, Fetch) for step in lane.walk()):
        raise NetZeroError(
            f"To make up for delay_ns, the core of {names} would run {wait - drives} samples "
            "behind the readout, and could miss its results. Lengthen that flux cable, or leave "
            "out the feedback."
        )
    return CoreDelay(wait, longest, {q: total - wait for q, total in own.items()})


def _beyond_node(wait: int) -> int:
    """Return the part of a flux line's wait that is left to its core's program."""
    return padded(max(wait - LONGEST_NODE_DELAY, 0), GRID, GRID)
