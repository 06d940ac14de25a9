"""The study of a coupler's flux line. It has no readout, but it pushes on its qubits.

Its delay comes from a pulse that begins before the first rotation: the later it ends, the more
phase it gives.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.device.working_point import Move
from qiskit_nzcz.tuneup.coupler_probes import LOBE_SHARE
from qiskit_nzcz.tuneup.experiments import samples_of
from qiskit_nzcz.tuneup.probes import ramped
from qiskit_nzcz.tuneup.qubit.coupler_model import CouplerLine
from qiskit_nzcz.tuneup.qubit.line_unknowns import Readouts, of_coupler
from qiskit_nzcz.tuneup.qubit.lines import LONG_PULSE, PAUSE, LineStudy
from qiskit_nzcz.tuneup.qubit.patterns import (
    Pattern,
    PatternBench,
    Pulse,
    QubitExperiment,
    Turn,
    phases,
    ramsey,
)
from qiskit_nzcz.tuneup.revision import Revision

_NEAREST = 4.0
"""The coupler stays so many g from its qubits. Any nearer, its edges would excite it."""
_QUBIT_DETUNING = 60e6
_EDGES = 10e-9
"""What the edges of a pulse add to its flat part."""
_LOBE_EDGE = 3e-9
_LOBE_TOP = 5e-9
_GAPS_NS = {"line": (0, 5, 10, 15, 20, 28), "tails": (0, 3, 7, 12, 17, 24, 45, 90)}
"""From a lobe to the pulse that feels it."""
_REST = 50e-9
_LOBES_IN_A_TRAIN = 6
_MEASURED = ("frequency_ghz", "g_mhz")


class CouplerLineStudy(LineStudy):
    """Of the coupler of a ``pair``, around its values in a ``file``, on the present ``device``."""

    def __init__(
        self, file: Device, device: Device, pair: tuple[int, int], shots: int, readouts: Readouts
    ) -> None:
        stated, now = file.pair(pair), device.pair(pair)
        assert stated.coupler is not None
        assert now.coupler is not None
        self._index = now.working_point.modes[2]
        self._pair = now.indices
        start = stated.coupler.ordered(now.indices)
        side = 1 if start.transmon.frequency > now.fluxed.frequency else -1
        self._nearer, self._further = now.indices[::side]
        resonance = device.qubits[self._nearer].frequency
        deepest = resonance + side * _NEAREST * max(map(abs, now.coupler.g))
        unknowns = of_coupler(
            replace(device, crosstalk=file.crosstalk), self._index, start, readouts
        )
        self._line = CouplerLine(unknowns, device, self._index, start, resonance)
        super().__init__(self._line, shots, deepest)

    def _long_pulse(self, bench: PatternBench) -> Array:
        return samples_of(ramped(1.0, LONG_PULSE, bench.device.sample_rate, is_far=False))

    def _share_reached(self, wanted: Array) -> float:
        """The near side alone counts. The far one may be ten times as far, and adds little."""
        return float((self._last_flux() / wanted[0]).max())

    def _experiments(
        self, stage: str, bench: PatternBench, near: float, far: float
    ) -> list[QubitExperiment]:
        def pulse(height: float, ns: float) -> Pulse:
            is_far = abs(height) > 1.5 * abs(near)
            squares = ramped(height, ns / 1e9, bench.device.sample_rate, is_far=is_far)
            return Pulse(self._index, 0, squares)

        def alone(
            height: float, lengths_ns: Iterable[float], qubit: int = self._nearer
        ) -> list[Pattern]:
            return [self._pattern(bench, qubit, [pulse(height, ns)]) for ns in lengths_ns]

        def on_slopes(height: float, ns: float) -> list[Pattern]:
            """Return a pulse beside one on either qubit to either side, which shows crosstalk."""
            own = pulse(height, ns)
            samples = len(samples_of(own.squares))
            return [
                self._pattern(bench, qubit, [own, Pulse(qubit, 0, ((flux, samples),))])
                for qubit in self._pair
                for flux in self._qubit_heights(bench, qubit)
            ]

        if stage == "first look":
            return phases(
                alone(near, (40, 150, 600)) + alone(far, (40, 150, 600)) + on_slopes(near, 120)
            )
        if stage == "arc":
            patterns = (
                alone(near, (12, 45, 150)) + alone(0.7 * near, [200]) + alone(far, (12, 45, 150))
            )
            return phases(patterns + alone(0.85 * far, [100]) + alone(near, [100], self._further))
        if stage == "line":
            patterns = alone(near, (17, 25, 35, 70, 140, 400))
            patterns += alone(far, (11, 19, 29, 70, 250))
            patterns += alone(near, (40, 300), self._further) + alone(0.93 * far, [100])
            patterns += self._after_lobes(bench, near, far, _GAPS_NS[stage], 1)
            return phases(patterns + self._over_rotation(bench, near))
        patterns = on_slopes(near, 150) + on_slopes(0.5 * far, 100) + [ramsey(bench, self._nearer)]
        patterns += self._after_lobes(bench, near, far, _GAPS_NS[stage], _LOBES_IN_A_TRAIN)
        return phases(patterns)

    def _after_lobes(
        self, bench: PatternBench, near: float, far: float, gaps_ns: Iterable[float], count: int
    ) -> list[Pattern]:
        """Return short pulses, each some time after a lobe like the one that zeroes a gate's area.

        A lobe is far larger than the pulse, so a tail or a reflection of it shows clearly.
        """
        rate = bench.device.sample_rate
        short = ramped(near, _EDGES, rate, is_far=False)
        lobe = ramped(far, _EDGES, rate, is_far=False)  # if it idles near its sweet spot
        if abs(far) > 1.5 * abs(near):
            height = round(LOBE_SHARE * (near + far), 6)
            steps = bench.samples(_LOBE_EDGE)
            edge = tuple((round(height * (k + 0.5) / steps, 9), 1) for k in range(steps))
            lobe = (*edge, (height, bench.samples(_LOBE_TOP)), *edge[::-1])
        patterns = []
        for ns in gaps_ns:
            one = (*lobe, (0.0, bench.samples(ns / 1e9)), *short, (0.0, bench.samples(_REST)))
            pulse = Pulse(self._index, 0, (count * one)[:-1])
            patterns.append(self._pattern(bench, self._nearer, [pulse]))
        return patterns

    def _qubit_heights(self, bench: PatternBench, index: int) -> tuple[float, ...]:
        """Return the flux that takes a qubit onto the slope of its arc, on either side."""
        qubit = bench.device.qubits[index]
        if not qubit.tunable:
            return ()
        upper, lower = (bench.device.qubits[q].frequency for q in self._pair)
        is_down = not qubit.arc.near_bottom
        is_towards = is_down == (index == self._pair[0])
        detuning = min(_QUBIT_DETUNING, (upper - lower) / 3) if is_towards else _QUBIT_DETUNING
        return Move(index, qubit, qubit.frequency + (-detuning if is_down else detuning)).heights

    def _over_rotation(self, bench: PatternBench, height: float) -> list[Pattern]:
        """Return the patterns that show the delay."""
        pause = bench.samples(PAUSE)
        rate = bench.device.sample_rate
        patterns = []
        for more in range(4):
            flat = (2 * pause + bench.rotation + more * pause // 2) / rate
            squares = ramped(height, flat + _EDGES, rate, is_far=False)
            turn = Turn("sx", bench.samples(_EDGES) + 2 * pause)
            end = len(samples_of(squares)) + 2 * pause
            patterns.append(
                Pattern(self._nearer, (turn,), end, (Pulse(self._index, pause, squares),))
            )
        return patterns

    def _couplings(self, values: dict[str, float]) -> dict[str, Any]:
        return self._line.couplings(values)

    def revision(self) -> Revision:
        places = {f"into_qubit_{q}": (q, self._index) for q in self._pair}
        places |= {f"from_qubit_{q}": (self._index, q) for q in self._pair}
        return Revision(
            {self._index: self._fitted_mode(_MEASURED)},
            {self._pair: self._couplings(self._values)},
            self._crosstalk(places),
        )
