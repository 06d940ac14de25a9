"""The schedule of a round: when its checks are read out, and in which order its CZs play.

* *Serial*: the CZs of both kinds, and then one readout of all ancillas.
* *Overlapped*: each kind's ancillas are read out while the other kind's CZs play.

An overlapped round holds two readouts, so it is the shorter only if the CZs fill much of them. A CZ
that must park an ancilla waits until that has been read.
"""

from qiskit_nzcz.calibration.gate_set import GateSet
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.pulses.schedule import Loop
from qiskit_nzcz.qec.surface_code import Check, Code, memory_circuit
from qiskit_nzcz.transpiler.compiler import compile_with
from qiskit_nzcz.transpiler.options import Scheduling

SCHEDULES = ("auto", "serial", "overlapped")


def scheduled(code: Code, gates: GateSet, schedule: str) -> Code:
    """Return a serial code with one of the ``SCHEDULES``. ``"auto"`` takes the shorter round."""
    if schedule == "serial":
        return code
    other = overlapped(code, gates.device)
    if schedule == "overlapped":
        return other
    serial = _round_duration(code, gates)
    timing = gates.device.timing
    may_be_shorter = 2 * (timing.single_qubit + timing.readout) < serial
    return other if may_be_shorter and _round_duration(other, gates) < serial else code


def _round_duration(code: Code, gates: GateSet) -> float:
    """Return the seconds of a compiled round. Cancelling ZZ would not change them."""
    program = compile_with(memory_circuit(code, 2, "Z"), gates, Scheduling(), predistortion=True)
    (loop,) = (op.control for op in program.schedule.operations if isinstance(op.control, Loop))
    return loop.body.duration / gates.device.sample_rate


def overlapped(code: Code, device: Device) -> Code:
    """Return a code with overlapped rounds, in the order of the device's couplings if it can."""
    return (_as_listed(code, device) or code)._replace(overlapped=True)


def _as_listed(code: Code, device: Device) -> Code | None:
    """Return the code whose eight steps are the eighths of the device's couplings.

    That is None unless each kind has four steps in a row, no qubit has two CZs in a step, and the
    code keeps its distance.
    """
    pairs = [pair.indices for pair in device.pairs]
    size = len(pairs) // 8
    steps = [pairs[k * size : (k + 1) * size] for k in range(8)]
    partners = [{a: b for pair in step for a, b in (pair, pair[::-1])} for step in steps]
    if any(len(step) < 2 * size for step in partners):
        return None

    starts_with_x = not partners[0].keys().isdisjoint(code.ancillas("X"))
    kinds = ("X", "Z") if starts_with_x else ("Z", "X")
    checks = []
    for check in code.checks:
        own_steps = partners[:4] if check.kind == kinds[0] else partners[4:]
        listed = check._replace(corners=tuple(step.get(check.ancilla) for step in own_steps))
        if len(listed.data) < len(check.data) or _spreads_along(listed, check):
            return None
        checks.append(listed)
    return code._replace(checks=tuple(checks), kinds=kinds, stages=((0,), (1,), (2,), (3,)))


def _spreads_along(listed: Check, usual: Check) -> bool:
    """Return whether a fault halfway through a check reaches two qubits along the logical operator.

    In the usual order they lie across it. A diagonal is harmless too: its two errors fire different
    detectors, so they are no link in a chain.
    """
    along = [set(usual.data[0::2]), set(usual.data[1::2])]
    return len(usual.data) == 4 and set(listed.data[2:]) in along
