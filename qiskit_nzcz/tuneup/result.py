"""What a tune-up gives."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Self

from qiskit_nzcz._common.files import Content, PathLike, write_files
from qiskit_nzcz._common.records import Floats, Record, json_text
from qiskit_nzcz.analysis.result import Estimate
from qiskit_nzcz.calibration.loading import load_device
from qiskit_nzcz.calibration.results import Calibration
from qiskit_nzcz.calibration.storage import calibration_text, load_calibration
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.device.writing import device_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILES = ("device.toml", "calibration.toml", "tune_up.json")


class RoundSummary(NamedTuple):
    """A round: its ``misfit`` is 1 for shot noise alone, and ``error`` is that of its gate."""

    stage: str
    programs: int
    misfit: float
    error: Estimate | None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Findings(Record):
    """What ``tune_up.json`` holds. :class:`TuneUp` explains the fields."""

    kind: ClassVar[str] = "tune_up"
    qubits: tuple[str, str]
    error: Estimate
    leakage: Estimate
    parameters: dict[str, Estimate]
    shots: int
    rounds: tuple[RoundSummary, ...]
    notes: tuple[str, ...]
    measured: Floats
    predicted: Floats


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TuneUp:
    """A CZ that was tuned on a chip, from :func:`tune_up`.

    An estimate is a ``value`` with its standard ``uncertainty``. Two of those cover about 95 %.

    Attributes:
        device: The device with the fitted values. The gate is right only together with it.
        calibration: The CZ, the one-qubit pulses that it was measured with, and any other gates
            that were given.
        qubits: The names of the fluxed and the static qubit.
        error: The estimate of the gate's error on the chip, without decoherence. It includes
            leakage, and forgives no phase. The neighbours are in 0, as in ``VirtualChip.report``.
            If the gate is clearly worse among one-qubit pulses, it is the error there.
        leakage: The estimate of its leakage, without decoherence.
        parameters: The estimate of each fitted value, in SI units and flux quanta.
        shots: Of each program.
        rounds: Each with its ``stage``, its ``programs``, the fit's ``misfit`` (1 for shot noise
            alone) and the ``error`` of the gate that it played.
        notes: What the user should know, such as that the pulse was lengthened.
        measured: The share of each outcome, shape ``(programs, 4)``.
        predicted: The same from the fitted model.
    """

    device: Device
    calibration: Calibration
    qubits: tuple[str, str]
    error: Estimate
    leakage: Estimate
    parameters: dict[str, Estimate]
    shots: int
    rounds: tuple[RoundSummary, ...]
    notes: tuple[str, ...]
    measured: Floats
    predicted: Floats

    @property
    def programs(self) -> int:
        """How many were run."""
        return sum(each.programs for each in self.rounds)

    def draw(self) -> "Figure":
        """Return a figure of the data against the model, and of the error round by round."""
        from qiskit_nzcz.plotting.tuneup import draw_tune_up

        return draw_tune_up("-".join(self.qubits), self.measured, self.predicted, self.rounds)

    def save(self, folder: PathLike, *, overwrite: bool = False) -> list[Path]:
        """Write ``device.toml``, ``calibration.toml`` and ``tune_up.json``.

        Args:
            folder: Where to write.
            overwrite: Whether to replace files that exist.

        Returns:
            The paths of the files.

        Raises:
            NetZeroError: If a file exists or cannot be written.
        """
        return write_files(folder, result_files(self), overwrite=overwrite)

    @classmethod
    def load(cls, folder: PathLike) -> Self:
        """Read a result that :meth:`save` or ``nzcz tune-up`` wrote.

        Args:
            folder: The one that holds its three files.

        Raises:
            NetZeroError: If a file is missing or cannot be read.
        """
        device_file, calibration_file, findings_file = (Path(folder, name) for name in FILES)
        findings = Findings.load(findings_file)
        device = load_device(device_file)
        return cls(
            device=device, calibration=load_calibration(calibration_file, device), **vars(findings)
        )

    def __repr__(self) -> str:
        value, uncertainty = self.error
        return (
            f"<TuneUp {'-'.join(self.qubits)}: noiseless error {value:.1e} +- {uncertainty:.1e}, "
            f"from {self.programs} programs in {len(self.rounds)} rounds>"
        )


def result_files(result: TuneUp) -> dict[str, Content]:
    """Return the content of a result's files, by name."""
    findings = Findings(**{field.name: getattr(result, field.name) for field in fields(Findings)})
    texts = (
        device_text(result.device),
        calibration_text(result.calibration),
        json_text(findings.to_dict()),
    )
    return dict(zip(FILES, texts, strict=True))
