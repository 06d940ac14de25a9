"""Running programs on a qibolab platform, which also reaches Quantum Machines hardware."""

import math
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError, NetZeroWarning, import_extra, suggestion
from qiskit_nzcz._common.files import Content
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.export.instrument import ChannelFilters, Instrument
from qiskit_nzcz.export.lanes import Lane
from qiskit_nzcz.export.stored import StoredProgram
from qiskit_nzcz.export.storing import check_rep_delay
from qiskit_nzcz.lines.stages import Stage
from qiskit_nzcz.runners.counts import Counts, checked_job, counts_of_shots
from qiskit_nzcz.runners.lab import check_readout_fits, measurements, stored_for
from qiskit_nzcz.simulation.model import drive_frequencies
from qiskit_nzcz.transpiler.program import Program

_GRID = 4e-9
_LEAST = 16e-9
"""Quantum Machines' driver would pad any other pulse to these."""
_NOTABLE_DETUNING = 1e6
_OPX_VOLTS = {"direct": 0.5, "amplified": 2.5}
_QCM_VOLTS = 2.5

QubitId = int | str


class QibolabRunner:
    """A runner for a lab's qibolab platform. It needs the extra ``[qibolab]``.

    The platform supplies the wiring, the idle biases and the calibrated readout. The program
    supplies the drives with their frequencies, and the flux, predistorted in its samples. Where it
    predistorts a line, the platform's own filters on that line are off during the run. Elsewhere
    they stay on.

    Args:
        platform: A ``qibolab.Platform``, connected.
        qubits: The platform's name for each of the device's qubits. Default: the same name or, if
            the platform knows none of them, each qubit's index.
        rep_delay: The wait between shots, in seconds. Default: the platform's.

    Raises:
        NetZeroError: If the extra is missing, or ``platform`` is none.
    """

    def __init__(
        self,
        platform: Any,
        *,
        qubits: Mapping[str, QubitId] | None = None,
        rep_delay: float | None = None,
    ) -> None:
        qibolab = import_extra("qibolab", "qibolab")
        if not isinstance(platform, qibolab.Platform):
            raise NetZeroError(
                f"Expected a qibolab Platform, got {type(platform).__name__}. Get one from "
                "qibolab.create_platform()."
            )
        check_rep_delay(rep_delay)
        self._platform = platform
        self._qubits = qubits
        self._rep_delay = rep_delay

    def __call__(self, programs: Iterable[Program], shots: int) -> list[Counts]:
        """Return the counts of ``shots`` shots for each of ``programs``."""
        listed = checked_job(programs, shots)
        jobs = [self._job(program, shots) for program in listed]  # any refusal comes before a run
        counts = []
        for program, job in zip(listed, jobs, strict=True):
            results = self._platform.execute(**job.arguments)
            readings = [(clbit, results[key]) for clbit, key in job.acquisitions]
            counts.append(counts_of_shots(program, readings, shots))
        return counts

    def preview(self, program: Program, shots: int = 1) -> dict[str, Any]:
        """Return the arguments that ``platform.execute`` would get, without running anything.

        Args:
            program: From :func:`compile_circuit`.
            shots: As in a call.

        Raises:
            NetZeroError: If the platform cannot play the program.
        """
        checked_job([program], shots)
        return self._job(program, shots).arguments

    def _job(self, program: Program, shots: int) -> "_Job":
        ids = _platform_ids(self._platform, program.device, self._qubits)
        return _Job(self._platform, ids, program, shots, self._rep_delay)


def _platform_ids(
    platform: Any, device: Device, given: Mapping[str, QubitId] | None
) -> list[QubitId | None]:
    """Return the platform's name for each of the device's qubits, or None where it has none."""
    known = {str(name): name for name in platform.qubits}
    names = [qubit.name for qubit in device.qubits]
    if given is not None:
        for name, theirs in given.items():
            device.index(name)
            if str(theirs) not in known:
                raise NetZeroError(
                    f"The platform has no qubit {theirs!r}. {suggestion(theirs, known)}"
                )
        return [known.get(str(given.get(name, name))) for name in names]
    if known.keys().isdisjoint(names):
        return [known.get(str(index)) for index in range(len(names))]
    return [known.get(name) for name in names]


