"""A device file from a qibolab platform. What the platform cannot supply is marked and listed."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from qiskit_nzcz._common.errors import NetZeroError, check_choice
from qiskit_nzcz.analysis.native.marked import ESTIMATED, MISSING, STALE, MarkedFile, Value, needed
from qiskit_nzcz.analysis.native.qibolab_cz import native_cz
from qiskit_nzcz.analysis.native.qibolab_filters import corrected_line
from qiskit_nzcz.analysis.native.qibolab_platform import QCM_VOLTS, Platform, at, number
from qiskit_nzcz.analysis.native.qibolab_qubits import ImportedQubit
from qiskit_nzcz.device import schema
from qiskit_nzcz.device.writing import line_keys
from qiskit_nzcz.lines.line import Line
from qiskit_nzcz.lines.stages import Fir

_HEADER = """\
# Imported from a qibolab platform. Values marked MISSING, STALE or ESTIMATED need a measurement.
# A frequency is the qubit's own: what is played, less the push of its neighbours.
"""


class _Coupling:
    """A pair of a platform, with its coupling ``j1`` in hertz as far as that is known."""

    def __init__(self, platform: Platform, a: ImportedQubit, b: ImportedQubit) -> None:
        self.fluxed, self.static = sorted((a, b), key=lambda qubit: -(qubit.frequency or 0))
        self.name = f"{self.fluxed.name}-{self.static.name}"
        self.detuning = (self.fluxed.frequency or 0) - (self.static.frequency or 0)
        self._above = self.detuning + (self.fluxed.anharmonicity or 0)  # 02 above 11, at idle
        self.straddles = self._above < 0
        # As in ``choose_moves``: the qubit that moves, and its frequency at the crossing.
        self.lead, other, way = self.fluxed, self.static, -self._above
        if self.straddles or not self.fluxed.tunable:
            self.lead, other, way = self.static, self.fluxed, self._above
        self.crossing = (self.lead.frequency or 0) + way
        self.cz = native_cz(platform, self.lead.name, other.name)
        self._has_pulses = bool(platform.cz_pulses(self.lead.name, other.name))
        self.pulses_both = bool(self.cz and native_cz(platform, other.name, self.lead.name))
        self._measured = platform.coupling(a.name, b.name)
        self.j1 = self._measured or (1 / (math.sqrt(8) * self.cz.duration) if self.cz else 0.0)

    @property
    def reachable(self) -> bool:
        """Whether a flux pulse can bring 11 to 02, by the rule of ``check_pair``."""
        is_clear = min(abs(self._above), self.detuning) > math.sqrt(8) * self.j1
        return is_clear and self.lead.tunable and self.crossing < self.lead.top

    def keys(self) -> dict[str, Any]:
        """Return the pair's table."""
        remedy = "Run 'nzcz fit-chevron'."
        if self._has_pulses and not self.cz:
            remedy = f"Its CZ has no flat top to estimate it from. {remedy}"
        j1: Any = round(self.j1 / 1e6, 3) or needed(remedy)
        if self.j1 and not self._measured:
            j1 = Value(j1, ESTIMATED, f"From the length of its CZ. {remedy}")
        keys = {"qubits": [self.fluxed.name, self.static.name], "j1_mhz": j1}
        if self.pulses_both:
            remark = f"Its CZ pulses both qubits. Without this key, only {self.lead.name} moves."
            keys["interaction_ghz"] = Value(None, MISSING, remark)
        return keys

    @property
    def strong_ns(self) -> float:
        """As ``Pair.suggested_duration``."""
        choice = -1e9 / (self.fluxed.anharmonicity or math.inf) if self.straddles else 0
        return 1e9 / (math.sqrt(8) * self.j1) * 1.05 + 5 + choice


