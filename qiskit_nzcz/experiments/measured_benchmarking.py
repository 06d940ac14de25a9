r"""Interleaved benchmarking from counts alone: no model, and no known readout errors.

Each sequence ends on one of the four bit strings, in turn. Whatever no longer remembers its
sequence, be it depolarized or leaked, reads the same for all four, and so is right one time in
four. That holds for any readout errors, thermal population, and reading of level 2. So

.. math:: \text{survival} = 1/4 + A \lambda^N

with one decay and a known floor. With the leakage :math:`L`, a gate's error is
:math:`3 (1 - \lambda) / 4 + L / 4` (Wood and Gambetta), and :math:`0 \le L \le 1 - \lambda`.

Leakage shows only in how often a qubit reads 1, as :math:`L (r - m)` per gate, where level 2 reads
1 with the chance :math:`r`, and an even mix of 0 and 1 with :math:`m`. The counts do not give
:math:`r`, which may equal :math:`m`. So that signal is kept, but no leakage is fitted to it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from qiskit.circuit import QuantumCircuit
from scipy.optimize import least_squares

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.progress import track
from qiskit_nzcz._common.records import Floats
from qiskit_nzcz.analysis.limits import Effect, is_found, upper_limit
from qiskit_nzcz.analysis.residuals import excess
from qiskit_nzcz.analysis.result import Estimate, Fit
from qiskit_nzcz.calibration.gate_set import GateSet
from qiskit_nzcz.device.pair import Pair
from qiskit_nzcz.experiments.cliffords import CZ, Word, clifford_group, twirled_word
from qiskit_nzcz.experiments.measuring import fractions_read, gate_program, measured, ones_read
from qiskit_nzcz.runners.counts import Runner
from qiskit_nzcz.transpiler.program import Program

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ENDINGS = 4
"""Sequence k should read the value k % 4, with the fluxed qubit as bit 0."""
_NOTABLE_MISFIT = 0.02
_ERROR = Effect("error per CZ", 0.01, "Use longer sequences, or more of them.")
_ABOUT_LEAKAGE = (
    "A readout of two levels cannot measure leakage unless it is known how level 2 reads. The "
    "error holds three quarters of it, so the true error is higher by a quarter of the leakage."
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MeasuredBenchmarking(Fit):
    """Interleaved randomized benchmarking on a runner. Rows are (reference, interleaved).

    Attributes:
        shots: Of each program.
        sequences: How many random ones were averaged at each length.
        lengths: The numbers of Cliffords.
        survival: How often the right bits were read.
        ones: How often the fluxed and the static qubit read 1, shape ``(2, 2, lengths)`` with the
            qubit first. A trend shows leakage, but a flat curve does not rule it out.
        amplitude: A of the fit 1/4 + A lambda^N.
        decays: Its lambda.
        error: Per CZ, but for a quarter of its leakage. The uncertainty is the standard error from
            the scatter among the sequences.
        upper_limit: The whole error per CZ, and so its leakage, is below this with 99 % confidence.
        clifford_error: As ``error``, per Clifford of the reference.
        notes: What was assumed or left out.
        doubts: Why the fit may be wrong. Each is also given as a warning.
    """

    kind = "measured_benchmarking"

    shots: int
    sequences: int
    lengths: Floats
    survival: Floats
    ones: Floats
    amplitude: float
    decays: Floats
    error: Estimate
    upper_limit: float
    clifford_error: Estimate

    def draw(self) -> "Figure":
        """Return the result's figure."""
        from qiskit_nzcz.plotting.gates import draw_measured_benchmarking

        return draw_measured_benchmarking(
            source=self.source,
            error=self.error,
            upper_limit=self.upper_limit,
            lengths=self.lengths,
            survival=self.survival,
            ones=self.ones,
            amplitude=self.amplitude,
            decays=self.decays,
        )


def measure_benchmarking(
    gates: GateSet,
    pair: Pair,
    runner: Runner,
    lengths: Array,
    sequences: int,
    shots: int,
    seed: int,
) -> MeasuredBenchmarking:
    """Play fresh random sequences at each length, and fit their counts."""
    programs = _programs(gates, pair, lengths, sequences, np.random.default_rng(seed))
    read = fractions_read(runner, programs, shots, bits=2).reshape(sequences, len(lengths), 2, 4)
    return fit_counts(lengths, read.swapaxes(1, 2), shots, measured(gates.device, pair.name, shots))


def _programs(
    gates: GateSet, pair: Pair, lengths: Array, sequences: int, random: np.random.Generator
) -> Iterator[Program]:
    """Yield each reference just before its interleaved twin, so that drift meets both alike."""
    for k in track(range(sequences), "Sequences", show=gates.progress):
        for length in lengths:
            elements = random.integers(len(clifford_group().words), size=length)
            for kind in ("reference", "interleaved"):
                circuit = QuantumCircuit(len(gates.device.qubits), 2, name=f"{kind}_{k}_{length}")
                for word in sequence_words(elements, kind == "interleaved", k % ENDINGS, random):
                    _append(circuit, word, pair.indices)
                yield gate_program(gates, circuit, pair.indices)


