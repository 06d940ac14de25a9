"""Samples of a schedule, rendered on demand for any stretch of time."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.pulses.schedule import GatePulses, Operation

_CHUNK = 2**16


class Play(NamedTuple):
    """One pulse on a channel: its first sample, the first after it, and its drive's phase."""

    start: int
    end: int
    phase: float


class _Plays(NamedTuple):
    """A pulse's ``samples``, each time that it ``starts``, and the phase factor at each."""

    samples: Array
    starts: Array
    factors: Array


class Timeline:
    """Where each distinct pulse is played.

    A virtual ``rz(angle)`` adds ``angle`` to the phase of the qubit's later drive pulses;
    ``frames`` holds the sum for each qubit at the end.
    """

    def __init__(self, operations: Iterable[Operation]) -> None:
        self.frames: dict[int, float] = defaultdict(float)
        starts: dict[GatePulses, list[int]] = defaultdict(list)
        phases: dict[tuple[GatePulses, int], list[float]] = defaultdict(list)
        for operation in operations:
            if operation.name == "rz":
                self.frames[operation.qubits[0]] += operation.angle
            elif operation.pulses is not None:
                pulses = operation.pulses
                starts[pulses].append(operation.start)
                for qubit in pulses.drive:
                    phases[pulses, qubit].append(self.frames[qubit])
                for qubit, angle in pulses.frame_shifts:
                    self.frames[qubit] += angle
        self._flux: dict[int, list[_Plays]] = {}
        self._drive: dict[int, list[_Plays]] = {}
        for pulses, times in starts.items():
            for qubit, samples in pulses.flux.items():
                plays = _Plays(samples, np.array(times), np.ones(len(times)))
                self._flux.setdefault(qubit, []).append(plays)
            for qubit, samples in pulses.drive.items():
                turns = np.exp(1j * np.array(phases[pulses, qubit]))
                self._drive.setdefault(qubit, []).append(_Plays(samples, np.array(times), turns))

    @property
    def pulsed_modes(self) -> list[int]:
        """The modes that get a flux pulse."""
        return sorted(self._flux)

    def plays(self, qubit: int, drive: bool) -> list[Play]:
        """Return the pulses on a qubit's drive or flux channel, in the order of time."""
        return sorted(
            Play(start, start + len(samples), phase)
            for samples, starts, factors in (self._drive if drive else self._flux).get(qubit, [])
            for start, phase in zip(starts.tolist(), np.angle(factors).tolist(), strict=True)
        )

    def flux(self, modes: Sequence[int], start: int, stop: int) -> Array:
        """Return the target flux, shape ``(modes, stop - start)``."""
        return _render([self._flux.get(q, []) for q in modes], start, stop, float)

    def drive(self, qubits: Sequence[int], start: int, stop: int) -> Array:
        """Return the drive envelopes with their phases, shape ``(qubits, stop - start)``."""
        return _render([self._drive.get(q, []) for q in qubits], start, stop, complex)


def filtered(
    render: Callable[[int, int], Array], path: Callable[[Array], Array], start: int, stop: int
) -> Iterator[tuple[int, Array]]:
    """Yield flux through a filter ``path``, in chunks with their starts, but for settled idles.

    ``render`` gives the target flux between two samples.
    """
    settled = False
    for first in range(start, stop, _CHUNK):
        flux = render(first, min(first + _CHUNK, stop))
        idle = not flux.any()
        if idle and settled:
            continue
        output = path(flux)
        settled = idle and np.ptp(output, axis=1).max() < 1e-14
        yield first, output


def _render(channels: list[list[_Plays]], start: int, stop: int, dtype: type) -> Array:
    result: Array = np.zeros((len(channels), stop - start), dtype=dtype)
    for row, channel in zip(result, channels, strict=True):
        for samples, starts, factors in channel:
            near = slice(*np.searchsorted(starts, [start - len(samples) + 1, stop]))
            places = (starts[near] - start)[:, None] + np.arange(len(samples))
            inside = (places >= 0) & (places < len(row))
            row[places[inside]] += (factors[near, None] * samples)[inside]
    return result
