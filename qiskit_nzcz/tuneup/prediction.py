"""What the model predicts for a tune-up's experiments, at many points at once.

A density matrix of six states goes through each piece of a waveform (see ``slicing``). After each
tuned gate comes its *excess*, a small unitary for what the gate does beyond the model. One-qubit
rotations are instantaneous, in the middle of their pulses, and leave level 2 alone. Level 2 reads
as 1.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.parallel import in_threads
from qiskit_nzcz.simulation.gates.pieces import LEVELS, Pieces, evolved, joined_unitaries
from qiskit_nzcz.simulation.gates.solver import weighted
from qiskit_nzcz.tuneup.experiments import Setting, Waveform, closed, prepared
from qiskit_nzcz.tuneup.slicing import Slicer, pair_model
from qiskit_nzcz.tuneup.unknowns import EXCESS, ROLES, Unknowns

_ANGLES = {"": 0.0, "sx": np.pi / 2, "x": np.pi}


class Played(NamedTuple):
    """An experiment as the chip got it."""

    waveform: Waveform
    setting: Setting


class Predictor:
    """The model of a pair. ``lines`` are its two qubits, and then their neighbours."""

    def __init__(self, unknowns: Unknowns, lines: list[int]) -> None:
        self.unknowns = unknowns
        self._lines = lines
        self._dt = 1 / unknowns.device.sample_rate
        self._model = pair_model(unknowns.device, lines)

    def probabilities(
        self, points: Array, played: Sequence[Played], *, coarse: bool = False
    ) -> Array:
        """Return the chance of each outcome, shape ``(points, experiments, 4)``.

        An outcome's index is the fluxed qubit's bit plus twice the static one's.
        """
        waveforms = list({id(each.waveform): each.waveform for each in played}.values())
        number = {id(waveform): k for k, waveform in enumerate(waveforms)}
        # Experiments that differ only in how they close share their state.
        keys = [(number[id(each.waveform)], prepared(each.setting)) for each in played]
        runs = list(dict.fromkeys(keys))
        slicer = Slicer(self.unknowns.device, self._lines, waveforms, coarse=coarse)

        states = np.stack([self._prepared(points, gates) for _, gates in runs], axis=1)
        used = np.array([k for k, _ in runs])
        into, out_of = self._frame_changes(slicer, waveforms)
        states = _turned(states, into[used])
        states = self._evolved(points, states, slicer, used)
        states = _turned(states, out_of[used])

        readouts = {setting: self._readout(points, setting) for _, setting in played}
        wanted = [(runs.index(key), each.setting) for each, key in zip(played, keys, strict=True)]
        chances = {
            (run, setting): np.einsum("poij,pji->po", readouts[setting], states[:, run]).real
            for run, setting in set(wanted)
        }
        return np.stack([chances[key] for key in wanted], axis=1)

    def unitaries(self, points: Array, waveforms: Sequence[Waveform]) -> Array:
        """Return each waveform's noiseless unitary, shape ``(points, waveforms, 6, 6)``.

        They are in the frame of the drives, after the waveform's virtual Z rotations.
        """
        slicer = Slicer(self.unknowns.device, self._lines, waveforms, coarse=False)
        pieces = self._pieces(points, slicer)
        into, out_of = self._frame_changes(slicer, waveforms)
        totals = joined_unitaries(pieces, slicer.first_piece, slicer.piece_count)
        return out_of[:, :, None] * totals * into[:, None]

    def _values(self, points: Array, *names: str) -> Array:
        return points[:, self.unknowns.columns(*names)]

    def _pieces(self, points: Array, slicer: Slicer) -> Pieces:
        """Return the pieces at each point, with the excess after each gate."""
        chips, which = np.unique(points[:, : self.unknowns.chip_count], axis=0, return_inverse=True)
        found = list(in_threads(lambda chip: slicer.pieces(self.unknowns.chip(chip)), chips))
        unitaries, exposures = (
            np.array(field)[which.ravel()] for field in zip(*found, strict=True)
        )

        fluxed, static, conditional, real, imaginary = self._values(points, *EXCESS).T
        phases = np.column_stack([fluxed, static]) @ LEVELS.T
        phases[:, 3] += conditional
        generator = 1j * phases[:, :, None] * np.eye(6)
        generator[:, 4, 3] = real + 1j * imaginary
        generator[:, 3, 4] = -real + 1j * imaginary
        ends = slicer.ends_gate
        unitaries[:, ends] = expm(generator)[:, None] @ unitaries[:, ends]
        return Pieces(unitaries, exposures)

    def _evolved(self, points: Array, states: Array, slicer: Slicer, used: Array) -> Array:
        """Return ``states``, shape ``(points, runs, 6, 6)``, after each run's ``used`` waveform."""
        unitaries, exposures = self._pieces(points, slicer)
        names = ["relaxation_scale", *(f"{role}_dephasing_scale" for role in ROLES)]
        pieces = Pieces(unitaries, exposures * self._values(points, *names)[:, None])
        first, counts = slicer.first_piece[used], slicer.piece_count[used]
        return evolved(self._model, states, pieces, first, counts)

    def _frame_changes(self, slicer: Slicer, waveforms: Sequence[Waveform]) -> tuple[Array, Array]:
        """Return each state's phase factor out of the drives' frame, and at the end back in."""
        rates = 2 * np.pi * (np.array([w.drive_frequencies for w in waveforms]) - slicer.frame)
        starts = np.array([[w.start] for w in waveforms]) * self._dt
        ends = starts + np.array([[w.volts.shape[1]] for w in waveforms]) * self._dt
        frames = np.array([w.frames for w in waveforms])
        return np.exp(-1j * rates * starts @ LEVELS.T), np.exp(
            1j * (rates * ends + frames) @ LEVELS.T
        )

    def _rotation(self, points: Array, row: int, gate: str) -> Array:
        """Return a rotation about x on three levels, shape ``(points, 3, 3)``."""
        half = _ANGLES[gate] / 2 * self._values(points, f"{ROLES[row]}_rotation_scale")[:, 0]
        rotation = np.tile(np.eye(3, dtype=complex), (len(points), 1, 1))
        rotation[:, 0, 0] = rotation[:, 1, 1] = np.cos(half)
        rotation[:, 0, 1] = rotation[:, 1, 0] = -1j * np.sin(half)
        return rotation

    def _prepared(self, points: Array, gates: tuple[str, str]) -> Array:
        fluxed, static = (self._rotation(points, row, gates[row])[:, :, 0] for row in (0, 1))
        vector = fluxed[:, LEVELS[:, 0]] * static[:, LEVELS[:, 1]]
        return vector[:, :, None] * vector.conj()[:, None, :]

    def _readout(self, points: Array, setting: Setting) -> Array:
        """Return the operator whose mean is each outcome's chance, shape ``(points, 4, 6, 6)``."""
        closing = closed(setting)
        effects = []
        for row, role in enumerate(ROLES):
            names = (f"{role}_readout_error_0", f"{role}_readout_error_1", f"{role}_rotation_phase")
            false_one, false_zero, phase = self._values(points, *names).T
            reads_one = np.column_stack([false_one, 1 - false_zero, 1 - false_zero])
            effect = np.stack([1 - reads_one, reads_one], axis=1)[..., None] * np.eye(3)
            if closing and closing[0] == row:
                turn = np.exp(1j * np.outer(closing[1] + phase, np.arange(3)))
                rotation = (self._rotation(points, row, "sx") * turn[:, None, :])[:, None]
                effect = rotation.conj().mT @ effect @ rotation
            effects.append(effect[:, :, LEVELS[:, row, None], LEVELS[:, row]])  # (points, 2, 6, 6)
        return (effects[1][:, :, None] * effects[0][:, None, :]).reshape(-1, 4, 6, 6)


def _turned(states: Array, factors: Array) -> Array:
    return factors[:, :, None] * states * factors.conj()[:, None, :]


def deviations(unitaries: Array) -> Array:
    """Return the nine numbers whose squares sum to a CZ's error, as in ``PairSetup``."""
    diagonal = np.diagonal(unitaries, axis1=-2, axis2=-1)
    static, fluxed, both = (diagonal[..., k] * diagonal[..., 0].conj() for k in (1, 2, 3))
    miss = np.angle(-both * (static * fluxed).conj())
    own = [(np.angle(phase) + miss / 2) / np.sqrt(5) for phase in (fluxed, static)]
    strays = weighted(unitaries[..., [2, 4, 5], [1, 3, 3]])
    return np.concatenate(
        [np.stack([miss / np.sqrt(20), *own], axis=-1), strays.real, strays.imag], -1
    )


LEAKAGE_DEVIATIONS = [4, 5, 7, 8]
"""Those of :func:`deviations` whose squares sum to the leakage."""
