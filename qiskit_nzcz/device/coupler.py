r"""A tunable coupler: a third transmon between two qubits, whose frequency switches their coupling.

.. math:: H/h = \sum f n + \tfrac{\eta}{2} n (n - 1) + \sum g (a + a^\dagger)(b + b^\dagger)

Each g scales as :math:`\sqrt{f_a f_b}`. The terms that make or take two excitations are
:func:`folded` into the others, so that excitations are conserved.

Arrays have the modes along their last axis: the two qubits, and then the coupler.
"""

import itertools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from qiskit_nzcz._common.arrays import AnyArray, Array, real_array
from qiskit_nzcz._common.errors import NetZeroError, check_positive
from qiskit_nzcz.device.transmon import Transmon

LOWEST_FREQUENCY = 1e9
"""A coupler is never taken lower, in hertz: it would no longer be a transmon, nor stay cold."""
STATES = ("110", "200", "020", "101", "011", "002")
"""Those of two excitations, in the order of :meth:`Trio.blocks`."""
_RESONANT = 2
"""A coupler is on a resonance if it is nearer to it than this many g."""
_SCAN_POINTS = 120


@dataclass(frozen=True, kw_only=True)
class Coupler:
    """A tunable coupler.

    Attributes:
        qubits: The indices of the two qubits.
        transmon: The coupler itself, with its flux line. It has no drive and no readout.
        g: Its coupling to each qubit, in hertz and signed.
        direct: The coupling between the qubits, in hertz and signed.
        g_at: The frequency of all three modes at which those hold. None means each at idle.
    """

    qubits: tuple[int, int]
    transmon: Transmon
    g: tuple[float, float]
    direct: float = 0.0
    g_at: float | None = None

    def __post_init__(self) -> None:
        name = self.transmon.name
        real_array(f"direct of {name}", self.direct)
        if real_array(f"g of {name}", self.g).shape != (2,) or not all(self.g):
            raise NetZeroError(f"g_mhz: {name} needs a coupling to each of its two qubits.")
        if self.g_at is not None:
            check_positive("g_at", self.g_at)
        object.__setattr__(self, "qubits", tuple(self.qubits))
        object.__setattr__(self, "g", tuple(self.g))

    def ordered(self, qubits: tuple[int, int]) -> "Coupler":
        """Return the same coupler with its qubits in this order."""
        return self if qubits == self.qubits else replace(self, qubits=qubits, g=self.g[::-1])


def folded(
    a: AnyArray, b: AnyArray, c: AnyArray, scales: AnyArray, etas: AnyArray = (0.0, 0.0, 0.0)
) -> tuple[AnyArray, ...]:
    """Return what the counter-rotating terms add to three frequencies, and the three couplings.

    ``a`` and ``b`` are the qubits' frequencies, and ``c`` is the coupler's, for NumPy or JAX. The
    couplings are a-c, b-c and a-b. ``scales`` has each over the root of its two frequencies.
    ``etas`` are the three anharmonicities.
    """
    root_a, root_b, root_c = (abs(frequency) ** 0.5 for frequency in (a, b, c))
    g_a = scales[0] * root_a * root_c
    g_b = scales[1] * root_b * root_c
    # To second order, each coupling also leads through a state with two more excitations.
    via_a = g_a / (a + c)
    via_b = g_b / (b + c)
    direct = scales[2] * root_a * root_b - (via_a * g_b + via_b * g_a) / 2
    # An excited mode is in level 2 there, which its anharmonicity brings nearer.
    shift_a = -g_a * via_a + 2 * etas[0] * via_a**2
    shift_b = -g_b * via_b + 2 * etas[1] * via_b**2
    shift_c = -g_a * via_a - g_b * via_b + 2 * etas[2] * (via_a**2 + via_b**2)
    return shift_a, shift_b, shift_c, g_a, g_b, direct


