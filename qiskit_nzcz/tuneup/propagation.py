"""The pair's evolution under waveforms, cut into short pieces between which noise can act.

Only the six states of up to two excitations are reached. They are kept in the order of the pair
kernel's two blocks: 00, 01, 10, then 11, 20, 02, with the fluxed qubit first. The frame turns with
the static qubit's frequency, for both qubits.
"""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from qiskit_nzcz._common.arrays import AnyArray, Array
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.device.flux_path import FluxPath
from qiskit_nzcz.lines.line import Line, oversampling
from qiskit_nzcz.simulation.gates.kernel import BLOCKS, block_exponential, block_product
from qiskit_nzcz.simulation.model import Model, build_model
from qiskit_nzcz.tuneup.experiments import Waveform

STATES = BLOCKS.ravel()
LEVELS = np.column_stack(divmod(STATES, 3))
"""The level of each qubit in each state."""
_STEPS = 24
_BATCH = 48
"""The kernel is compiled for so many pieces of so many steps."""
_COARSE_STEP = 0.51e-9


class Pieces(NamedTuple):
    """The pieces of all waveforms, one after the other, on one chip.

    Attributes:
        unitaries: Shape ``(pieces, 6, 6)``.
        exposures: Shape ``(pieces, 3)``: the duration, and each qubit's integrated dephasing rate.
    """

    unitaries: Array
    exposures: Array


class Propagator:
    """Plays the same ``waveforms`` on any chip like ``device``.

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
        self._steps = np.where(np.arange(_STEPS) < lengths[:, None], steps_of_pieces, total)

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
        parts.append(np.zeros((1, parts[0].shape[1])))  # a step of no length, which fills up pieces
        by_piece = np.concatenate(parts)[self._steps] * self._dt  # (pieces, steps, columns)
        turns, dephasing = by_piece[..., :-2], by_piece[..., -2:]
        durations = turns[..., -1:]  # the last operator's weight is 1

        operators = model.operators[:, BLOCKS[:, :, None], BLOCKS[:, None, :]]  # (terms, 2, 3, 3)
        means = np.trace(operators, axis1=2, axis2=3) / 3
        traceless = (operators - means[..., None, None] * np.eye(3)).transpose(0, 2, 3, 1)
        blocks = _in_batches(traceless, 2 * np.pi * turns)
        blocks = blocks * np.exp(-2j * np.pi * turns.sum(axis=1) @ means)[..., None, None]
        unitaries = np.zeros((len(blocks), 6, 6), complex)
        unitaries[:, :3, :3] = blocks[:, 0]
        unitaries[:, 3:, 3:] = blocks[:, 1]
        return Pieces(unitaries, np.hstack([durations.sum(axis=1), dephasing.sum(axis=1)]))

    def _weights(self, chip: Device, model: Model, volts: Array) -> Array:
        """Return for each step the weights of the model's operators, and two dephasing rates."""
        fine = FluxPath(chip, self._lines).to_chip(volts)  # (waveforms, lines, fine steps)
        fine = fine.reshape(*fine.shape[:2], volts.shape[-1] * self._per_sample, -1)
        flux = fine.mean(axis=-1).transpose(0, 2, 1).reshape(-1, len(self._lines))
        weights = model.weights(flux)
        weights[:, :2] -= self.frame
        if fine.shape[-1] > 1:
            for row, qubit in enumerate(model.transmons):
                mean_frequency = qubit.arc.frequency(fine[:, row]).mean(axis=-1).ravel()
                weights[:, row] += mean_frequency - qubit.arc.frequency(flux[:, row])
        return np.hstack([weights, model.dephasing_rates(flux)])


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


def _in_batches(operators: Array, angles: Array) -> Array:
    """Return both blocks of each piece, shape ``(pieces, 2, 3, 3)``."""
    padded = np.pad(angles, ((0, -len(angles) % _BATCH), (0, 0), (0, 0)))
    batches = padded.reshape(-1, _BATCH, *angles.shape[1:]).transpose(0, 3, 2, 1)
    with jax.enable_x64():
        blocks = [_blocks(operators, batch) for batch in batches]
    return np.concatenate(blocks, axis=-1).transpose(3, 2, 0, 1)[: len(angles)]


@jax.jit
def _blocks(operators: AnyArray, angles: AnyArray) -> AnyArray:
    """Return the product over steps, from ``(terms, 3, 3, 2)`` and ``(terms, steps, batch)``."""
    exponents = sum(term[..., None] * angle.ravel() for term, angle in zip(operators, angles))  # noqa: B905
    steps = block_exponential(exponents, jnp).reshape(3, 3, 2, _STEPS, _BATCH)
    steps = jnp.moveaxis(steps, 3, 0)
    return jax.lax.scan(
        lambda total, step: (block_product(step, total), None), steps[0], steps[1:]
    )[0]
