"""The pulses of a device's gates, tuned when they are first needed."""

import math
from collections.abc import Sequence

import numpy as np

from qiskit_nzcz._common.arrays import frozen
from qiskit_nzcz._common.errors import NetZeroError, check_choice
from qiskit_nzcz.calibration.calibrate import calibrate_cz, calibrate_drag
from qiskit_nzcz.calibration.results import Calibration, CZCalibration, DragCalibration
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.device.flux_path import FluxPath
from qiskit_nzcz.pulses.schedule import FrameShift, GatePulses, Operation
from qiskit_nzcz.pulses.shapes import SHAPES
from qiskit_nzcz.simulation.spectators import spectator_effect

GivenGates = Calibration | CZCalibration | None


class GateSet:
    """Takes each gate from ``calibration`` if that has it, and tunes it in ``shape`` if not."""

    def __init__(
        self, device: Device, calibration: GivenGates, *, shape: str, progress: bool
    ) -> None:
        if not isinstance(device, Device):
            raise NetZeroError(f"Expected a Device, got {device!r}. Get one from load_device().")
        check_choice("shape", shape, SHAPES)
        if isinstance(calibration, CZCalibration):
            calibration = Calibration(device=device, cz=(calibration,))
        elif calibration is None:
            calibration = Calibration(device=device)
        elif not isinstance(calibration, Calibration):
            raise NetZeroError(
                f"Expected a Calibration, got {calibration!r}. Read a file with load_calibration()."
            )
        self.device, self._shape, self.progress = device, shape, progress
        self.given_cz = {device.pair(cz.qubits).indices: cz for cz in calibration.cz}
        self._cz = dict(self.given_cz)
        self._drag = {(pulse.gate, device.index(pulse.qubit)): pulse for pulse in calibration.drag}
        self._pulses: dict[tuple[str, tuple[int, ...]], GatePulses] = {}
        given: list[CZCalibration | DragCalibration] = [*calibration.cz, *calibration.drag]
        for gate in given:
            if not math.isclose(gate.sample_rate, device.sample_rate):
                raise NetZeroError(
                    f"The calibration is for {gate.sample_rate / 1e9:g} GS/s, but the device "
                    f"runs at {device.sample_rate / 1e9:g} GS/s. Calibrate again."
                )

    def cz(self, qubits: Sequence[int]) -> CZCalibration:
        """Return the CZ of two coupled qubits."""
        indices = self.device.pair(qubits).indices
        if indices not in self._cz:
            self._cz[indices] = calibrate_cz(
                self.device, indices, shape=self._shape, progress=self.progress
            )
        return self._cz[indices]

    def drag(self, gate: str, qubit: int) -> DragCalibration:
        """Return a qubit's ``sx`` or ``x``."""
        if (gate, qubit) not in self._drag:
            self._drag[gate, qubit] = calibrate_drag(self.device, qubit, gate)
        return self._drag[gate, qubit]

    def pulses(self, gate: str, qubits: tuple[int, ...]) -> GatePulses:
        """Return the samples of ``nz_cz``, ``sx`` or ``x``: the same object at every call."""
        key = gate, tuple(sorted(qubits))
        if key not in self._pulses:
            two = len(qubits) == 2
            self._pulses[key] = self._cz_pulses(qubits) if two else self._drive(gate, qubits[0])
        return self._pulses[key]

    def operation(self, gate: str, qubits: tuple[int, ...]) -> Operation:
        """Return a gate for a schedule. A CZ's qubits come back as (fluxed, static)."""
        pulses = self.pulses(gate, qubits)
        return Operation(gate, pulses.qubits, pulses.duration, pulses)

    def _cz_pulses(self, qubits: tuple[int, ...]) -> GatePulses:
        cz = self.cz(qubits)
        device, pair = self.device, self.device.pair(qubits).indices
        scaled = cz.flux * np.array(cz.gains)[:, None]
        frames = [
            FrameShift(q, angle) for q, angle in zip(pair, cz.virtual_z, strict=True) if angle
        ]
        zz_phases = {}
        for neighbour in device.neighbours(*pair):
            trio = (*pair, neighbour)
            path = FluxPath(device, trio)
            flux = path.through(np.vstack([scaled, np.zeros(scaled.shape[1])]))
            effect = spectator_effect(device, trio, flux, path.step)
            frames += [
                FrameShift(q, -float(effect.shifts[k]), neighbour) for k, q in enumerate(trio)
            ]
            zz_phases[neighbour] = effect.zz_phases
        return GatePulses(
            label=f"cz_q{pair[0]}_q{pair[1]}",
            duration=scaled.shape[1],
            flux={q: row for q, row in zip(pair, frozen(scaled), strict=True) if row.any()},
            qubits=pair,
            frames=tuple(frames),
            zz_phases=zz_phases,
        )

    def _drive(self, gate: str, qubit: int) -> GatePulses:
        pulse = self.drag(gate, qubit)
        if (peak := np.abs(pulse.drive).max()) > 1:
            raise NetZeroError(
                f"The {gate} pulse of {pulse.qubit} (drive_q{qubit}) needs {peak:.2f} of full "
                "scale. Lengthen timing.single_qubit_ns, or raise that qubit's rabi_rate_mhz."
            )
        drive = {qubit: frozen(pulse.drive)}
        return GatePulses(
            label=f"{gate}_q{qubit}", duration=pulse.samples, qubits=(qubit,), drive=drive
        )

    def calibration(self, used: set[GatePulses]) -> Calibration:
        """Return the calibrations behind the pulses in ``used``."""
        keys = sorted(key for key, pulses in self._pulses.items() if pulses in used)
        return Calibration(
            device=self.device,
            cz=tuple(self.cz(qubits) for _, qubits in keys if len(qubits) == 2),
            drag=tuple(self.drag(gate, *qubits) for gate, qubits in keys if len(qubits) == 1),
        )
