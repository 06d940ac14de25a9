"""A compiled circuit."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_nzcz._common.arrays import Array, real_array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.calibration.parking import Parking
from qiskit_nzcz.calibration.results import Calibration
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.device.dressing import drive_frequencies
from qiskit_nzcz.device.flux_path import FluxPath, check_range, flux_channels
from qiskit_nzcz.pulses.schedule import Schedule
from qiskit_nzcz.pulses.timeline import Timeline, filtered

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_SAMPLES = 2**28
"""The longest program."""
MAX_RENDERED = 2**24
"""The most samples, over all qubits, that are held in memory at once."""
MAX_OPERATIONS = 5_000_000
"""The most operations, with loops unrolled."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Waveforms:
    """A program's samples. Each array has one row for each qubit of the device.

    The two of flux then have one more for each coupler.

    Attributes:
        sample_rate: In samples per second.
        flux_target: What the pulses ask for, in flux quanta from idle.
        flux_awg: What the AWG plays, in volts.
        drive: The envelope s, in units of full scale, of the signal Re[s exp(2 pi i f t)].
        drive_frequencies: Each qubit's f, in hertz. None stands for the qubits' own frequencies.
    """

    sample_rate: float
    flux_target: Array
    flux_awg: Array
    drive: Array
    drive_frequencies: Array | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Program:
    """A circuit as pulses, from :func:`compile_circuit`. Samples are rendered on demand.

    Attributes:
        device: The chip that it was compiled for.
        circuit: The circuit, in the device's instructions and on its qubits.
        schedule: The timed operations. Its structure is not public.
        calibration: The gates that it uses.
        predistortion: Whether the AWG's samples invert the lines.
        parking: Which qubits are parked for which CZs, and why.
        parking_enabled: The option ``parking`` that it was compiled with.
        decoupling: The option ``decoupling`` that it was compiled with.
        cancel_zz: The same for ``cancel_zz``.
        fractional: The same for ``fractional``.
        source: The circuit as it was given to :func:`compile_circuit`, which is what a report
            compares with. None stands for ``circuit``.
    """

    device: Device
    circuit: QuantumCircuit
    schedule: Schedule
    calibration: Calibration
    predistortion: bool = True
    parking: tuple[Parking, ...] = ()
    parking_enabled: bool = True
    decoupling: bool = False
    cancel_zz: bool = False
    fractional: bool = False
    source: QuantumCircuit | None = None

    @property
    def duration(self) -> float:
        """The length in seconds, with the readout."""
        return self.schedule.duration / self.device.sample_rate

    @cached_property
    def _measures(self) -> bool:
        """Whether the circuit writes any classical bit."""
        bits = (op.clbit for op in self.schedule.walk() if op.clbit is not None)
        return any(bit < self.circuit.num_clbits for bit in bits)

    @cached_property
    def _timeline(self) -> Timeline:
        return Timeline(self.schedule.unrolled())

    def waveforms(self) -> Waveforms:
        """Render every channel over the whole program.

        Returns:
            The target flux, the AWG's volts and the drives, for the whole device.

        Raises:
            NetZeroError: If the program branches, or has more samples than can be held at once.
        """
        qubits = range(len(self.device.qubits))
        modes = range(len(self.device.modes))
        samples = self.schedule.duration
        check_timeline(self)
        target = self._timeline.flux(modes, 0, samples)
        return Waveforms(
            sample_rate=self.device.sample_rate,
            flux_target=target,
            flux_awg=FluxPath(self.device, modes, predistortion=self.predistortion).to_awg(target),
            drive=self._timeline.drive(qubits, 0, samples),
            drive_frequencies=drive_frequencies(self.device),
        )

    def draw(self) -> "Figure":
        """Return a figure of the pulses, up to shortly after the last readout begins.

        A short program on a few qubits shows the drives, and the target, predistorted and on-chip
        flux. A larger one shows what each qubit does when, above the pulses of its first part.
        """
        from qiskit_nzcz.transpiler.drawing import draw_program

        return draw_program(self.device, self.schedule, self._timeline, self.predistortion)

    def __repr__(self) -> str:
        count = self.schedule.count("nz_cz")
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
            f"{channels} channels of {samples:,} samples are past the limit of {MAX_RENDERED:,} "
            "samples held at once. Shorten the circuit's delays and loops."
        )


