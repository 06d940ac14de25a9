"""One program as a qibolab pulse sequence."""

import math
import warnings
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError, NetZeroWarning
from qiskit_nzcz._common.files import Content
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.device.dressing import drive_frequencies
from qiskit_nzcz.export.delays import output_waits
from qiskit_nzcz.export.instrument import ChannelFilters, Instrument
from qiskit_nzcz.export.lanes import Lane
from qiskit_nzcz.export.stored import StoredProgram
from qiskit_nzcz.lines.stages import Stage
from qiskit_nzcz.pulses.schedule import Schedule
from qiskit_nzcz.runners.lab import check_readout_fits, measurements, stored_for
from qiskit_nzcz.runners.probing import needs_bare_lines
from qiskit_nzcz.runners.qibolab.drivers import Driver, Track
from qiskit_nzcz.transpiler.program import Program

_NOTABLE_DETUNING = 1e6
_FRAME_STEP = 2 * math.pi / 2**16
"""An OPX turns its frame by multiples of this. Rounding each turn alone would add up."""

QubitId = int | str
Timed = list[tuple[float, Any]]
"""A channel's pulses, turns and readouts in order, each with the sample at which it starts."""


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


def _with_first_measurement(stored: StoredProgram) -> StoredProgram:
    """Return what the lanes need: that one sets their lead, and no drive triggers the others."""
    operations = stored.schedule.operations
    first = next(op for op in operations if op.name == "measure")
    kept = tuple(op for op in operations if op.name != "measure" or op is first)
    return replace(stored, schedule=Schedule(kept, stored.schedule.duration))


