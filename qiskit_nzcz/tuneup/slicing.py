"""A tune-up's waveforms, sent through a chip's lines and cut into pieces for the block solver.

The frame turns with the static qubit's frequency, for all modes.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.device.flux_path import arriving
from qiskit_nzcz.device.transmon import Transmon
from qiskit_nzcz.lines.line import advance_samples, fine_steps
from qiskit_nzcz.simulation.gates.pieces import Pieces, solve_pieces
from qiskit_nzcz.simulation.model import Model
from qiskit_nzcz.tuneup.experiments import Waveform

_STEPS = 24
"""The most steps in a piece."""
_COARSE_STEP = 0.51e-9
_IDLE_PIECE = 100e-9
"""A waveform without flux is cut into pieces of about this long, each of one step."""


class Group(NamedTuple):
    """The ``volts`` of waveforms that are filtered together, shape ``(waveforms, lines, n)``."""

    members: list[int]
    volts: Array
    advances: tuple[int, ...]


def grouped(
    volts: Sequence[Array], advances: Sequence[tuple[int, ...]], ratio: float
) -> list[Group]:
    """Return waveforms with the same advances, and lengths within a ``ratio``, as groups."""
    found = defaultdict(list)
    for k, (own, advance) in enumerate(zip(volts, advances, strict=True)):
        found[int(math.log(own.shape[1], ratio)), advance].append(k)
    groups = []
    for (_, advance), members in found.items():
        longest = max(volts[k].shape[1] for k in members)
        stacked = np.zeros((len(members), len(advance), longest))
        for row, k in zip(stacked, members, strict=True):
            row[:, : volts[k].shape[1]] = volts[k]
        groups.append(Group(members, stacked, advance))
    return groups


class Arrivals:
    """The flux that groups of waveforms give a mode. Most trials share a line, so each is kept."""

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._kept: dict[object, Array] = {}

    def flux(self, group: Group, row: int, mode: Transmon) -> Array:
        """Return the flux from a group's ``row``, shape ``(waveforms, samples, fine steps)``."""
        key = id(group), row, mode.line
        if key not in self._kept:
            unit = replace(mode, volts_per_flux_quantum=1.0)
            fine = fine_steps(self._rate)
            flux = arriving(unit, group.volts[:, row], self._rate, fine, group.advances[row])
            self._kept[key] = flux.reshape(len(flux), -1, fine)
        return self._kept[key] / mode.volts_per_flux_quantum


def mean_frequency(mode: Transmon, flux: Array, rate: float) -> Array:
    """Return a mode's mean frequency over the fine steps along the last axis of its ``flux``.

    The flux has whole steps of its line's delay. The rest is added here, so that a fit sees it.
    """
    steps = rate * fine_steps(rate)
    left = max(mode.line.delay * steps - advance_samples(mode.line, steps), 0)
    frequency = mode.arc.frequency(flux)
    last = frequency[..., -1]
    before = np.concatenate([last[..., :1], last[..., :-1]], axis=-1)
    return (frequency @ np.ones(flux.shape[-1]) + left * (before - last)) / flux.shape[-1]


class Slicer:
    """Cuts the same ``waveforms`` into pieces, on any chip like ``device``.

    A rise time needs several steps in each sample. With ``coarse``, those are joined again, into
    steps that keep each mode's mean frequency. That is good enough for derivatives.

    Attributes:
        first_piece: Of each waveform.
        piece_count: Of each waveform.
        ends_gate: For each piece, whether a tuned gate ends with it.
        frame: In hertz.
    """

    def __init__(
        self, device: Device, lines: list[int], waveforms: Sequence[Waveform], *, coarse: bool
    ) -> None:
        self._rate = rate = device.sample_rate
        fine = fine_steps(rate)
        least = 1 / (rate * _COARSE_STEP) if coarse else fine
        self._per_sample = next(n for n in range(1, fine + 1) if fine % n == 0 and n >= least)
        self.frame = device.qubits[lines[1]].frequency
        self._arrivals = Arrivals(rate)

        volts = [w.volts if w.volts.any() else w.volts[:, :1] for w in waveforms]
        self._groups = grouped(volts, [w.advances for w in waveforms], ratio=1.4)
        first_step = np.zeros(len(waveforms), int)
        total = 0
        for members, stacked, _ in self._groups:
            steps = stacked.shape[-1] * self._per_sample
            first_step[members] = total + steps * np.arange(len(members))
            total += steps * len(members)

        cuts = [self._cuts(waveform) for waveform in waveforms]
        self.piece_count = np.array([len(own) for own in cuts])
        self.first_piece = np.cumsum(self.piece_count) - self.piece_count
        starts, lengths, ends_gate, self._dt = np.concatenate(cuts).T
        self.ends_gate = ends_gate.astype(bool)
        starts = starts.astype(int) + first_step.repeat(self.piece_count)
        places = np.arange(_STEPS)
        self._steps = np.where(places < lengths[:, None], starts[:, None] + places, -1)

    def _cuts(self, waveform: Waveform) -> list[tuple[int, int, bool, float]]:
        """Return each piece's first step, its steps, whether it ends a gate, and their length."""
        duration = waveform.volts.shape[1] / self._rate
        if not waveform.volts.any():
            count = math.ceil(duration / _IDLE_PIECE)
            return [(0, 1, False, duration / count)] * count
        gate_ends = [end * self._per_sample for end in waveform.gate_ends]
        edges = sorted({0, *gate_ends, waveform.volts.shape[1] * self._per_sample})
        dt = 1 / (self._rate * self._per_sample)
        return [
            (start, min(_STEPS, end - start), start + _STEPS >= end and end in gate_ends, dt)
            for begin, end in itertools.pairwise(edges)
            for start in range(begin, end, _STEPS)
        ]

    def pieces(self, model: Model, crosstalk: Array) -> Pieces:
        """Return the pieces on a model of the pair, beside the other lines at rest.

        ``crosstalk`` is the matrix among all of the lines.
        """
        parts = [self._weights(model, crosstalk, group) for group in self._groups]
        weights, dephasing = (np.concatenate(own) for own in zip(*parts, strict=True))
        return solve_pieces(model, weights, dephasing, self._steps, self._dt)

    def _weights(self, model: Model, crosstalk: Array, group: Group) -> tuple[Array, Array]:
        """Return for each step the weights of the model's operators, and its dephasing rates."""
        modes = [*model.transmons, *model.resting]
        fine = np.array([self._arrivals.flux(group, *each) for each in enumerate(modes)])
        fine = crosstalk @ fine.reshape(len(modes), -1)
        fine = fine.reshape(len(modes), -1, fine_steps(self._rate) // self._per_sample)
        mean = np.full(fine.shape[-1], 1 / fine.shape[-1])
        flux = fine @ mean  # (lines, steps)
        weights, dephasing = model.weights_and_dephasing(flux.T)
        weights[:, : model.size] -= self.frame
        for row, mode in enumerate(model.transmons):
            if len(mean) > 1 or mode.line.delay:
                apart = fine[row].reshape(len(group.members), -1, len(mean))  # by waveform
                own = mean_frequency(mode, apart, self._rate).ravel()
                weights[:, row] += own - mode.arc.frequency(flux[row])
        return weights, dephasing
