"""What the JSON files of a qibolab 0.2 platform say. Its Python is never run."""

import base64
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError, located
from qiskit_nzcz._common.records import parse_json
from qiskit_nzcz.analysis.native.arrays import parse_npy

_OPX_VOLTS = {"direct": 0.5, "amplified": 2.5}
QCM_VOLTS = 2.5
QCM_BIAS = (
    f"A bias of 1 is taken as {QCM_VOLTS} V, which qibolab 0.2.17 sets on a Qblox QCM. Other "
    "instruments and older releases differ, so check the volts at the output."
)


class Platform:
    """A platform's ``parameters.json`` and ``calibration.json``, in a folder.

    A value that is absent, null, zero or no finite number is given as None.
    """

    def __init__(self, path: Path) -> None:
        self.folder = _platform_folder(path)
        self._parameters = parse_json(self.folder / "parameters.json", limit_mb=16)
        if at(self._parameters, "characterization") is not None:
            raise NetZeroError(
                f"{self.folder} is a platform of qibolab 0.1, which has no calibration.json. "
                "Convert it to 0.2, or start from 'nzcz device init'."
            )
        self.names = list(table(self._parameters, "native_gates", "single_qubit"))
        if not self.names:
            raise NetZeroError(
                f"{self.folder / 'parameters.json'} lists no qubits under native_gates, so it is "
                "no platform of qibolab 0.2."
            )
        couplers = [name for name in table(self._parameters, "configs") if "coupler" in name]
        if couplers:
            raise NetZeroError(
                f"{self.folder} is a chip with tunable couplers ({', '.join(couplers[:4])}). Our "
                "model and our gate are for fixed couplings between flux-tunable transmons."
            )
        self._calibration = parse_json(self.folder / "calibration.json", limit_mb=16)

    @property
    def calibrated_names(self) -> list[str]:
        """The qubits in the order of ``calibration.json``, which is that of the flux matrix."""
        return list(table(self._calibration, "single_qubits"))

    def config(self, qubit: str, channel: str) -> Mapping[str, Any]:
        """Return the settings of a qubit's ``drive`` or ``flux``."""
        return table(self._parameters, "configs", f"{qubit}/{channel}")

    def calibrated(self, qubit: str, *keys: str | int) -> Any:
        """Return an entry of a qubit's calibration."""
        return at(self._calibration, "single_qubits", qubit, *keys)

    def full_scale(self, qubit: str) -> float | None:
        """Return the volts of a flux output's amplitude 1, if the platform states its kind."""
        config = self.config(qubit, "flux")
        mode = str(config.get("output_mode", "direct")).strip().lower()
        return _OPX_VOLTS.get(mode) if config.get("kind") == "opx-output" else None

    def bias_scale(self, qubit: str) -> float:
        """Return the volts of a bias of 1 on a qubit's line."""
        return bias_scale(self.config(qubit, "flux"))

    def sample_rate(self, qubit: str) -> float | None:
        """Return that of a flux output, if the platform states it."""
        return number(self.config(qubit, "flux").get("sampling_rate"))

    def native(self, qubit: str, gate: str) -> Mapping[str, Any]:
        """Return the first item of a one-qubit native gate."""
        return table(self._parameters, "native_gates", "single_qubit", qubit, gate, 0, 1)

    def pairs(self) -> list[tuple[str, str]]:
        """Return each pair of qubits that either file names, once."""
        keys = [
            *table(self._parameters, "native_gates", "two_qubit"),
            *table(self._calibration, "two_qubits"),
        ]
        named = {frozenset(key.split("-")) for key in keys}
        return [
            (a, b)
            for k, a in enumerate(self.names)
            for b in self.names[k + 1 :]
            if frozenset((a, b)) in named
        ]

    def coupling(self, a: str, b: str) -> float | None:
        """Return a pair's measured coupling in hertz."""
        orders = (f"{a}-{b}", f"{b}-{a}")
        found = (number(at(self._calibration, "two_qubits", key, "coupling", 0)) for key in orders)
        return next(filter(None, found), None)

    def cz_pulses(self, fluxed: str, static: str) -> list[Mapping[str, Any]]:
        """Return the pulses that a pair's CZ plays on the line of the ``fluxed`` qubit."""
        for key in (f"{fluxed}-{static}", f"{static}-{fluxed}"):
            items = at(self._parameters, "native_gates", "two_qubit", key, "CZ")
            pulses = [
                table(item, 1)
                for item in (items if isinstance(items, list) else ())
                if at(item, 0) == f"{fluxed}/flux" and at(item, 1, "envelope")
            ]
            if pulses:
                return pulses
        return []

    def flux_matrix(self) -> Array | None:
        """Return the flux quanta in each qubit (row) for a bias of 1 on each line, as stored."""
        text = at(self._calibration, "flux_crosstalk_matrix")
        if not isinstance(text, str):
            return None
        with located(f"{self.folder / 'calibration.json'}: flux_crosstalk_matrix: "):
            return unpacked(text)


def bias_scale(flux_config: Mapping[str, Any]) -> float:
    """Return the volts of a bias of 1 on a flux output.

    qibolab hands Quantum Machines an offset in volts, and Qblox one in full scales. The files do
    not name the instrument of a plain ``dc`` output, which is taken for a Qblox QCM.
    """
    return 1.0 if flux_config.get("kind") == "opx-output" else QCM_VOLTS


def unpacked(text: Any) -> Array:
    """Return the real numbers of an array that qibolab stored as text."""
    try:
        return np.asarray(parse_npy(base64.b64decode(text)).real, dtype=float)
    except (TypeError, ValueError) as error:
        raise NetZeroError(f"it is no array of numbers in base64: {error}") from None


def _platform_folder(path: Path) -> Path:
    if path.suffix == ".py":
        raise NetZeroError(f"{path} is Python, which is never run. Give the platform's folder.")
    for folder in (path.parent if path.suffix == ".json" else path, path / "platform"):
        if (folder / "parameters.json").is_file():
            return folder
    raise NetZeroError(f"{path} holds no parameters.json, so it is no qibolab platform.")


def at(data: Any, *keys: str | int) -> Any:
    """Return what lies at ``keys`` in nested JSON, or None."""
    for key in keys:
        if isinstance(data, dict):
            data = data.get(key)
        elif isinstance(data, list) and isinstance(key, int) and key < len(data):
            data = data[key]
        else:
            return None
    return data


def table(data: Any, *keys: str | int) -> Mapping[str, Any]:
    """Return the table at ``keys``, or an empty one."""
    found = at(data, *keys)
    return found if isinstance(found, dict) else {}


def number(value: Any) -> float | None:
    """Return a measured number. A platform writes 0 or null for one that was not measured."""
    if isinstance(value, str):
        raise NetZeroError(f"The platform holds the text {value[:30]!r} where a number belongs.")
    is_number = isinstance(value, int | float) and abs(value) < 1e300 and math.isfinite(value)
    return float(value) if is_number and value else None
