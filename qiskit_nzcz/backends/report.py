"""What a simulated program reports."""

from dataclasses import dataclass

from qiskit_nzcz._common.records import Record


@dataclass(frozen=True, kw_only=True)
class GateReport:
    """One CZ of a program, simulated on its pair with the flux that reaches the chip there.

    Attributes:
        qubits: The indices of the fluxed and the static qubit.
        start: When it begins, in seconds.
        fidelity: Average gate fidelity to CZ itself.
        leakage: Mean probability of leaving the computational space.
        conditional_phase: In radians, from 0 to 2 pi.
    """

    qubits: tuple[int, int]
    start: float
    fidelity: float
    leakage: float
    conditional_phase: float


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
        ideal_probabilities: The same for perfect gates.
        state_fidelity: Of the state before the final readout, to the ideal one.
        zz_corrected_fidelity: The same, to perfect gates between which idle ZZ acts.
        leakage: Probability that any qubit ends in level 2.
        duration: In seconds, with the readout.
        gates: Each CZ, in the order of time.
        idle_zz: Of each coupled pair among the qubits that are used.
        quadrature_error: An estimate of the error of the mean over quasi-static noise.
        device: The device's name.
        noise: The level of noise.
        engine: What solved the equations.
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
    quadrature_error: float
    device: str
    noise: str
    engine: str

    def __repr__(self) -> str:
        return (
            f"<Report: state fidelity {self.state_fidelity:.5f}, leakage {self.leakage:.2e}, "
            f"{len(self.gates)} CZs, noise {self.noise!r}>"
        )
