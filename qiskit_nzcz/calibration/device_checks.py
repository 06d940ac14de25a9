"""What a device implies for its gates before any is tuned, and what in it looks doubtful."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.calibration.pair_setup import PairSetup
from qiskit_nzcz.calibration.usable import usable_pairs
from qiskit_nzcz.device.coupler import least_zz_frequency, wrong_signs
from qiskit_nzcz.device.device import Device, mode_key, whole_samples, working_point
from qiskit_nzcz.device.pair import Pair, coupler_trio
from qiskit_nzcz.device.working_point import parking_frequencies
from qiskit_nzcz.pulses.coupler_shapes import shape_for
from qiskit_nzcz.pulses.envelopes import on_modes, square
from qiskit_nzcz.simulation.gates.solver import gate_action
from qiskit_nzcz.simulation.metrics import gate_result
from qiskit_nzcz.simulation.model import build_model, idle_zz

_MOST_COUPLER_ZZ = 200e3
"""In hertz. That is a phase of 0.06 in 50 ns, or an error of 2e-4 for every such time."""


def square_pulse(pair: Pair, sample_rate: float, extra: int = 0) -> Array:
    """Return a sketch of the gate: a square Net-Zero pulse, ``extra`` samples over the limit.

    A square pulse would excite a coupler, which therefore gets an untuned pulse of its own shape.
    """
    if sketches := _coupler_sketches(pair, sample_rate, extra):
        return sketches[0]
    length = max(round(pair.speed_limit * sample_rate), 2)
    if pair.working_point.held:  # an odd sample would take a held qubit back to idle
        length += length % 2
    return on_modes(pair, square(pair.working_point.lead, length + extra))


def _coupler_sketches(pair: Pair, rate: float, extra: int = 0) -> list[Array]:
    """Return an untuned gate of the suggested length in each layout, if there is a coupler."""
    if not pair.coupler:
        return []
    shape = shape_for(pair, "net_zero")
    samples = whole_samples(pair.suggested_duration, rate) + extra
    middle = np.array([[np.median(knob.scan or 0.0) for knob in shape.knobs.values()]])
    sketches = []
    for layout in shape.layouts(pair, samples, rate):
        (knobs,) = shape.starts(pair, layout, rate, middle)
        parameters = layout | dict(zip(shape.knobs, knobs, strict=True))
        sketches.append(shape.slot(pair, samples, parameters))
    return sketches


def noise_cost(device: Device, pair: Pair, sketches: Array) -> Array:
    """Return the error that noise adds to sketches, which is close to a tuned gate's error."""
    setup = PairSetup(device.with_ideal_lines(), pair)
    action = gate_action(build_model(device, setup.modes, "none"), *setup.on_chip(sketches))
    angle = gate_result(action).conditional_phase  # a sketch misses pi, which is not at issue
    clean = gate_result(action, angle)
    noisy = setup.result(sketches, "full", angle=angle)
    return 1 - noisy.phase_corrected_fidelity / clean.phase_corrected_fidelity


def range_used(device: Device, pair: Pair) -> float:
    """Return the share of the AWG's range that the pair's predistorted pulse takes.

    With a coupler that is the most over the layouts, since the tune-up may choose any.
    """
    rate = device.sample_rate
    sketches = _coupler_sketches(pair, rate) or [square_pulse(pair, rate)]
    return float(PairSetup(device, pair).range_used(np.array(sketches)).max())


def least_zz(pair: Pair) -> tuple[float, float] | None:
    """Return the coupler's frequency with the least ZZ, and that ZZ. None if its arc has none."""
    assert pair.coupler is not None
    trio = coupler_trio(pair)
    # Stated at one frequency, the couplings follow the coupler's flux as they do on the chip.
    at = pair.fluxed.frequency
    g_a, g_b, direct = (trio.scales * at).tolist()
    coupler = replace(pair.coupler, g=(g_a, g_b), direct=direct, g_at=at)
    try:
        frequency = least_zz_frequency(pair.fluxed, pair.static, coupler)
    except NetZeroError:
        return None
    return frequency, float(trio.zz(trio.with_coupler_at(frequency)))


def doubts(device: Device) -> Iterator[str]:
    """Yield a sentence for each value that is possible but unlikely, or will cause trouble."""
    pairs = usable_pairs(device)
    moving = {move.mode.name for pair in pairs for move in pair.working_point.moves}
    for index, qubit in enumerate(device.modes):
        if qubit.unusable:
            continue
        least = 150e6 if index < len(device.qubits) else 50e6  # couplers are often nearly linear
        if not least <= -qubit.anharmonicity <= 400e6:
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
    for pair in pairs:
        if pair.coupler:
            yield from _coupler_doubts(device, pair)
        elif device.timing.cz_strong < pair.speed_limit * 1.05 + 2 / device.sample_rate:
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
        if not pair.coupler:
            yield from _zz_doubts(device, pair)
    for pair in device.pairs:  # with no CZ, two working qubits still feel each other
        if pair not in pairs and not (pair.fluxed.unusable or pair.static.unusable):
            yield from _zz_doubts(device, pair)


def _zz_doubts(device: Device, pair: Pair) -> Iterator[str]:
    zz = idle_zz(device, pair)
    if abs(zz) > 2e6:
        key = "its coupler's frequency_ghz" if pair.coupler else "j1_mhz"
        yield f"{pair.name}: an idle ZZ of {zz / 1e6:.1f} MHz spoils circuits. Check {key}."


def _coupler_doubts(device: Device, pair: Pair) -> Iterator[str]:
    assert pair.coupler is not None
    assert pair.coupler_index is not None
    key = mode_key(device, pair.coupler_index)
    name = pair.coupler.transmon.name
    if signs := wrong_signs(pair.fluxed, pair.static, pair.coupler):
        yield f"{key}.{signs}"

    zz = idle_zz(device, pair)
    if abs(zz) > _MOST_COUPLER_ZZ:
        found = f"{name} leaves {pair.name} an idle ZZ of {zz / 1e3:.0f} kHz, which spoils circuits"
        best = least_zz(pair)
        if best and abs(best[1]) < abs(zz) / 2:
            yield (
                f"{key}.frequency_ghz: {found}. At {best[0] / 1e9:.3f} GHz it would be "
                f"{round(best[1] / 1e3)} kHz. Idle it there, or leave this key out."
            )
        else:
            yield (
                f"{key}.direct_mhz: {found}, and no other idle frequency halves that. Check this "
                "key, g_mhz and sweet_spot_ghz, or compile with cancel_zz."
            )

    # The suggested length is generous. A deeper pulse makes do with half of its flanks' time.
    flanks = pair.suggested_duration - 1 / (2 * pair.j2)
    if device.timing.cz_strong + device.timing.cz_correction < pair.speed_limit + flanks / 2:
        yield (
            f"{pair.name}: timing.cz_strong_ns leaves too little time for the edges of {name}, "
            f"above the speed limit of {pair.speed_limit * 1e9:.1f} ns. "
            f"Try {pair.suggested_duration * 1e9:.0f}."
        )
