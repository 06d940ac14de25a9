r"""The physics that every solver shares: coupled three-level transmons, and their noise.

.. math:: H/h = \sum_q f_q n_q + \tfrac{\eta_q}{2} n_q (n_q - 1)
          + \sum_{ab} J_{ab} (a_a^\dagger a_b + a_a a_b^\dagger)

All matrices are in the dressed basis of the idle point, the first qubit being the most
significant digit. Energies are in hertz, so a step is ``exp(-2j pi H dt)``.

A *resting* neighbour gets no microwave pulse and stays in 0. It needs no levels of its own, as long
as it is far from resonance: all it does is push on the levels of the qubits that it is coupled to.
Level :math:`n` meets the state with that excitation moved to the neighbour, and shifts by

.. math:: s_n = \mathrm{sign}(\Delta_n) \sqrt{\Delta_n^2 / 4 + n J^2} - \Delta_n / 2
          \approx n J^2 / \Delta_n, \qquad \Delta_n = f + (n - 1) \eta - f_\mathrm{neighbour}

which follows the flux on both of them. ``couplers.py`` has what tunable couplers add.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import AnyArray, Array
from qiskit_nzcz._common.errors import check_choice
from qiskit_nzcz.device.coupler import folded
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.device.dressing import dressed_basis
from qiskit_nzcz.device.pair import Pair, bus_factor, coupler_trio, coupling_law
from qiskit_nzcz.device.transmon import Arc, Transmon
from qiskit_nzcz.simulation.couplers import dressing, level_shift, mode_names

NOISE_LEVELS = ("none", "relaxation", "markovian", "full")
LOWERING = np.diag([1, math.sqrt(2)], 1)
DEPHASING = np.array([[2, 0, -2], [1, -1, 0], [0, 1, -1]]) * math.sqrt(2 / 9)
"""The diagonals of the paper's three dephasing jump operators, at unit rate."""


class Parameters(NamedTuple):
    """The numbers that turn flux into the model's coefficients, for NumPy or JAX.

    Modes and couplings run along the last axis, here and in every argument.

    Attributes:
        arc: Each qubit's flux arc.
        ends: The two modes of each coupling, shape ``(2, couplings)``. The fixed couplings come
            first, and then the three of each coupler.
        inverse_bus: For each fixed coupling, one over its bus frequency, or 0 without a bus.
        coupling_scale: What turns ``bus_factor`` into that coupling, in hertz.
        trios: Each coupler's two qubits and itself, shape ``(couplers, 3)``.
        trio_scales: Their scales, as ``folded`` takes them.
        idle_slope: The size of each arc's slope at idle, in hertz per flux quantum.
        relaxation: 1 / T1.
        idle_dephasing: The rate of pure dephasing at idle.
        dephasing_per_slope: What each unit of slope beyond ``idle_slope`` adds to that rate.
    """

    arc: Arc
    ends: AnyArray
    inverse_bus: AnyArray
    coupling_scale: AnyArray
    trios: AnyArray
    trio_scales: AnyArray
    idle_slope: AnyArray
    relaxation: AnyArray
    idle_dephasing: AnyArray
    dephasing_per_slope: AnyArray

    def coefficients(
        self, flux: AnyArray, xp: ModuleType = np
    ) -> tuple[AnyArray, AnyArray, AnyArray]:
        """Return the frequencies, couplings and dephasing rates at ``flux``."""
        frequency, slope = self.arc.frequency_and_slope(flux, xp)
        first, second = (frequency[..., own] for own in self.ends[:, : len(self.inverse_bus)])
        coupling = self.coupling_scale * bus_factor(self.inverse_bus, first, second)
        bare = frequency
        for modes, scales in zip(self.trios, self.trio_scales, strict=True):
            a, b, c = (bare[..., mode] for mode in modes)
            terms = xp.stack(folded(a, b, c, scales, self.arc.anharmonicity[modes]), axis=-1)
            frequency = frequency + terms[..., :3] @ np.eye(bare.shape[-1])[modes]
            coupling = xp.concatenate([coupling, terms[..., 3:]], axis=-1)
        excess = xp.maximum(xp.abs(slope) - self.idle_slope, 0)
        return frequency, coupling, self.idle_dephasing + self.dephasing_per_slope * excess


