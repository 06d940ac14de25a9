r"""One trajectory along a tape, in compiled code.

Each Kraus operator counts as several: one for each set of labels that it can leave. All but the
first operator's part that changes no label are *jumps*.

A jump's chance depends on the state, and finding it takes a pass. But it is at most the sum p over
the qubits' basis states. So only a share p of the trajectories looks, and jumps with the chance
over p. It does so for one drawn state of the other qubits, which is right in the mean.
"""

from typing import Any

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.playback.trajectories.labelled import tape as kinds
from qiskit_nzcz.playback.trajectories.labelled.amplitudes import (
    State,
    amplitudes,
    apply,
    draw,
    join,
    leave,
    reset,
)
from qiskit_nzcz.playback.trajectories.labelled.compiling import compiled, inner
from qiskit_nzcz.playback.trajectories.labelled.tape import Tape

Random = np.random.Generator


@compiled
def walk(tape: Tape, state: State, offsets: Array, random: Random, measured: Array) -> float:
    """Follow a tape from the ground state. Return what is left in couplers, right in the mean.

    ``offsets`` are those of each mode's flux. ``measured`` counts the levels at each measurement.
    """
    reset(state)
    matrix = np.zeros((8, 8), np.complex64)
    states = np.zeros(8, np.int64)
    turns = np.ones((2, 27), np.complex128)
    in_couplers = 0.0
    place = 0
    while place < len(tape.instructions):
        step = tape.instructions[place]
        place += 1
        if step.kind == kinds.TURN:
            state.frames[step.qubits[0]] += tape.values[step.values]
        elif step.kind == kinds.MEASURE:
            measured[step.place, _measure(tape, step, state, random)] += 1
        elif step.kind == kinds.SKIP or step.kind == kinds.SKIP_UNLESS:
            if step.kind == kinds.SKIP or not _holds(tape.values[step.values :], state.bits):
                place = step.place
        elif step.kind == kinds.PHASES:
            _apply_phases(state, step, _phases(tape, step))
        else:
            for qubit in step.qubits[: step.own]:
                joins = step.kind == kinds.GATE or step.kind == kinds.PULSE
                if joins and state.slots[qubit] < 0 and state.levels[qubit] < 2:
                    join(state, qubit)
            own = states[: _list_states(step, state, states)]
            if step.left >= 0:
                in_couplers += _left(tape, step, state, own, random)
            _channel(tape, step, state, own, offsets, random, matrix, turns)
    for qubit in range(len(state.frames)):
        state.factors[qubit] *= np.exp(1j * state.frames[qubit])
    return in_couplers


@inner
def _holds(condition: Array, bits: Array) -> bool:
    agree = condition[1] > 0
    for k in range(int(condition[2])):
        agree &= bits[int(condition[3 + 2 * k])] == condition[4 + 2 * k]
    return agree == (condition[0] > 0)


@inner
def _draw_one(state: State, random: Random) -> int:
    return draw(state, np.full(1, random.random()))[0]


@inner
def _measure(tape: Tape, step: Any, state: State, random: Random) -> int:
    qubit = step.qubits[0]
    if state.slots[qubit] >= 0:
        state.levels[qubit] = _draw_one(state, random) >> state.slots[qubit] & 1
        leave(state, qubit, state.levels[qubit])
    level = state.levels[qubit]
    state.bits[step.clbit] = int(level > 0) ^ (random.random() < tape.values[step.values + level])
    return level


@inner
def _phases(tape: Tape, step: Any) -> Array:
    return tape.numbers[step.phases : step.phases + (3**step.involved if step.phases >= 0 else 0)]


@inner
def _apply_phases(state: State, step: Any, phases: Array) -> None:
    if len(phases):
        # A plain 0 would have ``apply`` compiled once more, for that value.
        nothing = np.ones((1, 1), np.complex64)
        apply(state, step.qubits[: step.involved], np.int64(0), nothing, phases)


@inner
def _list_states(step: Any, state: State, states: Array) -> int:
    """List the channel's states that its qubits can be in, as ``apply`` orders them. Count them."""
    count = 1
    states[0] = 0
    for k in range(step.own):
        qubit, digit = step.qubits[k], 3 ** (step.own - 1 - k)
        for n in range(count):
            if state.slots[qubit] < 0:
                states[n] += digit * state.levels[qubit]
            else:
                states[n + count] = states[n] + digit
        count *= 1 if state.slots[qubit] < 0 else 2
    return count


@inner
def _with_bits(step: Any, state: State, index: int, bits: int) -> int:
    """Return an amplitude's index, with the channel's qubits in the state that has these bits."""
    for qubit in step.qubits[: step.own]:
        if state.slots[qubit] >= 0:
            index = index & ~(1 << state.slots[qubit]) | (bits & 1) << state.slots[qubit]
            bits >>= 1
    return index


@inner
def _left(tape: Tape, step: Any, state: State, states: Array, random: Random) -> float:
    most = 0.0
    for own in states:
        most = max(most, tape.values[step.left + own])
    if random.random() < most:
        index = _draw_one(state, random)
        for bits in range(len(states)):
            if _with_bits(step, state, index, bits) == index:
                return tape.values[step.left + states[bits]] / most
    return 0.0


