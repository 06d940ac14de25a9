"""A compiled circuit."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from qiskit.circuit import QuantumCircuit

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.calibration.results import Calibration
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.device.flux_path import FluxPath, check_range
from qiskit_nzcz.pulses.schedule import Schedule
from qiskit_nzcz.pulses.timeline import Timeline

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_SAMPLES = 2**28
"""The longest program."""
MAX_RENDERED = 2**24
"""The most samples, over all qubits, that are held in memory at once."""
_CHUNK = 2**16


@dataclass(frozen=True, kw_only=True, eq=False)
class Waveforms:
    """A program's samples. Each array has one row for each qubit of the device.

    Attributes:
        sample_rate: In samples per second.
        flux_target: What the pulses ask for, in flux quanta from idle.
        flux_awg: What the AWG plays, in volts.
        drive: The envelope s, in units of full scale, of the signal Re[s exp(2 pi i f t)].
    """

    sample_rate: float
    flux_target: Array
    flux_awg: Array
    drive: Array


@dataclass(frozen=True, kw_only=True, eq=False)
class Program:
    """A circuit as pulses, from :func:`compile_circuit`. Samples are rendered on demand.

    Attributes:
        device: The chip that it was compiled for.
        circuit: The circuit, in the device's instructions and on its qubits.
        schedule: The timed operations. Its structure is not public.
        calibration: The gates that it uses.
        predistortion: Whether the AWG's samples invert the lines.
    """

    device: Device
    circuit: QuantumCircuit
    schedule: Schedule
    calibration: Calibration
    predistortion: bool = True

    @property
    def duration(self) -> float:
        """The length in seconds, with the readout."""
        return self.schedule.duration / self.device.sample_rate

    @cached_property
    def _timeline(self) -> Timeline:
        return Timeline(self.schedule.operations)

    def waveforms(self) -> Waveforms:
        """Render every channel over the whole program."""
        qubits, samples = range(len(self.device.qubits)), self.schedule.duration
        check_renderable(len(qubits), samples)
        target = self._timeline.flux(qubits, 0, samples)
        return Waveforms(
            sample_rate=self.device.sample_rate,
            flux_target=target,
            flux_awg=FluxPath(self.device, qubits, predistortion=self.predistortion).to_awg(target),
            drive=self._timeline.drive(qubits, 0, samples),
        )

    def draw(self) -> "Figure":
        """Return a figure of the drives, and of the target, predistorted and on-chip flux."""
        from qiskit_nzcz.plotting.program import draw_program

        return draw_program(self)

    def __repr__(self) -> str:
        count = sum(operation.name == "nz_cz" for operation in self.schedule.operations)
        return f"<Program for {self.device.name!r}: {count} CZs, {self.duration * 1e9:.1f} ns>"


def check_program(program: object) -> None:
    """Refuse what is not a program."""
    if not isinstance(program, Program):
        raise NetZeroError(
            f"Expected a Program, got {type(program).__name__}. Call compile_circuit() first."
        )


def check_renderable(channels: int, samples: int) -> None:
    """Refuse to hold more than ``MAX_RENDERED`` samples."""
    if channels * samples > MAX_RENDERED:
        raise NetZeroError(
            f"{channels} qubits over {samples:,} samples are past the limit of {MAX_RENDERED:,} "
            "samples held at once. Shorten the circuit or its delays."
        )


def check_output(program: Program) -> None:
    """Refuse a program that is too long, or that leaves the AWG's range at any time."""
    device, duration = program.device, program.schedule.duration
    if duration > MAX_SAMPLES:
        raise NetZeroError(
            f"The program lasts {program.duration:.3g} s, past the limit of {MAX_SAMPLES:,} "
            f"samples ({MAX_SAMPLES / device.sample_rate:.3g} s). Check its delays."
        )
    timeline = program._timeline
    qubits = timeline.fluxed_qubits
    path = FluxPath(device, qubits, predistortion=program.predistortion)
    for start in range(0, duration if qubits else 0, _CHUNK):
        target = timeline.flux(qubits, start, min(start + _CHUNK, duration))
        check_range(device, qubits, path.to_awg(target), start)