class Model:
    """Some transmons and the couplings among them, at one level of ``noise``.

    ``resting`` are neighbours that stay in 0, and ``resting_pairs`` their fixed couplings to the
    transmons. Flux has an entry for each of the ``lines``: the transmons', then those neighbours'.
    ``dressing_pairs`` are those whose coupler is beside a transmon but has no levels. It is at idle
    unless it is among ``resting``. States with more than ``excitations`` are left out.

    Attributes:
        size: The number of transmons. They have ``dimension`` states, d for short.
        levels: Each transmon's level in each state, shape ``(d, size)``.
        computational: The states that have no transmon in level 2.
        lowering: Each transmon's lowering operator, shape ``(size, d, d)``.
        operators: The Hamiltonian's terms, shape ``(terms, d, d)``: each number operator, each
            exchange, each level 2 (only where something without levels shifts it), and what is
            constant: the anharmonicities, and the ZZ across each coupler without levels.
        idle_zz: That ZZ in hertz, by the places of its two transmons.
        frequencies: Each transmon's dressed 0-1 frequency.
        frame: How fast the idle frame turns for each state, in hertz.
        offset_spread: Sigma of each transmon's quasi-static flux offset.
    """

    def __init__(
        self,
        transmons: tuple[Transmon, ...],
        pairs: tuple[Pair, ...],
        noise: str,
        resting: tuple[Transmon, ...] = (),
        resting_pairs: tuple[Pair, ...] = (),
        dressing_pairs: tuple[Pair, ...] = (),
        excitations: int | None = None,
    ) -> None:
        self.transmons = transmons
        self.pairs = pairs
        self.noise = noise
        self.resting = resting
        self._surroundings = (resting_pairs, dressing_pairs, excitations)
        self.size = len(transmons)
        self.lines = len(transmons) + len(resting)
        self.parameters = _parameters(transmons, pairs, noise)
        self.with_resting = _parameters((*transmons, *resting), resting_pairs, "none")
        names = [mode.name for mode in transmons]
        self.dressing = dressing(dressing_pairs, names, [*names, *(mode.name for mode in resting)])
        self.idle_zz = {
            (names.index(pair.fluxed.name), names.index(pair.static.name)): _coupler_zz(pair)
            for pair in dressing_pairs
            if pair.fluxed.name in names and pair.static.name in names
        }
        self.offset_spread = np.array(
            [q.flux_noise_static if noise == "full" else 0.0 for q in transmons]
        )
        levels = np.array(list(itertools.product(range(3), repeat=self.size)))
        self.levels = levels if excitations is None else levels[levels.sum(axis=1) <= excitations]
        self.dimension = len(self.levels)
        self.computational = np.flatnonzero(self.levels.max(axis=1) < 2)
        self.lowering = np.array([self._lowering(q) for q in range(self.size)])

        constant = (self.levels == 2) @ self.parameters.arc.anharmonicity
        for both, zz in self.idle_zz.items():
            constant = constant + zz * self.levels[:, both].prod(axis=1)
        numbers = [np.diag(column) for column in self.levels.T]
        hops = [self.lowering[a].T @ self.lowering[b] for a, b in self.parameters.ends.T]
        self._is_shifted = bool(resting or self.dressing)
        seconds = [np.diag(column == 2) for column in self.levels.T] if self._is_shifted else []
        bare = np.array([*numbers, *(hop + hop.T for hop in hops), *seconds, np.diag(constant)])
        self.idle_weights = self.weights(np.zeros(self.lines))
        idle = np.tensordot(self.idle_weights, bare, 1)
        basis = np.zeros_like(idle)
        totals = self.levels.sum(axis=1)
        for total in range(totals.max() + 1):
            block = np.ix_(*2 * [totals == total])
            basis[block] = dressed_basis(idle[block])
        self.operators = basis.T @ bare @ basis
        self.idle_hamiltonian = basis.T @ idle @ basis
        self.frequencies = np.diag(self.idle_hamiltonian)[totals == 1][::-1].copy()
        self.frame = self.levels @ self.frequencies

    def varied(self, transmons: Sequence[Transmon], pair: Mapping[str, Any]) -> "Model":
        """Return the model with other ``transmons``, and other fields in the first two's coupling.

        That needs no device, which takes long to check.
        """
        named = {mode.name: mode for mode in transmons}

        def changed(old: Pair) -> Pair:
            fluxed, static = (named.get(qubit.name, qubit) for qubit in (old.fluxed, old.static))
            fields = pair if (fluxed, static) == tuple(transmons[:2]) else {}
            if coupler := old.coupler:
                mode = named.get(coupler.transmon.name, coupler.transmon)
                fields = {"coupler": replace(coupler, transmon=mode, **fields)}
            return replace(old, fluxed=fluxed, static=static, **fields)

        resting_pairs, dressing_pairs, excitations = self._surroundings
        own, beside, dressing = (
            tuple(map(changed, x)) for x in (self.pairs, resting_pairs, dressing_pairs)
        )
        return Model(tuple(transmons), own, self.noise, self.resting, beside, dressing, excitations)

    def _lowering(self, mode: int) -> Array:
        lowered = self.levels - np.eye(self.size, dtype=int)[mode]
        return (self.levels[:, None] == lowered).all(axis=2) * np.sqrt(self.levels[:, mode])

    def weights(self, flux: Array) -> Array:
        """Return the weight of each of ``operators`` in the Hamiltonian at ``flux``."""
        return self.weights_and_dephasing(flux)[0]

    def weights_and_dephasing(self, flux: AnyArray, xp: ModuleType = np) -> tuple[Array, Array]:
        """Return ``weights`` and ``dephasing_rates`` in one pass, for NumPy or JAX."""
        frequency, coupling, dephasing = self.parameters.coefficients(flux[..., : self.size], xp)
        terms = [frequency, coupling]
        if self._is_shifted:
            first, second = self._level_shifts(flux, xp) if self.lines > self.size else (0, 0)
            if self.dressing:
                one, two, cosines = self.dressing.effects(frequency, flux, xp)
                first, second = first + one, second + two
                coupling = coupling * cosines[..., self.parameters.ends].prod(axis=-2)
            terms = [frequency + first, coupling, second - 2 * first]
        return xp.concatenate([*terms, xp.ones_like(frequency[..., :1])], axis=-1), dephasing

    def _level_shifts(self, flux: AnyArray, xp: ModuleType) -> list[Array]:
        """Return how far the resting neighbours push level 1, and level 2, of each transmon."""
        frequency, coupling, _ = self.with_resting.coefficients(flux, xp)
        own, neighbour = np.sort(self.with_resting.ends, axis=0)  # resting qubits come last
        shifts = []
        for level in (1, 2):
            transition = frequency[..., own] + (level - 1) * self.parameters.arc.anharmonicity[own]
            by_coupling = level_shift(
                transition - frequency[..., neighbour], level**0.5 * coupling, xp
            )
            shifts.append(by_coupling @ np.eye(self.size)[own])
        return shifts

    def level_shifts(self, flux: Array) -> Array:
        """Return how far ``flux`` moves the energy of each state from idle, without any mixing."""
        diagonals = np.diagonal(self.operators, axis1=1, axis2=2)
        return (self.weights(flux) - self.idle_weights) @ diagonals

    def dephasing_rates(self, flux: Array) -> Array:
        """Return each transmon's rate of pure dephasing at ``flux``."""
        return self.parameters.coefficients(flux[..., : self.size])[2]

    def slopes(self, flux: Array) -> Array:
        """Return the derivative of each transmon's frequency by its flux."""
        return self.parameters.arc.frequency_and_slope(flux[..., : self.size])[1]

    def hamiltonian(self, flux: Array) -> Array:
        """Return the undriven Hamiltonian in the laboratory frame."""
        return np.tensordot(self.weights(flux), self.operators, 1)

    @cached_property
    def dephasing_operators(self) -> Array:
        """The three dephasing jump operators of each qubit, at unit rate."""
        return np.array([[np.diag(c[column]) for c in DEPHASING] for column in self.levels.T])

    @cached_property
    def dephasing_decay(self) -> Array:
        """How fast each element of a density matrix decays, per unit rate of each qubit."""
        single = ((DEPHASING[:, :, None] - DEPHASING[:, None, :]) ** 2).sum(axis=0) / 2
        return np.array([single[np.ix_(column, column)] for column in self.levels.T])

    @cached_property
    def relaxation_decay(self) -> Array:
        """How fast each element of a density matrix decays through relaxation."""
        loss = self.levels @ self.parameters.relaxation / 2
        return loss[:, None] + loss[None, :]


