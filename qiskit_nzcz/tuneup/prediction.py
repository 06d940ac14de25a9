"""What the model predicts for the experiments on a pair, at many points at once.

A density matrix of d states, six or with a coupler ten, goes through each piece of a waveform (see
``slicing``). After each tuned gate comes its *excess*, a small unitary for what the gate does
beyond the model. One-qubit rotations are instantaneous, in the middle of their pulses, and leave
level 2 alone.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.linalg import expm

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.parallel import in_threads
from qiskit_nzcz.simulation.gates.pieces import Pieces, evolved, joined_unitaries, state_levels
from qiskit_nzcz.simulation.gates.solver import weighted
from qiskit_nzcz.simulation.model import Model, build_model
from qiskit_nzcz.tuneup.experiments import PHASES, Waveform, closed, prepared
from qiskit_nzcz.tuneup.fitting import Played
from qiskit_nzcz.tuneup.slicing import Slicer
from qiskit_nzcz.tuneup.unknowns import EXCESS, ROLES, Unknowns

_ANGLES = {"": 0.0, "sx": np.pi / 2, "x": np.pi}
_OF_READOUT = ("readout_error_0", "readout_error_1", "level_2_reads_0", "rotation_phase")
_STRAYS = ((2, 1), (4, 3), (5, 3), (6, 1), (6, 2), (7, 3), (8, 3), (9, 3))
"""The final and the first state of each stray amplitude, as ``gate_amplitudes`` has them."""


class Predictor:
    """The model of a pair. ``lines`` are its own modes, and then their neighbours."""

    outcomes = 4

    def __init__(self, unknowns: Unknowns, lines: list[int]) -> None:
        self.unknowns = unknowns
        self._lines = lines
        self._dt = 1 / unknowns.device.sample_rate
        self._levels = state_levels(len(unknowns.roles))
        count = len(unknowns.roles)
        self._model = build_model(unknowns.device, lines[:count], "markovian", lines[count:], 2)
        self._varied = lru_cache(maxsize=128)(self._model_at)
        pair = unknowns.device.pair(unknowns.pair)
        moving = (0, 1) if pair.coupler else sorted(pair.working_point.moving_rows)
        self.watched: Sequence[str] = [x for row in moving for x in PHASES[2 * row : 2 * row + 2]]

    def _model_at(self, chip_values: bytes) -> Model:
        return self._model.varied(*self.unknowns.modes(np.frombuffer(chip_values)))

    def probabilities(
        self, points: Array, played: Sequence[Played], *, coarse: bool = False
    ) -> Array:
        """Return the chance of each outcome, shape ``(points, experiments, 4)``.

        An outcome's index is the fluxed qubit's bit plus twice the static one's.
        """
        waveforms = list({id(each.waveform): each.waveform for each in played}.values())
        number = {id(waveform): k for k, waveform in enumerate(waveforms)}
        # Experiments that differ only in how they close share their state.
        keys = [(number[id(x.waveform)], prepared(x.setting), x.offset) for x in played]
        runs = {key: k for k, key in enumerate(dict.fromkeys(keys))}
        slicer = Slicer(self.unknowns.device, self._lines, waveforms, coarse=coarse)

        # So do points that differ only in their readout.
        read = self.unknowns.columns(*(f"{r}_{name}" for r in ROLES[:2] for name in _OF_READOUT))
        _, distinct, which = np.unique(
            np.delete(points, read, axis=1), axis=0, return_index=True, return_inverse=True
        )
        starts = {gates: self._prepared(points[distinct], gates) for _, gates, _ in runs}
        states = np.stack([starts[gates] for _, gates, _ in runs], axis=1)
        used = np.array([k for k, _, _ in runs])
        offsets = [offset for _, _, offset in runs]
        into, out_of = self._frame_changes(slicer, [waveforms[k] for k in used], offsets)
        states = self._evolved(points[distinct], _turned(states, into), slicer, used)
        states = _turned(states, out_of)[which.ravel()]

        readouts = {setting: self._readout(points, setting) for setting in {x[1] for x in played}}
        wanted = [(runs[key], each.setting) for each, key in zip(played, keys, strict=True)]
        chances = {
            (run, setting): np.einsum("poij,pji->po", readouts[setting], states[:, run]).real
            for run, setting in set(wanted)
        }
        return np.stack([chances[key] for key in wanted], axis=1)

    def unitaries(self, points: Array, waveforms: Sequence[Waveform]) -> Array:
        """Return each waveform's noiseless unitary, shape ``(points, waveforms, d, d)``.

        They are in the frame of the drives, after the waveform's virtual Z rotations.
        """
        slicer = Slicer(self.unknowns.device, self._lines, waveforms, coarse=False)
        pieces = self._pieces(points, slicer)
        into, out_of = self._frame_changes(slicer, waveforms, [0] * len(waveforms))
        totals = joined_unitaries(pieces, slicer.first_piece, slicer.piece_count)
        return out_of[:, :, None] * totals * into[:, None]

    def _values(self, points: Array, *names: str) -> Array:
        return points[:, self.unknowns.columns(*names)]

    def _pieces(self, points: Array, slicer: Slicer) -> Pieces:
        """Return the pieces at each point, with the excess after each gate."""
        chips, which = np.unique(points[:, : self.unknowns.chip_count], axis=0, return_inverse=True)
        models = [self._varied(chip.tobytes()) for chip in chips]
        among = np.ix_(self._lines, self._lines)
        crosstalks = [self.unknowns.crosstalk(chip)[among] for chip in chips]
        each = zip(models, crosstalks, strict=True)
        found = list(in_threads(lambda both: slicer.pieces(*both), each))
        unitaries, exposures = (
            np.array(field)[which.ravel()] for field in zip(*found, strict=True)
        )

        fluxed, static, conditional, real, imaginary = self._values(points, *EXCESS).T
        phases = np.column_stack([fluxed, static]) @ self._levels[:, :2].T
        phases[:, 3] += conditional
        generator = 1j * phases[:, :, None] * np.eye(len(self._levels))
        generator[:, 4, 3] = real + 1j * imaginary
        generator[:, 3, 4] = -real + 1j * imaginary
        ends = slicer.ends_gate
        unitaries[:, ends] = expm(generator)[:, None] @ unitaries[:, ends]
        return Pieces(unitaries, exposures)

    def _evolved(self, points: Array, states: Array, slicer: Slicer, used: Array) -> Array:
        """Return ``states``, shape ``(points, runs, d, d)``, after each run's ``used`` waveform."""
        unitaries, exposures = self._pieces(points, slicer)
        names = ["relaxation_scale", *(f"{role}_dephasing_scale" for role in self.unknowns.roles)]
        pieces = Pieces(unitaries, exposures * self._values(points, *names)[:, None])
        first, counts = slicer.first_piece[used], slicer.piece_count[used]
        return evolved(self._model, states, pieces, first, counts)

    def _frame_changes(
        self, slicer: Slicer, waveforms: Sequence[Waveform], offsets: Sequence[int]
    ) -> tuple[Array, Array]:
        """Return each state's phase factor out of the drives' frame, and at the end back in."""
        rates = 2 * np.pi * (np.array([w.drive_frequencies for w in waveforms]) - slicer.frame)
        starts = np.add([w.start for w in waveforms], offsets)[:, None] * self._dt
        ends = starts + np.array([[w.volts.shape[1]] for w in waveforms]) * self._dt
        frames = np.array([w.frames for w in waveforms])
        levels = self._levels[:, :2].T
        return np.exp(-1j * rates * starts @ levels), np.exp(1j * (rates * ends + frames) @ levels)

    def _rotation(self, points: Array, row: int, gate: str) -> Array:
        """Return a rotation about x on three levels, shape ``(points, 3, 3)``."""
        half = _ANGLES[gate] / 2 * self._values(points, f"{ROLES[row]}_rotation_scale")[:, 0]
        rotation = np.tile(np.eye(3, dtype=complex), (len(points), 1, 1))
        rotation[:, 0, 0] = rotation[:, 1, 1] = np.cos(half)
        rotation[:, 0, 1] = rotation[:, 1, 0] = -1j * np.sin(half)
        return rotation

    def _on_states(self, operator: Array, row: int) -> Array:
        """Return one qubit's factor in an operator on all states, from its own three levels."""
        levels = self._levels[:, row]
        return operator[..., levels[:, None], levels]

    def _prepared(self, points: Array, gates: tuple[str, str]) -> Array:
        is_empty = ~self._levels[:, 2:].any(axis=1)  # the coupler
        state = np.outer(is_empty, is_empty)
        for row, gate in enumerate(gates):
            thermal = self._values(points, f"{ROLES[row]}_thermal")[:, None]
            rotation = self._rotation(points, row, gate)
            weights = np.concatenate([1 - thermal, thermal, 0 * thermal], axis=-1)
            state = state * self._on_states(rotation * weights @ rotation.conj().mT, row)
        return state

    def _readout(self, points: Array, setting: str) -> Array:
        """Return the operator whose mean is each outcome's chance, shape ``(points, 4, d, d)``."""
        closing = closed(setting)
        effects = []
        for row, role in enumerate(ROLES[:2]):
            names = (f"{role}_{name}" for name in _OF_READOUT)
            false_one, false_zero, two_as_zero, phase = self._values(points, *names).T
            reads_one = np.column_stack([false_one, 1 - false_zero, 1 - two_as_zero])
            effect = np.stack([1 - reads_one, reads_one], axis=1)[..., None] * np.eye(3)
            if closing and closing[0] == row:
                turn = np.exp(1j * np.outer(closing[1] + phase, np.arange(3)))
                rotation = (self._rotation(points, row, "sx") * turn[:, None, :])[:, None]
                effect = rotation.conj().mT @ effect @ rotation
            effects.append(self._on_states(effect, row))  # (points, 2, d, d)
        couplers = self._levels[:, 2:]
        both = effects[1][:, :, None] * effects[0][:, None, :]
        return both.reshape(-1, 4, *both.shape[-2:]) * (couplers[:, None] == couplers).all(axis=2)


def _turned(states: Array, factors: Array) -> Array:
    return factors[:, :, None] * states * factors.conj()[:, None, :]


def deviations(unitaries: Array) -> Array:
    """Return the numbers whose squares sum to a CZ's error, as in ``PairSetup``."""
    diagonal = np.diagonal(unitaries, axis1=-2, axis2=-1)
    static, fluxed, both = (diagonal[..., k] * diagonal[..., 0].conj() for k in (1, 2, 3))
    miss = np.angle(-both * (static * fluxed).conj())
    own = [(np.angle(phase) + miss / 2) / np.sqrt(5) for phase in (fluxed, static)]
    rows, columns = np.transpose([x for x in _STRAYS if x[0] < unitaries.shape[-1]])
    strays = weighted(unitaries[..., rows, columns])
    return np.concatenate(
        [np.stack([miss / np.sqrt(20), *own], axis=-1), strays.real, strays.imag], -1
    )


def leakage_rows(count: int) -> list[int]:
    """Return those of so many :func:`deviations` whose squares sum to the leakage."""
    swaps = (3, (3 + count) // 2)
    return [row for row in range(3, count) if row not in swaps]
