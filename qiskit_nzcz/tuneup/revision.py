"""What a study has learnt, as changes to the device."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.device.device import Coupling, Device, with_modes
from qiskit_nzcz.device.dressing import drive_frequencies
from qiskit_nzcz.device.pair import check_pair
from qiskit_nzcz.device.transmon import Transmon
from qiskit_nzcz.tuneup.modes import on_arc, storable

Table = TypeVar("Table", Transmon, Coupling)
_ROUNDS = 20
_CLOSE_ENOUGH = 10.0
_ON_SLOPE = 3e6
"""Both are in hertz."""


class Revision(NamedTuple):
    """New values.

    Attributes:
        modes: By index.
        pairs: Fields of a coupling, or of a coupler with its upper qubit first.
        crosstalk: Entries of the matrix.
        frequencies: Measured ones, by qubit. The other qubits keep theirs.
    """

    modes: Mapping[int, Transmon] = {}
    pairs: Mapping[tuple[int, int], Mapping[str, Any]] = {}
    crosstalk: Mapping[tuple[int, int], float] = {}
    frequencies: Mapping[int, float] = {}


def without_guesses(table: Table, keys: Iterable[str]) -> Table:
    """Return a table in which some keys, and all that they hold, count as measured."""
    measured = set(keys)
    return replace(
        table, guessed=tuple(k for k in table.guessed if k.split(".")[0] not in measured)
    )


def revised(device: Device, revision: Revision) -> Device:
    """Return a device with a revision. A pair that then has no crossing is marked unusable."""
    modes = [revision.modes.get(index, mode) for index, mode in enumerate(device.modes)]
    fields = {frozenset(pair): dict(values) for pair, values in revision.pairs.items()}
    couplings = tuple(replace(c, **fields.get(frozenset(c.qubits), {})) for c in device.couplings)
    couplers = []
    for coupler, mode in zip(device.couplers, modes[len(device.qubits) :], strict=True):
        ordered = coupler.ordered(device.pair(coupler.qubits).indices)
        ordered = replace(ordered, transmon=mode, **fields.get(frozenset(coupler.qubits), {}))
        couplers.append(ordered.ordered(coupler.qubits))
    matrix = np.array(device.crosstalk or np.eye(len(modes)))
    for place, entry in revision.crosstalk.items():
        matrix[place] = entry
    trial = with_modes(
        device,
        [replace(mode, unusable="a trial") for mode in modes],
        couplings=couplings,
        couplers=tuple(couplers),
        crosstalk=None if np.array_equal(matrix, np.eye(len(modes))) else matrix.tolist(),
    )
    wanted = drive_frequencies(device).copy()
    wanted[list(revision.frequencies)] = list(revision.frequencies.values())
    return _checked(_with_frequencies(trial, wanted.tolist()), modes)


def _with_frequencies(device: Device, wanted: list[float]) -> Device:
    """Return the device with these drive frequencies. Each qubit keeps its place on its arc."""
    for _ in range(_ROUNDS):
        misses = drive_frequencies(device) - wanted
        if np.abs(misses).max() < _CLOSE_ENOUGH:
            break
        qubits = [
            on_arc(q, {"frequency": q.frequency - miss, "sweet_spot": q.sweet_spot - miss})
            for q, miss in zip(device.qubits, misses.tolist(), strict=True)
        ]
        device = replace(device, qubits=tuple(qubits))
    return device


def _checked(trial: Device, marked: list[Transmon]) -> Device:
    """Return a trial with the marks of these modes, and one on each pair that has no crossing."""
    both = zip(trial.modes, marked, strict=True)
    modes = [replace(storable(mode), unusable=before.unusable) for mode, before in both]
    couplings = list(trial.couplings)
    for k, pair in enumerate(trial.pairs):
        is_fixed = pair.coupler_index is None
        table: Any = couplings[k] if is_fixed else modes[pair.coupler_index or 0]
        if table.unusable or any(modes[q].unusable for q in pair.indices):
            continue
        try:
            check_pair(pair, f"couplings[{k}]" if is_fixed else f"couplers[{k - len(couplings)}]")
        except NetZeroError as error:
            (couplings if is_fixed else modes)[pair.coupler_index or k] = replace(
                table, unusable=str(error)
            )
    return with_modes(trial, modes, couplings=tuple(couplings))


def after_drift(device: Device, frequencies: Mapping[int, float]) -> Revision:
    """Return the revision for new measured frequencies of qubits whose arcs are known.

    On the slope of its arc, a qubit's flux has drifted. At a sweet spot, the arc itself has.
    """
    modes = {}
    before = drive_frequencies(device)
    for index, frequency in frequencies.items():
        qubit = device.qubits[index]
        moved = qubit.frequency + frequency - before[index]
        if (
            qubit.tunable
            and qubit.lowest_frequency + _ON_SLOPE < moved < qubit.sweet_spot - _ON_SLOPE
        ):
            modes[index] = (
                replace(qubit, frequency=float(moved)) if qubit.idles_at == "top" else qubit
            )
    return Revision(modes, frequencies=frequencies)


def leaving_out(device: Device, qubits: tuple[int, ...], reason: str) -> Revision:
    """Return the revision that marks one qubit, or a pair, as unusable."""
    if len(qubits) == 2 and device.pair(qubits).coupler_index is None:
        return Revision(pairs={device.pair(qubits).indices: {"unusable": reason}})
    index = device.pair(qubits).working_point.modes[2] if len(qubits) == 2 else qubits[0]
    return Revision(modes={index: replace(device.modes[index], unusable=reason)})