def _parameters(transmons: tuple[Transmon, ...], pairs: tuple[Pair, ...], noise: str) -> Parameters:
    arc = Arc(*np.array([q.arc for q in transmons]).T)
    place = {q.name: k for k, q in enumerate(transmons)}
    fixed = [pair for pair in pairs if not pair.coupler]
    tunable = [pair for pair in pairs if pair.coupler]
    inverse_bus, coupling_scale = np.array([coupling_law(pair) for pair in fixed]).reshape(-1, 2).T
    trios = [[place[name] for name in mode_names(pair)] for pair in tunable]
    ends = [[place[pair.fluxed.name], place[pair.static.name]] for pair in fixed]
    ends += [both for a, b, c in trios for both in ([a, c], [b, c], [a, b])]
    no_noise = np.zeros(len(transmons))
    dephases = noise in ("markovian", "full")
    pure_dephasing = np.array([max(1 / q.t2_echo - 0.5 / q.t1, 0) for q in transmons])
    flux_noise = np.array([q.flux_noise_1f for q in transmons])
    per_slope = 2 * math.pi * math.sqrt(math.log(2)) * flux_noise  # as for an echo under 1/f noise
    return Parameters(
        arc=arc,
        ends=np.array(ends, dtype=int).reshape(-1, 2).T,
        inverse_bus=inverse_bus,
        coupling_scale=coupling_scale,
        trios=np.array(trios, dtype=int).reshape(-1, 3),
        trio_scales=np.array([coupler_trio(pair).scales for pair in tunable]).reshape(-1, 3),
        idle_slope=np.abs(arc.frequency_and_slope(0.0)[1]),
        relaxation=no_noise if noise == "none" else np.array([1 / q.t1 for q in transmons]),
        idle_dephasing=pure_dephasing if dephases else no_noise,
        dephasing_per_slope=per_slope if dephases else no_noise,
    )


