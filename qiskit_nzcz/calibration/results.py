"""What a calibration holds."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.device.device import Device, fingerprint
from qiskit_nzcz.pulses.envelopes import drag


@dataclass(frozen=True, kw_only=True, eq=False)
class CZCalibration:
    """A tuned CZ.

    Attributes:
        qubits: The names of the fluxed and the static qubit.
        shape: The family of the strong pulse.
        sample_rate: In samples per second.
        strong_samples: The samples kept for the strong pulse.
        correction_samples: The samples of the phase corrections, which follow it.
        parameters: The shape's parameters, named as in the calibration file.
        corrections: The amplitudes of the phase corrections, in flux quanta.
        virtual_z: The ``rz`` angles that follow the gate, on a qubit whose phase no pulse corrects.
        gains: What each row of ``flux`` is scaled by when played, to make up for the gain that
            predistortion leaves. They are 1 where the line's estimate is right.
        flux: The target samples, shape ``(2, n)``, rows (fluxed, static), in flux quanta from idle.
        error: The simulated noiseless error to CZ, through the lines.
        leakage: The simulated noiseless leakage, through the lines.
        settling_samples: The idle samples after ``flux``, in which a line's rise time dies away.
    """

    qubits: tuple[str, str]
    shape: str
    sample_rate: float
    strong_samples: int
    correction_samples: int
    parameters: dict[str, Any]
    corrections: tuple[float, float]
    virtual_z: tuple[float, float]
    gains: tuple[float, float]
    flux: Array
    error: float
    leakage: float
    settling_samples: int = 0

    @property
    def duration(self) -> float:
        """The whole gate's length in seconds."""
        return (self.flux.shape[1] + self.settling_samples) / self.sample_rate

    def __repr__(self) -> str:
        return (
            f"<CZCalibration {'-'.join(self.qubits)}: {self.shape}, {self.duration * 1e9:.4g} ns, "
            f"noiseless error {self.error:.1e}, leakage {self.leakage:.1e}>"
        )


@dataclass(frozen=True, kw_only=True)
class DragCalibration:
    """A tuned ``sx`` or ``x``: its peak in units of full scale, and its DRAG time in seconds."""

    qubit: str
    gate: str
    sample_rate: float
    samples: int
    amplitude: float
    beta: float

    @property
    def drive(self) -> Array:
        """The complex envelope."""
        return drag(self.samples, self.amplitude, self.beta * self.sample_rate)


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """The tuned gates of a device. A gate that it lacks is tuned when a circuit needs it."""

    device: Device
    cz: tuple[CZCalibration, ...] = ()
    drag: tuple[DragCalibration, ...] = ()

    def __post_init__(self) -> None:
        names = [f"The CZ of {'-'.join(cz.qubits)}" for cz in self.cz]
        names += [f"{pulse.gate} on {pulse.qubit}" for pulse in self.drag]
        for name, count in Counter(names).most_common(1):
            if count > 1:
                raise NetZeroError(f"{name} is given twice. Remove one.")


def device_fingerprint(device: Device) -> str:
    """Return a hash of all that decides what a stored gate's parameters do."""
    qubits = [
        (
            q.name,
            *(f"{value:.12g}" for value in (q.frequency, *q.arc[:3], q.idle_side, q.rabi_rate)),
            [(type(stage).__name__, *vars(stage).values()) for stage in line.stages],
            line.rise_time,
        )
        for q in device.qubits
        for line in (q.line, q.believed_line)
    ]
    return fingerprint(
        qubits, device.crosstalk, [(c.qubits, c.j1, c.bus) for c in device.couplings]
    )
