"""Reports on gates that were tuned on a chip, where their neighbours were there too.

A neighbour in 0 pushes on the pair's levels, and moves the conditional phase by some hundredths of
a radian. A tune-up takes that out, so its gate misses by just as much on the pair alone.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.device.device import Device, with_couplers
from qiskit_nzcz.device.dressing import drive_frequencies
from qiskit_nzcz.playback.couplers import couplers_beside
from qiskit_nzcz.playback.gate_flux import GateFlux
from qiskit_nzcz.playback.other_chip import as_compiled
from qiskit_nzcz.playback.report import GateReport
from qiskit_nzcz.pulses.schedule import GatePulses
from qiskit_nzcz.simulation.dense import dense_unitary
from qiskit_nzcz.simulation.gates.blocks import gate_unitary
from qiskit_nzcz.simulation.metrics import gate_states
from qiskit_nzcz.simulation.model import Model, build_model, idle_zz
from qiskit_nzcz.transpiler.program import Program

_DECIMALS = 8
"""Gates whose flux agrees to so many are simulated once."""


def gate_lines(chip: Device, pair: Sequence[int]) -> list[int]:
    """Return a gate's own modes, then its neighbours, and then the couplers that lead to those."""
    lines = [*with_couplers(chip, pair), *chip.neighbours(*pair), *couplers_beside(chip, pair)]
    return list(dict.fromkeys(lines))


def beside_neighbours(played: Program, reports: tuple[GateReport, ...]) -> tuple[GateReport, ...]:
    """Return the ``reports`` on pairs alone, with the neighbours in 0 for each tuned gate."""
    chip = played.device
    believed = as_compiled(played).device
    tuned = {believed.pair(cz.qubits).indices for cz in played.calibration.cz if cz.with_neighbours}
    if not tuned:
        return reports
    streams = {pair: GateFlux(played, gate_lines(chip, pair)) for pair in tuned}
    gates = {
        (op.qubits, op.start): op.pulses for op in played.schedule.unrolled() if op.name == "nz_cz"
    }
    changes: dict[tuple[GatePulses, bytes], list[float]] = {}

    def corrected(report: GateReport) -> GateReport:
        start = round(report.start * chip.sample_rate)
        pulses, stream = gates[report.qubits, start], streams[report.qubits]
        assert pulses is not None
        flux = stream.window(start, pulses.duration)
        key = pulses, flux.round(_DECIMALS).tobytes()
        if key not in changes:
            changes[key] = _change(played, pulses, flux, stream.step).tolist()
        fidelity, leakage, phase = changes[key]
        return replace(
            report,
            fidelity=min(report.fidelity + fidelity, 1.0),
            leakage=max(report.leakage + leakage, 0.0),
            conditional_phase=(report.conditional_phase + phase) % (2 * np.pi),
        )

    return tuple(corrected(each) if each.qubits in tuned else each for each in reports)


def _change(played: Program, pulses: GatePulses, flux: Array, dt: float) -> Array:
    """Return what the neighbours add to a gate's fidelity, leakage and conditional phase.

    It is found without noise, which is weak and costs the same with them and without.
    """
    chip, pair = played.device, list(pulses.qubits)
    detunings = (drive_frequencies(as_compiled(played).device) - drive_frequencies(chip))[pair]
    own = dict(pulses.isolated.frame_shifts)
    turns = 2 * np.pi * detunings * pulses.duration / chip.sample_rate
    turns += [own.get(q, 0.0) for q in pair]
    undone = sum(effect.shifts[:2] for effect in pulses.spectators.values())

    # Lines that are out of step make the window longer. That wait's ZZ is no part of the gate.
    wait = flux.shape[1] * dt - pulses.duration / chip.sample_rate
    angle = pulses.angle - 2 * np.pi * idle_zz(chip, chip.pair(pair)) * wait

    modes = with_couplers(chip, pair)
    alone = _figures(build_model(chip, modes, "none"), flux[: len(modes)], dt, turns, angle)
    model = build_model(chip, modes, "none", gate_lines(chip, pair)[len(modes) :])
    lost = lost_to_neighbours(chip, pair, flux, dt)
    return _figures(model, flux, dt, turns - undone, angle) - alone + [-lost, lost, 0]


def lost_to_neighbours(chip: Device, pair: Sequence[int], flux: Array, dt: float) -> float:
    """Return the mean population that a gate hands to neighbours in 0. It is leakage, and error.

    A resting neighbour cannot take any, nor can its coupler, so here each gets levels in turn.
    ``flux`` is on the chip, for the :func:`gate_lines`.
    """
    own = with_couplers(chip, pair)
    lines = gate_lines(chip, pair)
    lost = 0.0
    for neighbour in chip.neighbours(*pair):
        modes = list(dict.fromkeys([*own, *with_couplers(chip, [*pair, neighbour])]))
        model = build_model(chip, modes, "none", excitations=2)
        unitary = gate_unitary(model, flux[[lines.index(mode) for mode in modes]], dt)
        starts = (model.levels.max(axis=1) < 2) & ~model.levels[:, 2:].any(axis=1)
        taken = unitary[np.ix_(model.levels[:, len(own) :].any(axis=1), starts)]
        lost += np.vdot(taken, taken).real / 4
    return float(lost)


def _figures(model: Model, flux: Array, dt: float, turns: Array, angle: float) -> Array:
    """Return the fidelity, leakage and conditional phase, after the virtual Z ``turns``."""
    unitary = np.exp(1j * model.levels[:, :2] @ turns)[:, None] * dense_unitary(model, flux, dt)
    computational, _, _ = gate_states(model.size)
    block = unitary[np.ix_(computational, computational)]
    diagonal = block.diagonal()
    kept = np.vdot(block, block).real
    overlap = diagonal @ np.exp([0, 0, 0, -1j * angle])
    phase = np.angle(diagonal) @ [1, -1, -1, 1]
    return np.array([(kept + abs(overlap) ** 2) / 20, 1 - kept / 4, phase])
