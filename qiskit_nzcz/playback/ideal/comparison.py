"""What a program should do, and how near each group's simulated state comes to that."""

import math
import warnings
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroWarning
from qiskit_nzcz.playback.branching import TooManyRecordsError, joined_states
from qiskit_nzcz.playback.distributions import Factor
from qiskit_nzcz.playback.drawn_outcome import DrawnOutcome
from qiskit_nzcz.playback.groups import seen_by
from qiskit_nzcz.playback.ideal.circuit import IdealCircuit, Records
from qiskit_nzcz.playback.ideal.schedule import scheduled_state
from qiskit_nzcz.playback.ideal.states import check_mixture
from qiskit_nzcz.playback.limits import THREE_LEVEL_QUBITS
from qiskit_nzcz.playback.other_chip import as_compiled
from qiskit_nzcz.playback.outcomes import Outcome, final_places, perfect_readout, read_bits
from qiskit_nzcz.playback.trajectories.labelled.running import MOST_QUBITS
from qiskit_nzcz.transpiler.checks import is_native
from qiskit_nzcz.transpiler.program import Program

_SAME = 1 - 1e-6
_MOST_COLUMNS = 64
"""Of a mixture that labelled trajectories are compared with. Each costs every trajectory a pass."""


class Ideal(NamedTuple):
    """What a group should do. A part is None if it is too large to work out.

    Attributes:
        factor: What its bits read.
        state: The circuit's, before the final readout: a matrix V with density matrix V V^dagger.
        with_zz: The schedule's, with the phases that the couplings add.
        agreement: The fidelity of the schedule without those phases to the circuit, if it is not 1.
    """

    factor: Factor | None = None
    state: Array | None = None
    with_zz: Array | None = None
    agreement: float = 1.0

    @property
    def targets(self) -> list[Array]:
        """The states that are known."""
        return [state for state in (self.state, self.with_zz) if state is not None]


class Estimate(NamedTuple):
    """A fidelity, and its standard error from sampling."""

    value: float
    bar: float

    def times(self, other: "Estimate") -> "Estimate":
        """Return the product with an independent estimate."""
        bar = math.hypot(self.bar * other.value, self.value * other.bar)
        return Estimate(self.value * other.value, bar)


class Yardstick:
    """A program's circuit as the user wrote it, at the places where its qubits end up on the chip.

    Attributes:
        links: The sets of the chip's qubits whose ideal state may not be split.
        width: The number of bits of an outcome.
    """

    def __init__(self, program: Program) -> None:
        self._program = replace(as_compiled(program), device=program.device)
        source = program.circuit if program.source is None else program.source
        self._circuit = IdealCircuit.of(source)
        routed = not is_native(source, program.device, program.fractional)
        self._places = final_places(program.circuit) if routed else range(source.num_qubits)
        self._parts = self._circuit.independent_qubits()
        self.links = [[self._places[qubit] for qubit in part] for part in self._parts]
        self._final_bits = {op.clbit for op in program.schedule.final_measurements}
        self._read = dict(enumerate(final_places(program.circuit)))
        self.width = len(self._read)
        if self._circuit.written:
            self._read = {b: self._places[q] for b, q in self._circuit.last_measurements.items()}
            self.width = source.num_clbits

    def ideals(self, groups: list[list[int]]) -> list[Ideal]:
        """Return what each group of the chip's qubits should do. No link may lie across two."""
        owner = {qubit: k for k, group in enumerate(groups) for qubit in group}
        sources: list[set[int]] = [set() for _ in groups]
        for part, link in zip(self._parts, self.links, strict=True):
            # A part that gets no pulse goes with any group.
            sources[max(owner.get(qubit, 0) for qubit in link)].update(part)
        return [
            self._ideal(
                self._circuit.part(own),
                seen_by(self._program, group) if len(groups) > 1 else self._program,
                group,
            )
            for own, group in zip(sources, groups, strict=True)
        ]

    def _ideal(self, circuit: IdealCircuit, program: Program, qubits: list[int]) -> Ideal:
        held = [self._places[qubit] for qubit in circuit.qubits]
        every = [*qubits, *(q for q in held if q not in qubits)]
        ideal = Ideal()
        if len(every) > MOST_QUBITS:
            return ideal
        with suppress(TooManyRecordsError):  # what has been found by then is kept
            records = circuit.run(unread=circuit.last_measurements)
            ideal = Ideal(self._factor(circuit, records, held))

            # States are compared before the final readout, but after earlier measurements.
            final = circuit.written & self._final_bits
            if final != circuit.last_measurements.keys():
                records = circuit.run(unread=final)
            state = _widened(np.hstack(list(records.values())), held, every)
            state = state[:: 2 ** (len(every) - len(qubits))]  # qubits with no pulse stay in 0
            ideal = ideal._replace(state=_comparable(state))
            del records

            # Only the schedule knows how long ZZ acts, so it must first be shown to be the circuit.
            scheduled = partial(scheduled_state, program, qubits)
            ideal = ideal._replace(agreement=_agreement(state, scheduled(with_zz=False)))
            ideal = ideal._replace(with_zz=_comparable(scheduled(with_zz=True)))
        return ideal

    def _factor(self, circuit: IdealCircuit, records: Records, held: list[int]) -> Factor:
        bits = circuit.written
        if not self._circuit.written:
            bits = {bit for bit, qubit in self._read.items() if qubit in held}
        readout = perfect_readout(self._read, self.width).of_bits(bits)
        populations = {bits: (np.abs(state) ** 2).sum(axis=1) for bits, state in records.items()}
        values, chances = read_bits(populations, held, readout, levels=2)
        return Factor(readout.mask, values, chances, np.broadcast_to(0.0, chances.shape))


