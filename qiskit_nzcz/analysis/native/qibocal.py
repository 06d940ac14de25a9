"""A run of qibocal: its folder, the inner folder of one experiment, or that one's ``data.npz``."""

import json
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz._common.files import read_text
from qiskit_nzcz._common.records import parse_json
from qiskit_nzcz.analysis.native.arrays import read_npz
from qiskit_nzcz.analysis.native.qibolab_platform import QCM_BIAS, QCM_VOLTS, bias_scale
from qiskit_nzcz.analysis.native.scan import Kind, Scan

_OPERATIONS: dict[str, Kind] = {
    "cryoscope": "Cryoscope",
    "chevron": "chevron",
    "chevron_signal": "chevron",
    "qubit_flux": "flux spectroscopy",
    "correct_virtual_z_phases": "conditional oscillation",
}
_NANO = 1e-9

Key = tuple[str, ...]


def experiment_folders(path: Path) -> list[Path]:
    """Return the inner folders that a path stands for, if it is qibocal's."""
    if path.suffix.lower() == ".npz":
        return [path.parent]
    found = [*path.glob("data.npz")] or [*path.glob("data/*/data.npz"), *path.glob("*/data.npz")]
    return sorted(file.parent for file in found)


def read_run(path: Path, kind: Kind, qubit: str | None) -> Scan:
    """Return the one experiment of some ``kind`` in a run, on ``qubit`` if that is given."""
    file = path if path.suffix.lower() == ".npz" else None
    operations = {folder: _action(folder, "operation") for folder in experiment_folders(path)}
    fitting = [f for f, name in operations.items() if name is None or _OPERATIONS.get(name) == kind]
    if not fitting:
        held = ", ".join(sorted({repr(name) for name in operations.values()}))
        raise NetZeroError(f"{path} is a qibocal run of {held}, and this fit takes a {kind}.")
    runs = [_Run(file or folder / "data.npz") for folder in fitting]
    if len(runs) > 1 and qubit is not None:
        runs = [run for run in runs if any(qubit in key for key in run.arrays)] or runs
    if len(runs) > 1:
        names = ", ".join(run.folder.name for run in runs[:12])
        raise NetZeroError(f"{path} holds several such experiments: {names}. Give one's folder.")
    (run,) = runs
    readers = {
        "Cryoscope": run.cryoscope,
        "chevron": run.chevron,
        "flux spectroscopy": run.spectroscopy,
        "conditional oscillation": run.oscillation,
    }
    try:
        return readers[kind](qubit)
    except NetZeroError:
        raise
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        raise NetZeroError(
            f"{run.folder} is not laid out as qibocal's {kind} ({type(error).__name__}: {error}). "
            "Keep action.yml and data.json beside data.npz, or export the data as CSV."
        ) from None


def _action(folder: Path, key: str) -> str | None:
    """Return a plain value of ``action.yml``. Two such values are all that is needed of it."""
    if not (folder / "action.yml").exists():
        return None
    text = read_text(folder / "action.yml", limit_mb=1)
    found = re.search(rf"""^ *{key} *: *["']?([\w.]+)""", text, re.MULTILINE | re.IGNORECASE)
    return found[1].lower() if found else None


def _key(text: str) -> Key:
    """Return the parts of a key, which qibocal writes as JSON."""
    with suppress(ValueError, RecursionError):
        value = json.loads(text)
        return tuple(map(str, value)) if isinstance(value, list) else (str(value),)
    return (text,)


