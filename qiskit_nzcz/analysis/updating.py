"""Writing a fit's values into a device file, which keeps its comments and its layout."""

import difflib
import math
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from qiskit_nzcz._common.errors import NetZeroError, suggestion
from qiskit_nzcz._common.files import read_text, write_file
from qiskit_nzcz.analysis.arc_fit import ArcFit
from qiskit_nzcz.analysis.chevron.fit import ChevronFit
from qiskit_nzcz.analysis.coupler.fit import CouplerFit
from qiskit_nzcz.analysis.coupler.keys import arc_keys, coupling_keys
from qiskit_nzcz.analysis.coupler.known import coupler_of
from qiskit_nzcz.analysis.line.fit import LineFit
from qiskit_nzcz.analysis.native.marked import MARKS, MISSING
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.device.loading import parse_device
from qiskit_nzcz.device.pair import Pair, check_pair
from qiskit_nzcz.device.writing import toml_value

_ARC_KEYS = (
    "name",
    "frequency_ghz",
    "sweet_spot_ghz",
    "anharmonicity_mhz",
    "asymmetry",
    "idle_side",
    "idles_at",
    "tunable",
)
_BOTTOM_SLACK = 3e6
"""In hertz: what neighbours and drift may put between spectroscopy and the file."""


class DeviceFile:
    """A device file under edit. It may still lack values, as after an import."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._before = read_text(path, limit_mb=4)
        if not self._is_incomplete(self._before):
            parse_device(self._before, source=str(path))
        try:
            self._document = tomlkit.parse(self._before)
        except (tomlkit.exceptions.TOMLKitError, RecursionError) as error:
            raise NetZeroError(f"{path} is not valid TOML: {error}") from None
        self._qubits = list(_get(self._document, "qubits", []))
        self.names = [str(_get(table, "name")) for table in self._qubits]

    def name(self, qubit: str) -> str:
        """Return the name of the qubit with that name or, failing that, that index."""
        if qubit in self.names:
            return qubit
        if qubit.isdecimal() and int(qubit) < len(self.names):
            return self.names[int(qubit)]
        raise NetZeroError(f"{self.path} has no qubit {qubit!r}. {suggestion(qubit, self.names)}")

    def idles_at_bottom(self, qubit: str) -> bool:
        """Return whether the file puts a qubit at its lower sweet spot."""
        return bool(_get(self._qubit(qubit), "idles_at") == "bottom")

    def goes_up(self, qubit: str) -> bool:
        """Return whether a qubit idles at its bottom or, as in a tune-up's file, beside that."""
        if self._is_incomplete(self._before):
            return self.idles_at_bottom(qubit)
        device = parse_device(self._before, source=str(self.path))
        return device.qubits[device.index(self.name(qubit))].arc.near_bottom

    def set_line(self, qubit: str, fit: LineFit, *, add: bool) -> None:
        """Put a fit's stages in place of a line's or, with ``add``, beside them."""
        table = self._qubit(qubit)
        key = "line" if _get(table, "line_estimate") is None else "line_estimate"
        if _get(table, key) is None:
            table[key] = (
                tomlkit.inline_table()
                if isinstance(table, tomlkit.items.InlineTable)
                else tomlkit.table()
            )
        line = _get(table, key)
        found = [
            {"amplitude": _short(e.amplitude), "tau_ns": _short(e.tau * 1e9)}
            for e in fit.exponentials
        ]
        earlier = _plain(_get(line, "exponentials", [])) if add else []
        _set(line, "exponentials", [*earlier, *found])

        if fit.high_pass_tau:
            rate = 1 / _get(line, "high_pass_tau_us", math.inf) if add else 0.0
            _set(line, "high_pass_tau_us", _short(1 / (rate + 1e-6 / fit.high_pass_tau.value)))
        old_fir = _plain(_get(line, "fir")) if add else None
        if fit.fir_taps:
            fir = {"sample_rate_ghz": fit.sample_rate / 1e9, "correction": True}
            if old_fir and any(_get(old_fir, name) != value for name, value in fir.items()):
                raise NetZeroError(
                    "The line's FIR is no correction at this rate. Merge them by hand."
                )
            taps = np.convolve(_get(old_fir or {}, "taps", [1]), fit.fir_taps)
            _set(line, "fir", fir | {"taps": taps.round(7).tolist()})
        elif not add:
            line.pop(_spelling(line, "fir"), None)
            _no_longer_guessed(line, "fir")
        # The qubit's own list may name the line, or its keys. The fit tells nothing of a delay.
        fitted = ["exponentials"]
        fitted += ["high_pass_tau_us"] if fit.high_pass_tau else []
        fitted += ["fir"] if fit.fir_taps or not add else []
        _no_longer_guessed(table, key, *(f"{key}.{name}" for name in fitted))

    def set_arc(self, qubit: str, fit: ArcFit, anharmonicity: float) -> list[str]:
        """Set a qubit's arc, as fitted with that ``anharmonicity``. Return remarks."""
        table = self._qubit(qubit)
        at_bottom = self.idles_at_bottom(qubit)
        remarks = []
        sweet_spot, doubt = (value / 1e9 for value in fit.sweet_spot)
        idle = _get(table, "frequency_ghz")
        if at_bottom:
            self._check_bottom(qubit, fit, anharmonicity)
            _set(table, "sweet_spot_ghz", round(sweet_spot, 6))
        # Spectroscopy sees the qubit as its neighbours push it, by up to about a megahertz.
        elif isinstance(idle, float | int) and abs(sweet_spot - idle) < max(3 * doubt, 1e-3):
            remarks.append("The qubit idles at its sweet spot, as far as the fit can tell.")
            table.pop(_spelling(table, "sweet_spot_ghz"), None)
            _no_longer_guessed(table, "sweet_spot_ghz")
        else:
            _set(table, "sweet_spot_ghz", round(sweet_spot, 6))
            remarks += _set_side(table, fit, "qubit")
        if fit.unit == "V":
            _set(table, "volts_per_flux_quantum", _short(fit.volts_per_flux_quantum.value))
        # The period holds only together with the asymmetry. At the bottom, the two ends give that.
        if not at_bottom and (fit.asymmetry or _get(table, "asymmetry")):
            asymmetry = _short(fit.asymmetry.value) if fit.asymmetry else 0.0
            _set(table, "asymmetry", asymmetry, measured=bool(fit.asymmetry))
        return remarks

    def _check_bottom(self, qubit: str, fit: ArcFit, anharmonicity: float) -> None:
        """Refuse an arc whose bottom is not where the file's qubit idles."""
        start = f"{self.path} was left as it is. {self.name(qubit)} idles at the bottom of its arc"
        if fit.asymmetry is None:
            raise NetZeroError(f"{start}, which the data do not show. Measure around that too.")
        asymmetry, doubt = fit.asymmetry
        plasma = (fit.sweet_spot.value - anharmonicity) * math.sqrt(asymmetry)
        bottom = plasma + anharmonicity
        slack = max(3 * plasma * doubt / (2 * asymmetry), _BOTTOM_SLACK)
        idle = _get(self._qubit(qubit), "frequency_ghz")
        if isinstance(idle, float | int) and abs(idle * 1e9 - bottom) > slack:
            raise NetZeroError(
                f"{start}, at {idle:g} GHz, but the fit has that at {bottom / 1e9:.4f} GHz. "
                "Correct frequency_ghz, or remove idles_at."
            )

    def set_coupler(self, device: Device, pair: tuple[str, str], fit: CouplerFit) -> list[str]:
        """Set a coupler's arc and couplings, as fitted with this file's ``device``."""
        coupler = coupler_of(device, pair)
        mode = coupler.transmon
        table = _get(self._document, "couplers")[device.couplers.index(coupler)]
        is_stated = _get(table, "frequency_ghz") is not None
        keys = arc_keys(fit) | coupling_keys(fit, device, coupler, idle_is_stated=is_stated)
        remarks = []
        if mode.idles_at == "bottom":  # its two ends stand for the asymmetry
            root = math.sqrt(keys.pop("asymmetry", mode.arc.asymmetry))
            bottom = (fit.sweet_spot.value - mode.anharmonicity) * root + mode.anharmonicity
            keys["frequency_ghz"] = round(bottom / 1e9, 6)
        else:
            remarks += _set_side(table, fit, "coupler")
        for key, value in keys.items():
            _set(table, key, value, measured=key != "direct_mhz")  # which is only rescaled
        for name, (found, error) in zip(fit.qubits, fit.qubit_frequencies, strict=True):
            apart = found - device.qubits[device.index(name)].frequency
            if abs(apart) > max(3 * error, 1e6):
                remarks.append(
                    f"Without this coupler's push, {name} lies {apart / 1e6:+.1f} MHz from its "
                    "bare frequency in the file. That stays, since other neighbours push it too."
                )
        return remarks

    def set_chevron(
        self, pair: tuple[str, str], fit: ChevronFit, unit: str, *, of_upper: bool = False
    ) -> list[str]:
        """Set a pair's coupling and, given the amplitudes' ``unit``, the volts of its lead.

        ``of_upper`` says that the scan pulsed the upper qubit alone, whatever the gate does.
        """
        names = {self.name(qubit) for qubit in pair}

        def named(end: Any) -> str:
            return self.names[end] if isinstance(end, int) else str(end)

        couplings = _get(self._document, "couplings", [])
        table = next((c for c in couplings if {*map(named, _get(c, "qubits", []))} == names), None)
        if table is None:
            raise NetZeroError(
                f"{self.path} has no [[couplings]] for {' and '.join(pair)}. Add one."
            )
        _set(table, "j1_mhz", _short(fit.j2.value / math.sqrt(2) / 1e6))
        if not unit:
            return ["The amplitudes' unit is not known, so the volts stay. Give --amplitude-unit."]
        if _get(table, "interaction_ghz") == "auto":
            raise NetZeroError(
                f'{self.path} was left as it is. With interaction_ghz = "auto", the chevron\'s '
                "frequency is not known, and its volts would move the choice. Write the frequency "
                "at which you measured in its place. 'nzcz device check' shows today's choice."
            )
        text = tomlkit.dumps(self._document)
        if self._is_incomplete(text):
            text = self._pair_alone(sorted(names), table)
        if self._is_incomplete(text):
            return ["The volts need both anharmonicities. Fill those in, and run this again."]
        device = parse_device(text, source=f"{self.path} was left as it is. With the fit")
        return self._set_volts(device.pair(sorted(names)), fit, unit, of_upper)

    def _pair_alone(self, names: list[str], coupling: Any) -> str:
        """Return a device file with only what decides a pair's crossing."""

        def only(table: Any, *keys: str) -> dict[str, Any]:
            return {key: _plain(_get(table, key)) for key in keys if _get(table, key) is not None}

        stand_ins = {"t1_us": 1, "t2_echo_us": 1}
        return tomlkit.dumps(
            only(self._document, "format", "frequencies")
            | {
                "qubits": [only(self._qubit(name), *_ARC_KEYS) | stand_ins for name in names],
                "couplings": [{"qubits": names} | only(coupling, "j1_mhz", "interaction_ghz")],
            }
        )

    def _set_volts(self, pair: Pair, fit: ChevronFit, unit: str, of_upper: bool) -> list[str]:
        """Set the volts per flux quantum that put the 11-02 crossing where the chevron has it."""
        point = pair.working_point
        if of_upper and point.moves_lower:
            return [
                f"The run scans {pair.fluxed.name}, and does not say where {pair.static.name} "
                "was, which this gate moves. So the volts stay. Run 'nzcz fit-arc' for them."
            ]
        try:
            check_pair(pair, "couplings")  # which loading skips for an unusable pair
        except NetZeroError:
            return [f"The file's values give {pair.name} no CZ, so the volts stay."]
        full_scale = _get(_get(self._document, "awg", {}), "range_v", 2.5)
        volts = fit.crossing.value * (full_scale if unit == "full scale" else 1)
        flux = pair.crossings[0 if volts > 0 else 1]
        lead = point.lead.mode.name
        _set(self._qubit(lead), "volts_per_flux_quantum", _short(volts / flux))
        return [
            f"The amplitudes are taken as those of {lead}, with {move.mode.name} held at "
            f"{move.frequency / 1e9:.4f} GHz."
            for move in point.held
        ]

    def save(self) -> str:
        """Write the file, unless the change would spoil it. Return the change, as a diff."""
        after = tomlkit.dumps(self._document)
        if not self._is_incomplete(after):
            parse_device(after, source=f"{self.path} was left as it is. With the fit")
        write_file(self.path.resolve(), after, overwrite=True)
        old, new, name = self._before.splitlines(), after.splitlines(), str(self.path)
        return "\n".join(difflib.unified_diff(old, new, name, name, lineterm="", n=2))

    def _qubit(self, qubit: str) -> Any:
        return self._qubits[self.names.index(self.name(qubit))]

    @staticmethod
    def _is_incomplete(text: str) -> bool:
        return f'= "{MISSING}"' in text