def _widened(state: Array, held: list[int], every: list[int]) -> Array:
    """Return a state of the ``held`` qubits as one of ``every`` qubit, with the others in 0."""
    check_mixture([np.broadcast_to(0, (2 ** len(every), state.shape[1]))])
    rows = np.zeros(1, dtype=int)
    for qubit in held:
        rows = np.add.outer(rows, [0, 2 ** (len(every) - 1 - every.index(qubit))]).ravel()
    wide = np.zeros((2 ** len(every), state.shape[1]), dtype=complex)
    wide[rows] = state
    return wide


def _comparable(state: Array) -> Array:
    if len(state) > 2**THREE_LEVEL_QUBITS and state.shape[1] > _MOST_COLUMNS:
        raise TooManyRecordsError("The mixture has too many states to compare trajectories with.")
    return state


def _agreement(ideal: Array, scheduled: Array) -> float:
    """Return the fidelity of a perfect schedule to its circuit, and warn unless it is 1."""
    ideal, scheduled = joined_states([ideal]), joined_states([scheduled])
    agreement = float(np.linalg.norm(ideal.conj().T @ scheduled, "nuc") ** 2)
    if agreement >= _SAME:
        return 1.0
    warnings.warn(
        f"Even with perfect gates, the compiled program reaches the circuit's state only with "
        f"fidelity {agreement:.6f}. Either Qiskit approximated a gate (a Trotter step, say), "
        "or the compiler is at fault. Compare program.circuit with your circuit.",
        NetZeroWarning,
        stacklevel=5,
    )
    return agreement


def fidelities(ideal: Ideal, outcome: Outcome | DrawnOutcome) -> tuple[Estimate, Estimate]:
    """Return a group's state fidelity and its ZZ-corrected one. An unknown one is NaN."""
    if isinstance(outcome, DrawnOutcome):
        found = [_from_overlaps(overlaps) for overlaps in outcome.overlaps]
    else:
        values = np.array([fidelity(target, outcome.state) for target in ideal.targets])
        found = list(map(Estimate, values.tolist(), outcome.bars(values).tolist()))
    plain, with_zz = [*found, *[Estimate(math.nan, math.nan)] * 2][:2]
    return plain, with_zz.times(Estimate(ideal.agreement, 0.0))


def _from_overlaps(overlaps: Array) -> Estimate:
    """Return the fidelity to V V^dagger, from each trajectory's V^dagger psi in a row."""
    count, columns = overlaps.shape
    left, sizes, _ = np.linalg.svd(overlaps / math.sqrt(count), full_matrices=False)
    root = sizes.sum()
    # To first order the fidelity is a mean of these shares. Of a pure state they are |overlap|^2.
    shares = count * root * (np.abs(left) ** 2 @ sizes)
    scatter = shares.std(ddof=1) / math.sqrt(count) if count > 1 else 0.5
    bias = (columns - 1) / count  # the roots of a sampled mixture's weights come out low
    return Estimate(min(float(root**2), 1.0), min(max(float(scatter), 1 / count) + bias, 1.0))


def fidelity(ideal: Array, state: Array) -> float:
    """Return Uhlmann's fidelity between a density matrix and V V^dagger, with V = ``ideal``."""
    left, sizes, _ = np.linalg.svd(ideal, full_matrices=False)
    root = (left * sizes)[:, sizes > 1e-7]
    return float(np.sqrt(np.linalg.eigvalsh(root.conj().T @ state @ root).clip(0)).sum() ** 2)
