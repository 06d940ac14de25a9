"""What a bring-up gives."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Self

from qiskit_nzcz._common.files import Content, PathLike, write_files
from qiskit_nzcz._common.records import json_text
from qiskit_nzcz.analysis.result import Estimate
from qiskit_nzcz.calibration.loading import load_device
from qiskit_nzcz.calibration.results import Calibration
from qiskit_nzcz.calibration.storage import calibration_text, load_calibration
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.device.writing import device_text
from qiskit_nzcz.tuneup.chip.findings import Change, Findings, GateFigures, StudyFigures

PAGE = "bring_up.html"
FILES = ("device.toml", "calibration.toml", "bring_up.json", PAGE)


class _ByPair(dict[tuple[str, str], Estimate]):
    """Takes a pair's names in either order."""

    def __missing__(self, names: tuple[str, str]) -> Estimate:
        if isinstance(names, tuple) and names[::-1] in self:
            return self[names[::-1]]
        raise KeyError(names)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BringUp:
    """A chip that was measured and tuned, from :func:`bring_up`.

    Attributes:
        device: With the measured values. The gates are right only together with it.
        calibration: The CZs with their parking, and each qubit's ``sx`` and ``x``.
        gates: For each tuned pair its ``qubits``, its ``error`` and ``leakage`` as in
            :class:`TuneUp`, and its idle ``zz`` in hertz. The error is that of a gate from rest or,
            if that is worse, of one that follows another after a one-qubit pulse.
        left_out: Why each qubit or pair, by name, is marked unusable.
        least_zz_biases: For each coupler, the volts to add to its bias so that its pair's ZZ is
            least. Nothing has set them.
        changes: What differs from the file: ``where``, ``key``, ``before`` and ``after``.
        studies: Each fit, with its ``title``, its ``parameters``, its ``misfit`` and its data.
        notes: What the user should know.
        programs: How many were run.
        shots: Of each.
    """

    device: Device
    calibration: Calibration
    gates: tuple[GateFigures, ...]
    left_out: dict[str, str]
    least_zz_biases: dict[str, Estimate]
    changes: tuple[Change, ...]
    studies: tuple[StudyFigures, ...]
    notes: tuple[str, ...]
    programs: int
    shots: int

    @property
    def errors(self) -> dict[tuple[str, str], Estimate]:
        """Each gate's noiseless error, by its qubits' names."""
        return _ByPair({gate.qubits: gate.error for gate in self.gates})

    def save(self, folder: PathLike, *, overwrite: bool = False) -> list[Path]:
        """Write ``device.toml``, ``calibration.toml``, ``bring_up.json`` and ``bring_up.html``.

        The last is the page to look at: a map of the chip, what changed, and the data of each fit.

        Args:
            folder: Where to write.
            overwrite: Whether to replace files that exist.

        Returns:
            The paths of the files.

        Raises:
            NetZeroError: If a file exists or cannot be written.
        """
        from qiskit_nzcz.tuneup.chip.page import page_text

        findings = Findings(**{field.name: getattr(self, field.name) for field in fields(Findings)})
        texts: tuple[Content, ...] = (
            device_text(self.device),
            calibration_text(self.calibration),
            json_text(findings.to_dict()),
            page_text(self.device, findings),
        )
        return write_files(folder, dict(zip(FILES, texts, strict=True)), overwrite=overwrite)

    @classmethod
    def load(cls, folder: PathLike) -> Self:
        """Read a result that :meth:`save` or ``nzcz bring-up`` wrote.

        Args:
            folder: The one that holds its files.

        Raises:
            NetZeroError: If a file is missing or cannot be read.
        """
        device_file, calibration_file, findings_file = (Path(folder, name) for name in FILES[:3])
        findings = Findings.load(findings_file)
        device = load_device(device_file)
        calibration = load_calibration(calibration_file, device)
        return cls(device=device, calibration=calibration, **vars(findings))

    def __repr__(self) -> str:
        errors = sorted(gate.error.value for gate in self.gates)
        spread = f", noiseless errors {errors[0]:.1e} to {errors[-1]:.1e}" if errors else ""
        left_out = f"; left out: {', '.join(self.left_out)}" if self.left_out else ""
        return (
            f"<BringUp {self.device.name!r}: {len(errors)} CZs{spread}, from {self.programs} "
            f"programs{left_out}>"
        )
