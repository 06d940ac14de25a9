"""One program as the settings and sequences of a Qblox cluster."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.export.lanes import Lane, Step, padded
from qiskit_nzcz.export.q1asm import GRID, Q1Asm
from qiskit_nzcz.export.qblox import Qblox
from qiskit_nzcz.export.qblox_feedback import sending_qubits
from qiskit_nzcz.export.qblox_settings import (
    SEQUENCERS,
    Settings,
    drive_output_settings,
    flux_output_settings,
    for_driver_1_4,
    matched_delay,
    prefixed,
    sequencer_settings,
    unused_sequencers,
)
from qiskit_nzcz.export.stored import StoredProgram
from qiskit_nzcz.pulses.schedule import Loop
from qiskit_nzcz.runners.lab import check_readout_fits, measurements
from qiskit_nzcz.simulation.model import drive_frequencies

_OUTPUTS = {"QCM": 4, "QCM-RF": 2, "QRM": 2, "QRM-RF": 1}
_OUTPUT_SWITCHES = {"QCM": 0, "QCM-RF": 0b11, "QRM-RF": 0b10}
"""The marker bits that switch an RF module's outputs on."""


_HIGHEST_NCO = 500e6
_READOUT_INSTRUCTIONS = 12288
_BINS = 3_000_000
_ACQUISITION_SPACING = 300
ACQUISITION = "shots"
_BIN = "R61"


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


def _kind(module: Any) -> str:
    kind = "QRM" if module.is_qrm_type else "QCM" if module.is_qcm_type else "other"
    return f"{kind}-RF" if module.is_rf_type else kind


class ClusterJob:
    """One program as ``settings``, with the places of its ``sequencers`` and ``readouts``."""

    def __init__(
        self, modules: Mapping[int, Any], qubits: Mapping[str, QbloxQubit], stored: StoredProgram
    ) -> None:
        self.stored = stored
        self.settings: Settings = {}
        self.sequencers: list[tuple[int, int]] = []
        self.readouts: dict[int, tuple[int, int]] = {}
        self._modules = modules
        self._qubits = qubits
        self._device = stored.program.device
        self._owners: dict[tuple[int, int], str] = {}  # of each baseband output
        self._bins: dict[int, int] = defaultdict(int)  # by slot

        # A sequencer that an earlier user left in sync, in any module, would hold up all of ours.
        for slot, module in modules.items():
            if _kind(module) in _OUTPUTS:
                self._set(slot, unused_sequencers(_OUTPUTS[_kind(module)]))
        for qubit in stored.filters:
            self._add_flux(qubit)
        measured = [op.qubits[0] for op in measurements(stored.schedule)]
        for qubit in stored.drive_qubits:
            lane = Lane(stored, [qubit], True, GRID, GRID)
            if lane.waves:
                self._add_drive(qubit, lane)
            if qubit in measured:
                self._add_readout(qubit, lane, measured.count(qubit))

    def _wiring(self, qubit: int) -> tuple[str, QbloxQubit]:
        name = self._device.qubits[qubit].name
        if name not in self._qubits:
            raise NetZeroError(f"The program uses {name}. Give the runner a QbloxQubit for it.")
        return name, self._qubits[name]

    def _module(self, slot: int, kinds: Sequence[str], use: str) -> str:
        """Return the kind of module in a slot, or refuse one that cannot serve a ``use``."""
        kind = _kind(self._modules[slot]) if slot in self._modules else "nothing"
        if kind not in kinds:
            raise NetZeroError(f"{use} needs a {' or '.join(kinds)}, and slot {slot} has {kind}.")
        return kind

    def _claim(self, slot: int, output: int, use: str) -> None:
        if not 0 <= output < _OUTPUTS["QCM"]:
            raise NetZeroError(f"{use} is on output {output}, and a QCM has 0 to 3.")
        owner = self._owners.setdefault((slot, output), use)
        if owner != use:
            raise NetZeroError(f"{owner} and {use} share output {output} of slot {slot}.")

    def _set(self, slot: int, settings: Settings) -> None:
        if "out0_exp0_tau_constant" in self._modules[slot].parameters:
            settings = for_driver_1_4(settings)
        self.settings |= prefixed(f"module{slot}.", settings)

    def _sequencer(self, slot: int, settings: Settings, sequence: dict[str, Any]) -> int:
        number = sum(used == slot for used, _ in self.sequencers)
        if number == SEQUENCERS:
            raise NetZeroError(f"Slot {slot} would need more than its {SEQUENCERS} sequencers.")
        self.sequencers.append((slot, number))
        self._set(slot, prefixed(f"sequencer{number}.", settings | {"sequence": sequence}))
        return number

    def _nco(self, slot: int, oscillator: str, frequency: float, use: str) -> float:
        """Return what a sequencer must add to a local oscillator's frequency."""
        local = self._modules[slot].parameters[oscillator].get()
        if not abs(frequency - local) <= _HIGHEST_NCO:
            raise NetZeroError(
                f"{use} is at {frequency / 1e9:.4f} GHz, more than 500 MHz from "
                f"module{slot}.{oscillator}, which is {local / 1e9:.4f} GHz. Set that first."
            )
        return frequency - local

    def _add_flux(self, qubit: int) -> None:
        name, wiring = self._wiring(qubit)
        use = f"The flux of {name}"
        if wiring.flux is None:
            raise NetZeroError(f"{use} is played. Give its QbloxQubit flux=(slot, output).")
        slot, output = wiring.flux
        self._module(slot, ["QCM"], use)
        self._claim(slot, output, use)
        source = Q1Asm(Lane(self.stored, [qubit], False, GRID, GRID), self.stored)
        self._set(slot, flux_output_settings(self.stored, output, qubit))
        settings = sequencer_settings(self.stored, {output: "IQ"[output % 2]}, None)
        self._sequencer(slot, settings, Qblox().sequence(use, source))

    def _add_drive(self, qubit: int, lane: Lane) -> None:
        name, wiring = self._wiring(qubit)
        use = f"The drive of {name}"
        slot, output = wiring.drive
        kind = self._module(slot, ["QCM-RF", "QCM"], use)
        if output not in ((0, 2) if kind == "QCM" else (0, 1)):
            raise NetZeroError(
                f"{use} is on output {output}. Use 0 or 2 of a QCM, and 0 or 1 of a QCM-RF."
            )
        if kind == "QCM":
            paths = {output: "I", output + 1: "Q"}
            for each in paths:
                self._claim(slot, each, use)
            frequency = self._device.intermediate_frequency
            self._set(slot, drive_output_settings(self.stored, list(paths)))
        else:
            paths = {output: "IQ"}
            wanted = float(drive_frequencies(self._device)[qubit])
            frequency = self._nco(slot, f"out{output}_lo_freq", wanted, use)
            self._set(slot, prefixed(f"out{output}_", matched_delay(self.stored)))
        source = Q1Asm(lane, self.stored, steady_markers=_OUTPUT_SWITCHES[kind])
        settings = sequencer_settings(self.stored, paths, frequency, _OUTPUTS[kind])
        self._sequencer(slot, settings, Qblox().sequence(use, source))

    def _add_readout(self, qubit: int, lane: Lane, per_shot: int) -> None:
        name, wiring = self._wiring(qubit)
        use = f"The readout of {name}"
        slot = wiring.readout
        self._module(slot, ["QRM-RF"], use)
        source = _ReadoutProgram(lane, self.stored, wiring)
        flight = round(wiring.time_of_flight * 1e9)
        check_readout_fits(self.stored.program, name, (flight + source.integration) * 1e-9)
        if per_shot > 1 and self._device.timing.readout * 1e9 < _ACQUISITION_SPACING - 1e-6:
            raise NetZeroError("A QRM needs 300 ns between acquisitions. Raise timing.readout_ns.")
        bins = per_shot * (self.stored.shots or 1)
        self._bins[slot] += bins
        Qblox().check_limit(f"Slot {slot}", "bins", self._bins[slot], _BINS, "Take fewer shots.")
        sequence = Qblox().sequence(use, source, _READOUT_INSTRUCTIONS)
        sequence["acquisitions"] = {ACQUISITION: {"num_bins": bins, "index": 0}}

        frequency = self._nco(slot, "out0_in0_lo_freq", wiring.readout_frequency, use)
        settings = sequencer_settings(self.stored, {0: "IQ"}, frequency, 1) | {
            "connect_acq": "in0",
            "demod_en_acq": True,
            "integration_length_acq": source.integration,
            "thresholded_acq_rotation": math.degrees(wiring.rotation) % 360,
            # The instrument compares the sum over the integration, not its mean.
            "thresholded_acq_threshold": wiring.threshold * source.integration,
            "thresholded_acq_trigger_en": qubit in sending_qubits(self.stored.schedule),
        }
        if settings["thresholded_acq_trigger_en"]:
            settings["thresholded_acq_trigger_address"] = qubit + 1
            settings["thresholded_acq_trigger_invert"] = False
        self._set(slot, prefixed("out0_", matched_delay(self.stored)))
        self.readouts[qubit] = (slot, self._sequencer(slot, settings, sequence))