def import_platform(path: Path, only: Sequence[str] = ()) -> MarkedFile:
    """Return the device file of a platform, or of ``only`` some of its qubits, in that order."""
    platform = Platform(path)
    for name in only:
        check_choice("qubit", name, platform.names)
    if len(platform.names) > schema.MAX_QUBITS:
        raise NetZeroError(f"{path} has more qubits than the limit of {schema.MAX_QUBITS}.")
    listed = [ImportedQubit(platform, name) for name in dict.fromkeys(only or platform.names)]
    qubits = {qubit.name: qubit for qubit in listed if qubit.frequency}
    if not qubits:
        raise NetZeroError(f"{path}: calibration.json has no frequency_01 for any of those qubits.")
    if not any(qubit.tunable for qubit in qubits.values()):
        raise NetZeroError(
            f"{path} has no flux line for {', '.join(list(qubits)[:8])}: parameters.json has no "
            f"config such as '{next(iter(qubits))}/flux'. Our gate is a flux pulse, so it needs "
            "flux-tunable transmons."
        )
    pairs = [(qubits[a], qubits[b]) for a, b in platform.pairs() if a in qubits and b in qubits]
    found = [_Coupling(platform, *pair) for pair in pairs]
    couplings = [coupling for coupling in found if coupling.reachable]

    file = MarkedFile()
    file.text = _HEADER
    file.table("", "", {"format": schema.VERSION, "name": platform.folder.resolve().name[:200]})
    rate = _add_awg(file, platform, list(qubits))
    _add_timing(file, platform, list(qubits), couplings)
    per_volt = _flux_matrix(file, platform, list(qubits))
    for k, qubit in enumerate(qubits.values()):
        above = [c for c in couplings if c.fluxed is qubit]
        below = [c for c in couplings if c.static is qubit]
        shift = sum(c.j1**2 / c.detuning for c in above) - sum(c.j1**2 / c.detuning for c in below)
        led = [c for c in couplings if c.lead is qubit and not c.pulses_both]
        crossings = [(c.crossing, c.cz.volts) for c in led if c.cz]
        file.table("[[qubits]]", qubit.name, qubit.keys(shift, crossings, float(per_volt[k, k])))
        if qubit.tunable:
            _add_line(file, platform, qubit.name, rate)
    for coupling in couplings:
        file.table("[[couplings]]", coupling.name, coupling.keys())
    _add_crosstalk(file, per_volt)

    for qubit in (qubit for qubit in listed if not qubit.frequency):
        file.comment(
            qubit.name, MISSING, "It has no frequency_01, and was left out. Find it first."
        )
    for coupling in (coupling for coupling in found if not coupling.reachable):
        if coupling.fluxed.tunable:
            mark, cause = STALE, "No flux pulse reaches its 11-02 crossing"
            remedy = "Check both qubits."
        else:
            mark, cause = MISSING, f"Its upper qubit, {coupling.fluxed.name}, has no flux line"
            remedy = f"It needs {coupling.static.name} to reach {coupling.crossing / 1e9:.3f} GHz."
        file.comment(coupling.name, mark, f"{cause}, so it was left out. {remedy}")
    return file


def _add_awg(file: MarkedFile, platform: Platform, names: list[str]) -> float:
    """Add the AWG's table, and return its sample rate."""
    fluxed = [name for name in names if platform.config(name, "flux")]
    rates = sorted({platform.sample_rate(name) or 0 for name in fluxed} - {0})
    ranges = [platform.full_scale(name) for name in fluxed]
    volts: Any = min((each or QCM_VOLTS for each in ranges), default=QCM_VOLTS)
    if not ranges or None in ranges:
        volts = Value(volts, ESTIMATED, "That of a Qblox QCM. Look up your instrument's.")
    elif len(set(ranges)) > 1:
        volts = Value(volts, ESTIMATED, "The outputs differ, and this is the smallest range.")
    ghz: Any = Value(1.0, ESTIMATED, "The platform does not say. Look up your instrument's.")
    if len(rates) > 1:
        remark = "The flux outputs differ, and this is the lowest. Set them all to one rate."
        ghz = Value(rates[0] / 1e9, ESTIMATED, remark)
    elif rates:
        ghz = rates[0] / 1e9
    file.table("[awg]", "awg", {"sample_rate_ghz": ghz, "range_v": volts})
    return rates[0] if rates else 1e9