def sequence_words(
    elements: Array, interleaved: bool, ending: int, random: np.random.Generator
) -> Iterator[Word]:
    """Yield the words of some Cliffords, and of the one that then leads to the value ``ending``."""
    group = clifford_group()
    (nothing,) = group.words[0]
    total = np.eye(4)
    for element in elements:
        yield twirled_word(group.unitaries[element], random)
        total = group.unitaries[element] @ total
        if interleaved:
            yield (nothing, nothing)  # a bare CZ
            total = CZ @ total
    fluxed, static = (np.roll(np.eye(2), ending >> bit & 1, axis=0) for bit in (0, 1))
    yield twirled_word(np.kron(fluxed, static) @ total.conj().T, random)


def _append(circuit: QuantumCircuit, word: Word, pair: tuple[int, int]) -> None:
    for k, layer in enumerate(word):
        if k:
            circuit.cz(*pair)
        for qubit, (before, pulse, after) in zip(pair, layer, strict=True):
            if before:
                circuit.rz(before, qubit)
            if pulse:
                getattr(circuit, pulse)(qubit)
            if after:
                circuit.rz(after, qubit)
        circuit.barrier(pair)


def fit_counts(lengths: Array, read: Array, shots: int, source: str) -> MeasuredBenchmarking:
    """Fit the fractions ``read``, of shape ``(sequences, 2, lengths, 4 values)``."""
    by_ending = [read[ending::ENDINGS] for ending in range(ENDINGS)]
    right = [each[..., ending] for ending, each in enumerate(by_ending)]
    survival = np.mean([each.mean(axis=0) for each in right], axis=0)
    (amplitude, *rates), residuals, response = _fit_decays(lengths, survival - 1 / 4)

    # Each sequence alone would move the rates by ``response`` times its curves. The scatter of that
    # holds shot noise, the luck of the sequences, and drift. Endings differ by the readout alone.
    moved = [each.reshape(len(each), -1) @ response.T for each in right]
    per_clifford = _standard_error([each[:, 1] for each in moved])
    per_gate = _standard_error([each[:, 2] - each[:, 1] for each in moved])
    freedom = len(read) - ENDINGS
    decays = np.exp(-np.array(rates))
    ratio = float(decays[1] / decays[0])
    error = Estimate(3 / 4 * (1 - ratio), float(3 / 4 * ratio * per_gate))

    notes, doubts = _ERROR.remarks(*error, freedom)
    limit = min(4 / 3 * upper_limit(*error, freedom), 1.0)
    noise = float(np.sqrt(np.mean(_standard_error(right) ** 2)))
    if not is_found(float(np.sort(survival[1])[-2]) - 1 / 4, 2 * noise, freedom):
        notes, limit = (), 1.0
        doubts = (
            "The survival does not stand clear of 1/4, so the figures mean nothing. Use shorter "
            "sequences, and check the readout and the gates (calibration=).",
        )
    elif (unexplained := excess(residuals, 2 * noise)) > _NOTABLE_MISFIT:
        doubts += (
            f"The survival is {unexplained:.2f} from its fit, beyond the sequences' scatter. It is "
            "no single decay, so the figures may be far off. Look for drift and for slow noise.",
        )
    return MeasuredBenchmarking(
        source=source,
        notes=(_ABOUT_LEAKAGE, *notes),
        doubts=doubts,
        shots=shots,
        sequences=len(read),
        lengths=lengths.astype(float),
        survival=survival,
        ones=ones_read(np.mean([each.mean(axis=0) for each in by_ending], axis=0)),
        amplitude=float(amplitude),
        decays=decays,
        error=error,
        upper_limit=limit,
        clifford_error=Estimate(
            float(3 / 4 * (1 - decays[0])), float(3 / 4 * decays[0] * per_clifford)
        ),
    )


def _fit_decays(lengths: Array, curves: Array) -> tuple[Array, Array, Array]:
    """Return (A, rate, rate) of two curves A exp(-rate N), the residuals, and d(those)/d(curves).

    Both share A, since they are prepared, undone and read alike. A rate may come out a little
    below 0, so that noise is not cut off on one side.
    """

    def residuals(values: Array) -> Array:
        return (values[0] * np.exp(-np.outer(values[1:], lengths)) - curves).ravel()

    height = float(np.clip(curves.max(), 0.01, 0.75))
    trials = np.geomspace(0.01 / lengths.max(), 2, 40)
    misses = height * np.exp(-np.outer(trials, lengths)) - curves[:, None]
    start = [height, *trials[(misses**2).sum(axis=-1).argmin(axis=1)]]
    least_rate = -1 / lengths.max()
    fit = least_squares(residuals, start, bounds=([0, least_rate, least_rate], [2, 5, 5]))
    return fit.x, fit.fun, np.linalg.pinv(fit.jac)


def _standard_error(by_ending: list[Array]) -> Array:
    """Return the standard error of the mean over the endings of their means over sequences."""
    variance = sum(each.var(axis=0, ddof=1) / len(each) for each in by_ending)
    return np.sqrt(variance) / ENDINGS
