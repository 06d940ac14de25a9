r"""What tunable couplers add to a model, whether they have levels in it or not.

A coupler *with levels* adds three exchanges, and the counter-rotating shifts of ``folded``.

A coupler *without levels* stays in 0, far from its qubits. Like a resting neighbour it shifts their
levels. It also takes the share :math:`\sin^2\theta` of each qubit's excitation, where
:math:`\tan 2\theta = 2 g / \Delta`, which weakens that qubit's other couplings by
:math:`\cos\theta`. Between its two qubits it leaves their idle ZZ, and no exchange.
"""

from collections.abc import Sequence
from types import ModuleType
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import AnyArray, Array
from qiskit_nzcz.device.pair import Pair, coupler_trio
from qiskit_nzcz.device.transmon import Arc


def level_shift(detuning: AnyArray, coupling: AnyArray, xp: ModuleType) -> AnyArray:
    """Return how far a level is pushed by one that lies ``detuning`` below it."""
    half = detuning / 2
    return xp.copysign(xp.sqrt(half**2 + coupling**2), half) - half


def mode_names(pair: Pair) -> list[str]:
    """Return the names of a pair's qubits and of its coupler."""
    assert pair.coupler is not None
    return [pair.fluxed.name, pair.static.name, pair.coupler.transmon.name]


class Dressing(NamedTuple):
    """The couplers without levels, with an entry for each of their qubits that a model has.

    Attributes:
        arc: The coupler's.
        lines: Shape ``(lines, entries)``: 1 where a line is the coupler's. With none it idles.
        qubits: The qubit's place in the model.
        anharmonicities: The qubit's.
        scales: The coupling over the root of the two frequencies.
    """

    arc: Arc
    lines: Array
    qubits: Array
    anharmonicities: Array
    scales: Array

    def effects(self, frequency: AnyArray, flux: AnyArray, xp: ModuleType) -> tuple[AnyArray, ...]:
        """Return for each mode the shift of level 1 and of level 2, and its cos(theta)."""
        own = frequency[..., self.qubits]
        coupler = xp.abs(self.arc.frequency(flux @ self.lines, xp))
        coupling = self.scales * xp.sqrt(xp.abs(own) * coupler)
        via = coupling / (own + coupler)
        counter_rotating = via * (2 * self.anharmonicities * via - coupling)  # as in ``folded``
        detuning = own - coupler
        first = level_shift(detuning, coupling, xp)
        second = level_shift(detuning + self.anharmonicities, 2**0.5 * coupling, xp)
        log_cosine = -xp.log1p((first / coupling) ** 2) / 2  # tan(theta) is the shift over g
        onto = np.eye(frequency.shape[-1])[self.qubits]
        return (
            (first + counter_rotating) @ onto,
            (second + 2 * counter_rotating) @ onto,
            xp.exp(log_cosine @ onto),
        )


def dressing(pairs: Sequence[Pair], modes: list[str], lines: list[str]) -> Dressing | None:
    """Return what the couplers of some ``pairs`` do to ``modes``, or None if there are none."""
    entries = [
        (pair.coupler.transmon, qubit, scale)
        for pair in pairs
        if pair.coupler
        for qubit, scale in zip((pair.fluxed, pair.static), coupler_trio(pair).scales, strict=False)
        if qubit.name in modes
    ]
    if not entries:
        return None
    couplers, qubits, scales = zip(*entries, strict=True)
    return Dressing(
        arc=Arc(*np.array([coupler.arc for coupler in couplers]).T),
        lines=np.array([[coupler.name == line for coupler in couplers] for line in lines], float),
        qubits=np.array([modes.index(qubit.name) for qubit in qubits]),
        anharmonicities=np.array([qubit.anharmonicity for qubit in qubits]),
        scales=np.array(scales),
    )