class Trio(NamedTuple):
    """Two qubits and their coupler, as numbers. ``scales`` are those of :func:`folded`."""

    idle: Array
    anharmonicities: Array
    scales: Array

    def blocks(self, frequencies: Array) -> tuple[Array, Array]:
        """Return the Hamiltonians of one excitation and of two, at some bare ``frequencies``."""
        a, b, c = np.moveaxis(frequencies, -1, 0)
        *shifts, g_a, g_b, direct = folded(a, b, c, self.scales, self.anharmonicities)
        one = (frequencies + np.stack(shifts, axis=-1))[..., None] * np.eye(3)
        for (i, j), coupling in (((0, 2), g_a), ((1, 2), g_b), ((0, 1), direct)):
            one[..., i, j] = one[..., j, i] = coupling
        levels = np.array([list(map(int, state)) for state in STATES])
        anharmonic = np.diag((levels == 2) @ self.anharmonicities)
        return one, np.einsum("...ij,ijkl->...kl", one, _HOPS) + anharmonic

    def zz(self, frequencies: Array) -> Array:
        """Return E11 - E10 - E01 in hertz, of the dressed states that are most like the bare."""
        one, two = self.blocks(frequencies)
        qubits = np.trace(reduced(one), axis1=-2, axis2=-1)
        energies, vectors = np.linalg.eigh(two)
        own = np.abs(vectors[..., 0, :]).argmax(axis=-1)
        return np.take_along_axis(energies, own[..., None], axis=-1)[..., 0] - qubits

    def exchange(self, frequencies: Array) -> Array:
        """Return J1, the coupling of 10 and 01 that is left once the coupler is dressed away."""
        return reduced(self.blocks(frequencies)[0])[..., 0, 1]

    def with_coupler_at(self, frequency: AnyArray) -> Array:
        """Return the three frequencies, with the qubits at idle."""
        return np.stack(np.broadcast_arrays(*self.idle[:2], frequency), axis=-1)


def _hops() -> Array:
    """Return a_i^dagger a_j among ``STATES``, shape ``(3, 3, 6, 6)``."""
    lowering = np.zeros((3, 3, len(STATES)))  # mode, the mode that stays excited, state
    for (k, state), mode in itertools.product(enumerate(STATES), range(3)):
        levels = list(map(int, state))
        amplitude = math.sqrt(levels[mode])
        levels[mode] -= 1
        lowering[mode, np.argmax(levels), k] = amplitude
    return np.einsum("imk,jml->ijkl", lowering, lowering)


_HOPS = _hops()


def reduced(hamiltonians: Array) -> Array:
    """Return the 2 x 2 Hamiltonian of the first two states, once the others are dressed away."""
    energies, vectors = np.linalg.eigh(hamiltonians)
    own = np.argsort((vectors[..., :2, :] ** 2).sum(axis=-2), axis=-1)[..., None, -2:]
    # The rotation that is nearest to those two eigenvectors' parts in the first two states.
    left, _, right = np.linalg.svd(np.take_along_axis(vectors[..., :2, :], own, axis=-1))
    rotation = left @ right
    return rotation * np.take_along_axis(energies[..., None, :], own, axis=-1) @ rotation.mT


def make_trio(first: Transmon, second: Transmon, coupler: Coupler) -> Trio:
    """Return the numbers of a coupler between its ``first`` and its ``second`` qubit."""
    modes = (first, second, coupler.transmon)
    idle = np.array([mode.frequency for mode in modes])
    a, b, c = np.sqrt(idle if coupler.g_at is None else np.full(3, coupler.g_at))
    scales = np.array([*coupler.g, coupler.direct]) / [a * c, b * c, a * b]
    return Trio(idle, np.array([mode.anharmonicity for mode in modes]), scales)


def resonant_band(first: Transmon, second: Transmon, coupler: Coupler) -> tuple[float, float]:
    """Return the coupler's frequencies between which it meets a qubit's, or comes too near."""
    margin = _RESONANT * max(map(abs, coupler.g))
    # Below a qubit it meets that qubit's 1-2 transition. Above, its own 1-2 meets the qubit.
    low = min(qubit.frequency + qubit.anharmonicity for qubit in (first, second))
    high = max(first.frequency, second.frequency) - coupler.transmon.anharmonicity
    return low - margin, high + margin


def wrong_signs(first: Transmon, second: Transmon, coupler: Coupler) -> str | None:
    """Return a sentence on signs with which the coupling has no zero on the coupler's side."""
    above = coupler.transmon.frequency > first.frequency
    product = coupler.direct * math.prod(coupler.g)
    if product > 0 if above else product < 0:
        return None
    side, sign = ("above", "positive") if above else ("below", "negative")
    return (
        f"direct_mhz: {coupler.transmon.name} can never switch the coupling of {first.name} and "
        f"{second.name} off. With the coupler {side} its qubits, direct_mhz times both g_mhz must "
        f"be {sign}. Check those signs."
    )


