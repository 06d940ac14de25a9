"""Where the qubits are wired to a cluster, and which sequencers are theirs."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.export.qblox.q1asm import GRID

Place = tuple[int, int]
"""A slot, and the number of a sequencer or of an output in it."""


@dataclass(frozen=True, kw_only=True, eq=False)
class QbloxQubit:
    """Where a qubit is wired to a cluster, and its calibrated readout.

    Attributes:
        drive: The slot and the output of a QCM-RF, or of a QCM's I, whose Q is the next output.
        readout: The slot of a QRM-RF.
        readout_frequency: In hertz.
        readout_pulse: Its complex envelope at 1 GS/s, in units of full scale.
        threshold: Above which the rotated signal reads as 1, per sample of the integration.
        rotation: Of the integrated signal before that, in radians.
        time_of_flight: From the readout pulse to its acquisition, in seconds; a multiple of 4 ns.
        flux: The slot and the output of a QCM, or None for a qubit with no flux line.
    """

    drive: tuple[int, int]
    readout: int
    readout_frequency: float
    readout_pulse: ArrayLike
    threshold: float
    rotation: float = 0.0
    time_of_flight: float = 200e-9
    flux: tuple[int, int] | None = None

    def __post_init__(self) -> None:
        pulse = np.asarray(self.readout_pulse, dtype=complex)
        if pulse.ndim != 1 or len(pulse) < GRID or not np.abs(pulse).max() <= 1:
            raise NetZeroError("readout_pulse must be a list of 4 or more samples, each up to 1.")
        steps = self.time_of_flight * 1e9 / GRID
        if not 1 <= steps < 2500 or abs(steps - round(steps)) > 1e-6:
            raise NetZeroError(
                f"time_of_flight must be a multiple of 4e-9 seconds, got {self.time_of_flight!r}."
            )


def flux_outputs(
    qubits: Mapping[str, QbloxQubit], couplers: Mapping[str, Place]
) -> dict[str, Place]:
    """Return the output of each flux line, by the name of its qubit or coupler."""
    return {name: qubit.flux for name, qubit in qubits.items() if qubit.flux} | dict(couplers)


def sequencer_places(
    qubits: Mapping[str, QbloxQubit], couplers: Mapping[str, Place]
) -> dict[tuple[str, str], Place]:
    """Return the sequencer of each mode's ``"flux"``, ``"drive"`` and ``"readout"``.

    They follow from the wiring alone, since a mixer's correction belongs to a sequencer. Couplers
    come last, so that adding one moves no qubit's.
    """
    slots = {(name, "flux"): qubit.flux[0] for name, qubit in qubits.items() if qubit.flux}
    slots |= {(name, "drive"): qubit.drive[0] for name, qubit in qubits.items()}
    slots |= {(name, "readout"): qubit.readout for name, qubit in qubits.items()}
    slots |= {(name, "flux"): slot for name, (slot, _) in couplers.items()}
    taken: Counter[int] = Counter()
    places = {}
    for use, slot in slots.items():
        places[use] = (slot, taken[slot])
        taken[slot] += 1
    return places
