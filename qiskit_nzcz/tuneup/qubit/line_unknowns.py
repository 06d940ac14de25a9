"""What the study of a line does not know. The doubts are those of a file that only guesses."""

import math
from collections.abc import Iterable, Mapping

from qiskit_nzcz.device.coupler import Coupler, resonant_band
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.device.transmon import Transmon
from qiskit_nzcz.lines.stages import Echo
from qiskit_nzcz.tuneup.modes import LEAST_RISE
from qiskit_nzcz.tuneup.priors import Priors, Unknown, around
from qiskit_nzcz.tuneup.qubit.step_response import WEIGHTS

ECHO_DELAYS = (2.5e-9, 36e-9)
"""The range in which a reflection is looked for."""
_IDLE_FLUX_DOUBT = 0.03
"""At two of these, a qubit is about 50 MHz from its sweet spot."""
_CROSSTALK_DOUBT = 0.012
_ROOM = 30e6
"""An arc reaches at least so far, in hertz, beyond what the gates need."""

Readouts = Mapping[int, tuple[float, float]]
"""By qubit, the chances that it reads 1 without a pulse, and 0 after an ``x``."""


def of_qubit(
    device: Device,
    index: int,
    start: Transmon,
    needed: float,
    readouts: Readouts,
    others: Iterable[int],
) -> Priors:
    """Return the unknowns of a qubit that must reach ``needed``, and feels ``others``' lines."""
    unknowns = _of_mode(start, needed) | _of_watchers(device, readouts)
    for other in others:
        unknowns[f"crosstalk_{other}"] = _crosstalk(device, index, other)
    unknowns["flux_noise_1f"] = Unknown(start.flux_noise_1f, 15e-6, 0.0, 300e-6)
    unknowns["flux_noise_static"] = Unknown(start.flux_noise_static or 20e-6, 60e-6, 0.0, 1e-3)
    return Priors(unknowns)


def of_coupler(device: Device, index: int, start: Coupler, readouts: Readouts) -> Priors:
    """Return the unknowns of a coupler whose upper qubit is the first."""
    upper, lower = (device.qubits[q] for q in start.qubits)
    mode = start.transmon
    below, above = resonant_band(upper, lower, start)
    is_above = mode.frequency > upper.frequency
    bounds = (above + 10 * _ROOM, math.inf) if is_above else (1e9, below - 10 * _ROOM)
    unknowns = {
        "frequency": around(mode.frequency, 0.04 * mode.frequency, *bounds),
        "g_upper": _coupling(start.g[0]),
        "g_lower": _coupling(start.g[1]),
        "direct": around(start.direct, max(0.3 * abs(start.direct), 1.5e6)),
        **_of_mode(mode, (upper if is_above else lower).frequency),
        **_of_watchers(device, readouts),
        "flux_noise_1f": Unknown(0.0, 1e-6),  # its noise hardly reaches the qubits
        "flux_noise_static": Unknown(0.0, 1e-6),
    }
    for qubit in start.qubits:
        unknowns[f"gain_{qubit}"] = around(1.0, 2e-3)
        unknowns[f"into_qubit_{qubit}"] = _crosstalk(device, qubit, index)
        unknowns[f"from_qubit_{qubit}"] = _crosstalk(device, index, qubit)
    return Priors(unknowns)


def _coupling(g: float) -> Unknown:
    return Unknown(g, 0.25 * abs(g), *sorted([0.4 * g, 2.2 * g]))


def _crosstalk(device: Device, into: int, source: int) -> Unknown:
    return around(device.crosstalk[into][source] if device.crosstalk else 0.0, _CROSSTALK_DOUBT)


def _of_mode(mode: Transmon, needed: float) -> dict[str, Unknown]:
    flux = float(mode.arc.idle_flux)
    unknowns = {"gain": Unknown(1.0, 0.4, 1 / 3, 3.0)}
    if mode.arc.near_bottom:
        bounds = sorted(math.copysign(edge, flux) for edge in (0.42, 0.58))
        unknowns["idle_flux"] = Unknown(flux, _IDLE_FLUX_DOUBT, *bounds)
        lowest_top = max(needed, mode.frequency + 10 * _ROOM) + _ROOM
        unknowns["sweet_spot"] = around(max(mode.sweet_spot, lowest_top), 300e6, low=lowest_top)
    else:
        unknowns["idle_flux"] = Unknown(flux, _IDLE_FLUX_DOUBT, -0.395, 0.395)
        lowest = min(needed, mode.frequency) - _ROOM - mode.anharmonicity
        most = (lowest / (mode.sweet_spot + 3 * _ROOM - mode.anharmonicity)) ** 4
        unknowns["asymmetry_squared"] = Unknown(mode.asymmetry**2, 0.15, 0.0, most)

    line = mode.line
    echoes = [stage for stage in line.stages if isinstance(stage, Echo)]
    amplitude, delay = (echoes[0].amplitude, echoes[0].delay) if echoes else (0.0, 8e-9)
    unknowns |= dict.fromkeys(WEIGHTS[1:], Unknown(0.0, 0.05, -0.35, 0.35))
    return unknowns | {
        "echo_amplitude": around(amplitude, 0.012),
        "echo_delay": Unknown(delay, 15e-9, min(ECHO_DELAYS[0], delay), max(ECHO_DELAYS[1], delay)),
        "rise_time": around(line.rise_time or 0.5e-9, 0.5e-9, low=LEAST_RISE),
        "delay": Unknown(line.delay, 6e-9, line.delay - 20e-9, line.delay + 20e-9),
    }


def _of_watchers(device: Device, readouts: Readouts) -> dict[str, Unknown]:
    decay = max(1 / device.qubits[qubit].t2_echo for qubit in readouts)
    unknowns = {"decay": Unknown(decay, 3 * decay, 0.0)}
    for qubit, (false_one, false_zero) in readouts.items():
        unknowns |= {
            f"readout_error_0_{qubit}": around(false_one, 0.015, 0.0, 0.49),
            f"readout_error_1_{qubit}": around(false_zero, 0.015, 0.0, 0.49),
            f"detuning_{qubit}": around(0.0, 60e3),
            f"phase_{qubit}": around(0.0, 0.02),
        }
    return unknowns
