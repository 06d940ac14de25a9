"""What a device implies for its gates before any is tuned, and what in it looks doubtful."""

from collections.abc import Iterator

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.calibration.pair_setup import PairSetup
from qiskit_nzcz.device.device import Device, working_point
from qiskit_nzcz.device.pair import Pair
from qiskit_nzcz.device.working_point import parking_frequencies
from qiskit_nzcz.pulses.envelopes import on_modes, square
from qiskit_nzcz.simulation.model import idle_zz


def square_pulse(pair: Pair, sample_rate: float, extra: int = 0) -> Array:
    """Return a sketch of the gate: a square Net-Zero pulse, ``extra`` samples over the limit."""
    length = max(round(pair.speed_limit * sample_rate), 2)
    if pair.working_point.held:  # an odd sample would take a held qubit back to idle
        length += length % 2
    return on_modes(pair, square(pair.working_point.lead, length + extra))


def noise_cost(device: Device, pair: Pair, sketches: Array) -> Array:
    """Return the error that noise adds to sketches, which is close to a tuned gate's error."""
    setup = PairSetup(device.with_ideal_lines(), pair, (1.0, 1.0))
    angle = setup.result(sketches).conditional_phase  # a sketch misses pi, which is not at issue
    clean, noisy = (setup.result(sketches, noise, angle=angle) for noise in ("none", "full"))
    return 1 - noisy.phase_corrected_fidelity / clean.phase_corrected_fidelity


def range_used(device: Device, pair: Pair) -> float:
    """Return the share of the AWG's range that the pair's predistorted pulse takes."""
    setup = PairSetup(device, pair, (1.0, 1.0))
    return float(setup.range_used(square_pulse(pair, device.sample_rate)))


def doubts(device: Device) -> Iterator[str]:
    """Yield a sentence for each value that is possible but unlikely, or will cause trouble."""
    moving = {move.mode.name for pair in device.pairs for move in pair.working_point.moves}
    for qubit in device.qubits:
        if not 150e6 <= -qubit.anharmonicity <= 400e6:
            yield (
                f"{qubit.name}: an anharmonicity of {qubit.anharmonicity / 1e6:g} MHz is unusual. "
                "The two-photon 0-2 line lies only half of it below 0-1; was that taken for it?"
            )
        if not 1e-6 <= min(qubit.t1, qubit.t2_echo) <= max(qubit.t1, qubit.t2_echo) <= 2e-3:
            yield f"{qubit.name}: T1 or T2 is unusual. They are in microseconds."
        if qubit.name in moving and not qubit.flux_noise_1f:
            yield (
                f"{qubit.name}: with no flux_noise_1f_uphi0, simulated gates will look too good. "
                "Until you have measured it, try 10, as in starmon3."
            )
        if qubit.name in moving and not qubit.believed_line.stages:
            yield f"{qubit.name}: its flux line is taken as perfect. Fit it with 'nzcz fit-line'."
    for pair in device.pairs:
        if device.timing.cz_strong < pair.speed_limit * 1.05 + 2 / device.sample_rate:
            yield (
                f"{pair.name}: timing.cz_strong_ns leaves too little time above the speed limit of "
                f"{pair.speed_limit * 1e9:.1f} ns. Try {pair.suggested_duration * 1e9:.0f}."
            )
        point = working_point(device, pair)
        for index in point.parked:
            try:
                parking_frequencies(index, [point])
            except NetZeroError as error:
                yield str(error)
        used = range_used(device, pair)
        if used > 0.9:
            yield f"{pair.name}: its pulse takes {used:.0%} of awg.range_v. Lower the attenuation."
        zz = idle_zz(device, pair)
        if abs(zz) > 2e6:
            yield f"{pair.name}: an idle ZZ of {zz / 1e6:.1f} MHz spoils circuits. Check j1_mhz."
