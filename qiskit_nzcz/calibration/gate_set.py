"""The pulses of a device's gates, tuned when they are first needed."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qiskit_nzcz._common.arrays import frozen
from qiskit_nzcz._common.errors import NetZeroError, check_choice
from qiskit_nzcz.calibration.calibrate import calibrate_angles, calibrate_cz, calibrate_drag
from qiskit_nzcz.calibration.drag import drag_error
from qiskit_nzcz.calibration.layers import Layer, build_layer, clash
from qiskit_nzcz.calibration.parking import Parking
from qiskit_nzcz.calibration.results import Calibration, CZCalibration, DragCalibration
from qiskit_nzcz.calibration.reuse import on_device, warn_if_for_other_device, with_origins
from qiskit_nzcz.calibration.usable import check_qubit
from qiskit_nzcz.device.device import Device, check_device, why_unusable
from qiskit_nzcz.pulses.schedule import GatePulses, Operation, Schedule
from qiskit_nzcz.pulses.shapes import SHAPES

GivenGates = Calibration | CZCalibration | None


class GateSet:
    """Takes each gate from ``calibration`` if that has it, and tunes it in ``shape`` if not."""

    def __init__(
        self, device: Device, calibration: GivenGates, *, shape: str, progress: bool
    ) -> None:
        check_device(device)
        check_choice("shape", shape, SHAPES)
        if isinstance(calibration, CZCalibration):
            calibration = Calibration(device=device, cz=(calibration,))
        elif calibration is None:
            calibration = Calibration(device=device)
        elif not isinstance(calibration, Calibration):
            raise NetZeroError(
                f"Expected a Calibration, got {calibration!r}. Read a file with load_calibration()."
            )
        given: list[CZCalibration | DragCalibration] = [*calibration.cz, *calibration.drag]
        for gate in given:
            if not math.isclose(gate.sample_rate, device.sample_rate):
                raise NetZeroError(
                    f"The calibration is for {gate.sample_rate / 1e9:g} GS/s, but the device "
                    f"runs at {device.sample_rate / 1e9:g} GS/s. Calibrate again."
                )
        already_warned = calibration._checked and calibration.device == device
        calibration = with_origins(calibration)
        # Without its given gate, an unusable pair comes to calibrate_cz, which refuses it.
        usable = tuple(cz for cz in calibration.cz if not why_unusable(device, cz.qubits))
        calibration = replace(calibration, cz=usable)
        self.device = device
        self.shape = shape
        self.progress = progress
        self.told_guesses: set[tuple[str, str]] = set()  # those that a compile has warned of
        self.given_cz = {
            device.pair(cz.qubits).indices: on_device(cz, device) for cz in calibration.cz
        }
        self.given_drag = {(p.gate, device.index(p.qubit)): p for p in calibration.drag}
        if not already_warned:
            warn_if_for_other_device(calibration, device, stacklevel=3)
        self._cz = dict(self.given_cz)
        self._drag = dict(self.given_drag)
        self._operations: dict[tuple[str, tuple[int, ...]], Operation] = {}
        self._clashes: dict[object, bool] = {}
        self._layers: dict[object, Layer] = {}
        self._echo_costs: dict[int, float] = {}
        self._layer_of: dict[GatePulses, Layer] = {}
        self._with_angles: set[tuple[int, ...]] = set()

    def cz(self, qubits: Sequence[int]) -> CZCalibration:
        """Return the CZ of two coupled qubits."""
        indices = self.device.pair(qubits).indices
        if indices not in self._cz:
            self._cz[indices] = calibrate_cz(
                self.device, indices, shape=self.shape, progress=self.progress
            )
        return self._cz[indices]

    def drag(self, gate: str, qubit: int) -> DragCalibration:
        """Return a qubit's ``sx`` or ``x``."""
        check_qubit(self.device, qubit)
        if (gate, qubit) not in self._drag:
            self._drag[gate, qubit] = calibrate_drag(self.device, qubit, gate)
        return self._drag[gate, qubit]

    def echo_cost(self, qubit: int) -> float:
        """Return the error that one more ``x`` on a qubit is taken to add: that of the gate."""
        if qubit not in self._echo_costs:
            self._echo_costs[qubit] = drag_error(self.device, self.drag("x", qubit), "markovian")
        return self._echo_costs[qubit]

    def layer(
        self, pairs: Sequence[tuple[int, ...]], *, parking: bool, angles: Sequence[float] = ()
    ) -> Layer:
        """Return gates that play together, each pair as (fluxed, static): the same at every call.

        They are CZs, unless ``angles`` gives each its conditional phase, from 0 to 2 pi.
        """
        angles = tuple(angles) or (math.pi,) * len(pairs)
        key = tuple(pairs), parking, angles
        if key not in self._layers:
            for pair, angle in zip(pairs, angles, strict=True):
                if angle != math.pi:
                    self._add_angles(pair)
            czs = list(map(self.cz, pairs))
            layer = build_layer(self.device, czs, angles, parking=parking, progress=self.progress)
            self._layers[key] = layer
            self._layer_of |= {op.pulses: layer for op in layer.operations if op.pulses}
        return self._layers[key]

    def layer_of(self, pulses: GatePulses) -> Layer:
        """Return the layer that a CZ or a parking pulse belongs to."""
        return self._layer_of[pulses]

    def _add_angles(self, pair: tuple[int, ...]) -> None:
        cz = self.cz(pair)
        if pair not in self._with_angles:
            indices = self.device.pair(pair).indices
            self._cz[indices] = calibrate_angles(self.device, cz, progress=self.progress)
            self._with_angles.add(pair)

    def clash(self, first: tuple[int, ...], second: tuple[int, ...]) -> bool:
        """Return whether the CZs of two pairs must take turns."""
        if (first, second) not in self._clashes:
            a = self.cz(first)
            b = self.cz(second)
            self._clashes[first, second] = clash(self.device, a, b) or clash(self.device, b, a)
        return self._clashes[first, second]

    def operation(self, gate: str, qubits: tuple[int, ...]) -> Operation:
        """Return ``sx``, ``x``, or an ``nz_cz`` with nothing parked, for a schedule."""
        if (gate, qubits) not in self._operations:
            if len(qubits) == 2:
                (made,) = self.layer([self.device.pair(qubits).indices], parking=False).operations
            else:
                pulses = self._drive(gate, qubits[0])
                made = Operation(gate, qubits, pulses.duration, pulses)
            self._operations[gate, qubits] = made
        return self._operations[gate, qubits]

    def pulses(self, gate: str, qubits: tuple[int, ...]) -> GatePulses:
        """Return the samples of :meth:`operation`."""
        pulses = self.operation(gate, qubits).pulses
        assert pulses is not None
        return pulses

    def _drive(self, gate: str, qubit: int) -> GatePulses:
        pulse = self.drag(gate, qubit)
        peak = np.abs(pulse.drive).max()
        if peak > 1:
            raise NetZeroError(
                f"The {gate} pulse of {pulse.qubit} (drive_q{qubit}) needs {peak:.2f} of full "
                "scale. Lengthen timing.single_qubit_ns, or raise that qubit's rabi_rate_mhz."
            )
        drive = {qubit: frozen(pulse.drive)}
        return GatePulses(
            label=f"{gate}_q{qubit}", duration=pulse.samples, qubits=(qubit,), drive=drive
        )

    def calibration(self, schedule: Schedule) -> Calibration:
        """Return the calibrations behind a schedule's gates."""
        used = sorted({(op.name, op.qubits) for op in schedule.walk() if op.pulses})
        return Calibration(
            device=self.device,
            cz=tuple(self.cz(qubits) for name, qubits in used if name == "nz_cz"),
            drag=tuple(self.drag(name, *qubits) for name, qubits in used if name in ("sx", "x")),
        )

    def parking(self, schedule: Schedule) -> tuple[Parking, ...]:
        """Return what a schedule parks."""
        played = dict.fromkeys(op.pulses for op in schedule.walk() if op.name == "park")
        records = (record for x in played if x for record in self.layer_of(x).parking)
        return tuple(dict.fromkeys(records))
