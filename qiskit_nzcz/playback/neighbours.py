"""Which qubits a simulation must hold, and what it costs to leave the others resting in 0.

A neighbour that gets no microwave pulse is still on the chip. Far from resonance it only shifts
levels, which the model takes in without giving it levels of its own. One that a pulse hits, or that
carries an exchange between two other qubits, is simulated in full.
"""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.device.device import Device, with_couplers
from qiskit_nzcz.device.memo import remembered
from qiskit_nzcz.device.pair import Pair, bus_factor, coupler_trio, coupling_law
from qiskit_nzcz.playback.couplers import couplers_beside, pulsed_pairs
from qiskit_nzcz.playback.signals import chip_flux
from qiskit_nzcz.pulses.schedule import Operation
from qiskit_nzcz.pulses.timeline import Timeline
from qiskit_nzcz.simulation.circuits.shared_models import shared_model
from qiskit_nzcz.simulation.gates.blocks import lab_unitaries
from qiskit_nzcz.simulation.model import Model, build_model
from qiskit_nzcz.transpiler.program import Program

_COLLISION_ERROR = 3e-3
"""A neighbour is simulated if leaving it at rest would put one gate off by more than this."""
_SMALL_BOUND = 1e-3
_RESONANT = 0.1
"""Two qubits exchange at idle if their coupling is more than this share of their detuning."""


class Register(NamedTuple):
    """The simulated ``qubits`` and their ``resting`` neighbours, followed by their couplers.

    ``error`` is how far a probability may be off because those neighbours have no levels.
    """

    qubits: list[int]
    resting: list[int]
    error: float


def choose_register(program: Program, driven: Sequence[int], *, roughly: bool = False) -> Register:
    """Return the ``driven`` qubits together with the neighbours that cannot be left at rest.

    ``roughly`` finds the errors without the fine grid, and takes a bound where that is small.
    """
    device = program.device
    layers = _flux_layers(program)
    qubits = sorted(driven)
    while True:
        needed = {middle for middle, _ in resonant_exchanges(device, qubits)}
        total = 0.0
        for layer, count in layers.items():
            for neighbour, error in _resting_errors(program, layer, qubits, roughly):
                total += count * error
                if error > _COLLISION_ERROR:
                    needed.add(neighbour)
        if needed.issubset(qubits):
            resting = [*device.neighbours(*qubits), *couplers_beside(device, qubits)]
            return Register(qubits, resting, total)
        qubits = sorted(needed.union(qubits))


def resonant_exchanges(device: Device, qubits: Sequence[int]) -> Iterator[tuple[int, float]]:
    """Yield each qubit through which two of ``qubits`` exchange at idle, and the rate in hertz."""
    return ((middle, rate) for _, middle, rate in exchanging_pairs(device, qubits))


@remembered(256)
def exchanging_pairs(
    device: Device, qubits: Sequence[int]
) -> list[tuple[tuple[int, int], int, float]]:
    """Return each two of ``qubits`` that exchange at idle, the qubit between them, and the rate."""
    found = []
    for middle in sorted({other for qubit in qubits for other in device.neighbours(qubit)}):
        ends = [qubit for qubit in device.neighbours(middle) if qubit in qubits]
        for a, b in itertools.combinations(ends, 2):
            frequencies = [device.qubits[q].frequency for q in (a, b, middle)]
            couplings = _idle_j1(device.pair((a, middle))) * _idle_j1(device.pair((b, middle)))
            rate = couplings / abs(frequencies[0] - frequencies[2])
            if rate > _RESONANT * abs(frequencies[0] - frequencies[1]):
                found.append(((a, b), middle, rate))
    return found


def _idle_j1(pair: Pair) -> float:
    if not pair.coupler:
        return pair.j1
    trio = coupler_trio(pair)
    return abs(float(trio.exchange(trio.idle)))


def _flux_layers(program: Program) -> Counter[tuple[Operation, ...]]:
    """Return how often each set of flux pulses that start together is played."""
    by_start = defaultdict(list)
    for operation in program.schedule.unrolled():
        if operation.pulses and operation.pulses.flux:
            by_start[operation.start].append(operation._replace(start=0))
    return Counter(map(tuple, by_start.values()))