class _Run:
    """One experiment's arrays, with the settings that lie beside them."""

    def __init__(self, file: Path) -> None:
        self.folder = file.resolve().parent
        self.arrays = {_key(name): array for name, array in read_npz(file).items()}
        settings = self.folder / "data.json"
        content = parse_json(settings, limit_mb=16) if settings.exists() else {}
        self._settings = _unquoted(content)

    def cryoscope(self, qubit: str | None) -> Scan:
        """Return the columns (duration, p_x, p_y)."""
        (name,) = self._chosen({key[:1] for key in self.arrays}, qubit)
        x, y = (self.arrays[name, closing] for closing in ("MX", "MY"))
        if not np.array_equal(x["duration"], y["duration"]):
            raise ValueError("MX and MY have different durations")
        scan = self._scan([x["duration"] * _NANO, x["prob_1"], y["prob_1"]], [name])

        # Only its size is used: its sign varies between releases, and it may be stale.
        coefficients = _unquoted(self._settings.get("flux_coefficients")).get(name)
        amplitude = self._settings.get("flux_pulse_amplitude")
        detuning = (
            abs(np.polyval(coefficients, amplitude)) * 1e9 if coefficients and amplitude else 0
        )
        samples = _action(self.folder, "padding") or ""
        rate = self._flux_settings(name).get("sampling_rate") or 1e9
        return replace(
            scan,
            detuning=float(detuning) if 1e6 < detuning < 2e10 else None,
            padding=int(samples) / rate if samples.isdecimal() else 0.0,
        )

    def chevron(self, qubit: str | None) -> Scan:
        """Return the columns (duration, amplitude, the low qubit's signal, the high one's)."""
        low, high = pair = self._chosen(self.arrays, qubit)
        if self._settings.get("native", "CZ") != "CZ":
            raise NetZeroError(
                f"{self.folder} is the chevron of an {self._settings['native']}, which swaps 01 "
                "and 10. Measure that of a CZ, which starts from 11."
            )
        data = self.arrays[pair]
        if data.dtype.names:
            kind = "prob" if "prob_low" in data.dtype.names else "signal"
            signals = [data[f"{kind}_low"], data[f"{kind}_high"]]
            return self._scan([data["length"] * _NANO, data["amp"], *signals], [high, low])
        grid = np.meshgrid(self._settings["duration"], self._settings["amplitude"], indexing="ij")
        if data.shape != (2, *grid[0].shape):
            raise ValueError(f"the array has shape {data.shape}, and its axes {grid[0].shape}")
        scan = self._scan([grid[0] * _NANO, grid[1], *data], [high, low])
        return replace(scan, unit="full scale")

    def spectroscopy(self, qubit: str | None) -> Scan:
        """Return the columns (bias in volts, frequency, signal)."""
        key = self._chosen(self.arrays, qubit)
        data = self.arrays[key]
        columns = [np.ravel(data[name]).astype(float) for name in ("bias", "freq", "signal")]
        scan = Scan(columns, f"{self.folder.name}, {key[0]}", unit="V")
        settings = self._flux_settings(key[0])
        if not settings:
            doubt = (
                "The run's platform is not at hand, so its biases are taken as volts. That holds "
                f"for Quantum Machines. On Qblox, the volts are {QCM_VOLTS} times those given "
                "here. Give the run's whole folder, with platform/parameters.json."
            )
            return replace(scan, doubts=(doubt,))
        scale = bias_scale(settings)
        notes = () if scale == 1 else (QCM_BIAS,)
        return replace(scan, columns=[scale * columns[0], *columns[1:]], notes=notes)

    def oscillation(self, qubit: str | None) -> Scan:
        """Return the columns (phase, target off, target on, control off, control on)."""
        pairs = {key[:2] for key in self.arrays}
        targeted = {pair for pair in pairs if pair[0] == qubit}
        pair = self._chosen(targeted or pairs, qubit)
        rows = []
        for control in ("I", "X"):
            data = self.arrays[*pair, control]
            rows.append((data["target"], data["control"]) if data.dtype.names else tuple(data))
        (target_off, control_off), (target_on, control_on) = rows
        columns = [self._settings["thetas"], target_off, target_on, control_off, control_on]
        scan = self._scan(columns, [pair[0], pair[1]])
        note = "qibocal's conditional angle is 2 pi minus the conditional phase here."
        return replace(scan, notes=(note,))

    def _chosen(self, keys: Iterable[Key], qubit: str | None) -> Key:
        """Return the one qubit or pair that is meant. A pair is named by a qubit, or as 'a-b'."""
        held = sorted(keys)
        matching = [k for k in held if qubit in (None, *k, "-".join(k), "-".join(k[::-1]))]
        if len(matching) != 1:
            names = ", ".join("-".join(key) for key in held[:20]) or "nothing"
            asked = "" if qubit is None else f", not {qubit!r} alone"
            raise NetZeroError(
                f"{self.folder} holds {names}{asked}. Name one, with --qubit or --pair."
            )
        return matching[0]

    def _scan(self, columns: list[Array], names: list[str]) -> Scan:
        """Return a scan of the flux line of the first of ``names``."""
        flat = [np.ravel(column).astype(float) for column in columns]
        if len(set(map(len, flat))) > 1:
            raise ValueError("its arrays differ in length")
        settings = self._flux_settings(names[0])
        old_form = settings.get("filter") or {}
        stated = _unquoted(self._settings.get("has_filters")).get(names[0])
        filtered = bool(stated or settings.get("filters") or any(old_form.values()))
        notes = []
        if filtered:
            notes.append(
                f"The lab's filters on {names[0]} were active: the data show only what they left."
            )
        elif stated is None and not settings:
            notes.append(
                "The run's platform is not at hand, so filters may have been active. If they were, "
                "a fitted line is only what they left, and the rest of a fit holds."
            )
        source = f"{self.folder.name}, {'-'.join(names)}"
        return Scan(flat, source, tuple(notes), filtered=filtered)

    def _flux_settings(self, name: str) -> Mapping[str, Any]:
        platform = self.folder.parent.parent / "platform" / "parameters.json"
        if not platform.exists():
            return {}
        return dict(parse_json(platform, limit_mb=16)["configs"].get(f"{name}/flux") or {})


def _unquoted(table: Any) -> dict[str, Any]:
    return {"-".join(_key(k)): v for k, v in table.items()} if isinstance(table, dict) else {}
