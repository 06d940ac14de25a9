"""Which figure a program gets, and the samples for it."""

from collections import defaultdict

from matplotlib.figure import Figure

from qiskit_nzcz.device.device import Device, with_couplers
from qiskit_nzcz.device.flux_path import FluxPath
from qiskit_nzcz.plotting.pulses import QubitTraces, draw_overview, draw_pulses
from qiskit_nzcz.pulses.schedule import Schedule
from qiskit_nzcz.pulses.timeline import Timeline

_DETAILED_QUBITS = 4
_DETAILED_TIME = 700e-9
"""Within this time, the two halves of each CZ can still be told apart."""
_MOST_QUBITS = 50
_MOST_BARS = 50_000
_KINDS = {
    "sx": "drive",
    "x": "drive",
    "nz_cz": "two-qubit gate",
    "park": "parking",
    "measure": "readout",
}


def draw_program(
    device: Device, schedule: Schedule, timeline: Timeline, predistortion: bool
) -> Figure:
    """Return the figure of :meth:`Program.draw`."""
    rate = device.sample_rate
    pulsed = sorted({*timeline.pulsed_modes, *schedule.gate_qubits}) or [0]
    qubits = pulsed[:_MOST_QUBITS]
    whole = max(min(schedule.readout_start + round(10e-9 * rate), schedule.duration), 1)
    end = min(whole, round(_DETAILED_TIME * rate))

    path = FluxPath(device, qubits, predistortion=predistortion)
    drive = timeline.drive(qubits, 0, end)
    target = timeline.flux(qubits, 0, end)
    volts = path.to_awg(target)
    on_chip = path.to_chip(volts)
    traces = []
    for row, index in enumerate(qubits):
        qubit = device.modes[index]
        label = f"{qubit.name} ({index})"
        awg = volts[row] / qubit.volts_per_flux_quantum
        envelope = drive[row] if index < len(device.qubits) else None
        traces.append(QubitTraces(label, envelope, target[row], awg, on_chip[row]))

    remark = " (with every branch taken)" if schedule.branches else ""
    if end == whole and sum(each.drive is not None for each in traces) <= _DETAILED_QUBITS:
        return draw_pulses(traces, end / rate, remark)

    bars: dict[str, list[tuple[int, float, float]]] = defaultdict(list)
    rows = {qubit: row for row, qubit in enumerate(qubits)}
    for count, op in enumerate(op for op in schedule.unrolled() if op.name in _KINDS):
        if count == _MOST_BARS:
            remark += f" (the first {_MOST_BARS:,} operations)"
            whole = op.start
            break
        for index in rows.keys() & with_couplers(device, op.qubits):
            bars[_KINDS[op.name]].append((rows[index], op.start / rate, op.end / rate))
    if len(qubits) < len(pulsed):
        remark += f" (the first {len(qubits)} {'lines' if device.couplers else 'qubits'})"
    return draw_overview(traces, end / rate, bars, whole / rate, remark)