def _resting_errors(
    program: Program, layer: tuple[Operation, ...], qubits: list[int], roughly: bool
) -> Iterator[tuple[int, float]]:
    """Yield each resting neighbour that a layer of flux pulses concerns, and its error."""
    device = program.device
    gates = [op.qubits for op in layer if op.qubits[0] in qubits]
    pulsed = {qubit for op in layer for qubit in op.qubits}
    cases = [(gate, n) for gate in gates for n in device.neighbours(*gate) if n not in qubits]
    for parked in pulsed.difference(qubits):
        idle = [q for q in device.neighbours(parked) if q in qubits and q not in pulsed]
        cases += [((qubit,), parked) for qubit in idle]
    # Across a coupler that is pulsed, a neighbour has levels anyway: see ``coupler_levels``.
    across = [set(ends) for op in layer for ends in pulsed_pairs(device, op)]
    cases = [(group, n) for group, n in cases if not any({q, n} in across for q in group)]
    if not cases:
        return
    lines = sorted({m for group, n in cases for m in with_couplers(device, [*group, n])})
    length = max(op.duration for op in layer)
    all_flux, dt = chip_flux(program, Timeline(layer), lines, length)
    if roughly:
        all_flux, dt = all_flux.reshape(len(lines), length, -1).mean(axis=2), 1 / device.sample_rate
    for group, neighbour in cases:
        own = with_couplers(device, group)
        between = [m for m in with_couplers(device, [*group, neighbour]) if m not in own]
        flux = all_flux[[lines.index(mode) for mode in (*own, *between)]]
        if roughly and len(flux) == 2:
            bound = _exchange_bound(device.pair((*group, neighbour)), group[0], flux)
            if bound < _SMALL_BOUND:
                yield neighbour, bound
                continue
        short = shared_model(device, own, "none", between)
        full = _with_levels(device, [*own, *between])
        yield neighbour, _difference(short, full, len(group), flux.tobytes(), dt)


def _exchange_bound(pair: Pair, first: int, flux: Array) -> float:
    """Return the most population that ``flux`` moves between a pair's states 01 and 10.

    Its amplitude is at most the whole way that their mixing angle goes, from idle and back.
    ``flux`` has the row of the qubit ``first`` first.
    """
    padded = np.zeros((2, flux.shape[1] + 2))
    padded[:, 1:-1] = flux if first == pair.indices[0] else flux[::-1]
    upper, lower = pair.fluxed.arc.frequency(padded[0]), pair.static.arc.frequency(padded[1])
    inverse_bus, scale = coupling_law(pair)
    angles = np.arctan2(2 * scale * bus_factor(inverse_bus, upper, lower), upper - lower) / 2
    return float(np.abs(angles[1:] - angles[:-1]).sum() ** 2)


@remembered(256)
def _with_levels(device: Device, modes: Sequence[int]) -> Model:
    return build_model(device, modes, "none", excitations=2)


@lru_cache(maxsize=1024)
def _difference(short: Model, full: Model, qubits: int, flux_bytes: bytes, dt: float) -> float:
    """Return the most that a probability differs between a resting and a simulated neighbour."""
    flux = np.frombuffer(flux_bytes).reshape(full.size, -1)
    levels = short.levels[short.levels.sum(axis=1) <= qubits]  # no more excitations can start
    inside = (levels.max(axis=1) < 2) & ~levels[:, qubits:].any(axis=1)

    def among_levels(model: Model) -> Array:
        states, (unitary,) = lab_unitaries(model, flux[None], dt, qubits)
        unitary = np.exp(2j * np.pi * model.frame[states] * dt * flux.shape[1])[:, None] * unitary
        own = ~model.levels[states, short.size :].any(axis=1)  # the rest stays in 0
        return unitary[np.ix_(own, own)][:, inside]

    approximate, true = among_levels(short), among_levels(full)
    phases = np.angle((approximate.conj() * true).sum(axis=0))
    populations = np.abs(approximate) ** 2 - np.abs(true) ** 2
    return float(np.abs(phases).max() / 2 + np.abs(populations).max())
