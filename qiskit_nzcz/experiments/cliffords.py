"""The 11,520 two-qubit Cliffords, each with the fewest CZs and one pulse per qubit between them."""

import itertools
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.calibration.drag import rotation

CZ = np.diag([1, 1, 1, -1])
_LOCAL_ELEMENTS = 24**2
"""The group's first elements, which need no CZ."""


class Local(NamedTuple):
    """A one-qubit Clifford: ``rz(before)``, then a ``pulse`` or none, then ``rz(after)``."""

    before: float
    pulse: str | None
    after: float

    @property
    def unitary(self) -> Array:
        """Its matrix."""
        pulse = rotation(self.pulse) if self.pulse else np.eye(2)
        return (
            np.diag([1, np.exp(1j * self.after)]) @ pulse @ np.diag([1, np.exp(1j * self.before)])
        )


Word = tuple[tuple[Local, Local], ...]
"""Layers of one-qubit Cliffords in the order of time, with a CZ between each two."""


class Group(NamedTuple):
    """Each element's word and matrix, and the place of each matrix's key."""

    words: list[Word]
    unitaries: Array
    places: dict[bytes, int]

    def inverse(self, unitary: Array) -> int:
        """Return the place of the element that undoes ``unitary``."""
        return self.places[_key(unitary.conj().T)]


def _key(unitary: Array) -> bytes:
    """Return a key that ignores the global phase."""
    lead = unitary[0, np.argmax(np.abs(unitary[0]) > 0.1)]
    return np.rint(np.ascontiguousarray(unitary / lead).view(float)).astype(np.int8).tobytes()


@lru_cache
def clifford_group() -> Group:
    """Return the group, built coset by coset over its one-qubit subgroup."""
    turns = (np.arange(4) * np.pi / 2).tolist()
    singles = [Local(0.0, pulse, after) for pulse in (None, "x") for after in turns]
    singles += [Local(before, "sx", after) for before in turns for after in turns]
    pairs = list(itertools.product(singles, singles))
    local = np.array([np.kron(a.unitary, b.unitary) for a, b in pairs])
    axes = [singles[0], Local(0.0, "sx", 0.0), Local(0.0, "sx", np.pi / 2)]  # z to z, y and x

    words: list[Word] = []
    unitaries = []
    places = dict[bytes, int]()
    candidates: list[tuple[Word, Array]] = [((), np.eye(4, dtype=complex))]
    for word, unitary in candidates:  # grows as it goes, so fewer CZs come first
        if _key(unitary) in places:
            continue
        for first, element in zip(pairs, unitary @ local, strict=True):
            places[_key(element)] = len(words)
            words.append((first, *word))
            unitaries.append(element)
        for a, b in itertools.product(axes, repeat=2):
            candidates.append(((*word, (a, b)), np.kron(a.unitary, b.unitary) @ CZ @ unitary))
    return Group(words, np.array(unitaries), places)


def twirled_word(unitary: Array, random: np.random.Generator) -> Word:
    """Return a word for a Clifford whose last layer is random, with no more CZs or layers.

    The group's own words end on one of a few layers, some of them empty. A coherent error of their
    last CZ would add in amplitude to that of an interleaved one, which would then seem worse.
    """
    group = clifford_group()
    local = group.unitaries[random.integers(_LOCAL_ELEMENTS)]
    *layers, (a, b) = group.words[group.places[_key(local.conj().T @ unitary)]]
    (last,) = group.words[group.places[_key(local @ np.kron(a.unitary, b.unitary))]]
    return (*layers, last)
