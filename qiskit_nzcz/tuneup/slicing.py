"""A tune-up's waveforms, sent through a chip's lines and cut into pieces for the block solver.

The frame turns with the static qubit's frequency, for both qubits.
"""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.device.flux_path import FluxPath
from qiskit_nzcz.lines.line import Line, oversampling
from qiskit_nzcz.simulation.gates.pieces import Pieces, solve_pieces
from qiskit_nzcz.simulation.model import Model, build_model
from qiskit_nzcz.tuneup.experiments import Waveform

_STEPS = 24
"""The most steps in a piece."""
_COARSE_STEP = 0.51e-9


class Slicer:
    """Cuts the same ``waveforms`` into pieces, on any chip like ``device``.

    A rise time needs several steps in each sample. With ``coarse``, those are joined again, into
    steps that keep each qubit's mean frequency. That is good enough for derivatives.

    Attributes:
        first_piece: Of each waveform.
        piece_count: Of each waveform.
        ends_gate: For each piece, whether a tuned gate ends with it.
        frame: In hertz.
    """

    def __init__(
        self, device: Device, lines: list[int], waveforms: Sequence[Waveform], *, coarse: bool
    ) -> None:
        self._lines = lines
        rate = device.sample_rate
        fine = oversampling([Line(rise_time=1e-9)], rate)
        least = 1 / (rate * _COARSE_STEP) if coarse else fine
        self._per_sample = next(n for n in range(1, fine + 1) if fine % n == 0 and n >= least)
        self._dt = 1 / (rate * self._per_sample)
        self.frame = device.qubits[lines[1]].frequency

        # Waveforms of about one length are filtered together.
        groups = defaultdict(list)
        for k, waveform in enumerate(waveforms):
            groups[int(np.log(waveform.volts.shape[1]) / np.log(1.4))].append(k)
        self._groups = []
        first_step = np.zeros(len(waveforms), int)
        total = 0
        for members in groups.values():
            volts = _padded([waveforms[k].volts for k in members])
            steps = volts.shape[-1] * self._per_sample
            first_step[members] = total + steps * np.arange(len(members))
            total += steps * len(members)
            self._groups.append(volts)

        cuts = [self._cuts(waveform) for waveform in waveforms]
        self.piece_count = np.array([len(own) for own in cuts])
        self.first_piece = np.cumsum(self.piece_count) - self.piece_count
        starts, lengths, ends_gate = np.concatenate(cuts).T
        self.ends_gate = ends_gate.astype(bool)
        steps_of_pieces = (starts + first_step.repeat(self.piece_count))[:, None] + np.arange(
            _STEPS
        )
        self._steps = np.where(np.arange(_STEPS) < lengths[:, None], steps_of_pieces, -1)

    def _cuts(self, waveform: Waveform) -> list[tuple[int, int, bool]]:
        """Return each piece's first step, its length, and whether it ends a gate."""
        gate_ends = [end * self._per_sample for end in waveform.gate_ends]
        edges = sorted({0, *gate_ends, waveform.volts.shape[1] * self._per_sample})
        return [
            (start, min(_STEPS, end - start), start + _STEPS >= end and end in gate_ends)
            for begin, end in itertools.pairwise(edges)
            for start in range(begin, end, _STEPS)
        ]

    def pieces(self, chip: Device) -> Pieces:
        """Return the pieces on ``chip``."""
        model = pair_model(chip, self._lines)
        parts = [self._weights(chip, model, volts) for volts in self._groups]
        weights, dephasing = (np.concatenate(own) for own in zip(*parts, strict=True))
        return solve_pieces(model, weights, dephasing, self._steps, self._dt)

    def _weights(self, chip: Device, model: Model, volts: Array) -> tuple[Array, Array]:
        """Return for each step the weights of the model's operators, and two dephasing rates."""
        fine = FluxPath(chip, self._lines).to_chip(volts)  # (waveforms, lines, fine steps)
        fine = fine.reshape(*fine.shape[:2], volts.shape[-1] * self._per_sample, -1)
        flux = fine.mean(axis=-1).transpose(0, 2, 1).reshape(-1, len(self._lines))
        weights, dephasing = model.weights_and_dephasing(flux)
        weights[:, :2] -= self.frame
        if fine.shape[-1] > 1:
            for row, qubit in enumerate(model.transmons):
                mean_frequency = qubit.arc.frequency(fine[:, row]).mean(axis=-1).ravel()
                weights[:, row] += mean_frequency - qubit.arc.frequency(flux[:, row])
        return weights, dephasing


def pair_model(chip: Device, lines: list[int]) -> Model:
    """Return the model of the first two of ``lines``, beside the others at rest."""
    # What the model does not use is taken out, so that more chips share one from the cache.
    qubits = list(chip.qubits)
    for q in lines[:2]:
        qubits[q] = replace(qubits[q], line=Line(), volts_per_flux_quantum=1, readout_errors=(0, 0))
    return build_model(replace(chip, qubits=tuple(qubits)), lines[:2], "markovian", lines[2:])


def _padded(arrays: list[Array]) -> Array:
    stacked = np.zeros((len(arrays), len(arrays[0]), max(a.shape[1] for a in arrays)))
    for row, array in zip(stacked, arrays, strict=True):
        row[:, : array.shape[1]] = array
    return stacked
