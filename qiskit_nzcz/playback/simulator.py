"""A whole program, simulated and compared with its ideal."""

from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import Executor
from functools import reduce

import numpy as np
from qiskit.circuit.library import CPhaseGate, CRZGate, RZZGate

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz._common.progress import never_silent, track
from qiskit_nzcz.device.device import Device, with_couplers
from qiskit_nzcz.device.dressing import drive_frequencies
from qiskit_nzcz.playback.branching import NEGLIGIBLE
from qiskit_nzcz.playback.distributions import MOST_LISTED, as_strings, chances_of, likeliest
from qiskit_nzcz.playback.gate_flux import gate_windows
from qiskit_nzcz.playback.ideal.comparison import Estimate, Ideal, Yardstick, fidelities
from qiskit_nzcz.playback.methods import check_engine, check_playable, choose_groups, play_groups
from qiskit_nzcz.playback.other_chip import as_compiled, thermal_chance
from qiskit_nzcz.playback.played import Played
from qiskit_nzcz.playback.report import GateReport, Measurement, PairZZ, Report, Spectator
from qiskit_nzcz.playback.settings import TRAJECTORIES, Settings
from qiskit_nzcz.playback.shares import qubit_errors, zz_cost
from qiskit_nzcz.playback.single_gate import action_on
from qiskit_nzcz.pulses.schedule import GatePulses
from qiskit_nzcz.simulation.metrics import gate_result
from qiskit_nzcz.simulation.model import idle_zz
from qiskit_nzcz.transpiler.program import Program, Waveforms, check_program

MAX_REPORTED = 100_000
_NOTABLE_ZZ = 0.01


def simulate(
    program: Program,
    *,
    noise: str = "full",
    engine: str = "jax",
    method: str = "auto",
    nodes: int | None = None,
    trajectories: int = TRAJECTORIES,
    seed: int = 0,
    waveforms: Waveforms | None = None,
    executor: Executor | None = None,
    progress: bool = True,
) -> Report:
    """Play a program's samples through the flux lines and on the chip, from the ground state.

    Groups of qubits that do not interact are simulated apart, and the limits hold for each.

    Args:
        program: From :func:`compile_circuit`.
        noise: ``"none"``, ``"relaxation"``, ``"markovian"`` or ``"full"``.
        engine: ``"jax"``, or ``"dynamics"`` with the extra of that name.
        method: ``"exact"`` (up to 4 qubits), ``"samples"`` (the same without stored channels,
            which is the slow reference) or ``"trajectories"`` (approximate, up to 22 at once).
            ``"auto"`` is exact for up to 3 qubits and 4 bits that are measured in mid-circuit.
        nodes: The most quadrature nodes per qubit of the exact method. Default: as many as the
            circuit needs.
        trajectories: How many the approximate method averages.
        seed: Of those trajectories.
        waveforms: Samples to play in place of the program's, such as :func:`exported_waveforms`.
        executor: A ``concurrent.futures`` executor, or a Dask client, to spread the trajectories or
            the quadrature's points over. The result stays the same.
        progress: Whether long work reports on standard error.

    Returns:
        The outcomes, fidelities and leakage, and a report on each CZ.

    Raises:
        NetZeroError: If the program has too many qubits or samples for the method.

    Warns:
        NetZeroWarning: If a shortcut of the method may matter, or the compiled program is not the
            circuit.

    Example:
        >>> import qiskit_nzcz as nz
        >>> program = nz.compile_circuit(nz.load_circuit("bell"), nz.load_device("starmon3"))
        >>> report = nz.simulate(program)
        >>> round(report.state_fidelity, 2), round(report.ideal_probabilities["11"], 2)
        (0.99, 0.5)
    """
    settings = Settings(
        noise=noise, engine=engine, method=method, nodes=nodes, trajectories=trajectories, seed=seed
    )
    check_playable(program, method=method, engine=engine, waveforms=waveforms)
    with never_silent(show=progress):
        yardstick = Yardstick(program)
        groups, dropped = choose_groups(program, settings, waveforms, yardstick.links)
        members = [group.register.qubits for group in groups]
        ideals = yardstick.ideals(members)
    groups = [
        g._replace(targets=i.targets if g.is_labelled else ())
        for g, i in zip(groups, ideals, strict=True)
    ]
    played = play_groups(
        program, groups, dropped, waveforms=waveforms, executor=executor, progress=progress
    )

    by_group = list(map(fidelities, ideals, played.outcomes))
    plain, with_zz = (reduce(Estimate.times, each) for each in zip(*by_group, strict=True))
    costs = {
        tuple(q): zz_cost(a.value, b.value) for q, (a, b) in zip(members, by_group, strict=True)
    }
    listing = played.listing()
    gates = report_gates(
        program, noise=noise, engine=engine, waveforms=waveforms, progress=progress
    )
    measurements = _measurements(played)
    device = program.device
    used = {qubit for qubits in members for qubit in qubits}
    pairs = [pair for pair in device.pairs if used.issuperset(pair.indices)]
    return Report(
        probabilities=listing.probabilities,
        ideal_probabilities=_ideal_probabilities(played, ideals, listing.values, yardstick.width),
        state_fidelity=plain.value,
        zz_corrected_fidelity=with_zz.value,
        leakage=played.leakage,
        duration=program.duration,
        gates=gates,
        idle_zz=tuple(PairZZ(qubits=pair.indices, zz=idle_zz(device, pair)) for pair in pairs),
        parking=program.parking,
        measurements=measurements,
        numerical_error=played.error,
        device=device.name,
        noise=noise,
        engine=engine,
        method=played.method,
        notes=(*_unknowns(ideals), *_advice(program, with_zz.value - plain.value)),
        groups=tuple(map(tuple, members)),
        unlisted_probability=listing.unlisted,
        probability_errors=listing.bars,
        state_fidelity_error=plain.bar,
        zz_corrected_fidelity_error=with_zz.bar,
        shortcut_error=min(sum(played.shortcuts.values()), 1.0),
        qubit_errors=qubit_errors(program, noise, gates, measurements, costs),
    )