def least_zz_frequency(first: Transmon, second: Transmon, coupler: Coupler) -> float:
    """Return the idle frequency with the least ZZ. Of several zeros, that with the least exchange.

    It is looked for on the side of the qubits on which the signs let the coupling vanish.
    """
    mode = coupler.transmon
    below, above = resonant_band(first, second, coupler)
    product = coupler.direct * math.prod(coupler.g)
    is_above = product > 0 or (not product and mode.sweet_spot > above)
    bottom = max(mode.lowest_frequency + 1e6, LOWEST_FREQUENCY)
    low = max(above, bottom) if is_above else bottom
    high = mode.sweet_spot if is_above else min(below, mode.sweet_spot)
    if low >= high:
        side, edge = ("above", above) if is_above else ("below", below)
        raise NetZeroError(
            f"direct_mhz: with these signs {mode.name} switches the coupling off {side} "
            f"{edge / 1e9:.3f} GHz, but its arc is from {bottom / 1e9:.3f} to "
            f"{mode.sweet_spot / 1e9:.3f}. Check the signs of direct_mhz and g_mhz, and its "
            "sweet_spot_ghz and asymmetry."
        )
    trio = make_trio(first, second, coupler)

    def idling_at(frequency: float) -> tuple[Trio, Array]:
        # Without g_at, the stated g are those at the idle frequency, whichever that is.
        growth = 1.0 if coupler.g_at else math.sqrt(mode.frequency / frequency)
        scales = trio.scales * [growth, growth, 1]
        return trio._replace(scales=scales), trio.with_coupler_at(frequency)

    def zz(frequency: float) -> float:
        return float(Trio.zz(*idling_at(frequency)))

    scan = np.linspace(low, high, _SCAN_POINTS)
    values = np.array([zz(frequency) for frequency in scan])
    changes = np.flatnonzero(values[:-1] * values[1:] < 0)
    zeros = [brentq(zz, scan[k], scan[k + 1], xtol=1.0) for k in changes]
    zeros = [frequency for frequency in zeros if abs(zz(frequency)) < 1]  # ZZ flips at poles too
    if zeros:
        return min(zeros, key=lambda frequency: abs(float(Trio.exchange(*idling_at(frequency)))))
    best = int(np.argmin(np.abs(values)))
    around = scan[max(best - 1, 0)], scan[min(best + 1, len(scan) - 1)]
    refined = minimize_scalar(lambda f: abs(zz(f)), bounds=around, options={"xatol": 1e3})
    return float(refined.x if refined.fun < abs(values[best]) else scan[best])


def check_coupler(first: Transmon, second: Transmon, coupler: Coupler) -> None:
    """Refuse a coupler that cannot move, or that idles on a resonance or leaves its pair on one."""
    mode = coupler.transmon
    names = f"{first.name} and {second.name}"
    if not mode.tunable or mode.avoid or mode.drive_output is not None:
        raise NetZeroError(
            f"transmon: {mode.name} must be tunable, and can have no drive and no bands to avoid."
        )
    below, above = resonant_band(first, second, coupler)
    if below < mode.frequency < above:
        raise NetZeroError(
            f"frequency_ghz: {mode.name} idles at {mode.frequency / 1e9:.4g} GHz, on or among its "
            f"resonances with {names}. Put it above {above / 1e9:.3f} or below {below / 1e9:.3f} "
            "GHz, or leave this key out to have it idle where ZZ is least."
        )
    trio = make_trio(first, second, coupler)
    one, two = trio.blocks(trio.idle)
    swapped = [0, 2, 1, 3, 4, 5]  # which puts 020 in the place of 200
    for block, states in ((one, "10 and 01"), (two, "11 and 20"), (two[swapped][:, swapped], "")):
        (own, coupling), (_, other) = reduced(block)
        if abs(own - other) < _RESONANT * abs(coupling):
            raise NetZeroError(
                f"frequency_ghz: with {mode.name} at {mode.frequency / 1e9:.4g} GHz, {names} idle "
                f"on the resonance of {states or '11 and 02'}, which are "
                f"{abs(own - other) / 1e6:.1f} MHz apart and coupled by {abs(coupling) / 1e6:.1f}. "
                "Move a qubit's frequency_ghz, or the coupler to where it is off."
            )
