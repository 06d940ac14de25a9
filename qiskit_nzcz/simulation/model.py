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

which follows the flux on both of them.
"""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property, lru_cache, reduce
from types import ModuleType
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import AnyArray, Array
from qiskit_nzcz._common.errors import check_choice
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.device.dressing import dressed_basis
from qiskit_nzcz.device.pair import Pair, bus_factor, coupling_law
from qiskit_nzcz.device.transmon import Arc, Transmon

NOISE_LEVELS = ("none", "relaxation", "markovian", "full")
LOWERING = np.diag([1, math.sqrt(2)], 1)
DEPHASING = np.array([[2, 0, -2], [1, -1, 0], [0, 1, -1]]) * math.sqrt(2 / 9)
"""The diagonals of the paper's three dephasing jump operators, at unit rate."""


class Parameters(NamedTuple):
    """The numbers that turn flux into the model's coefficients, for NumPy or JAX.

    Qubits and couplings run along the last axis, here and in every argument.

    Attributes:
        arc: Each qubit's flux arc.
        ends: The two qubits of each coupling, shape ``(2, couplings)``.
        inverse_bus: One over each bus frequency, or 0 without a bus.
        coupling_scale: What turns ``bus_factor`` into the coupling, in hertz.
        idle_slope: The size of each arc's slope at idle, in hertz per flux quantum.
        relaxation: 1 / T1.
        idle_dephasing: The rate of pure dephasing at idle.
        dephasing_per_slope: What each unit of slope beyond ``idle_slope`` adds to that rate.
    """

    arc: Arc
    ends: AnyArray
    inverse_bus: AnyArray
    coupling_scale: AnyArray
    idle_slope: AnyArray
    relaxation: AnyArray
    idle_dephasing: AnyArray
    dephasing_per_slope: AnyArray

    def coefficients(
        self, flux: AnyArray, xp: ModuleType = np
    ) -> tuple[AnyArray, AnyArray, AnyArray]:
        """Return the frequencies, couplings and dephasing rates at ``flux``."""
        frequency, slope = self.arc.frequency_and_slope(flux, xp)
        first = frequency[..., self.ends[0]]
        second = frequency[..., self.ends[1]]
        coupling = self.coupling_scale * bus_factor(self.inverse_bus, first, second)
        excess = xp.maximum(xp.abs(slope) - self.idle_slope, 0)
        return frequency, coupling, self.idle_dephasing + self.dephasing_per_slope * excess


