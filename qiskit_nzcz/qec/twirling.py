r"""Each pulse of a program as Pauli errors, leakage and seepage, from its simulated channel.

A channel with Kraus operators :math:`K_k` follows the ideal gate :math:`U` on d computational
states. *Twirling* keeps only the chance of each Pauli error :math:`P`:

.. math:: p_P = \sum_k |\mathrm{tr}(P\, K_k\, U^\dagger)|^2 / d^2

Leakage is the mean chance that a computational state ends with a qubit in level 2, and seepage the
mean chance that such a qubit returns. A pair's coupler leaks by taking a qubit's excitation.
"""

import itertools
from collections import defaultdict
from functools import cache, reduce
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.progress import track
from qiskit_nzcz.calibration.drag import rotation
from qiskit_nzcz.device.device import with_couplers
from qiskit_nzcz.playback.gate_flux import gate_windows
from qiskit_nzcz.playback.pulse_channels import PulseChannel, qubit_states
from qiskit_nzcz.playback.signals import chip_flux
from qiskit_nzcz.pulses.schedule import GatePulses, Operation
from qiskit_nzcz.pulses.timeline import Timeline
from qiskit_nzcz.simulation.dense import dense_unitary
from qiskit_nzcz.simulation.metrics import controlled_phase
from qiskit_nzcz.simulation.model import Model, build_model
from qiskit_nzcz.transpiler.program import Program

_PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_SAME_FLUX = 1e-7
"""In flux quanta. It gives a gate a phase of about 1e-4."""

Play = tuple[GatePulses, int | None]
"""A pulse, and the sample at which it starts if that matters."""


class Twirled(NamedTuple):
    """A gate's errors. All but the first have an entry for each of its qubits.

    Attributes:
        paulis: The chance of each Pauli error but the identity, in Stim's order.
        leakage: That the qubit leaks.
        seepage: That it returns, if it had leaked.
        partner_phase: That the other qubit of a pair gets a Z error, if this one had leaked.
        into_coupler: That the pair's coupler takes the qubit's excitation.
    """

    paulis: Array
    leakage: Array
    seepage: Array
    partner_phase: Array
    into_coupler: Array


class Stray(NamedTuple):
    """The chances that a flux pulse nearby flips a ``qubit``, and that it makes it leak."""

    qubit: int
    flip: float
    leakage: float


@cache
def _pauli_products(size: int) -> Array:
    return np.array([reduce(np.kron, each) for each in itertools.product(_PAULIS, repeat=size)])


def twirl(model: Model, kraus: Array, ideal: Array) -> Twirled:
    """Return the errors of a channel on the model's transmons, which should be ``ideal``.

    A transmon beyond the qubits of ``ideal`` is their coupler.
    """
    size = len(ideal).bit_length() - 1
    inside = qubit_states(model, size)
    errors = kraus[:, inside[:, None], inside] @ ideal.conj().T
    traces = np.einsum("pij,kji->kp", _pauli_products(size), errors)
    chances = (np.abs(traces) ** 2).sum(axis=0)

    moved = (np.abs(kraus) ** 2).sum(axis=0)  # from the column's state to the row's
    levels = model.levels[:, :size].T
    in_coupler = model.levels[:, size:].any(axis=1)
    is_leaked = levels == 2
    has_one_leak = (is_leaked.sum(axis=0) == 1) & ~in_coupler
    only_leaked = [np.flatnonzero(row & has_one_leak) for row in is_leaked]
    phases = []
    for states in only_leaked if size == 2 else ():
        beside_0, beside_1 = kraus[:, states, states].T
        agreement = np.vdot(beside_0, beside_1).real
        phases.append(np.clip((1 - agreement) / 2, 0, 1))

    # If both qubits have lost their excitation, each is blamed for half.
    has_lost = levels[:, in_coupler, None] < levels[:, None, inside]  # (qubit, end, start)
    blame = has_lost / np.maximum(has_lost.sum(axis=0), 1)
    return Twirled(
        paulis=chances[1:] / chances.sum(),
        leakage=is_leaked @ moved[:, inside].mean(axis=1),
        seepage=np.array([moved[np.ix_(inside, own)].sum(axis=0).mean() for own in only_leaked]),
        partner_phase=np.array(phases),
        into_coupler=(blame * moved[np.ix_(in_coupler, inside)]).sum(axis=1).mean(axis=1),
    )


