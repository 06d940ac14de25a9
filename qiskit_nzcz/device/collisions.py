"""Which neighbours a CZ's pulse would hit, and where they can wait instead."""

from collections.abc import Sequence

from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.device.pair import Pair
from qiskit_nzcz.device.transmon import Transmon

COLLISION = 10
"""A resonance nearer than this many J2 to the pulse's path is a collision."""
CLEARANCE = 7
"""A parked qubit stays at least this many J2 from every resonance."""
_DEEPEST = 1.0e9


def _resonances(moving: Transmon, other: Transmon) -> dict[str, float]:
    """Return the frequencies of ``moving`` at which it exchanges with ``other``, at idle."""
    return {
        "11-20": other.frequency - moving.anharmonicity,
        "10-01": other.frequency,
        "11-02": other.frequency + other.anharmonicity,
    }


def collisions(device: Device, pair: Pair) -> dict[int, str]:
    """Return the neighbours of the fluxed qubit that its path comes near, each with the reason."""
    found = {}
    fluxed = pair.fluxed
    for index in sorted(set(device.neighbours(pair.indices[0])) - {pair.indices[1]}):
        other = device.qubits[index]
        margin = COLLISION * device.pair((pair.indices[0], index)).j2
        for name, frequency in _resonances(fluxed, other).items():
            if (
                index not in found
                and pair.crossing_frequency - margin < frequency < fluxed.frequency
            ):
                found[index] = (
                    f"{fluxed.name} goes down to {pair.crossing_frequency / 1e9:.3f} GHz, and its "
                    f"{name} resonance with {other.name} is at {frequency / 1e9:.3f} GHz"
                )
    return found


def parking_window(device: Device, index: int, pairs: Sequence[Pair]) -> tuple[float, float]:
    """Return the lowest and highest frequency at which a qubit is clear during these CZs."""
    qubit = device.qubits[index]
    high = min(
        pair.crossing_frequency
        + pair.fluxed.anharmonicity
        - CLEARANCE * device.pair((pair.indices[0], index)).j2
        for pair in pairs
    )
    floors = {
        "the end of its arc": max(
            high - _DEEPEST, float(qubit.arc.frequency(0.4 * qubit.idle_side - qubit.arc.idle_flux))
        )
    }
    for other in (
        n for n in device.neighbours(index) if device.qubits[n].frequency < qubit.frequency
    ):
        resonance = _resonances(qubit, device.qubits[other])["11-20"]
        floors[device.qubits[other].name] = resonance + CLEARANCE * device.pair((index, other)).j2
    obstacle = max(floors, key=floors.__getitem__)
    if not qubit.tunable or floors[obstacle] > high:
        why = "it is not tunable"
        if qubit.tunable:
            why = f"it must go below {high / 1e9:.3f} GHz, and {obstacle} "
            why += f"keeps it above {floors[obstacle] / 1e9:.3f}"
        raise NetZeroError(
            f"The CZ of {pairs[0].name} collides with {qubit.name}: "
            f"{collisions(device, pairs[0])[index]}. Parking cannot cure that, as {why}. Change "
            "their idle frequencies, or avoid this pair."
        )
    return floors[obstacle], high
