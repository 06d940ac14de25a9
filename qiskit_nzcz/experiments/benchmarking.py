"""Interleaved randomized benchmarking with leakage, played with the device's pulses."""

import itertools
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError, check_count
from qiskit_nzcz._common.parallel import run_tasks
from qiskit_nzcz.analysis.arguments import axis, check_sampling
from qiskit_nzcz.analysis.benchmarking_fit import Benchmarking, fit_benchmarking, level_populations
from qiskit_nzcz.analysis.result import with_warnings
from qiskit_nzcz.calibration.gate_set import GateSet, GivenGates
from qiskit_nzcz.device.device import Device, Qubit, check_device
from qiskit_nzcz.experiments.cliffords import CZ, Word, clifford_group
from qiskit_nzcz.experiments.lab import Layer, PairLab, populations, rotation_z, simulated
from qiskit_nzcz.experiments.measured_benchmarking import (
    ENDINGS,
    MeasuredBenchmarking,
    measure_benchmarking,
)
from qiskit_nzcz.experiments.measuring import FULL, checked_shots
from qiskit_nzcz.runners.counts import Runner

LENGTHS = (1, 3, 6, 10, 15, 22, 30, 40, 55, 75, 100, 130, 170)
_SEEDS_PER_TASK = 10


class _Run(NamedTuple):
    """A sequence under way: its states in the idle frame, its virtual Z angles, and the time."""

    states: Array
    frames: Array
    time: float


@dataclass(frozen=True)
class Player:
    """Plays Cliffords from the superoperators of a pair's CZ and of its layers of pulses."""

    layers: dict[Layer, tuple[Array, float]]
    gate: tuple[Array, float]
    frequencies: Array
    weights: Array
    start: _Run

    @classmethod
    def of(cls, lab: PairLab) -> "Player":
        """Simulate each distinct operation once."""
        pulses = itertools.product((None, "sx", "x"), (None, "sx", "x"))
        return cls(
            layers={layer: lab.layer(layer) for layer in pulses if any(layer)},
            gate=lab.channel([lab.gates.operation("nz_cz", lab.pair.indices)]),
            frequencies=lab.model.frequencies,
            weights=lab.weights,
            start=_Run(lab.ground, np.zeros(2), 0.0),
        )

    @staticmethod
    def _turned(run: _Run, channel: tuple[Array, float], angles: Array) -> _Run:
        turn = rotation_z(angles)[:, None]
        return _Run(
            turn.conj() * (channel[0] @ (turn * run.states)), run.frames, run.time + channel[1]
        )

    def layer(self, run: _Run, layer: Layer) -> _Run:
        """Play pulses, about axes that the virtual Z rotations have turned."""
        return self._turned(run, self.layers[layer], run.frames) if any(layer) else run

    def cz(self, run: _Run) -> _Run:
        """Play the CZ. When it starts sets the phase of what it leaks, so leaks interfere."""
        return self._turned(run, self.gate, -2 * np.pi * self.frequencies * run.time)

    def clifford(self, run: _Run, word: Word) -> _Run:
        """Play one Clifford."""
        for k, (a, b) in enumerate(word):
            run = self.cz(run) if k else run
            run = _Run(run.states, np.add(run.frames, (a.before, b.before)), run.time)
            run = self.layer(run, (a.pulse, b.pulse))
            run = _Run(run.states, np.add(run.frames, (a.after, b.after)), run.time)
        return run

    def sequence(self, elements: Array, lengths: Array, interleaved: bool) -> Array:
        """Return populations by length, readout variant and level, each prefix being undone."""
        group = clifford_group()
        run = self.start
        total = np.eye(4)
        read = {}
        for count, element in enumerate(elements, start=1):
            run = self.clifford(run, group.words[element])
            total = group.unitaries[element] @ total
            if interleaved:
                run = self.cz(run)
                total = CZ @ total
            if count in lengths:
                undone = self.clifford(run, group.words[group.inverse(total)])
                variants = [undone.states, self.layer(undone, ("x", "x")).states]
                read[count] = populations(np.concatenate(variants, axis=2), self.weights)
        return np.array([read[length] for length in lengths])


def _measure(
    player: Player, lengths: Array, shots: int | None, seeds: list[np.random.SeedSequence]
) -> Array:
    """Return the fractions read, shape ``(seeds, 2, lengths, variants, 3, 3)``."""
    results = []
    for random in map(np.random.default_rng, seeds):
        elements = random.integers(len(clifford_group().words), size=lengths.max())
        exact = np.array([player.sequence(elements, lengths, mode) for mode in (False, True)])
        if shots is not None:
            flat = exact.reshape(-1, 9)
            drawn = random.multinomial(shots, flat / flat.sum(axis=1, keepdims=True))
            exact = drawn.reshape(exact.shape) / shots
        results.append(exact)
    return np.array(results)


