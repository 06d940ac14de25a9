"""The Qiskit ``Target`` of a device."""

import numpy as np
from qiskit.circuit import Delay, ForLoopOp, IfElseOp, Measure, Parameter, Reset
from qiskit.circuit.library import (
    CPhaseGate,
    CRZGate,
    CZGate,
    IGate,
    RZGate,
    RZZGate,
    SXGate,
    XGate,
)
from qiskit.providers import Options, QubitProperties
from qiskit.transpiler import InstructionProperties, Target

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.calibration.calibrate import gate_samples, usual_duration
from qiskit_nzcz.calibration.device_checks import noise_cost, square_pulse
from qiskit_nzcz.calibration.drag import drag_error
from qiskit_nzcz.calibration.gate_set import GateSet
from qiskit_nzcz.calibration.pair_setup import buffer_samples, simulate_tuned_gate
from qiskit_nzcz.calibration.usable import usable_pairs, usable_qubits
from qiskit_nzcz.device.device import Device, whole_samples
from qiskit_nzcz.device.dressing import drive_frequencies
from qiskit_nzcz.device.pair import Pair
from qiskit_nzcz.pulses.coupler_shapes import shape_for
from qiskit_nzcz.transpiler.gate import target_entry
from qiskit_nzcz.transpiler.operations import DECISION

TUNED_PAIRS = 3
"""A device with more pairs gets estimated CZ errors, so that unused pairs are never tuned."""


class DeviceTarget(Target):
    """A target that hands its backend's pulses and options to the stage plug-in."""

    net_zero_gates: GateSet
    net_zero_options: Options | None


def build_target(
    gates: GateSet, *, fractional: bool, properties: bool = True, options: Options | None = None
) -> Target:
    """Return the device's instructions, with durations and simulated errors if ``properties``.

    ``options`` are a backend's own, not a copy, so that ``transpile`` follows later changes.
    Unusable qubits and pairs keep their indices, and get no instruction.
    """
    device = gates.device
    dt = 1 / gates.device.sample_rate
    qubits = usable_qubits(device)
    described = [
        QubitProperties(t1=q.t1, t2=q.t2_echo, frequency=float(frequency))
        for q, frequency in zip(device.qubits, drive_frequencies(device), strict=True)
    ]
    target = DeviceTarget(
        description=device.name, num_qubits=len(described), dt=dt, qubit_properties=described
    )

    def entry(samples: int, error: float) -> InstructionProperties:
        return InstructionProperties(duration=samples * dt, error=max(error, 0.0))

    def rotation(gate: str, qubit: int) -> InstructionProperties:
        pulse = gates.drag(gate, qubit)
        return entry(pulse.samples, drag_error(device, pulse, "markovian"))

    for gate in (SXGate(), XGate()):
        entries = {(q,): rotation(gate.name, q) if properties else None for q in qubits}
        target.add_instruction(gate, entries)
    misread = [sum(q.readout_errors) / 2 for q in device.qubits]
    readout = whole_samples(device.timing.readout, device.sample_rate)
    for virtual in (RZGate(Parameter("angle")), IGate()):
        target.add_instruction(virtual, {(q,): entry(0, 0.0) for q in qubits})
    target.add_instruction(Measure(), {(q,): entry(readout, misread[q]) for q in qubits})
    # Qiskit 2's layout crashes on a target with fewer distinct qargs than qubits. So where that
    # little is left of a chip, the unusable qubits may wait too.
    pairs = usable_pairs(device)
    is_sparse = len(qubits) + 2 * len(pairs) < len(described)
    waiting = range(len(described)) if is_sparse else qubits
    target.add_instruction(Delay(Parameter("duration")), {(q,): None for q in waiting})
    feedback = sum(
        whole_samples(time, device.sample_rate) for time in (device.timing.feedback, DECISION)
    )

    def reset(qubit: int) -> InstructionProperties:
        given = gates.given_drag.get(("x", qubit))
        usual = whole_samples(device.timing.single_qubit, device.sample_rate)
        flip = given.samples if given else usual
        return InstructionProperties((readout + feedback + flip) * dt)

    target.add_instruction(Reset(), {(q,): reset(q) for q in qubits})
    target.add_instruction(IfElseOp, name="if_else")
    target.add_instruction(ForLoopOp, name="for_loop")
    two = {}
    for pair in pairs:
        figures = entry(*_cz_figures(gates, pair)) if properties else None
        two[pair.indices] = two[pair.indices[::-1]] = figures
    if two:
        target.add_instruction(CZGate(), two)
        target.add_instruction(target_entry(), dict(two))
    for kind in (CPhaseGate, CRZGate, RZZGate) if two and fractional else ():
        target.add_instruction(kind(Parameter("angle")), dict(two))  # each about as good as a CZ
    target.net_zero_gates = gates
    target.net_zero_options = options
    return target


def _cz_figures(gates: GateSet, pair: Pair) -> tuple[int, float]:
    device = gates.device
    if len(device.pairs) <= TUNED_PAIRS or pair.indices in gates.given_cz:
        cz = gates.cz(pair.indices)
        samples = gates.pulses("nz_cz", pair.indices).duration
        return samples, 1 - simulate_tuned_gate(device, cz, "full").fidelity
    samples = gate_samples(device, pair, gates.shape)
    flux = _sketch(device, pair, gates.shape)
    idle = samples - 2 * buffer_samples(device) - flux.shape[1]
    flux = np.pad(flux, ((0, 0), (0, max(idle, 0))))
    return samples, float(noise_cost(device, pair, flux))


def _sketch(device: Device, pair: Pair, name: str) -> Array:
    """Return an untuned gate. A square pulse would fill a coupler, so that gets its own shape."""
    rate = device.sample_rate
    if pair.coupler:
        shape = shape_for(pair, "unipolar" if name == "unipolar" else "net_zero")
        samples = whole_samples(usual_duration(device, pair, name), rate)
        middle = np.array([[np.median(knob.scan or [0.0]) for knob in shape.knobs.values()]])
        for layout in shape.layouts(pair, samples, rate)[:1]:
            (knobs,) = shape.starts(pair, layout, rate, middle)
            return shape.on_modes(pair, layout | dict(zip(shape.knobs, knobs, strict=True)))
    return square_pulse(pair, rate)