@inner
def _find_turns(
    tape: Tape, step: Any, state: State, offsets: Array, own: int, turns: Array
) -> None:
    """Set the phases that one of the channel's states gets before the channel, and after it.

    They lead into a pulse's frame and out of it, with half of the offsets' phase on either side.
    """
    drift = 0.0
    for k in range(step.own + (step.coupler >= 0) if step.slopes >= 0 else 0):
        mode = step.qubits[k] if k < step.own else step.coupler
        drift += offsets[mode] * tape.values[step.slopes + k * 3**step.own + own] / 2
    frame = own * state.frames[step.qubits[0]] if step.kind == kinds.PULSE else 0.0
    turns[0, own] = np.exp(1j * (drift + frame)) if drift or frame else 1
    turns[1, own] = np.exp(1j * (drift - frame)) if frame else turns[0, own]


@inner
def _channel(
    tape: Tape,
    step: Any,
    state: State,
    states: Array,
    offsets: Array,
    random: Random,
    matrix: Array,
    turns: Array,
) -> None:
    """Play a channel on qubits that can be in some ``states``. The last two are room to work in."""
    size = 3**step.own
    for own in states:
        _find_turns(tape, step, state, offsets, own, turns)
    most = float(len(states))
    for row, end in enumerate(states):
        for column, start in enumerate(states):
            element = tape.numbers[step.kraus + end * size + start]
            most -= element.real**2 + element.imag**2
            matrix[row, column] = turns[1, end] * element * turns[0, start]

    phases = _phases(tape, step)
    uniform = random.random()
    if uniform < most:
        if step.kind != kinds.DIAGONAL:
            _apply_phases(state, step, phases)
            phases = phases[:0]
        for own in range(size):
            _find_turns(tape, step, state, offsets, own, turns)
        if _jumps(tape, step, state, states, turns, uniform, random):
            return

    if step.kind == kinds.DIAGONAL:
        if len(states) == 2:
            state.factors[step.qubits[0]] *= matrix[1, 1] / matrix[0, 0]
        return
    bit = 1
    for qubit in step.qubits[: step.own]:
        if state.slots[qubit] >= 0:
            for column in range(len(states)):
                for row in range(len(states) if column & bit else 0):
                    matrix[row, column] *= state.factors[qubit]
            state.factors[qubit] = 1
            bit *= 2
    apply(state, step.qubits[: step.involved], step.own, matrix, phases)


@inner
def _jumps(
    tape: Tape, step: Any, state: State, states: Array, turns: Array, uniform: float, random: Random
) -> bool:
    """Make a jump if the chances of all add up to more than ``uniform``. Return whether they do."""
    size = 3**step.own
    index = _draw_one(state, random)
    vector = np.zeros(len(states), np.complex128)
    for bits in range(len(states)):
        vector[bits] = amplitudes(state)[_with_bits(step, state, index, bits)]
        vector[bits] *= turns[0, states[bits]]
    left = uniform * (vector.real**2 + vector.imag**2).sum()

    for operator in range(step.operators):
        first = step.kraus + operator * size * size
        for end in range(size):
            amplitude = 0j
            for bits in range(len(states)):
                amplitude += tape.numbers[first + end * size + states[bits]] * vector[bits]
            if operator or not (states == end).any():
                left -= amplitude.real**2 + amplitude.imag**2
            if left < 0:
                _jump(tape, step, state, states, turns, first, end)
                return True
    return False


@inner
def _jump(
    tape: Tape, step: Any, state: State, states: Array, turns: Array, first: int, end: int
) -> None:
    """Apply the part of the operator at ``first`` that leaves the labels of the state ``end``."""
    size = 3**step.own
    matrix = np.zeros((len(states), len(states)), np.complex64)
    levels = np.array([end // 3 ** (step.own - 1 - k) % 3 for k in range(step.own)])
    for row in range(len(states)):
        final = 0
        bits = row
        is_possible = True
        for k in range(step.own):
            level = levels[k]
            if state.slots[step.qubits[k]] >= 0:
                is_possible &= level < 2 or not bits & 1  # a leaked qubit's part goes to its bit 0
                level = 2 if level == 2 else bits & 1
                bits >>= 1
            final = 3 * final + level
        for column, start in enumerate(states if is_possible else states[:0]):
            element = tape.numbers[first + final * size + start]
            matrix[row, column] = turns[1, final] * element * turns[0, start]

    # A wait's phases stay owed. They hold for the levels before it, so they are taken back after.
    owed = _phases(tape, step)[: 3**step.involved if step.kind == kinds.DIAGONAL else 0]
    apply(state, step.qubits[: step.involved], step.own, matrix / np.abs(matrix).max(), owed)
    for k in range(step.own):
        qubit = step.qubits[k]
        if state.slots[qubit] >= 0 and levels[k] == 2:
            leave(state, qubit, np.int64(0))
        state.levels[qubit] = levels[k]
    _apply_phases(state, step, owed.conj())
