"""What every reader gives a fit."""

from dataclasses import dataclass
from typing import Literal

from qiskit_nzcz._common.arrays import Array

Kind = Literal[
    "Cryoscope", "chevron", "flux spectroscopy", "coupler spectroscopy", "conditional oscillation"
]


@dataclass(frozen=True)
class Scan:
    """Equally long columns in SI units, in the order in which a fit takes them.

    Attributes:
        source: Where they came from.
        notes: What the user should know.
        doubts: Why the columns may not mean what they are taken for.
        detuning: A Cryoscope run's own rough detuning, in hertz.
        padding: The idle time that a Cryoscope run put before its pulse, in seconds.
        filtered: Whether the lab's predistortion was on.
        unit: Of a bias or an amplitude: ``"V"``, ``"A"``, ``"full scale"``, or "" if unknown.
        raw: Whether the signals are voltages, and not probabilities.
        names: The qubits of a coupler's spectroscopy. Its last column has each row's place here.
    """

    columns: list[Array]
    source: str = "given data"
    notes: tuple[str, ...] = ()
    detuning: float | None = None
    padding: float = 0.0
    filtered: bool = False
    unit: str = ""
    raw: bool = False
    doubts: tuple[str, ...] = ()
    names: tuple[str, ...] = ()
