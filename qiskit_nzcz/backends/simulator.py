"""A whole program, simulated and compared with its ideal."""

from collections import defaultdict

import numpy as np

from qiskit_nzcz.backends.engines import action_on
from qiskit_nzcz.backends.ideal import ideal_state
from qiskit_nzcz.backends.outcomes import outcome_probabilities
from qiskit_nzcz.backends.playback import Playback, play_program
from qiskit_nzcz.backends.report import GateReport, PairZZ, Report
from qiskit_nzcz.simulation.metrics import gate_result
from qiskit_nzcz.simulation.model import idle_zz
from qiskit_nzcz.transpiler.program import Program, Waveforms


def simulate(
    program: Program,
    *,
    noise: str = "full",
    engine: str = "jax",
    nodes: int | None = None,
    waveforms: Waveforms | None = None,
    progress: bool = True,
) -> Report:
    """Play a program's samples through the flux lines and on the chip, from the ground state.

    Args:
        program: From :func:`compile_circuit`.
        noise: ``"none"``, ``"relaxation"``, ``"markovian"`` or ``"full"``.
        engine: ``"jax"``, or ``"dynamics"`` with the extra of that name.
        nodes: The most quadrature nodes per qubit for quasi-static noise. Default: 15.
        waveforms: Samples to play in place of the program's, such as :func:`exported_waveforms`.
        progress: Whether long work reports on standard error.
    """
    played = play_program(
        program, noise=noise, engine=engine, nodes=nodes, progress=progress, waveforms=waveforms
    )
    device, qubits, model = program.device, played.qubits, played.model
    zz = {p.indices: idle_zz(device, p) for p in device.pairs if set(p.indices) <= set(qubits)}
    ideal = ideal_state(program.schedule, qubits, {})
    per_sample = {pair: value / device.sample_rate for pair, value in zz.items()}
    with_zz = ideal_state(program.schedule, qubits, per_sample)
    inside = played.state[np.ix_(model.computational, model.computational)]
    bits = model.levels[model.computational]
    return Report(
        probabilities=outcome_probabilities(program, qubits, model.levels, played.populations),
        ideal_probabilities=outcome_probabilities(
            program, qubits, bits, np.abs(ideal) ** 2, ideal=True
        ),
        state_fidelity=float(np.vdot(ideal, inside @ ideal).real),
        zz_corrected_fidelity=float(np.vdot(with_zz, inside @ with_zz).real),
        leakage=played.leakage,
        duration=program.duration,
        gates=_gate_reports(program, played, engine),
        idle_zz=tuple(PairZZ(qubits=pair, zz=value) for pair, value in zz.items()),
        quadrature_error=played.quadrature_error,
        device=device.name,
        noise=noise,
        engine=engine,
    )


def _gate_reports(program: Program, played: Playback, engine: str) -> tuple[GateReport, ...]:
    device, (flux, _, dt) = program.device, played.signals
    fine = round(1 / (dt * device.sample_rate))
    starts = defaultdict(list)
    for operation in program.schedule.unrolled():
        if operation.name == "nz_cz" and operation.pulses:
            starts[operation.pulses].append(operation.start)
    reports = []
    for pulses, times in starts.items():
        (fluxed, static), duration, turns = (
            pulses.qubits,
            pulses.duration,
            dict(pulses.frame_shifts(())),
        )
        rows = flux[[played.qubits.index(fluxed), played.qubits.index(static)]]
        windows = np.array([rows[:, t * fine : (t + duration) * fine] for t in times])
        action = action_on(engine, device, (fluxed, static), windows, dt, played.model.noise)
        result = gate_result(action.rotated([turns.get(q, 0.0) for q in pulses.qubits]))
        reports += [
            GateReport(
                qubits=(fluxed, static),
                start=start / device.sample_rate,
                fidelity=float(result.fidelity[k]),
                leakage=float(result.leakage[k]),
                conditional_phase=float(result.conditional_phase[k]),
            )
            for k, start in enumerate(times)
        ]
    return tuple(sorted(reports, key=lambda report: report.start))