_cached_model = lru_cache(maxsize=256)(Model)


def build_model(
    device: Device,
    modes: Sequence[int],
    noise: str,
    resting: Sequence[int] = (),
    excitations: int | None = None,
) -> Model:
    """Return the model of ``modes``, in that order, beside ``resting`` neighbours in 0.

    A coupler among ``modes`` needs both of its qubits there. Every other coupler of those qubits
    is taken in without levels.
    """
    check_choice("noise", noise, NOISE_LEVELS)
    coupled = [(device.pair((q, other)), other) for q in modes for other in device.neighbours(q)]
    fixed = [(pair, other) for pair, other in coupled if not pair.coupler]
    tunable = dict.fromkeys(pair for pair, _ in coupled if pair.coupler)
    pairs = {pair for pair, other in fixed if other in modes}
    pairs |= {pair for pair in tunable if pair.coupler_index in modes}
    return _cached_model(
        tuple(device.modes[q] for q in modes),
        tuple(sorted(pairs, key=lambda pair: pair.indices)),
        noise,
        tuple(device.modes[q] for q in resting),
        tuple(pair for pair, other in fixed if other in resting),
        tuple(pair for pair in tunable if pair not in pairs),
        excitations,
    )


def idle_zz(device: Device, pair: Pair) -> float:
    """Return E11 - E10 - E01 of a pair at idle, in hertz."""
    model = build_model(device, pair.indices, "none")
    return float(model.idle_hamiltonian[4, 4] - model.frame[4])


def _coupler_zz(pair: Pair) -> float:
    trio = coupler_trio(pair)
    return float(trio.zz(trio.idle))


@lru_cache
def gaussian_nodes(count: int) -> tuple[Array, Array]:
    """Return Gauss-Hermite nodes and weights for the mean over a standard normal."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()
