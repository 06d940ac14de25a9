"""One trajectory's state, and the compiled passes over it.

A qubit that is in the state has a *slot*: its bit in an amplitude's index. Amplitudes have single
precision, whose error is far below that of sampling.
"""

from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.playback.trajectories.labelled.compiling import compiled, inner
from qiskit_nzcz.playback.trajectories.labelled.lanes import LANES, set_products
from qiskit_nzcz.playback.trajectories.labelled.tape import MOST_INVOLVED

_LANE_BITS = 3
_TILE = 64
"""Vectors that are finished before the next are begun, so that they stay in the fastest cache."""
_ROW = LANES << MOST_INVOLVED
_CHUNK = 256
_ROUNDING = 1e-7


class State(NamedTuple):
    """A trajectory. Arrays hold even its single numbers, so that compiled code can change them.

    Attributes:
        buffers: Shape ``(2, amplitudes)``. A pass reads one, and writes the other.
        layout: Which buffer holds the state, and how many qubits are in it.
        slots: Each qubit's, or -1 if it has a label.
        levels: Each label.
        factors: What each qubit's 1 is yet to be multiplied by, at its next pass.
        frames: The sum of each qubit's virtual Z rotations.
        bits: The classical ones.
        rows: Room for a pass's factors.
        indices: Room for its tables of indices.
    """

    buffers: Array
    layout: Array
    slots: Array
    levels: Array
    factors: Array
    frames: Array
    bits: Array
    rows: Array
    indices: Array


def new_state(qubits: int, width: int, clbits: int) -> State:
    """Return room for so many qubits, of which up to ``width`` are in the state at once."""
    size = max(2**width, LANES) + _CHUNK  # buffers a power of two apart would share cache lines
    room = np.zeros(2 * size + LANES, np.complex64)
    first = -room.ctypes.data % (LANES * room.itemsize) // room.itemsize  # on a cache line
    return State(
        buffers=room[first : first + 2 * size].reshape(2, size),
        layout=np.zeros(2, np.int64),
        slots=np.zeros(qubits, np.int64),
        levels=np.zeros(qubits, np.int64),
        factors=np.zeros(qubits, complex),
        frames=np.zeros(qubits),
        bits=np.zeros(clbits, np.uint8),
        rows=np.zeros(LANES * _ROW, np.complex64),
        indices=np.zeros((5, _ROW), np.int64),
    )


@inner
def reset(state: State) -> None:
    """Give every qubit the label 0."""
    state.layout[:] = 0
    state.buffers[0, :LANES] = 0
    state.buffers[0, 0] = 1
    state.slots[:] = -1
    state.levels[:] = 0
    state.factors[:] = 1
    state.frames[:] = 0
    state.bits[:] = 0


@inner
def amplitudes(state: State) -> Array:
    """Return the present amplitudes, without the ``factors``."""
    return state.buffers[state.layout[0], : 1 << state.layout[1]]


@inner
def join(state: State, qubit: int) -> None:
    """Take a qubit with the label 0 or 1 into the state, as its highest bit."""
    size = 1 << state.layout[1]
    buffer = state.buffers[state.layout[0]]
    level = state.levels[qubit]
    for index in range(size):
        buffer[index + size] = buffer[index] if level else 0
        buffer[index] = 0 if level else buffer[index]
    state.slots[qubit] = state.layout[1]
    state.factors[qubit] = 1
    state.layout[1] += 1


@inner
def leave(state: State, qubit: int, bit: int | np.int64) -> None:
    """Take a qubit out of the state, keeping the amplitudes in which it has a ``bit``."""
    slot = state.slots[qubit]
    buffer = state.buffers[state.layout[0]]
    state.layout[1] -= 1
    size = 1 << state.layout[1]
    below = (1 << slot) - 1
    for index in range(size):
        buffer[index] = buffer[(index & ~below) << 1 | bit << slot | index & below]
    buffer[size:LANES] = 0
    state.slots[qubit] = -1
    for other in range(len(state.slots)):
        state.slots[other] -= state.slots[other] > slot