def _ideal_probabilities(
    played: Played, ideals: list[Ideal], listed: Array, width: int
) -> dict[str, float]:
    """Return the ideal's likeliest outcomes, and those of the ``listed`` that it can give."""
    factors = [ideal.factor for ideal in ideals if ideal.factor is not None]
    if len(factors) < len(ideals):
        return {}
    values = np.union1d(factors[0].values if played.is_whole else likeliest(factors), listed)
    chances, _ = chances_of(factors, values)
    kept = (chances > NEGLIGIBLE) | (len(values) <= MOST_LISTED or played.is_whole)
    return as_strings(values[kept], chances[kept], width)


def _unknowns(ideals: list[Ideal]) -> Iterator[str]:
    """Yield a note on what could not be compared with the ideal."""
    if any(ideal.factor is None for ideal in ideals):
        missing = "There are no ideal probabilities, and both fidelities are NaN"
    elif any(ideal.state is None for ideal in ideals):
        missing = "Both fidelities are NaN"
    elif any(ideal.with_zz is None for ideal in ideals):
        missing = "The ZZ-corrected fidelity is NaN"
    else:
        return
    yield (
        f"{missing}: the ideal state has too many qubits, or too many records of measurements in "
        "mid-circuit. The qubits' shares of the error leave out the ZZ within that state."
    )


def _advice(program: Program, zz_loss: float) -> Iterator[str]:
    """Yield which options of the compiler would help."""
    if zz_loss > _NOTABLE_ZZ and program.cancel_zz:
        yield (
            f"ZZ between neighbours still costs {zz_loss:.1%} of the state fidelity. It gathers "
            "where no echo fits, and in waits too short to be worth an echo each."
        )
    elif zz_loss > _NOTABLE_ZZ:
        yield (
            f"ZZ between neighbours costs {zz_loss:.1%} of the state fidelity. Compile with "
            "cancel_zz=True (--cancel-zz) to win most of that back."
        )
    steps = program.source.data if program.source and not program.fractional else ()
    if any(isinstance(step.operation, CPhaseGate | CRZGate | RZZGate) for step in steps):
        yield (
            "The circuit's cp, crz and rzz gates were rewritten in CZs. Compile with "
            "fractional=True (--fractional) to play each as one pulse."
        )


def _measurements(played: Played) -> tuple[Measurement, ...]:
    program = played.program
    found = {key: own for outcome in played.outcomes for key, own in outcome.measured.items()}
    outcome_of = {qubit: outcome for outcome in played.outcomes for qubit in outcome.qubits}
    for operation in program.schedule.final_measurements:
        (qubit,) = operation.qubits
        thermal = thermal_chance(program, qubit)
        at_rest = np.array([1 - thermal, thermal, 0])
        found[operation.start, qubit] = (
            outcome_of[qubit].levels_of(qubit) if qubit in outcome_of else at_rest
        )
    return tuple(
        Measurement(
            qubit=qubit,
            start=start / program.device.sample_rate,
            populations=tuple(levels.clip(0).tolist()),
        )
        for (start, qubit), levels in sorted(found.items())
    )