class Job:
    """One program, ready for ``platform.execute``.

    Args:
        driver: The platform's.
        ids: The platform's name for each of the device's modes.
        program: What is to be played.
        relaxation: The wait between shots, in nanoseconds.

    Attributes:
        sequence: The ``PulseSequence``.
        settings: For each channel that plays, what must differ from the platform's configuration.
        acquisitions: Each measurement's classical bit, and the key of its results.
    """

    def __init__(
        self, driver: Driver, ids: list[QubitId | None], program: Program, relaxation: int
    ) -> None:
        from qibolab import PulseSequence

        self.program = program
        self.settings: dict[str, dict[str, Any]] = {}
        self.acquisitions: list[tuple[int, Any]] = []
        self._driver = driver
        self._platform = driver.platform
        self._ids = ids
        self._check_flow()
        self._samples_per_ns = program.device.sample_rate / 1e9
        self._stored = stored_for(program, _Samples(), real_time=False, shots=1, rep_delay=0)
        self._timed: dict[str, Timed] = defaultdict(list)

        step, least = (ns * self._samples_per_ns for ns in (driver.grid, driver.least))
        grid = (round(step), round(least)) if math.isclose(step, round(step)) else (1, 1)
        self._waits = output_waits(program.device, *grid)  # qibolab cannot delay an output
        pulses = _with_first_measurement(self._stored)
        for qubit in self._stored.filters:
            self._add_flux(qubit, Lane(pulses, [qubit], False, *grid))
        drives = {q: Lane(pulses, [q], True, *grid) for q in self._stored.drive_qubits}
        for qubit, lane in drives.items():
            self._add_drive(qubit, lane)
        self._add_readouts(lead=self._waits.drives + next(iter(drives.values())).lead)

        tracks = {channel: self._track(channel, timed) for channel, timed in self._timed.items()}
        driver.close(tracks, relaxation)
        for channel, track in tracks.items():
            if excess := driver.excess(track):
                raise NetZeroError(
                    f"The circuit {program.circuit.name!r} is too long for {channel}: it needs "
                    f"{excess}. qibolab writes loops and filters' tails out. Shorten the circuit, "
                    "or use QbloxRunner or LabOneQRunner."
                )
        self.sequence = PulseSequence(
            [(channel, item) for channel, track in tracks.items() for item in track]
        )

    def _check_flow(self) -> None:
        schedule = self.program.schedule
        if schedule.branches:
            raise NetZeroError(
                "The circuit resets or branches, and a qibolab sequence has no feedback. Remove "
                "those, or use LabOneQRunner or QbloxRunner."
            )
        if self._driver.is_emulator and schedule.early_measurements:
            raise NetZeroError(
                "qibolab's emulator does not project the state at a measurement, so all of them "
                "must come last. Put a barrier before them, or use VirtualChip."
            )

    def _channel(self, qubit: int, kind: str) -> tuple[str, Any]:
        """Return the name and the configuration of a mode's channel, if it has the right rate."""
        device = self.program.device
        name = device.modes[qubit].name
        group = "qubits" if qubit < len(device.qubits) else "couplers"
        elements = getattr(self._platform, group)
        channel = getattr(elements.get(self._ids[qubit]), kind, None)
        if channel not in self._platform.parameters.configs:
            raise NetZeroError(
                f"The platform has no {kind} channel for {name}. Its {group} are "
                f"{list(elements)}; name the right one with qubits={{{name!r}: ...}}."
            )
        config = self._platform.config(channel)
        rate = getattr(config, "sampling_rate", 1e9 * self._platform.sampling_rate)
        if kind != "acquisition" and not math.isclose(rate, device.sample_rate):
            raise NetZeroError(
                f"The channel {channel} runs at {rate / 1e9:g} GS/s, and the program at "
                f"{device.sample_rate / 1e9:g}. Samples are never resampled: set "
                f"awg.sample_rate_ghz = {rate / 1e9:g}, and compile again."
            )
        return str(channel), config

    def _nanoseconds(self, samples: float) -> float:
        """Return a length from which qibolab, which rounds down, gets ``samples`` back."""
        duration = samples / self._samples_per_ns
        exact = duration * self._samples_per_ns >= samples
        return duration if exact else math.nextafter(duration, math.inf)

    def _pulse(self, samples: Array) -> Any:
        from qibolab import Custom, Pulse

        envelope = Custom(i_=samples.real + 0.0, q_=samples.imag + 0.0)
        return Pulse(duration=self._nanoseconds(len(samples)), amplitude=1, envelope=envelope)

    def _track(self, channel: str, timed: Timed) -> Track:
        """Return a channel's items, with the waits that make the driver start each on time."""
        driver = self._driver
        track: Track = []
        clock = 0.0
        for start, item in sorted(timed, key=lambda entry: entry[0]):
            gap = round(start - clock, 6)
            wait = self._nanoseconds(gap)
            on_clock = not driver.is_instrument or (wait >= driver.least and not wait % driver.tick)
            if gap < 0 or (gap and not on_clock):
                missing = driver.least - wait
                advice = (
                    f"Raise timing.readout_ns by {math.ceil(missing / driver.grid) * driver.grid}"
                    if missing > 0 and track
                    else f"Make the delays and the times in [timing] multiples of {driver.grid} ns"
                )
                raise NetZeroError(
                    f"{channel} must play at {self._nanoseconds(start):g} ns, and {driver.label} "
                    f"is busy there until {self._nanoseconds(clock):g} ns. It waits for "
                    f"{driver.least} ns or more, in steps of {driver.tick}. {advice}, and compile "
                    "again."
                )
            track += [*driver.wait(wait), item] if gap else [item]
            clock = start + driver.occupied(channel, item) * self._samples_per_ns
        return track

    def _add_flux(self, qubit: int, lane: Lane) -> None:
        channel, config = self._channel(qubit, "flux")
        full_scale, bias = self._driver.flux_range(config, self.program.device.output_range)
        volts = self._stored.full_scale * np.concatenate(
            [np.zeros(s.length) if s.wave is None else lane.waves[s.wave][0] for s in lane.steps]
        )
        if not volts.any():  # the qubit is only biased
            return
        peak = max(np.abs(volts + bias).max(), np.abs(volts).max())
        if peak > full_scale:
            raise NetZeroError(
                f"The channel {channel} would reach {peak:.3f} V with the platform's bias of "
                f"{bias:+.3f} V, past its range of {full_scale:g} V. Nothing was clipped. Use "
                "an amplified output, or take attenuation out of the line."
            )
        is_ours = self._stored.filters[qubit].in_samples or needs_bare_lines(self.program)
        has_filters = getattr(config, "filters", None)
        self.settings[channel] = {"filters": []} if is_ours and has_filters else {}

        volts = np.pad(volts, (self._waits.flux[qubit], 0))
        # Blocks of zeros become waits, and the driver stores equal blocks once.
        size = round((self._driver.block or 0) * self._samples_per_ns) or len(volts)
        blocks = np.pad(volts / full_scale, (0, -len(volts) % size)).reshape(-1, size)
        for k in np.flatnonzero(blocks.any(axis=1)):
            self._timed[channel].append((int(k) * size, self._pulse(blocks[k])))

    def _add_drive(self, qubit: int, lane: Lane) -> None:
        if not lane.waves:  # the qubit is only measured
            return
        channel, config = self._channel(qubit, "drive")
        frequency = float(drive_frequencies(self.program.device)[qubit])
        self._driver.check_drive(channel, frequency)
        self.settings[channel] = {"frequency": frequency}
        if abs(frequency - config.frequency) > _NOTABLE_DETUNING:
            warnings.warn(
                f"{channel} is played at the device's {frequency / 1e9:.6f} GHz, but the platform "
                f"has {config.frequency / 1e9:.6f} GHz. If that is newer, correct frequency_ghz.",
                NetZeroWarning,
                stacklevel=6,
            )
        # Phases go into the samples while those fit: that leans on no driver's sign of a virtual Z.
        timed = self._drive_pulses(lane, turn_frame=False)
        if self._driver.excess([item for _, item in timed]):
            timed = self._drive_pulses(lane, turn_frame=True)
        self._timed[channel] = timed

    def _drive_pulses(self, lane: Lane, *, turn_frame: bool) -> Timed:
        """Return a drive's pulses, with their phases in virtual Zs or else in the samples."""
        from qibolab import VirtualZ

        timed: Timed = []
        start = self._waits.drives
        frame = 0
        phase = 0.0
        for step in lane.steps:
            phase += step.angle
            if step.wave is not None:
                i, q = lane.waves[step.wave]
                envelope = i + 1j * q
                if not turn_frame:
                    envelope = envelope * np.exp(1j * phase)
                elif turn := round(phase / _FRAME_STEP) - frame:
                    timed.append((start, VirtualZ(phase=turn * _FRAME_STEP)))
                    frame += turn
                if self._driver.is_emulator:  # it plays I cos + Q sin, an instrument I cos - Q sin
                    envelope = envelope.conj()
                timed.append((start, self._pulse(envelope)))
            start += step.length
        return timed

    def _add_readouts(self, lead: int) -> None:
        for measurement in measurements(self._stored.schedule):
            readout = self._native_readout(measurement.qubits[0])
            for channel, items in readout.by_channel.items():
                start = float(lead + measurement.start)
                for item in items:
                    if item.kind != "delay":
                        self._timed[channel].append((start, item))
                    start += item.duration * self._samples_per_ns
            ((_, acquisition),) = readout.acquisitions
            self.acquisitions.append((measurement.clbit or 0, acquisition.id))

    def _native_readout(self, qubit: int) -> Any:
        """Return a fresh copy of the platform's own measurement of a qubit."""
        name = self.program.device.modes[qubit].name
        _, config = self._channel(qubit, "acquisition")
        native = getattr(self._platform.natives.single_qubit.get(self._ids[qubit]), "MZ", None)
        readout = native.create_sequence().align_to_delays() if native else None
        if readout is None or [item.kind for _, item in readout.acquisitions] not in (
            ["readout"],
            ["readout" if self._driver.is_instrument else "acquisition"],
        ):
            raise NetZeroError(f"The platform needs an MZ with one Readout for {name}.")
        check_readout_fits(self.program, name, readout.duration * 1e-9)
        for channel in {channel for channel, item in readout if item.kind != "delay"}:
            if self.settings.setdefault(channel, {}):
                raise NetZeroError(
                    f"The platform's MZ for {name} plays on {channel}, whose "
                    f"{' and '.join(self.settings[channel])} the program changes. Use an MZ "
                    "that leaves the drive and the flux alone."
                )
        if self._driver.is_instrument and config.threshold is None:
            warnings.warn(
                f"The platform has no threshold for {name}, so its bits mean nothing. Calibrate "
                "its single-shot readout.",
                NetZeroWarning,
                stacklevel=7,
            )
        return readout