def check_waveforms(waveforms: Waveforms, device: Device, samples: int) -> None:
    """Refuse given samples that do not suit a program."""
    for name, rows in (("flux_awg", len(device.modes)), ("drive", len(device.qubits))):
        array = getattr(waveforms, name, None)
        shape: tuple[int, ...] = getattr(array, "shape", ())
        if len(shape) != 2 or shape[0] != rows or shape[1] < samples:
            raise NetZeroError(
                f"waveforms.{name} must be an array of {rows} rows and at least "
                f"{samples} samples, got shape {shape}."
            )
        real_array(f"waveforms.{name}", np.abs(np.asarray(array)))
    if waveforms.drive_frequencies is not None:
        frequencies = real_array("waveforms.drive_frequencies", waveforms.drive_frequencies)
        if frequencies.shape != (len(device.qubits),):
            raise NetZeroError(
                f"waveforms.drive_frequencies must hold one frequency for each of "
                f"{len(device.qubits)} qubits, got shape {frequencies.shape}."
            )
        check_detunings(device, frequencies)
    if waveforms.sample_rate != device.sample_rate:
        raise NetZeroError(
            f"The waveforms are at {waveforms.sample_rate:g} samples per second, and the device "
            f"at {device.sample_rate:g}."
        )


def check_detunings(device: Device, frequencies: Array) -> Array:
    """Return how far drives at ``frequencies`` lie above their qubits, unless samples miss that."""
    detunings = frequencies - drive_frequencies(device)
    worst = int(np.argmax(np.abs(detunings)))
    if abs(detunings[worst]) > device.sample_rate / 10:
        raise NetZeroError(
            f"The drive of {device.qubits[worst].name} is {detunings[worst] / 1e6:+.0f} MHz from "
            "the qubit, and the simulator follows only a tenth of the sample rate. Check the "
            "frequencies, and the order of the qubits."
        )
    return detunings


def check_timeline(program: Program) -> None:
    """Refuse a program that has no single timeline, or one too long to be held."""
    check_renderable(len(program.device.modes), program.schedule.duration)
    if program.schedule.branches:
        raise NetZeroError(
            "The circuit branches on a measurement (if_else or reset), so its samples, and the "
            "tails that offline predistortion must cancel, are not known in advance. Export it "
            "with real-time filters, as hdawg, qblox or openpulse."
        )


def check_length(schedule: Schedule, device: Device) -> None:
    """Refuse a schedule that is too long."""
    if schedule.duration > MAX_SAMPLES or schedule.size > MAX_OPERATIONS:
        raise NetZeroError(
            f"The program has {schedule.duration:,} samples and {schedule.size:,} operations, and "
            f"the limits are {MAX_SAMPLES:,} ({MAX_SAMPLES / device.sample_rate:.3g} s) and "
            f"{MAX_OPERATIONS:,}. Shorten its delays and loops, and check their units."
        )


def check_output(
    device: Device, schedule: Schedule, path: Callable[[list[int]], Callable[[Array], Array]]
) -> None:
    """Refuse flux that leaves the AWG's range at any time, with all branches taken or with none.

    ``path`` gives for some modes a fresh filter from the schedule's samples to volts.
    """
    for taken in (True, False) if schedule.branches else (True,):
        timeline = Timeline(schedule.unrolled(taken))
        modes = timeline.pulsed_modes
        end = schedule.duration if modes else 0
        for start, volts in filtered(partial(timeline.flux, modes), path(modes), 0, end):
            check_range(device, flux_channels(device, modes), volts, start)