@overload
def randomized_benchmarking(
    device: Device,
    pair: Sequence[Qubit],
    *,
    lengths: ArrayLike | None = ...,
    sequences: int = ...,
    shots: int | None = ...,
    seed: int = ...,
    calibration: GivenGates = ...,
    shape: str = ...,
    noise: str = ...,
    executor: Executor | None = ...,
    progress: bool = ...,
    runner: None = ...,
) -> Benchmarking: ...


@overload
def randomized_benchmarking(
    device: Device,
    pair: Sequence[Qubit],
    *,
    lengths: ArrayLike | None = ...,
    sequences: int = ...,
    shots: int | None = ...,
    seed: int = ...,
    calibration: GivenGates = ...,
    shape: str = ...,
    noise: str = ...,
    executor: Executor | None = ...,
    progress: bool = ...,
    runner: Runner,
) -> MeasuredBenchmarking: ...


def randomized_benchmarking(
    device: Device,
    pair: Sequence[Qubit],
    *,
    lengths: ArrayLike | None = None,
    sequences: int = 300,
    shots: int | None = 104,
    seed: int = 0,
    calibration: GivenGates = None,
    shape: str = "net_zero",
    noise: str = FULL,
    executor: Executor | None = None,
    progress: bool = True,
    runner: Runner | None = None,
) -> Benchmarking | MeasuredBenchmarking:
    """Simulate or measure the reference and the interleaved experiment, and fit them.

    A simulation leaves out the lines' memory from gate to gate, which suits zero-area pulses only.
    Only the qubits are read, so what stays in a coupler counts as error, but not as leakage.

    A measurement takes two programs for each sequence and length. Its figures rest on the counts
    alone, and so it can only bound the leakage.

    Args:
        device: The chip, from :func:`load_device`.
        pair: Two coupled qubits, by index or name and in either order.
        lengths: Five or more numbers of Cliffords. Default: 13, from 1 to 170.
        sequences: How many random sequences are averaged. A runner needs at least 8.
        shots: For each point. A simulation takes them with and without a closing pi pulse, since
            its readout cannot tell 2 from 1, and for None it gives exact probabilities.
        seed: Of the random numbers.
        calibration: Gates to use as they are. Others are tuned when needed.
        shape: The shape of the CZs that are tuned here, as in :func:`calibrate_cz`.
        noise: ``"none"``, ``"relaxation"``, ``"markovian"`` or ``"full"``.
        executor: A ``concurrent.futures`` executor, or a Dask client, to spread the work over.
        progress: Whether long work reports on standard error.
        runner: What to measure on, in place of simulating. It excludes ``noise`` and ``executor``.

    Returns:
        The error, leakage and seepage per CZ, with the decays. From a runner, the error and an
        upper limit.

    Raises:
        NetZeroError: If the pair is not coupled, a count is out of range, or an option does not go
            with a runner.
    """
    check_device(device)
    check_sampling(shots, seed)
    counts = axis("lengths", lengths, LENGTHS, (1, 10_000), least=5)
    if (counts % 1).any():
        raise NetZeroError("lengths are numbers of Cliffords, so they must be whole.")
    check_count("sequences", sequences, least=2 if runner is None else 2 * ENDINGS, most=10_000)
    coupled = device.pair(pair)
    gates = GateSet(device, calibration, shape=shape, progress=progress)
    if runner is not None:
        if shots is None:
            raise NetZeroError("A runner gives no exact probabilities. Give a number of shots.")
        shots = checked_shots(runner, shots, noise=noise, executor=executor)
        if len(set(counts)) < 5:
            raise NetZeroError(f"Give five or more different lengths, got {len(set(counts))}.")
        whole = counts.astype(int)
        return with_warnings(
            measure_benchmarking(gates, coupled, runner, whole, sequences, shots, seed)
        )
    work = partial(_measure, Player.of(PairLab(gates, coupled, noise)), counts.astype(int), shots)
    seeds = np.random.SeedSequence(seed).spawn(sequences)
    tasks = [seeds[k : k + _SEEDS_PER_TASK] for k in range(0, sequences, _SEEDS_PER_TASK)]
    read = run_tasks(work, tasks, "Batches of sequences", executor=executor, progress=progress)
    fractions = np.concatenate(read).swapaxes(0, 1)
    leaked = 0.0
    for ground in (fractions[..., 0, :], fractions[..., 0]):
        signal = 1 - ground.sum(axis=-1)
        leaked = leaked + level_populations(signal[..., 0], signal[..., 1], (0, 1, 1))[2]
    fit = fit_benchmarking(counts, fractions[..., 0, 0, 0], 1 - leaked)
    return replace(fit, source=simulated(device, coupled.name, noise))
