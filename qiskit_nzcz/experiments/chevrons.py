"""The chevron: a square flux pulse, scanned across the crossing."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.analysis.arguments import axis
from qiskit_nzcz.analysis.scans import Chevron
from qiskit_nzcz.calibration.gate_set import GateSet, GivenGates
from qiskit_nzcz.calibration.pair_setup import buffer_samples, gate_settling
from qiskit_nzcz.device.device import Device, Qubit, check_device
from qiskit_nzcz.device.flux_path import FluxPath
from qiskit_nzcz.experiments.lab import simulated
from qiskit_nzcz.experiments.measured_chevron import measure_chevron
from qiskit_nzcz.experiments.measuring import FULL, checked_shots, measured
from qiskit_nzcz.experiments.scan_pulses import check_scan
from qiskit_nzcz.playback.single_gate import simulate_gate
from qiskit_nzcz.pulses.shapes import MAX_PULSE_SAMPLES
from qiskit_nzcz.runners.counts import Runner


def chevron(
    device: Device,
    pair: Sequence[Qubit],
    *,
    amplitudes: ArrayLike | None = None,
    durations: ArrayLike | None = None,
    through_lines: bool = False,
    predistortion: bool = False,
    noise: str = FULL,
    executor: Executor | None = None,
    progress: bool = True,
    runner: Runner | None = None,
    shots: int | None = None,
    calibration: GivenGates = None,
) -> Chevron:
    """Scan a square pulse across the 11-02 crossing.

    It is played on the qubit that gets the gate's shaped pulse. If the gate moves the other too,
    a square pulse of the same length holds that one at its interaction frequency. A
    coupler is held at its working point too, and the scanned qubit is the one that its gate tunes
    onto the crossing. What the sudden edges leave in the coupler is not counted.

    On a runner, level 2 may read as anything. So the lower qubit is read, which falls to 0 as the
    upper one goes to 2, and is scaled by what it reads in 0 and in 1. That does count what it hands
    to a coupler. The neighbours that the gate parks are parked.

    Args:
        device: The chip, from :func:`load_device`.
        pair: Two coupled qubits, by index or name and in either order.
        amplitudes: In flux quanta from idle. Default: 61 within 5 J2 of the crossing, or 21 on a
            runner.
        durations: In seconds. Each becomes the nearest whole number of samples, as the result
            shows. Default: 41, or 21 on a runner.
        through_lines: Whether the pulse goes through the flux line, as in a lab. Otherwise it is
            square on the chip. On a runner it always does.
        predistortion: Whether the line's estimate is inverted first.
        noise: ``"none"``, ``"relaxation"``, ``"markovian"`` or ``"full"``.
        executor: A ``concurrent.futures`` executor, or a Dask client, to spread the work over.
        progress: Whether long work reports on standard error.
        runner: What to measure on, in place of simulating. It excludes ``noise`` and ``executor``.
        shots: For each point on a runner. Default: 1000.
        calibration: Has the ``x`` pulses for a runner. Otherwise they are tuned on the model.

    Returns:
        The population that 11 loses at each point.

    Raises:
        NetZeroError: If the pair is not coupled or its gate is adiabatic, a scan is out of range
            or too large, an option needs a runner or does not go with one, or the readout is blind.
    """
    check_device(device)
    if runner is None and (shots is not None or calibration is not None):
        raise NetZeroError(
            "A simulated chevron is exact and starts in 11, so it takes no shots and no "
            "calibration. Give a runner too, such as VirtualChip(device)."
        )
    coupled = device.pair(pair)
    rate = device.sample_rate
    point = coupled.working_point
    if coupled.coupler and not point.held:
        raise NetZeroError(
            f"No qubit of {coupled.name} can reach the 11-02 crossing, so there is no chevron. Its "
            "gate is adiabatic: 'nzcz device check --plot' draws ZZ against the coupler's flux."
        )
    scanned = point.held[0] if coupled.coupler else point.lead
    reach = np.linspace(5, -5, 61) * coupled.j2
    around = scanned.flux(scanned.frequency + reach, scanned.sides[0])
    columns, stride = (61, 1) if runner is None else (21, 2)  # a runner needs a program a point
    heights = axis("amplitudes", amplitudes, np.linspace(around[0], around[-1], columns), (-1, 1))
    default = np.arange(0, 41, stride) * max(round(coupled.speed_limit * rate / 15), 1) / rate
    lengths = np.round(axis("durations", durations, default, (0, MAX_PULSE_SAMPLES / rate)) * rate)
    check_scan(len(heights) * len(lengths) * int(lengths.max()))
    levels = np.zeros((len(heights), len(point.modes), 1))
    for move in point.moves:
        levels[:, point.row(move), 0] = heights if move is scanned else move.heights[0]
    if runner is not None:
        shots = checked_shots(runner, shots, noise=noise, executor=executor)
        gates = GateSet(device, calibration, shape="net_zero", progress=progress)
        return Chevron(
            source=measured(device, coupled.name, shots),
            amplitudes=heights,
            durations=lengths / rate,
            population=measure_chevron(
                gates, coupled, runner, levels[..., 0], lengths, shots, predistortion
            ),
        )
    square = np.arange(max(lengths.max(), 1)) >= lengths.max() - lengths[:, None]  # idle first
    is_on = (square & (lengths[:, None] > 0))[:, None]  # (durations, 1, samples)
    flux = is_on[..., None, :] * levels
    if predistortion and not through_lines:
        raise NetZeroError("predistortion inverts the lines. Give through_lines=True too.")
    if through_lines:
        path = FluxPath(device, point.modes, predistortion=predistortion)
        check_scan(flux[..., 0, :].size * path.oversampling)
        after = gate_settling(device, coupled) + buffer_samples(device)
        settling = np.zeros((*flux.shape[:-1], after))
        flux = path.through(np.concatenate([flux, settling], axis=-1))
        device = replace(device.with_ideal_lines(), sample_rate=1 / path.step)
    gate = simulate_gate(device, pair, flux, noise=noise, executor=executor, progress=progress)
    return Chevron(
        source=simulated(device, coupled.name, noise),
        amplitudes=heights,
        durations=lengths / rate,
        population=4 * np.maximum(gate.leakage - gate.coupler_leakage, 0),
    )
