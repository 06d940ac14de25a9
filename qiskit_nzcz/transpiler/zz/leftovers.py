"""What is left of the couplings' phases in a compiled block, after all that cancels them."""

import math
from collections.abc import Iterator

from qiskit_nzcz.device.device import Device
from qiskit_nzcz.pulses.schedule import Schedule
from qiskit_nzcz.transpiler.zz.ledger import Gain, Known, Ledger

_INSTANT = 0.25
"""In samples: a virtual Z enters the ledger as a gain that is this short."""


def ledger_of_leftovers(device: Device, block: Schedule, stop: int, known: Known) -> Ledger:
    """Return a ledger whose sums are the phases by which a block misses its circuit."""
    gains = [
        Gain(qubits, phase / _INSTANT, start, start + _INSTANT)
        for qubits, phase, time in _corrections(block)
        for start in [min(time, stop - _INSTANT)]
    ]
    return Ledger(device, block, stop, known, gains)


def _corrections(block: Schedule) -> Iterator[tuple[tuple[int, ...], float, int]]:
    """Yield the qubits, the phase and the time of all that is played only to cancel couplings."""
    for op in block.operations:
        if op.undoes_zz:
            yield op.qubits, op.angle, op.start
        if op.pulses is None:
            continue
        if op.name == "nz_cz":
            yield op.qubits, math.remainder(op.pulses.angle - op.angle, 2 * math.pi), op.start
        for frame in op.pulses.frames:
            if frame.neighbour is not None:
                yield (frame.qubit,), frame.angle, op.start
