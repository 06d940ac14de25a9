"""What is known of a coupler before its fit: from a device, or as usual values."""

from collections.abc import Sequence

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.analysis.coupler.model import P
from qiskit_nzcz.analysis.native.scan import Scan
from qiskit_nzcz.device.coupler import Coupler, make_trio
from qiskit_nzcz.device.device import Device, Qubit
from qiskit_nzcz.device.transmon import Transmon

_USUAL_ANHARMONICITY_GHZ = -0.2
_MOST_APART = 100e6
"""In hertz, between a qubit's peaks and the device's qubit that they are taken for."""


def known_values(
    scan: Scan, idle: list[float], device: Device | None, pair: Sequence[Qubit] | None
) -> tuple[tuple[str, ...], Array, list[str]]:
    """Return the measured qubits' names, the model's values, and notes.

    ``idle`` has the rough frequency of each qubit of the ``scan``, in hertz.
    """
    if (device is None) != (pair is None):
        raise NetZeroError("Give both the device and the coupler's pair, or neither.")
    x = np.zeros(len(P))
    if device is None or pair is None:
        x[P.F_B] = 30  # without a coupling, and out of the way
        x[P.ANHARMONICITY] = _USUAL_ANHARMONICITY_GHZ
        return scan.names, x, []

    coupler = coupler_of(device, pair)
    qubits = [device.qubits[index] for index in coupler.qubits]
    if _are_swapped(scan, idle, qubits):
        coupler, qubits = coupler.ordered(coupler.qubits[::-1]), qubits[::-1]
    notes = []
    for name, hertz, qubit in zip(scan.names, idle, qubits, strict=False):
        if abs(hertz - qubit.frequency) > _MOST_APART:
            raise NetZeroError(
                f"{scan.source} has {name} near {hertz / 1e9:.3f} GHz, but the device has "
                f"{qubit.name} at {qubit.frequency / 1e9:.3f}. Check the pair and frequency_ghz."
            )
        if name != qubit.name:
            notes.append(
                f"The data's {name}, near {hertz / 1e9:.3f} GHz, is taken as {qubit.name}."
            )
    trio = make_trio(qubits[0], qubits[1], coupler)
    a, b, _ = trio.idle / 1e9
    x[[P.F_A, P.F_B]] = a, b
    x[[P.G_A, P.G_B]] = np.abs(trio.scales[:2]) * [a, b]
    x[P.DIRECT] = np.sign(np.prod(coupler.g)) * trio.scales[2] * np.sqrt(a * b)
    x[P.ASYMMETRY_SQUARED] = coupler.transmon.arc.asymmetry**2
    x[P.ANHARMONICITY] = coupler.transmon.anharmonicity / 1e9
    if len(idle) == 1:
        notes.append(f"The frequency and the coupling of {qubits[1].name} are the device's.")
    return tuple(qubit.name for qubit in qubits[: len(idle)]), x, notes


def coupler_of(device: Device, pair: Sequence[Qubit]) -> Coupler:
    """Return the coupler between two qubits, as the device lists it."""
    coupled = device.pair(pair)
    for coupler in device.couplers:
        if set(coupler.qubits) == set(coupled.indices):
            return coupler
    raise NetZeroError(
        f"{coupled.name} has a fixed coupling. Write [[couplers]] in place of its [[couplings]]."
    )


def _are_swapped(scan: Scan, idle: list[float], qubits: list[Transmon]) -> bool:
    """Return whether the data start with the second qubit: by name, or else by frequency."""
    names = [qubit.name for qubit in qubits]
    if set(scan.names) <= set(names):
        return scan.names[0] == names[1]
    frequencies = np.array([qubit.frequency for qubit in qubits])
    straight, swapped = (
        np.sum((order[: len(idle)] - idle) ** 2) for order in (frequencies, frequencies[::-1])
    )
    return bool(swapped < straight)
