"""Small chips on which the lower qubit of a pair moves."""

from dataclasses import replace

from helpers import DATA, with_qubit

import qiskit_nzcz as nz

BOTH_MOVE = DATA / "format_1" / "device_both_move.toml"


def pair_of(kind):
    """Return X2 and D1 of eth17, with ideal lines, as a pair of some kind."""
    device = nz.load_device(BOTH_MOVE).with_ideal_lines()
    upper, _ = device.qubits
    (coupling,) = device.couplings
    if kind == "upper leads":
        return device
    if kind == "lower leads":  # the upper one goes down by only 20 MHz
        near = upper.frequency + upper.anharmonicity - 20e6
        return replace(device, couplings=(replace(coupling, interaction=near),))
    device = replace(device, couplings=(replace(coupling, interaction=None),))
    if kind == "fixed upper":
        return with_qubit(device, 0, tunable=False, asymmetry=0.0)
    assert kind == "straddling"
    close = upper.frequency - 90e6
    return with_qubit(device, 1, idles_at="top", frequency=close, sweet_spot=close)


def with_both_moving(device, buffer):
    """Return a starmon3 with the same idle frequencies, buffers, and both qubits in each CZ."""
    high, middle, low = device.qubits
    middle = replace(middle, idles_at="bottom", sweet_spot=6.8e9)
    low = replace(low, idles_at="bottom", sweet_spot=6.2e9)
    couplings = tuple(
        replace(coupling, interaction=frequency)
        for coupling, frequency in zip(device.couplings, (6.1e9, 5.6e9), strict=True)
    )
    timing = replace(device.timing, cz_buffer=buffer)
    return replace(device, qubits=(high, middle, low), couplings=couplings, timing=timing)


def part_of_eth17(*names):
    """Return some qubits of eth17, in that order, with the couplings among them."""
    device = nz.load_device("eth17")
    places = {device.index(name): k for k, name in enumerate(names)}
    couplings = tuple(
        replace(coupling, qubits=tuple(places[q] for q in coupling.qubits))
        for coupling in device.couplings
        if set(coupling.qubits) <= set(places)
    )
    return replace(device, qubits=tuple(device.qubits[q] for q in places), couplings=couplings)
