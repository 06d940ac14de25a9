"""What a simulated program reports."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Annotated

from pydantic import BeforeValidator, PlainSerializer

from qiskit_nzcz._common.records import Record
from qiskit_nzcz.calibration.parking import Parking

_FloatOrNaN = Annotated[
    float,
    BeforeValidator(lambda value: math.nan if value is None else value),
    PlainSerializer(lambda value: None if math.isnan(value) else value),
]
"""NaN is stored as null."""
_SHOWN = 3


@dataclass(frozen=True, kw_only=True)
class Spectator:
    """A CZ together with one neighbour, simulated from rest and without noise.

    Attributes:
        qubit: The neighbour.
        parked: Whether it is.
        error: The average error of all three qubits, their ZZ with the neighbour apart.
        error_with_zz: The same with that ZZ.
        leakage: Of all three qubits.
    """

    qubit: int
    parked: bool
    error: float
    error_with_zz: float
    leakage: float


@dataclass(frozen=True, kw_only=True)
class Measurement:
    """The ``populations`` of levels 0, 1 and 2 that a measurement finds at ``start`` (seconds).

    Inside a branch they sum to the chance that the branch is taken.
    """

    qubit: int
    start: float
    populations: tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class GateReport:
    """One CZ of a program, simulated on its pair with the flux that reaches the chip there.

    A pair's tunable coupler is simulated with it.

    Attributes:
        qubits: The indices of the fluxed and the static qubit.
        start: When it begins, in seconds.
        fidelity: Average gate fidelity to CZ itself or, for another ``angle``, to that gate.
        leakage: Mean probability of leaving the computational space.
        conditional_phase: In radians, from 0 to 2 pi.
        spectators: The gate with each neighbour of the pair.
        angle: The conditional phase that its pulse was made for, from 0 to 2 pi. It differs from pi
            only with ``fractional`` or ``cancel_zz``.
        coupler_leakage: The part of ``leakage`` that stays in the pair's coupler, if it has one.
    """

    qubits: tuple[int, int]
    start: float
    fidelity: float
    leakage: float
    conditional_phase: float
    spectators: tuple[Spectator, ...]
    angle: float = math.pi
    coupler_leakage: float = 0.0


@dataclass(frozen=True, kw_only=True)
class PairZZ:
    """The idle ZZ of a pair, E11 - E10 - E01, in hertz."""

    qubits: tuple[int, int]
    zz: float


@dataclass(frozen=True, kw_only=True)
class QubitError:
    """One qubit's part of a program's error: a budget that says where to look.

    Errors of gates and waits are process infidelities, whatever state the qubit is in, with every
    branch taken. So their sum may exceed what the state loses. Left out are slow noise in waits,
    the coherent error of one-qubit pulses, and what a neighbour adds to a gate beyond ZZ.

    Attributes:
        qubit: Its index.
        gates: Half of each of its CZs' errors, and its decay during microwave pulses.
        waits: Its decay at all other times, from its first gate to the final readout.
        zz: Its part of ln(``zz_corrected_fidelity`` / ``state_fidelity``). Pairs share that by
            the square of their idle ZZ phase, and each qubit gets half.
        readout: How many of its measurements are expected to be misread.
        share: The sum of these four, over that of all qubits.
    """

    qubit: int
    gates: float
    waits: float
    zz: float
    readout: float
    share: float


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Report(Record):
    """The outcome of :func:`simulate`.

    Attributes:
        probabilities: Of the outcomes in Qiskit's bit order, of the classical bits, or of the
            qubits if nothing is measured. Level 2 reads as 1. Of several groups, or of more than
            seven qubits, only the 4096 likeliest are listed.
        ideal_probabilities: The same for the circuit as it was written, with perfect gates. It
            holds its own likeliest outcomes, and those of ``probabilities`` that it can give.
        state_fidelity: Of the state before the final readout, to the ideal one. After
            mid-circuit measurements both are mixtures over the outcomes. It is NaN, with a note,
            if the ideal one is too large.
        zz_corrected_fidelity: The same, to perfect gates with the phases that the couplings add:
            idle ZZ, and a neighbour's shift of a CZ's conditional phase.
        leakage: Probability that any qubit ends in level 2.
        duration: In seconds, with the readout.
        gates: Each CZ, in the order of time.
        idle_zz: Of each coupled pair among the qubits that are used.
        parking: Which qubits are parked for which CZs, and why.
        measurements: Each measurement and reset, in the order of time.
        numerical_error: How far a probability may be off: the quadrature's error or the standard
            error of sampling, plus an estimate for each approximation that the method makes.
        device: The device's name.
        noise: The level of noise.
        engine: What solved the equations.
        method: ``"exact"``, ``"samples"`` or ``"trajectories"``: the least exact of any group.
        notes: Advice, such as that ZZ costs much and can be cancelled.
        groups: The sets of qubits that were simulated apart.
        unlisted_probability: Of all outcomes that ``probabilities`` leaves out.
        probability_errors: With trajectories, each listed probability's standard error from
            sampling. For groups of up to seven qubits, this and the next two are upper bounds.
        state_fidelity_error: The same for ``state_fidelity``.
        zz_corrected_fidelity_error: The same for ``zz_corrected_fidelity``.
        shortcut_error: The approximations' part of ``numerical_error``, which no error bar holds.
            It adds every gate's worst case, so it is mostly far too high.
        qubit_errors: Each qubit's share of the error.
    """

    kind = "report"

    probabilities: dict[str, float]
    ideal_probabilities: dict[str, float]
    state_fidelity: _FloatOrNaN
    zz_corrected_fidelity: _FloatOrNaN
    leakage: float
    duration: float
    gates: tuple[GateReport, ...]
    idle_zz: tuple[PairZZ, ...]
    parking: tuple[Parking, ...]
    measurements: tuple[Measurement, ...]
    numerical_error: float
    device: str
    noise: str
    engine: str
    method: str
    notes: tuple[str, ...] = ()
    groups: tuple[tuple[int, ...], ...] = ()
    unlisted_probability: float = 0.0
    probability_errors: dict[str, float] = field(default_factory=dict)
    state_fidelity_error: _FloatOrNaN = 0.0
    zz_corrected_fidelity_error: _FloatOrNaN = 0.0
    shortcut_error: float = 0.0
    qubit_errors: tuple[QubitError, ...] = ()

    def __repr__(self) -> str:
        bar = f" +- {self.state_fidelity_error:.5f}" if self.state_fidelity_error > 0 else ""
        summary = (
            f"<Report: state fidelity {self.state_fidelity:.5f}{bar}, leakage {self.leakage:.2e}, "
            f"{len(self.gates)} CZs, noise {self.noise!r}>"
        )
        is_wide = self.probability_errors or sum(map(len, self.groups)) > _SHOWN
        return "\n".join([summary, *(self._details() if is_wide else ()), *self.notes])

    def _details(self) -> Iterator[str]:
        """Yield the lines that stand in for tables too long to read."""
        found, bars = self.probabilities, self.probability_errors
        yield "Likeliest: " + ", ".join(
            f"{bits} {found[bits]:.3g}" + (f" +- {bars[bits]:.1g}" if bars else "")
            for bits in sorted(found, key=lambda bits: -found[bits])[:_SHOWN]
        )
        worst = sorted(self.qubit_errors, key=lambda error: -error.share)[:_SHOWN]
        if worst and worst[0].share:
            shares = ", ".join(f"qubit {error.qubit} {error.share:.0%}" for error in worst)
            yield f"Largest shares of the error: {shares}"
        yield f"Shortcuts may add up to {self.shortcut_error:.1g} to a probability, at worst."
