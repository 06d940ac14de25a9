"""A chip whose modes idle at another flux, and which is otherwise the same."""

import math
from collections.abc import Sequence
from dataclasses import replace

from qiskit_nzcz.device.coupler import Coupler
from qiskit_nzcz.device.device import Coupling, Device, make_pair, with_modes
from qiskit_nzcz.device.pair import coupling_law
from qiskit_nzcz.device.transmon import Transmon


def drifted(chip: Device, shifts: Sequence[float]) -> Device:
    """Return a chip with each mode's idle flux moved by its entry of ``shifts``, in flux quanta."""
    modes = [_moved(mode, shift) for mode, shift in zip(chip.modes, shifts, strict=True)]
    couplers = enumerate(chip.couplers, start=len(chip.qubits))
    return with_modes(
        chip,
        modes,
        couplings=tuple(_same_coupling(chip, modes, coupling) for coupling in chip.couplings),
        couplers=tuple(_same_coupler(chip, modes, coupler, index) for index, coupler in couplers),
    )


def _moved(mode: Transmon, shift: float) -> Transmon:
    """Return a mode that idles elsewhere on its arc."""
    if not mode.tunable or not shift:
        return mode
    arc = mode.arc
    # Past the bottom lies the other side of the next arc.
    side = 1 if math.remainder(arc.idle_flux + shift, 1) >= 0 else -1
    frequency = min(float(arc.frequency(shift)), mode.sweet_spot)  # but for rounding, it is below
    bottom = (mode.sweet_spot - mode.anharmonicity) * math.sqrt(arc.asymmetry) + mode.anharmonicity
    if frequency <= bottom:
        return replace(mode, frequency=bottom, idle_side=side, idles_at="bottom", asymmetry=0.0)
    return replace(
        mode, frequency=frequency, idle_side=side, idles_at="top", asymmetry=arc.asymmetry
    )


def _same_coupling(chip: Device, modes: Sequence[Transmon], coupling: Coupling) -> Coupling:
    """Return a coupling that is as strong as before at any two frequencies."""
    if coupling.bus is None:
        return coupling
    # Its j1 holds at the crossing, which has moved with the idle frequencies.
    _, before = coupling_law(chip.pair(coupling.qubits))
    _, now = coupling_law(make_pair(modes, coupling, chip.timing))
    return replace(coupling, j1=coupling.j1 * before / now)


def _same_coupler(chip: Device, modes: Sequence[Transmon], coupler: Coupler, index: int) -> Coupler:
    """Return the coupler of the mode ``index``. Couplings that are stated at idle move along."""
    if coupler.g_at is not None:
        return replace(coupler, transmon=modes[index])
    a, b, c = (
        math.sqrt(modes[mode].frequency / chip.modes[mode].frequency)
        for mode in (*coupler.qubits, index)
    )
    g = (coupler.g[0] * a * c, coupler.g[1] * b * c)
    return replace(coupler, transmon=modes[index], g=g, direct=coupler.direct * a * b)
