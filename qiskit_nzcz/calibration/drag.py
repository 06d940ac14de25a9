"""Tuning ``sx`` and ``x`` on a lone three-level transmon."""

from functools import lru_cache

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz._common.least_squares import descend
from qiskit_nzcz.calibration.results import DragCalibration, device_fingerprint
from qiskit_nzcz.device.device import Device, whole_samples
from qiskit_nzcz.pulses.envelopes import drag
from qiskit_nzcz.simulation.dense import driven_channel, driven_unitary
from qiskit_nzcz.simulation.model import build_model

ANGLES = {"sx": np.pi / 2, "x": np.pi}


def rotation(gate: str) -> Array:
    """Return the ideal ``gate`` as a rotation about x."""
    cos = np.cos(ANGLES[gate] / 2)
    sin = np.sin(ANGLES[gate] / 2)
    return np.array([[cos, -1j * sin], [-1j * sin, cos]])


@lru_cache(maxsize=1024)
def _tune(gate: str, samples: int, anharmonicity: float) -> tuple[float, float]:
    """Return the peak Rabi rate and the DRAG time, with a sample as the unit of time."""
    guess = np.array([ANGLES[gate] / (np.pi * samples), 1 / (4 * np.pi * anharmonicity)])

    def residuals(points: Array) -> Array:
        rates = np.array([drag(samples, *(guess * point)) for point in points[0]])
        miss = driven_unitary(anharmonicity, rates, 1.0)[:, :2, :2] @ rotation(gate).conj().T
        miss = miss * np.exp(-1j * np.angle(miss[:, :1, :1] + miss[:, 1:, 1:]))
        parts = [miss[:, 0, 1].real, miss[:, 0, 1].imag, (miss[:, 0, 0] - miss[:, 1, 1]).imag]
        return np.stack(parts, axis=-1)[None]

    points, _ = descend(residuals, np.ones((1, 2)), np.array([0.5, -3]), np.array([2, 5]), 6)
    return tuple((guess * points[0]).tolist())


def tune_drag(device: Device, qubit: int, gate: str) -> DragCalibration:
    """Return the DRAG pulse whose amplitude and derivative part make ``gate`` exact."""
    transmon = device.qubits[qubit]
    rate = device.sample_rate
    samples = whole_samples(device.timing.single_qubit, rate)
    if samples < 4:
        raise NetZeroError(
            f"timing.single_qubit_ns gives {samples} samples, and a DRAG pulse needs at least 4. "
            "Lengthen it."
        )
    peak, beta = _tune(gate, samples, transmon.anharmonicity / rate)
    return DragCalibration(
        qubit=transmon.name,
        gate=gate,
        sample_rate=rate,
        samples=samples,
        amplitude=peak * rate / transmon.rabi_rate,
        beta=beta / rate,
        tuned_for=device_fingerprint(device),
    )


def drag_error(device: Device, pulse: DragCalibration, noise: str) -> float:
    """Return the average gate error of a pulse on its qubit alone."""
    model = build_model(device, [device.index(pulse.qubit)], noise)
    channel = driven_channel(model, pulse.drive, 1 / device.sample_rate)
    inside = channel[np.ix_([0, 1, 3, 4], [0, 1, 3, 4])]
    ideal = np.kron(rotation(pulse.gate), rotation(pulse.gate).conj())
    return 1 - float((inside[::3, ::3].sum() + np.vdot(ideal, inside)).real) / 6