def play_of(op: Operation) -> Play:
    """Return what a pulse's errors depend on. Only flux lines have a memory."""
    assert op.pulses is not None
    return op.pulses, None if op.name in ("sx", "x") else op.start


def twirled_pulses(program: Program, noise: str, progress: bool) -> dict[Play, Twirled]:
    """Return the errors of each pulse that a program plays.

    A pulse's noise is simulated once, from rest. What the lines' memory changes in a flux pulse is
    simulated each time that it is played.
    """
    plays: dict[tuple[str, GatePulses], list[Operation]] = defaultdict(list)
    for op in program.schedule.unrolled():
        if op.pulses:
            plays[op.name, op.pulses].append(op)
    found: dict[Play, Twirled] = {}
    for (name, pulses), ops in track(plays.items(), "Distinct pulses", show=progress):
        errors = _each_play(program, name, pulses, [op.start for op in ops], noise)
        found.update(zip(map(play_of, ops), errors, strict=True))
    return found


def _each_play(
    program: Program, name: str, pulses: GatePulses, starts: list[int], noise: str
) -> list[Twirled]:
    channel = PulseChannel(program, pulses, noise)
    if name in ("sx", "x"):
        return [twirl(channel.model, channel.kraus, rotation(name))] * len(starts)

    ideal = np.diag(controlled_phase(pulses.angle)) if name == "nz_cz" else np.eye(2)
    windows, dt = gate_windows(program, pulses, starts, None)
    errors: list[Twirled] = []
    latest = windows[0]
    for flux in windows:
        if errors and np.abs(flux - latest).max() < _SAME_FLUX:
            errors.append(errors[-1])
        else:
            errors.append(twirl(channel.model, channel.replayed(flux, dt), ideal))
            latest = flux
    return errors


def strays(program: Program, operation: Operation, layer: list[Operation]) -> list[Stray]:
    """Return what a flux pulse exchanges with its neighbours. ``layer`` is all that starts with it.

    Their phases are not among this, as those add up over many pulses.
    """
    device = program.device
    assert operation.pulses is not None
    cases = [
        ((*operation.qubits, neighbour), effect.correction, effect.share)
        for neighbour, effect in operation.pulses.spectators.items()
    ]
    playing = {qubit: op.name for op in layer for qubit in op.qubits}
    timeline = Timeline(op._replace(start=0) for op in layer)
    for neighbour in device.neighbours(*operation.qubits) if operation.name == "park" else ():
        if playing.get(neighbour) != "nz_cz":  # a CZ counts its own neighbours
            both = (*operation.qubits, neighbour)
            modes = with_couplers(device, both)
            flux, dt = chip_flux(program, timeline, modes, operation.duration)
            empty = slice(None, None, 3 ** (len(modes) - 2))  # the states with a coupler in 0
            unitary = dense_unitary(build_model(device, modes, "none"), flux, dt)[empty, empty]
            cases.append((both, unitary, 0.5 if neighbour in playing else 1.0))

    found = []
    for qubits, unitary, share in cases:
        model = build_model(device, qubits, "none")
        inside = model.computational
        moved = share * np.abs(unitary[:, inside]) ** 2 / len(inside)
        for qubit, levels in zip(qubits, model.levels.T, strict=True):
            flipped = levels[:, None] == 1 - levels[inside]
            found.append(Stray(qubit, moved[flipped].sum(), moved[levels == 2].sum()))
    return found
