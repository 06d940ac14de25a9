"""What it costs that a coupler has no levels between the flux gates of its qubits."""

import math
from collections.abc import Callable

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.device.pair import Pair
from qiskit_nzcz.playback.signals import FluxStream, chip_signals
from qiskit_nzcz.simulation.circuits.coupler_channel import COMPUTATIONAL
from qiskit_nzcz.simulation.model import build_model
from qiskit_nzcz.transpiler.program import Program, Waveforms


def idle_coupler_error(
    program: Program, couplers: list[int], noise: str, waveforms: Waveforms | None
) -> float:
    """Return an estimate of the error in a probability, from the modes ``couplers``."""
    pairs = [pair for pair in program.device.pairs if pair.coupler_index in couplers]
    return sum(
        _tail_phase(program, pair, waveforms) + _at_idle(program, pair, noise) for pair in pairs
    )


def _at_idle(program: Program, pair: Pair, noise: str) -> float:
    """Return the error from the coupler's flux offset, and from any exchange at idle."""
    model = build_model(program.device, pair.working_point.modes, noise)
    radians_per_hertz = 2 * math.pi * program.schedule.readout_start / program.device.sample_rate
    shifts = model.level_shifts(np.array([0, 0, model.offset_spread[2]]))[::3]
    phase = radians_per_hertz * np.ptp(shifts[COMPUTATIONAL])
    # The dressed states hold all of the exchange, unless the qubits are almost resonant.
    mixing = model.idle_hamiltonian - np.diag(np.diag(model.idle_hamiltonian))
    exchange = np.abs(mixing[:, ::3][:, COMPUTATIONAL]).max()
    return float(phase**2 / 2 + radians_per_hertz * exchange)


def _tail_phase(program: Program, pair: Pair, waveforms: Waveforms | None) -> float:
    """Return the phase that the lines' tails would add with the coupler's levels, and do not."""
    device = program.device
    modes = pair.working_point.modes
    full = build_model(device, modes, "none")
    short = build_model(device, modes[:2], "none", modes[2:])

    def missed(flux: Array) -> Array:
        shifts = full.level_shifts(flux.T)[:, ::3] - short.level_shifts(flux.T)
        return 2 * np.pi * shifts[:, COMPUTATIONAL]

    integral: Callable[[int], Array]
    if waveforms is None:
        integral = FluxStream(program, program._timeline, modes, missed).integral
    else:
        (flux, _, dt), _ = chip_signals(program, modes[:2], waveforms, modes[2:])
        sums = np.cumsum(np.pad(missed(flux), ((1, 0), (0, 0))), axis=0) * dt
        integral = sums[:: round(1 / (dt * device.sample_rate))].__getitem__

    plays = sorted(play for mode in modes for play in program._timeline.plays(mode, drive=False))
    end = program.schedule.readout_start
    phase = 0.0
    done = 0
    for start, stop, _ in [*plays, (end, end, 0.0)]:
        if start > done:
            phase += np.ptp(integral(done) - integral(start))
        done = max(done, stop)
    return float(phase)