def check_reportable(program: Program) -> None:
    """Refuse a program with too many CZs to simulate each."""
    count = program.schedule.count("nz_cz")
    if count > MAX_REPORTED:
        raise NetZeroError(
            f"The program plays {count:,} CZs, past the limit of {MAX_REPORTED:,} for a report. "
            "Shorten its loops."
        )


def report_gates(
    program: Program,
    *,
    noise: str = "full",
    engine: str = "jax",
    waveforms: Waveforms | None = None,
    progress: bool = True,
) -> tuple[GateReport, ...]:
    """Simulate each CZ of a program with its spectators, on a chip of any size.

    A CZ inside a branch is reported as if every branch were taken. Flux that comes early or late
    counts in full, but what it does to the pulses that it then overlaps is in no gate's report.

    Args:
        program: From :func:`compile_circuit`.
        noise: ``"none"``, ``"relaxation"``, ``"markovian"`` or ``"full"``.
        engine: ``"jax"``, or ``"dynamics"`` with the extra of that name.
        waveforms: Samples to play in place of the program's.
        progress: Whether long work reports on standard error.

    Returns:
        A report for each CZ, in the order of time.

    Raises:
        NetZeroError: If the program plays more than 100,000 CZs.
    """
    check_program(program)
    check_engine(engine)
    check_reportable(program)
    device = program.device
    # On a virtual chip the drives may miss the qubits, and the calibration's spectators are others.
    believed = as_compiled(program).device
    is_own_chip = believed is device
    detunings = drive_frequencies(believed) - drive_frequencies(device)
    reports = []
    starts: dict[GatePulses, list[int]] = defaultdict(list)
    for operation in program.schedule.unrolled():
        if operation.name == "nz_cz" and operation.pulses:
            starts[operation.pulses].append(operation.start)
    for pulses, times in track(starts.items(), "Simulating each distinct gate", show=progress):
        fluxed, static = pulses.qubits
        turns = dict(pulses.isolated.frame_shifts)
        windows, dt = gate_windows(program, pulses, times, waveforms)
        modes = with_couplers(device, pulses.qubits)
        action = action_on(engine, device, modes, windows, dt, noise, seepage=False)
        drift = 2 * np.pi * detunings * pulses.duration / device.sample_rate
        action = action.rotated([turns.get(q, 0.0) + drift[q] for q in pulses.qubits])
        # Lines that are out of step make the window longer. That wait is no part of the gate.
        extra_steps = windows.shape[-1] - round(pulses.duration / device.sample_rate / dt)
        idle_phase, idle_error = _wait(engine, device, modes, extra_steps, dt, noise)
        result = gate_result(action, pulses.angle + idle_phase)
        fidelity = np.minimum(result.fidelity + idle_error, 1.0)
        phase = (result.conditional_phase - idle_phase) % (2 * np.pi)
        spectators = tuple(
            Spectator(
                qubit=q,
                parked=e.parked,
                error=e.error,
                error_with_zz=e.error_with_zz,
                leakage=e.leakage,
            )
            for q, e in pulses.spectators.items()
            if is_own_chip
        )
        reports += [
            GateReport(
                qubits=(fluxed, static),
                start=start / device.sample_rate,
                fidelity=float(fidelity[k]),
                leakage=float(result.leakage[k]),
                conditional_phase=float(phase[k]),
                spectators=spectators,
                angle=pulses.angle,
                coupler_leakage=float(result.coupler_leakage[k]),
            )
            for k, start in enumerate(times)
        ]
    return tuple(sorted(reports, key=lambda report: report.start))


def _wait(
    engine: str, device: Device, modes: list[int], steps: int, dt: float, noise: str
) -> tuple[float, float]:
    """Return the conditional phase of a pair that idles for some steps, and its decay's error."""
    if not steps:
        return 0.0, 0.0
    flux = np.zeros((len(modes), steps))
    action = action_on(engine, device, modes, flux, dt, noise, seepage=False)
    phase = gate_result(action).conditional_phase
    return float(phase), float(1 - gate_result(action, phase).fidelity)
