"""Perfect gates on two-level qubits, as the yardstick of a report."""

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.calibration.drag import rotation
from qiskit_nzcz.pulses.schedule import Schedule


def ideal_state(schedule: Schedule, qubits: list[int], zz: dict[tuple[int, int], float]) -> Array:
    """Return the final state of ``qubits``, the first being the most significant bit.

    ``zz`` gives pairs their idle ZZ, in turns per sample. A pair's own CZ includes it, and a
    neighbouring CZ changes it. A rotation is taken to act at its pulse's middle.
    """
    bits = dict(zip(qubits, np.indices((2,) * len(qubits)), strict=True))
    state = np.zeros((2,) * len(qubits), dtype=complex)
    state.flat[0] = 1
    counted = dict.fromkeys(zz, 0.0)

    def catch_up(state: Array, touched: tuple[int, ...], time: float) -> Array:
        for (a, b), rate in zz.items():
            if a in touched or b in touched:
                state = state * np.exp(
                    -2j * np.pi * rate * (time - counted[a, b]) * bits[a] * bits[b]
                )
                counted[a, b] = time
        return state

    for name, on, duration, pulses, angle, *_, start in schedule.unrolled():
        if name == "rz" and on[0] in bits:
            state = state * np.exp(1j * angle * bits[on[0]])
        elif name == "nz_cz" and pulses:
            own = zz.get((on[0], on[1]), 0.0) * duration
            state = state * np.exp(2j * np.pi * (0.5 + own) * bits[on[0]] * bits[on[1]])
            for other in bits.keys() & pulses.zz_phases if zz else ():
                idle = sum((zz.get((q, other), 0) + zz.get((other, q), 0)) * bits[q] for q in on)
                change = (
                    pulses.zz_phases[other][bits[on[0]], bits[on[1]]] + 2 * np.pi * idle * duration
                )
                state = state * np.exp(1j * change * bits[other])
        elif name in ("sx", "x"):
            axis = qubits.index(on[0])
            state = catch_up(state, on, start + duration / 2)
            state = np.moveaxis(np.tensordot(rotation(name), state, (1, axis)), 0, axis)
    return catch_up(state, tuple(qubits), schedule.readout_start).ravel()