def _add_timing(
    file: MarkedFile, platform: Platform, names: list[str], couplings: list[_Coupling]
) -> None:
    def longest(gate: str, *keys: str) -> Any:
        found = [number(at(platform.native(name, gate), *keys)) or 0 for name in names]
        return max(found) or Value(None, MISSING, f"The platform has no {gate}. The default holds.")

    remark = "The slowest pair's speed limit, and a margin. 'nzcz device check' suggests a length."
    lengths = [coupling.strong_ns for coupling in couplings if coupling.j1]
    strong = math.ceil(max(lengths)) if lengths else None
    keys = {
        "cz_strong_ns": Value(strong, ESTIMATED if strong else MISSING, remark),
        "single_qubit_ns": longest("RX", "duration"),
        "readout_ns": longest("MZ", "acquisition", "duration"),
    }
    file.table("[timing]", "timing", keys)


def _add_line(file: MarkedFile, platform: Platform, name: str, rate: float) -> None:
    remedy = "Its line is taken as perfect. Run 'nzcz fit-line'."
    own_rate = platform.sample_rate(name) or rate
    try:
        line = corrected_line(platform.config(name, "flux"), own_rate)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        return file.comment(name, STALE, f"Its filters were left out: {error} {remedy}")
    if own_rate != rate and any(isinstance(stage, Fir) for stage in line.stages):
        remark = f"Its FIR is for {own_rate / 1e9:g} GS/s, and was left out. Run 'nzcz fit-line'."
        file.comment(name, STALE, remark)
        line = Line(tuple(stage for stage in line.stages if not isinstance(stage, Fir)))
    if not line.stages:
        return file.comment(name, MISSING, f"It has no filters. {remedy}")
    file.table("[qubits.line]", name, line_keys(line))


def _flux_matrix(file: MarkedFile, platform: Platform, names: list[str]) -> Any:
    """Return the flux quanta per volt among some qubits, with 0 for what is not known."""
    matrix = platform.flux_matrix()
    order = platform.calibrated_names
    size = len(order)
    fits = matrix is not None and matrix.shape == (size, size) and set(names) <= set(order)
    if matrix is not None and not fits:
        remark = f"It has shape {matrix.shape} for {size} qubits, and was not used."
        file.comment("flux matrix", STALE, f"{remark} It would have given the crosstalk.")
    if matrix is None or not fits:
        return np.zeros((len(names), len(names)))
    rows = [order.index(name) for name in names]
    per_volt = matrix[np.ix_(rows, rows)] / [platform.bias_scale(name) for name in names]
    return np.nan_to_num(per_volt, posinf=0, neginf=0)


def _add_crosstalk(file: MarkedFile, per_volt: Any) -> None:
    own = per_volt.diagonal()
    if not (per_volt - np.diag(own)).any():
        return file.comment(
            "crosstalk", MISSING, "None is assumed. Measure each qubit against each line."
        )
    # Each qubit's flux counts in the sense in which its own line moves it.
    shares = per_volt * np.sign(own)[:, None] / np.where(own, np.abs(own), np.nan)
    if not (np.abs(shares).sum(axis=1) < 2).all():
        return file.comment(
            "crosstalk", STALE, "Its diagonal is incomplete or small. Measure it again."
        )
    remark = "From the flux matrix, which was measured with steady biases. Check it with pulses."
    matrix = [tuple(row) for row in shares.round(6).tolist()]
    file.table("[crosstalk]", "crosstalk", {"matrix": Value(matrix, ESTIMATED, remark)})
