"""What a simulated program reports."""

import math
from dataclasses import dataclass

from qiskit_nzcz._common.records import Record
from qiskit_nzcz.calibration.parking import Parking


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


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Report(Record):
    """The outcome of :func:`simulate`.

    Attributes:
        probabilities: Exact outcome probabilities in Qiskit's bit order, of the classical bits,
            or of the qubits if nothing is measured. Level 2 reads as 1.
        ideal_probabilities: The same for the circuit as it was written, with perfect gates.
        state_fidelity: Of the state before the final readout, to the ideal one. After
            mid-circuit measurements both are mixtures over the outcomes.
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
        method: ``"exact"``, ``"samples"`` or ``"trajectories"``.
        notes: Advice, such as that ZZ costs much and can be cancelled.
    """

    kind = "report"

    probabilities: dict[str, float]
    ideal_probabilities: dict[str, float]
    state_fidelity: float
    zz_corrected_fidelity: float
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

    def __repr__(self) -> str:
        summary = (
            f"<Report: state fidelity {self.state_fidelity:.5f}, leakage {self.leakage:.2e}, "
            f"{len(self.gates)} CZs, noise {self.noise!r}>"
        )
        return "\n".join([summary, *self.notes])