class _ReadoutProgram(Q1Asm):
    """Follows a qubit's drive lane in silence, and reads the qubit at each of its triggers."""

    def __init__(self, lane: Lane, stored: StoredProgram, qubit: QbloxQubit) -> None:
        super().__init__(lane, stored, steady_markers=_OUTPUT_SWITCHES["QRM-RF"])
        self._pulse = np.asarray(qubit.readout_pulse, dtype=complex)
        self.integration = padded(len(self._pulse), GRID, GRID)
        # The pulse leaves late, to match the flux filters. The input has no such delay.
        self._delay = padded(round(qubit.time_of_flight * 1e9) + stored.latency, GRID, GRID)
        self._until_acquisition: int | None = None
        if self._delay >= stored.program.device.timing.readout * 1e9:
            raise NetZeroError(
                f"An acquisition would start {self._delay} ns after its readout, with the time of "
                "flight and the filters' delay. Make timing.readout_ns longer than that."
            )
        self.lines.append(f"move 0, {_BIN}")

    def waveforms(self) -> list[list[float]]:
        return [self._pulse.real.tolist(), self._pulse.imag.tolist()]

    def block(self, steps: Sequence[Step], depth: int, test: str | None) -> None:
        for step in steps:
            if isinstance(step.control, Loop):
                super().block([step], depth, None)
            elif step.body:  # a branch holds no readout, and takes the same time either way
                self.block(step.body, depth, None)
            else:
                self.step(step, depth, None)

    def step(self, step: Step, depth: int, test: str | None) -> None:
        opening = "wait "
        length = step.length
        if step.trigger:
            opening = "play 0, 1, "
            self._until_acquisition = self._delay
        due = self._until_acquisition
        if due is None or due >= length:
            self._until_acquisition = None if due is None else due - length
            self.timed([], opening, length, depth, None)
            return
        self._until_acquisition = None
        if due:
            self.timed([], opening, due, depth, None)
        self.timed([], f"acquire 0, {_BIN}, ", length - due, depth, None)
        self.lines += [f"add {_BIN}, 1, {_BIN}", "nop"]
