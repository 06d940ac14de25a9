"""Experiments on one qubit, whose neighbours stay in 0. Times are in samples.

A *pattern* is some rotations and flux pulses. At its end the qubit is read as it is (``"z"``), or
after one more ``sx`` about x or y, which shows its phase.
"""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.calibration.gate_set import GateSet
from qiskit_nzcz.calibration.results import Calibration
from qiskit_nzcz.device.device import whole_samples
from qiskit_nzcz.device.dressing import drive_frequencies
from qiskit_nzcz.pulses.schedule import Operation
from qiskit_nzcz.runners.probing import flux_probe, neighbour_pulse
from qiskit_nzcz.tuneup.experiments import Placed, Squares, samples_of
from qiskit_nzcz.tuneup.fitting import Played
from qiskit_nzcz.tuneup.study import Batch, Study

AXES = {"x": 0.0, "y": np.pi / 2}
"""The angle of the ``rz`` before a closing ``sx``."""
_RAMSEY = 1.2e-6


class Turn(NamedTuple):
    """A rotation, whose drive has the phase ``axis``."""

    gate: Literal["sx", "x"]
    start: int = 0
    axis: float = 0.0


class Pulse(NamedTuple):
    """Target flux on a mode."""

    mode: int
    start: int
    squares: Squares


class Pattern(NamedTuple):
    """What is played up to sample ``end``. Each of ``gates`` is a start and a pair's two qubits."""

    qubit: int
    turns: tuple[Turn, ...]
    end: int
    pulses: tuple[Pulse, ...] = ()
    gates: tuple[tuple[int, int, int], ...] = ()


class QubitExperiment(NamedTuple):
    """One qubit's part of a program."""

    pattern: Pattern
    setting: Literal["x", "y", "z"]


def populations(patterns: Iterable[Pattern]) -> list[QubitExperiment]:
    """Return the experiments that read the qubit after each pattern."""
    return [QubitExperiment(pattern, "z") for pattern in patterns]


def phases(patterns: Iterable[Pattern]) -> list[QubitExperiment]:
    """Return the two experiments that show the qubit's phase after each pattern."""
    return [QubitExperiment(pattern, axis) for pattern in patterns for axis in ("x", "y")]


def ramsey(bench: "PatternBench", qubit: int) -> Pattern:
    """Return a wait. It tells a detuning from what pulses do in the long run."""
    return Pattern(qubit, (Turn("sx"),), bench.samples(_RAMSEY))


class PatternBench:
    """Plays patterns with the gates and the device of a ``calibration``.

    Attributes:
        rotation: The samples of a one-qubit pulse.
        drive_frequencies: In hertz.
    """

    def __init__(self, calibration: Calibration) -> None:
        self.device = calibration.device
        self.gates = GateSet(self.device, calibration, shape="net_zero", progress=False)
        self.rotation = whole_samples(self.device.timing.single_qubit, self.device.sample_rate)
        self.drive_frequencies = drive_frequencies(self.device)
        self._probes: dict[Pattern, list[Operation]] = {}

    def samples(self, time: float) -> int:
        """Return about so many seconds, as at least one sample."""
        return max(round(time * self.device.sample_rate), 1)

    def placed(self, experiment: QubitExperiment) -> Placed:
        """Return an experiment's operations."""
        pattern, setting = experiment
        closing = [Turn("sx", pattern.end, AXES[setting])] if setting in AXES else []
        qubit = (pattern.qubit,)
        operations = []
        frame = 0.0
        for gate, start, axis in (*pattern.turns, *closing):
            if axis != frame:
                operations.append(Operation("rz", qubit, angle=axis - frame, start=start))
            operations.append(self.gates.operation(gate, qubit)._replace(start=start))
            frame = axis
        for start, *pair in pattern.gates:
            layer = self.gates.layer([tuple(pair)], parking=True)
            operations += [op._replace(start=start) for op in layer.operations]
        if pattern not in self._probes:
            self._probes[pattern] = self._flux_operations(pattern)
        operations += self._probes[pattern]
        return Placed(operations, pattern.end + self.rotation * len(closing), qubit)

    def target(self, pattern: Pattern, modes: Sequence[int]) -> Array:
        """Return a pattern's flux on some ``modes``, to the end of a closing rotation."""
        flux = np.zeros((len(modes), pattern.end + self.rotation))
        for mode, start, squares in pattern.pulses:
            samples = samples_of(squares)
            flux[modes.index(mode), start : start + len(samples)] += samples
        return flux

    def _flux_operations(self, pattern: Pattern) -> list[Operation]:
        modes = sorted({pulse.mode for pulse in pattern.pulses})
        rows = dict(zip(modes, self.target(pattern, modes), strict=True))
        for pair in self.device.pairs:
            if pair.coupler_index in rows:  # a probe of both of its qubits, as its gate is
                during = slice(min(self.rotation, *(p.start for p in pattern.pulses)), pattern.end)
                flux = {mode: row[during] for mode, row in rows.items()}
                return [flux_probe(pair.indices, flux)._replace(start=during.start)]
        operations = []
        for mode, row in rows.items():
            first, last = np.flatnonzero(row)[[0, -1]].tolist()
            pulse = row[first : last + 1]
            is_own = mode == pattern.qubit
            made = flux_probe((mode,), {mode: pulse}) if is_own else neighbour_pulse(mode, pulse)
            operations.append(made._replace(start=first))
        return operations


class QubitStudy(Study, ABC):
    """A study whose experiments are patterns."""

    @abstractmethod
    def plan(self, bench: PatternBench) -> tuple[str, list[QubitExperiment]] | None:
        """Return the next stage and its experiments, or None if the study is complete."""

    @abstractmethod
    def learn(self, batch: Batch) -> None:
        """Fit a new batch, or refuse it with a reason that says what to check."""

    @abstractmethod
    def _waveform(self, bench: PatternBench, pattern: Pattern) -> Any:
        """Return what the model needs of a pattern."""

    def batch(
        self, stage: str, bench: PatternBench, experiments: Sequence[Any], frequencies: Array
    ) -> Batch:
        """Return experiments as the fit takes them."""
        waveforms = {pattern: self._waveform(bench, pattern) for pattern in dict(experiments)}
        played = [Played(waveforms[pattern], setting) for pattern, setting in experiments]
        return Batch(stage, played, frequencies)


def measured_phases(batch: Batch, middle: float) -> Array:
    """Return each pattern's phase as a vector. Without contrast, a share ``middle`` reads 1."""
    vectors: dict[int, complex] = defaultdict(complex)
    for played, (_, ones) in zip(batch.played, batch.frequencies, strict=True):
        if played.setting in AXES:
            vectors[id(played.waveform)] += (ones - middle) * np.exp(-1j * AXES[played.setting])
    return np.array([*vectors.values()])


def read(ones: Array, false_one: Array, false_zero: Array) -> Array:
    """Return the chances to read 0 and 1, along a new last axis, from the population of 1."""
    reads_one = false_one + (1 - false_one - false_zero) * ones
    return np.stack([1 - reads_one, reads_one], axis=-1)
