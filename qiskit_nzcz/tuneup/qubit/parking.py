"""The study of a parked qubit: the phase that one gate, and a few, give it beyond the model."""

from collections.abc import Sequence

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.tuneup.fitting import Played
from qiskit_nzcz.tuneup.priors import Priors, Unknown, around
from qiskit_nzcz.tuneup.qubit.patterns import (
    AXES,
    Pattern,
    PatternBench,
    QubitExperiment,
    QubitStudy,
    Turn,
    phases,
    read,
)
from qiskit_nzcz.tuneup.study import Batch

_GATES = (1, 6)
_MOST_LOSS = 0.12
"""Of its contrast, in one gate."""


class ParkingPredictor:
    """Each gate adds the same phase, and takes the same share of the contrast."""

    outcomes = 2
    watched: Sequence[str] = ("x", "y")

    def __init__(self, unknowns: Priors) -> None:
        self.unknowns = unknowns

    def probabilities(
        self, points: Array, played: Sequence[Played], *, coarse: bool = False
    ) -> Array:
        """Return the chances to read 0 and 1, shape ``(points, experiments, 2)``."""
        phase, loss, false_one, false_zero = points.T[:, :, None]
        gates = np.array([len(each.waveform.gates) for each in played])
        axes = np.array([AXES[each.setting] for each in played])
        ones = (1 + np.exp(-loss * gates) * np.cos(phase * gates + axes)) / 2
        return read(ones, false_one, false_zero)


class ParkingStudy(QubitStudy):
    """Of a ``qubit`` with this ``readout``, beside the gate of a ``pair``."""

    def __init__(
        self, pair: tuple[int, int], qubit: int, shots: int, readout: tuple[float, float]
    ) -> None:
        unknowns = {
            "phase": Unknown(0.0, 1.0),
            "loss": Unknown(0.01, 0.1, 0.0),
            "readout_error_0": around(readout[0], 0.015, 0.0, 0.49),
            "readout_error_1": around(readout[1], 0.015, 0.0, 0.49),
        }
        super().__init__(ParkingPredictor(Priors(unknowns)), shots)
        self._pair = pair
        self._qubit = qubit

    def plan(self, bench: PatternBench) -> tuple[str, list[QubitExperiment]] | None:
        if self.batches:
            return None
        layer = bench.gates.layer([self._pair], parking=True)
        period = max(op.duration for op in layer.operations) + bench.rotation  # as in a circuit
        patterns = []
        for count in _GATES:
            gates = tuple((bench.rotation + k * period, *self._pair) for k in range(count))
            patterns.append(Pattern(self._qubit, (Turn("sx"),), count * period, gates=gates))
        return "parking", phases(patterns)

    def _waveform(self, bench: PatternBench, pattern: Pattern) -> Pattern:
        return pattern

    def learn(self, batch: Batch) -> None:
        self.add(batch)
        if (loss := self.fit.point[1]) > _MOST_LOSS:
            raise NetZeroError(
                f"The qubit that it parks loses {loss:.0%} of its coherence in each gate. Look for "
                "a defect where that qubit waits, and give it as avoid_ghz."
            )

    def _other_starts(self) -> list[Array]:
        return [self.fit.unknowns.point({"phase": phase}) for phase in (-2.0, 2.0)]

    @property
    def phase(self) -> float:
        """What each gate adds, in radians."""
        return float(self.fit.point[0])
