"""What it costs that a coupler has no levels between the flux gates of its qubits."""

import math
from collections.abc import Callable

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.device.pair import Pair
from qiskit_nzcz.playback.signals import FluxStream, chip_signals
from qiskit_nzcz.simulation.circuits.coupler_channel import COMPUTATIONAL
from qiskit_nzcz.simulation.circuits.shared_models import shared_model
from qiskit_nzcz.transpiler.program import Program, Waveforms

_LONGEST_HELD = 8192
"""In samples. The flux of a longer program is streamed."""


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
    model = shared_model(program.device, pair.working_point.modes, noise)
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
    end = program.schedule.readout_start
    if waveforms is None and not program._timeline.pulsed_modes:
        return 0.0
    full = shared_model(device, modes, "none")
    short = shared_model(device, modes[:2], "none", modes[2:])

    def missed(flux: Array) -> Array:
        shifts = full.level_shifts(flux.T)[:, ::3] - short.level_shifts(flux.T)
        return 2 * np.pi * shifts[:, COMPUTATIONAL]

    integral: Callable[[int], Array]
    if waveforms is None and end > _LONGEST_HELD:
        integral = FluxStream(program, program._timeline, modes, missed).integral
    else:
        (flux, _, dt), _ = chip_signals(program, modes[:2], waveforms, modes[2:])
        fine = round(1 / (dt * device.sample_rate))
        sums = np.zeros((end + 1, len(COMPUTATIONAL)))
        # Tails are slow, so the middle of each sample stands for it.
        sums[1:] = np.cumsum(missed(flux[:, fine // 2 :: fine]), axis=0) / device.sample_rate
        integral = sums.__getitem__

    plays = sorted(play for mode in modes for play in program._timeline.plays(mode, drive=False))
    phase = 0.0
    done = 0
    for start, stop, _ in [*plays, (end, end, 0.0)]:
        if start > done:
            phase += np.ptp(integral(done) - integral(start))
        done = max(done, stop)
    return float(phase)