class Model:
    """Some transmons and the couplings among them, at one level of ``noise``.

    ``resting`` are neighbours that stay in 0, and ``resting_pairs`` their couplings to the
    transmons. Flux has an entry for each of the ``lines``: the transmons', then those neighbours'.

    Attributes:
        size: The number of transmons. They have ``dimension`` states, d for short.
        levels: Each transmon's level in each state, shape ``(d, size)``.
        computational: The states that have no transmon in level 2.
        lowering: Each transmon's lowering operator, shape ``(size, d, d)``.
        operators: The Hamiltonian's terms, shape ``(terms, d, d)``: each number operator, each
            exchange, each level 2 (only with resting neighbours), and the anharmonicities.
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
    ) -> None:
        self.transmons = transmons
        self.pairs = pairs
        self.noise = noise
        self.size = len(transmons)
        self.lines = len(transmons) + len(resting)
        self.dimension = 3**self.size
        self.parameters = _parameters(transmons, pairs, noise)
        self.with_resting = _parameters((*transmons, *resting), resting_pairs, "none")
        self.offset_spread = np.array(
            [q.flux_noise_static if noise == "full" else 0.0 for q in transmons]
        )
        self.levels = np.array(list(itertools.product(range(3), repeat=self.size)))
        self.computational = np.flatnonzero(self.levels.max(axis=1) < 2)
        self.lowering = np.array([self._on(q, LOWERING) for q in range(self.size)])

        anharmonic = np.diag((self.levels == 2) @ self.parameters.arc.anharmonicity)
        numbers = [np.diag(column) for column in self.levels.T]
        hops = [self.lowering[a].T @ self.lowering[b] for a, b in self.parameters.ends.T]
        second_levels = [np.diag(column == 2) for column in self.levels.T] if resting else []
        bare = np.array([*numbers, *(hop + hop.T for hop in hops), *second_levels, anharmonic])
        self.idle_weights = self.weights(np.zeros(self.lines))
        idle = np.tensordot(self.idle_weights, bare, 1)
        basis = np.zeros_like(idle)
        for total in range(2 * self.size + 1):
            block = np.ix_(*2 * [self.levels.sum(axis=1) == total])
            basis[block] = dressed_basis(idle[block])
        self.operators = basis.T @ bare @ basis
        self.idle_hamiltonian = basis.T @ idle @ basis
        self.frequencies = np.diag(self.idle_hamiltonian)[3 ** np.arange(self.size)[::-1]]
        self.frame = self.levels @ self.frequencies

    def _on(self, qubit: int, operator: Array) -> Array:
        return reduce(np.kron, [operator if q == qubit else np.eye(3) for q in range(self.size)])

    def weights(self, flux: Array) -> Array:
        """Return the weight of each of ``operators`` in the Hamiltonian at ``flux``."""
        return self.weights_and_dephasing(flux)[0]

    def weights_and_dephasing(self, flux: AnyArray, xp: ModuleType = np) -> tuple[Array, Array]:
        """Return ``weights`` and ``dephasing_rates`` in one pass, for NumPy or JAX."""
        frequency, coupling, dephasing = self.parameters.coefficients(flux[..., : self.size], xp)
        terms = [frequency, coupling]
        if self.lines > self.size:
            first, second = self._level_shifts(flux, xp)
            terms = [frequency + first, coupling, second - 2 * first]
        return xp.concatenate([*terms, xp.ones_like(frequency[..., :1])], axis=-1), dephasing

    def _level_shifts(self, flux: AnyArray, xp: ModuleType) -> list[Array]:
        """Return how far the resting neighbours push level 1, and level 2, of each transmon."""
        frequency, coupling, _ = self.with_resting.coefficients(flux, xp)
        own, neighbour = np.sort(self.with_resting.ends, axis=0)  # resting qubits come last
        shifts = []
        for level in (1, 2):
            transition = frequency[..., own] + (level - 1) * self.parameters.arc.anharmonicity[own]
            half = (transition - frequency[..., neighbour]) / 2
            by_coupling = xp.copysign(xp.sqrt(half**2 + level * coupling**2), half) - half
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
    inverse_bus, coupling_scale = np.array([coupling_law(pair) for pair in pairs]).reshape(-1, 2).T
    ends = [[place[pair.fluxed.name], place[pair.static.name]] for pair in pairs]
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
        idle_slope=np.abs(arc.frequency_and_slope(0.0)[1]),
        relaxation=no_noise if noise == "none" else np.array([1 / q.t1 for q in transmons]),
        idle_dephasing=pure_dephasing if dephases else no_noise,
        dephasing_per_slope=per_slope if dephases else no_noise,
    )


_cached_model = lru_cache(maxsize=256)(Model)


def build_model(
    device: Device, qubits: Sequence[int], noise: str, resting: Sequence[int] = ()
) -> Model:
    """Return the model of ``qubits``, in that order, beside ``resting`` neighbours in 0."""
    check_choice("noise", noise, NOISE_LEVELS)
    coupled = [(q, other) for q in qubits for other in device.neighbours(q)]
    pairs = {device.pair(ends) for ends in coupled if ends[1] in qubits}
    return _cached_model(
        tuple(device.qubits[q] for q in qubits),
        tuple(sorted(pairs, key=lambda pair: pair.indices)),
        noise,
        tuple(device.qubits[q] for q in resting),
        tuple(device.pair(ends) for ends in coupled if ends[1] in resting),
    )


def idle_zz(device: Device, pair: Pair) -> float:
    """Return E11 - E10 - E01 of a pair at idle, in hertz."""
    model = build_model(device, pair.indices, "none")
    return float(model.idle_hamiltonian[4, 4] - model.frame[4])


@lru_cache
def gaussian_nodes(count: int) -> tuple[Array, Array]:
    """Return Gauss-Hermite nodes and weights for the mean over a standard normal."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()