class _Samples(Instrument):
    """An instrument that is only given samples, at the platform's rate."""

    label = "qibolab platform"

    def full_scale(self, device: Device) -> float:
        return device.output_range

    def filters(
        self, stages: Mapping[int, tuple[Stage, ...]], rate: float
    ) -> dict[int, ChannelFilters]:
        return {qubit: ChannelFilters() for qubit in stages}

    def write(self, stored: StoredProgram) -> tuple[dict[str, Content], list[dict[str, Any]]]:
        return {}, []  # a platform takes no files


class _Job:
    """One program as the ``arguments`` of ``execute``, with the ids of its ``acquisitions``."""

    def __init__(
        self,
        platform: Any,
        ids: list[QubitId | None],
        program: Program,
        shots: int,
        rep_delay: float | None,
    ) -> None:
        import qibolab

        self._platform = platform
        self._ids = ids
        self._program = program
        self._emulated = "hamiltonian" in platform.parameters.configs
        self._check_flow()
        rate = program.device.sample_rate
        self._samples_per_ns = rate / 1e9
        self._stored = stored_for(program, _Samples(), real_time=False, shots=shots, rep_delay=0)
        self._sequence = qibolab.PulseSequence()
        self._updates: dict[str, dict[str, Any]] = {}
        self.acquisitions: list[tuple[int, Any]] = []

        on_grid = math.isclose(_GRID * rate, round(_GRID * rate))
        grid = (round(_GRID * rate), round(_LEAST * rate)) if on_grid else (1, 1)
        for qubit in self._stored.filters:
            self._add_flux(qubit, Lane(self._stored, [qubit], False, *grid))
        drives = {q: Lane(self._stored, [q], True, *grid) for q in self._stored.drive_qubits}
        for qubit, lane in drives.items():
            self._add_drive(qubit, lane)
        self._add_readouts(lead=next(iter(drives.values())).lead)

        self.arguments = {
            "sequences": [self._sequence],
            "nshots": shots,
            "acquisition_type": qibolab.AcquisitionType.DISCRIMINATION,
            "averaging_mode": qibolab.AveragingMode.SINGLESHOT,
            "updates": [self._updates],
        }
        if rep_delay is not None:
            self.arguments["relaxation_time"] = round(rep_delay * 1e9)

    def _check_flow(self) -> None:
        schedule = self._program.schedule
        if schedule.branches:
            raise NetZeroError(
                "The circuit resets or branches, and a qibolab sequence has no feedback. Remove "
                "those, or use LabOneQRunner or QbloxRunner."
            )
        if self._emulated and schedule.early_measurements:
            raise NetZeroError(
                "qibolab's emulator does not project the state at a measurement, so all of them "
                "must come last. Put a barrier before them, or use VirtualChip."
            )

    def _channel(self, qubit: int, kind: str) -> tuple[str, Any]:
        """Return the name and the configuration of a qubit's channel, if it has the right rate."""
        device = self._program.device
        name = device.qubits[qubit].name
        channel = getattr(self._platform.qubits.get(self._ids[qubit]), kind, None)
        if channel is None:
            raise NetZeroError(
                f"The platform has no {kind} channel for {name}. Its qubits are "
                f"{list(self._platform.qubits)}; name the right one with qubits={{{name!r}: ...}}."
            )
        config = self._platform.config(channel)
        rate = getattr(config, "sampling_rate", 1e9 * self._platform.sampling_rate)
        if kind != "acquisition" and not math.isclose(rate, device.sample_rate):
            raise NetZeroError(
                f"The channel {channel} runs at {rate / 1e9:g} GS/s, and the program at "
                f"{device.sample_rate / 1e9:g}. Samples are never resampled: set "
                f"awg.sample_rate_ghz = {rate / 1e9:g}, and compile again."
            )
        return channel, config

    def _nanoseconds(self, samples: int) -> float:
        """Return a length from which qibolab, which rounds down, gets ``samples`` back."""
        duration = samples / self._samples_per_ns
        exact = int(duration * self._samples_per_ns) == samples
        return duration if exact else math.nextafter(duration, math.inf)

    def _append(self, channel: str, length: int, samples: Array | None) -> None:
        from qibolab import Custom, Delay, Pulse

        duration = self._nanoseconds(length)
        if samples is None:
            self._sequence.append((channel, Delay(duration=duration)))
        else:
            envelope = Custom(i_=samples.real.copy(), q_=samples.imag.copy())
            self._sequence.append(
                (channel, Pulse(duration=duration, amplitude=1, envelope=envelope))
            )

    def _add_flux(self, qubit: int, lane: Lane) -> None:
        channel, config = self._channel(qubit, "flux")
        full_scale, bias = self._flux_range(config)
        if self._stored.filters[qubit].in_samples and getattr(config, "filters", None):
            self._updates[channel] = {"filters": []}
        for step in lane.steps:
            if step.wave is None:
                self._append(channel, step.length, None)
                continue
            volts = lane.waves[step.wave][0] * self._stored.full_scale
            peak = max(np.abs(volts + bias).max(), np.abs(volts).max())
            if peak > full_scale:
                raise NetZeroError(
                    f"The channel {channel} would reach {peak:.3f} V with the platform's bias of "
                    f"{bias:+.3f} V, past its range of {full_scale:g} V. Nothing was clipped. Use "
                    "an amplified output, or take attenuation out of the line."
                )
            self._append(channel, step.length, volts / full_scale)

    def _flux_range(self, config: Any) -> tuple[float, float]:
        """Return the volts of an amplitude of 1, and the bias in volts."""
        if hasattr(config, "output_mode"):  # Quantum Machines' offsets are in volts already
            return _OPX_VOLTS[config.output_mode], config.offset
        modules = [type(each).__module__ for each in self._platform.instruments.values()]
        is_qblox = any(".qblox" in module for module in modules)
        full_scale = _QCM_VOLTS if is_qblox else self._program.device.output_range
        return full_scale, config.offset * full_scale

    def _add_drive(self, qubit: int, lane: Lane) -> None:
        if not lane.waves:  # the qubit is only measured
            return
        channel, config = self._channel(qubit, "drive")
        frequency = float(drive_frequencies(self._program.device)[qubit])
        self._updates[channel] = {"frequency": frequency}
        if abs(frequency - config.frequency) > _NOTABLE_DETUNING:
            warnings.warn(
                f"{channel} is played at the device's {frequency / 1e9:.6f} GHz, but the platform "
                f"has {config.frequency / 1e9:.6f} GHz. If that is newer, correct frequency_ghz.",
                NetZeroWarning,
                stacklevel=5,
            )
        # Phases go into the samples, since the drivers disagree on the sign of a virtual Z.
        phase = 0.0
        for step in lane.steps:
            phase += step.angle
            envelope = None
            if step.wave is not None:
                i, q = lane.waves[step.wave]
                envelope = (i + 1j * q) * np.exp(1j * phase)
                if self._emulated:  # it plays I cos + Q sin, and an instrument I cos - Q sin
                    envelope = envelope.conj()
            self._append(channel, step.length, envelope)

    def _add_readouts(self, lead: int) -> None:
        from qibolab import Delay

        device = self._program.device
        for measurement in measurements(self._stored.schedule):
            (qubit,) = measurement.qubits
            name = device.qubits[qubit].name
            self._channel(qubit, "acquisition")
            native = getattr(self._platform.natives.single_qubit.get(self._ids[qubit]), "MZ", None)
            readout = native.create_sequence() if native else None
            if readout is None or len(readout.acquisitions) != 1:
                raise NetZeroError(f"The platform needs an MZ with one acquisition for {name}.")
            check_readout_fits(self._program, name, readout.duration * 1e-9)
            start = self._nanoseconds(lead + measurement.start)
            for channel in readout.channels:
                wait = start - self._sequence.channel_duration(channel)
                if wait > 0:
                    self._sequence.append((channel, Delay(duration=wait)))
            for item in readout:
                self._sequence.append(item)
            ((_, acquisition),) = readout.acquisitions
            self.acquisitions.append((measurement.clbit or 0, acquisition.id))
