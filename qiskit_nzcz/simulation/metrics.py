"""The paper's figures of merit for a CZ, after Wood and Gambetta, Phys. Rev. A 97, 032306."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import AnyArray, Array

COMPUTATIONAL = np.array([0, 1, 3, 4])
LEAKED = np.array([2, 5, 6, 7, 8])
CZ = np.array([1, 1, 1, -1])


class Action(NamedTuple):
    """All that the metrics need of a gate's channel P, in the idle frame.

    ``overlaps[..., i, j]`` is <i| P(|i><j|) |j> over the computational states |fluxed, static>.
    A third mode is in 0 in those, and ``third_mode_leakage`` is the part of the leakage in which it
    is not. Leakage is a mean over the computational states, and seepage over all the others.
    """

    overlaps: AnyArray
    leakage: AnyArray
    seepage: AnyArray
    third_mode_leakage: AnyArray

    def rotated(self, angles: AnyArray) -> "Action":
        """Return the action followed by ``rz`` on the fluxed and the static qubit."""
        turn = np.exp(1j * np.asarray(angles) @ np.array([[0, 0, 1, 1], [0, 1, 0, 1]]))
        return self._replace(
            overlaps=turn[..., :, None] * self.overlaps * turn.conj()[..., None, :]
        )

    def fidelity(self, target: AnyArray = CZ) -> AnyArray:
        """Return the average gate fidelity to the unitary with the diagonal ``target``."""
        aligned = target.conj()[..., :, None] * self.overlaps * target[..., None, :]
        return (4 * (1 - self.leakage) + aligned.sum(axis=(-2, -1)).real) / 20


@lru_cache
def gate_states(modes: int) -> tuple[Array, Array, Array]:
    """Return the computational states, the leaked ones, and those with a third mode excited."""
    states = np.arange(3**modes).reshape(9, -1)
    computational = states[COMPUTATIONAL, 0]
    return computational, np.delete(states, computational), states[:, 1:].ravel()


def channel_action(channel: Array) -> Action:
    """Return the action of superoperators on row-stacked matrices of two or three modes."""
    modes = {9**2: 2, 27**2: 3}[channel.shape[-1]]
    d = 3**modes
    computational, leaked, in_third = gate_states(modes)
    elements = d * computational[:, None] + computational
    moved = channel[..., :: d + 1, :: d + 1].real

    def chance(ends: Array, starts: Array) -> Array:
        return moved[..., ends[:, None], starts].sum(axis=(-2, -1)) / len(starts)

    return Action(
        overlaps=channel[..., elements, elements],
        leakage=chance(leaked, computational),
        seepage=chance(computational, leaked),
        third_mode_leakage=chance(in_third, computational),
    )


@dataclass(frozen=True, kw_only=True)
class GateResult:
    """How a flux pulse compares with a CZ. Each field is a float, or an array for a batch.

    Attributes:
        fidelity: Average gate fidelity to CZ itself, in the frame of the dressed idle frequencies.
        phase_corrected_fidelity: The same, once the gate's own one-qubit phases are undone.
        leakage: Probability that a computational state ends outside the computational space.
        seepage: Probability that a leaked state ends inside it.
        conditional_phase: phi_11 - phi_01 - phi_10, in radians from 0 to 2 pi.
        fluxed_phase: The phase that the fluxed qubit's 1 gains, in radians from -pi to pi.
        static_phase: The same for the static qubit.
        coupler_leakage: The part of ``leakage`` that stays in the pair's coupler, if it has one.
    """

    fidelity: AnyArray
    phase_corrected_fidelity: AnyArray
    leakage: AnyArray
    seepage: AnyArray
    conditional_phase: AnyArray
    fluxed_phase: AnyArray
    static_phase: AnyArray
    coupler_leakage: AnyArray = 0.0


def controlled_phase(angle: AnyArray) -> Array:
    """Return the diagonal of the gate that gives 11 the phase ``angle``, along a last axis."""
    return np.exp(1j * np.multiply.outer(angle, [0, 0, 0, 1]))


def gate_result(action: Action, angle: AnyArray = np.pi) -> GateResult:
    """Return the metrics of an action, as a controlled phase of ``angle``."""
    target = controlled_phase(angle)
    phases = np.angle(action.overlaps[..., 0])
    static = phases[..., 1]
    fluxed = phases[..., 2]
    both = phases[..., 3]
    local = np.exp(1j * phases[..., 1:3] @ np.array([[0, 1, 0, 1], [0, 0, 1, 1]]))
    fields = {
        "fidelity": action.fidelity(target),
        "phase_corrected_fidelity": action.fidelity(target * local),
        "leakage": np.maximum(action.leakage, 0),
        "seepage": np.maximum(action.seepage, 0),
        "conditional_phase": (both - fluxed - static) % (2 * np.pi),
        "fluxed_phase": fluxed,
        "static_phase": static,
        "coupler_leakage": np.maximum(action.third_mode_leakage, 0),
    }
    return GateResult(**{k: v if np.ndim(v) else float(v) for k, v in fields.items()})