@inner
def apply(state: State, qubits: Array, own: int | np.int64, matrix: Array, phases: Array) -> None:
    """Apply diagonal ``phases`` on some ``qubits``, and then a ``matrix`` on the first few.

    ``phases`` has a factor for each state of three-level qubits, or is empty. ``matrix`` is on
    those of the ``own`` qubits that are in the state, the first as its lowest bit.

    The result is a sum with one term for each set of bits that the matrix flips. A term multiplies
    the flipped amplitudes by factors that depend only on the bits of the qubits. Those factors are
    tabulated by a *short* index: the three bits within a vector, and then the qubits' other bits.
    """
    in_matrix, in_phases, of_vector = state.indices[0], state.indices[1], state.indices[2]
    short_bits, long_bits = state.indices[3], state.indices[4]  # of each qubit, or 0 with a label
    rows = state.rows
    free = 0
    size = LANES
    in_matrix[:LANES] = 0
    in_phases[:LANES] = 0
    for k in range(len(qubits)):
        slot = state.slots[qubits[k]]
        digit = 3 ** (len(qubits) - 1 - k)
        long_bits[k] = short_bits[k] = 0
        if slot < 0:
            for short in range(size):
                in_phases[short] += digit * state.levels[qubits[k]]
            continue
        weight = 1 << free if k < own else 0
        free += 1 if k < own else 0
        long_bits[k] = 1 << slot
        short_bits[k] = 1 << slot if slot < _LANE_BITS else size
        size *= 1 if slot < _LANE_BITS else 2
        for short in range(size):
            if short & short_bits[k]:
                in_matrix[short] = in_matrix[short ^ short_bits[k]] + weight
                in_phases[short] = in_phases[short ^ short_bits[k]] + digit

    flips = long_bits[MOST_INVOLVED:]  # of each term
    terms = 0
    for flipped in range(1 << free):
        is_used = flipped == 0
        for row in range(1 << free):
            is_used |= (
                abs(matrix[row, row ^ flipped].real) + abs(matrix[row, row ^ flipped].imag)
                > _ROUNDING
            )
        if not is_used:
            continue
        short_flip = flips[terms] = bit = 0
        for k in range(own):
            if long_bits[k] and flipped >> bit & 1:
                short_flip |= short_bits[k]
                flips[terms] |= long_bits[k]
            bit += long_bits[k] > 0
        for short in range(size):
            factor = matrix[in_matrix[short], in_matrix[short] ^ flipped]
            if len(phases):
                factor *= phases[in_phases[short ^ short_flip]]
            rows[terms * _ROW + short] = factor
        terms += 1

    source, target = state.buffers[state.layout[0]], state.buffers[1 - state.layout[0]]
    length = max(1 << state.layout[1], LANES)
    tile = min(length // LANES, _TILE)
    of_vector[:tile] = 0
    for k in range(len(qubits)):
        for vector in range(tile):
            of_vector[vector] += short_bits[k] if vector * LANES & long_bits[k] else 0
    a, b, c = flips[1], flips[2], flips[3]
    for start in range(0, length, tile * LANES):
        of_tile = 0
        for k in range(len(qubits)):
            of_tile += short_bits[k] if start & long_bits[k] else 0
        for vector in range(tile):
            index = start + vector * LANES
            row = of_tile + of_vector[vector]
            first, second = (row, 0), (row + _ROW, a)
            more = (row + 2 * _ROW, b), (row + 3 * _ROW, c)
            if terms == 1:
                set_products(target, index, rows, source, (first,))
            elif terms == 2:
                set_products(target, index, rows, source, (first, second))
            elif terms == 3:
                set_products(target, index, rows, source, (first, second, more[0]))
            else:
                set_products(target, index, rows, source, (first, second, more[0], more[1]))
        for term in range(4, terms):  # only a rare jump has more
            for index in range(start, start + tile * LANES):
                row = term * _ROW + of_tile + of_vector[(index - start) // LANES] + index % LANES
                target[index] += rows[row] * source[index ^ flips[term]]
    state.layout[0] = 1 - state.layout[0]


@inner
def settle(state: State) -> Array:
    """Apply every qubit's factor and normalize. Return the chance of each chunk of amplitudes."""
    own = amplitudes(state)
    chunk = min(len(own), _CHUNK)
    low = np.ones(chunk, np.complex64)
    high = np.ones(len(own) // chunk, np.complex64)
    for qubit in range(len(state.slots)):
        if state.slots[qubit] >= 0:
            bit = 1 << state.slots[qubit]
            table, bit = (low, bit) if bit < chunk else (high, bit // chunk)
            for index in range(len(table)):
                table[index] *= state.factors[qubit] if index & bit else 1
        state.factors[qubit] = 1

    chances = np.zeros(len(high))
    for k in range(len(high)):
        part = own[k * chunk : (k + 1) * chunk]
        total = np.float32(0)
        for index in range(chunk):
            part[index] *= low[index] * high[k]
            total += part[index].real ** 2 + part[index].imag ** 2
        chances[k] = total
    scale = np.float32(1 / np.sqrt(chances.sum()))
    for index in range(len(own)):
        own[index] *= scale
    return chances / chances.sum()


@compiled
def draw(state: State, uniforms: Array) -> Array:
    """Settle a state, and return the index of an amplitude for each of some rising ``uniforms``."""
    chances = settle(state)
    own = amplitudes(state)
    chunk = len(own) // len(chances)
    drawn = np.zeros(len(uniforms), np.int64)
    k = 0
    before = 0.0  # the chance of all chunks before the kth
    for n, uniform in enumerate(uniforms):
        while k + 1 < len(chances) and before + chances[k] <= uniform:
            before += chances[k]
            k += 1
        left = uniform - before
        for index in range(k * chunk, (k + 1) * chunk):
            chance = own[index].real ** 2 + own[index].imag ** 2
            drawn[n] = index if chance > 0 else drawn[n]  # rounding may leave a little over
            left -= chance
            if left < 0:
                break
    return drawn


@compiled
def overlaps_with(state: State, bras: Array) -> Array:
    """Return the products of a settled state with rows that have the first qubit highest."""
    own = amplitudes(state)
    result = np.zeros(len(bras), np.complex128)
    places = np.zeros(len(own), np.int32)
    for qubit in np.argsort(state.slots):  # the labels first, and then each slot doubles the list
        digit = 1 << len(state.slots) - 1 - qubit
        if state.slots[qubit] >= 0:
            known = 1 << state.slots[qubit]
            for index in range(known):
                places[known + index] = places[index] + digit
        elif state.levels[qubit] == 2:
            return result
        else:
            places[0] += digit * state.levels[qubit]
    for row in range(len(bras)):
        for index in range(len(own)):
            result[row] += bras[row, places[index]] * own[index]
    return result
