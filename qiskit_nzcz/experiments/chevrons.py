"""The chevron: a square flux pulse, scanned across the crossing."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.analysis.arguments import axis
from qiskit_nzcz.analysis.scans import Chevron
from qiskit_nzcz.calibration.pair_setup import buffer_samples, gate_settling
from qiskit_nzcz.device.device import Device, Qubit, check_device
from qiskit_nzcz.device.flux_path import FluxPath
from qiskit_nzcz.experiments.lab import simulated
from qiskit_nzcz.experiments.scan_pulses import check_scan
from qiskit_nzcz.playback.single_gate import simulate_gate
from qiskit_nzcz.pulses.envelopes import on_modes
from qiskit_nzcz.pulses.shapes import MAX_PULSE_SAMPLES


def chevron(
    device: Device,
    pair: Sequence[Qubit],
    *,
    amplitudes: ArrayLike | None = None,
    durations: ArrayLike | None = None,
    through_lines: bool = False,
    predistortion: bool = False,
    noise: str = "full",
    executor: Executor | None = None,
    progress: bool = True,
) -> Chevron:
    """Scan a square pulse across the 11-02 crossing.

    It is played on the qubit that gets the gate's shaped pulse. If the gate moves the other too,
    a square pulse of the same length holds that one at its interaction frequency.

    Args:
        device: The chip, from :func:`load_device`.
        pair: Two coupled qubits, by index or name and in either order.
        amplitudes: In flux quanta from idle. Default: 61, within 5 J2 of the crossing.
        durations: In seconds. Each becomes the nearest whole number of samples, as the result
            shows.
        through_lines: Whether the pulse goes through the flux line, as in a lab. Otherwise it is
            square on the chip.
        predistortion: Whether the line's estimate is inverted first.
        noise: ``"none"``, ``"relaxation"``, ``"markovian"`` or ``"full"``.
        executor: A ``concurrent.futures`` executor, or a Dask client, to spread the work over.
        progress: Whether long work reports on standard error.

    Returns:
        The population that 11 loses at each point.

    Raises:
        NetZeroError: If the pair is not coupled, or a scan is out of range or too large.
    """
    check_device(device)
    coupled = device.pair(pair)
    rate = device.sample_rate
    lead = coupled.working_point.lead
    reach = np.linspace(5, -5, 61) * coupled.j2
    around = lead.flux(lead.frequency + reach, lead.sides[0])
    heights = axis("amplitudes", amplitudes, np.linspace(around[0], around[-1], 61), (-1, 1))
    default = np.arange(41) * max(round(coupled.speed_limit * rate / 15), 1) / rate
    lengths = np.round(axis("durations", durations, default, (0, MAX_PULSE_SAMPLES / rate)) * rate)
    check_scan(len(heights) * len(lengths) * int(lengths.max()))
    square = np.arange(max(lengths.max(), 1)) >= lengths.max() - lengths[:, None]  # idle first
    is_on = (square & (lengths[:, None] > 0))[:, None]  # (durations, 1, samples)
    flux = on_modes(coupled, is_on * heights[:, None], bipolar=False) * is_on[..., None, :]
    if predistortion and not through_lines:
        raise NetZeroError("predistortion inverts the lines. Give through_lines=True too.")
    if through_lines:
        path = FluxPath(device, coupled.indices, predistortion=predistortion)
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
        population=4 * gate.leakage,
    )