def _set_side(table: Any, fit: ArcFit | CouplerFit, mode: str) -> list[str]:
    """Set the side of the nearest sweet spot on which a mode idles, or return a remark."""
    bias = _get(table, "idle_bias_v")
    if not bias or fit.unit != "V":
        return [f"Set idle_side to -1 if the {mode} idles below the sweet spot's bias."]
    past = math.remainder(bias - fit.sweet_spot_voltage.value, fit.volts_per_flux_quantum.value)
    _set(table, "idle_side", 1 if past > 0 else -1)
    return []


def _spelling(table: Any, key: str) -> str:
    """Return a key in the letter case that the file has it in."""
    return next((own for own in table if own.lower() == key), key)


def _get(table: Any, key: str, default: Any = None) -> Any:
    return table.get(_spelling(table, key), default)


def _plain(item: Any) -> Any:
    return item.unwrap() if hasattr(item, "unwrap") else item


def _short(value: float) -> float:
    return float(f"{value:.6g}")


def _no_longer_guessed(table: Any, *keys: str) -> None:
    """Take keys out of a table's list ``guessed``, and remove the list if that empties it."""
    guessed = _get(table, "guessed")
    if not isinstance(guessed, list):
        return
    for k in reversed(range(len(guessed))):
        name = str(guessed[k]).lower()
        if name in keys or (name.rpartition(".")[0] in keys and "fir." in name):  # set as a whole
            del guessed[k]
    if not guessed:
        del table[_spelling(table, "guessed")]


def _set(table: Any, key: str, value: Any, *, measured: bool = True) -> None:
    """Set a value. The line keeps its comment, unless that is an import's mark."""
    if measured:
        _no_longer_guessed(table, key)
    key = _spelling(table, key)
    old = table.get(key)
    comment = old.trivia.comment if hasattr(old, "trivia") else ""
    if isinstance(old, tomlkit.items.AoT | tomlkit.items.Table):
        del table[key]
    text = toml_value(value)
    if isinstance(table, tomlkit.items.InlineTable):
        text = text.replace("\n    ", " ").replace(",\n", " ")
    table[key] = tomlkit.value(text)
    if comment.lstrip("# ").startswith(MARKS):
        table[key].trivia.comment = table[key].trivia.comment_ws = ""
