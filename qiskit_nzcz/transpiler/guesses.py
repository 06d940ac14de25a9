"""The warning that a program rests on values which the device file calls ``guessed``."""

import inspect
import warnings
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from qiskit_nzcz._common.errors import NetZeroWarning
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.device.flux_path import flux_channels
from qiskit_nzcz.transpiler.program import Program

_LEVELS = {"frequency_ghz", "anharmonicity_mhz"}
_DRIVE = {"rabi_rate_mhz", "drive_output"}
_OUTPUT = {"volts_per_flux_quantum", "line", "line_estimate", "idle_bias_v", "flux_output"}
_ARC = {"sweet_spot_ghz", "asymmetry", "idles_at", "idle_side", "tunable", "avoid_ghz"}
_COUPLER = {"qubits", "g_mhz", "direct_mhz", "g_at_ghz"}
"""The keys of a mode, by what they decide. The others only say how noisy the result is."""

_WORST_FIRST = (
    "frequency_ghz",
    "volts_per_flux_quantum",
    "anharmonicity_mhz",
    "j1_mhz",
    "g_mhz",
    "rabi_rate_mhz",
    "sweet_spot_ghz",
    "line",
    "line_estimate",
    "crosstalk",
)
_MOST_NAMED = 4


class Guess(NamedTuple):
    """A ``key`` of the qubit, pair or coupler ``owner``, which is empty for the device's own."""

    key: str
    owner: str


def warn_if_guessed(
    program: Program, stacklevel: int, told: set[tuple[str, str]] | None = None
) -> None:
    """Warn if a guessed value changes a program's samples or timing.

    ``stacklevel`` is what the caller would give to ``warnings.warn``. With ``told``, it warns only
    if some guess is not yet in that set, and adds the guesses to it.
    """
    guesses = guesses_behind(program)
    if set(guesses) <= (told or set()):
        return
    owners: dict[str, list[str]] = defaultdict(list)
    for key, owner in guesses:
        owners[key] += [owner] if owner else []
    named = [f"{key} of {_first_few(names)}" if names else key for key, names in owners.items()]
    warnings.warn(
        f"The program rests on values that nobody has measured: {_first_few(named, '; ')}. Its "
        "gates may be far off on the chip. To measure them, run 'nzcz bring-up'.",
        NetZeroWarning,
        stacklevel=stacklevel + 1,
    )
    if told is not None:
        told.update(guesses)


def users_stacklevel() -> int:
    """Return the caller's ``stacklevel`` of the first line that is neither ours nor Qiskit's."""
    frame = inspect.currentframe()
    level = 0
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in ("qiskit_nzcz", "qiskit"):
        frame = frame.f_back
        level += 1
    return level


def guesses_behind(program: Program) -> list[Guess]:
    """Return the guessed values that change a program, those that do most harm first."""
    device = program.device
    listed = [mode.guessed for mode in device.modes] + [c.guessed for c in device.couplings]
    if not (device.guessed or any(listed)):
        return []

    def rank(guess: Guess) -> int:
        return (*_WORST_FIRST, _table_key(guess.key)).index(_table_key(guess.key))

    return sorted(_guesses(program), key=rank)


def _guesses(program: Program) -> Iterator[Guess]:
    device = program.device
    played = {(op.name, op.pulses) for op in program.schedule.walk()}
    names = {name for name, _ in played}
    pulses = [own for _, own in played if own]
    used = {qubit for own in pulses for qubit in own.qubits}
    driven = {qubit for own in pulses for qubit in own.drive}
    moved = {mode for own in pulses for mode in own.flux}
    outputs = _playing_lines(device, moved)

    # A coupling counts in its own gate, in a parking pulse beside it, and where its ZZ is undone.
    gates = {frozenset(own.qubits) for name, own in played if own and name == "nz_cz"}
    parked = {record.qubit for record in program.parking}
    undoes_zz = program.cancel_zz or program.decoupling

    def counts(ends: tuple[int, int]) -> bool:
        is_inside = used.issuperset(ends) and (undoes_zz or not parked.isdisjoint(ends))
        return is_inside or frozenset(ends) in gates

    couplers = {p.coupler_index for p in device.pairs if p.coupler and counts(p.indices)}
    roles = (
        (used, _LEVELS),
        (driven, _DRIVE),
        (outputs, _OUTPUT),
        (moved, _ARC),
        (couplers, _LEVELS | _COUPLER),
    )
    for index, mode in enumerate(device.modes):
        deciding = {key for modes, keys in roles if index in modes for key in keys}
        yield from (Guess(key, mode.name) for key in mode.guessed if _table_key(key) in deciding)
    for coupling in device.couplings:
        if counts(coupling.qubits):
            yield from (Guess(key, device.pair(coupling.qubits).name) for key in coupling.guessed)

    matters = {
        "name": False,
        "crosstalk": moved,
        "crosstalk.matrix": moved,
        "awg.range_v": moved,
        "awg.bandwidth_mhz": any(cz.shape == "optimized" for cz in program.calibration.cz),
        "awg.drive_if_mhz": driven,
        "timing.cz_strong_ns": gates,
        "timing.cz_correction_ns": gates,
        "timing.cz_buffer_ns": gates,
        "timing.single_qubit_ns": driven,
        "timing.readout_ns": "measure" in names,
        "timing.feedback_ns": "fetch" in names,
    }
    yield from (Guess(key, "") for key in device.guessed if matters.get(key, True))


def _playing_lines(device: Device, moved: set[int]) -> set[int]:
    """Return the ``moved`` modes, and the others whose lines make up for crosstalk."""
    playing = set(moved)
    lines = set(flux_channels(device, sorted(moved)))
    matrix = device.crosstalk or ()
    while reached := {k for k in lines - playing if any(matrix[k][j] for j in playing)}:
        playing |= reached
    return playing


def _table_key(key: str) -> str:
    """Return ``line`` for ``line.rise_time_ns``."""
    return key.partition(".")[0]


def _first_few(names: list[str], between: str = ", ") -> str:
    rest = len(names) - _MOST_NAMED
    return between.join(names[:_MOST_NAMED] + [f"and {rest} more"] * (rest > 0))
