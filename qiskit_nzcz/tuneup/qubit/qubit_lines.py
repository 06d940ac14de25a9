"""The study of a qubit's own flux line.

Its delay comes from an ``x`` that a flux pulse cuts short: far from its drive, the qubit stops
turning.
"""

import math
from collections.abc import Collection, Iterable
from dataclasses import replace

from qiskit_nzcz.calibration.pair_setup import buffer_samples
from qiskit_nzcz.device.device import Device, why_unusable, working_point
from qiskit_nzcz.device.transmon import Transmon
from qiskit_nzcz.device.working_point import Move, avoided_band, reach
from qiskit_nzcz.tuneup.experiments import rough_parking
from qiskit_nzcz.tuneup.modes import on_arc
from qiskit_nzcz.tuneup.qubit.line_model import OwnLine
from qiskit_nzcz.tuneup.qubit.line_unknowns import Readouts, of_qubit
from qiskit_nzcz.tuneup.qubit.lines import PAUSE, LineStudy
from qiskit_nzcz.tuneup.qubit.patterns import (
    Pattern,
    PatternBench,
    Pulse,
    QubitExperiment,
    Turn,
    phases,
    populations,
    ramsey,
)
from qiskit_nzcz.tuneup.revision import Revision, without_guesses

_LEAST_DEPTH = 300e6
_CLEAR_OF_NEIGHBOUR = 1.5
"""In anharmonicities. Nearer than that, sudden edges hand a neighbour some of the excitation."""
_CUTTING_DETUNING = 450e6
_NEIGHBOUR_DETUNING = 150e6
_LENGTHS_NS = {
    "first look": (0.4, 1.2, 3.3, 8, 20),
    "arc": (0.4, 0.8, 1.3, 2.1, 3.3, 5, 7.5, 11),
    "line": (6.2, 9, 13.5, 16, 19, 22, 26, 31, 38),
    "tails": (52, 80, 130, 220),
}
_TRAINS = ((1, 0.0), (3, 30e-9), (9, 30e-9), (9, 10e-9), (8, 65e-9), (6, 150e-9))
"""So many pulses, so far apart."""
_CUTS_NS = {"arc": (-10, -5, 0, 5, 10), "line": (-1.5, 0, 0, 1.5)}
"""From the middle of the ``x`` to the flux pulse."""
_NOISE_KEYS = {
    "flux_noise_1f": "flux_noise_1f_uphi0",
    "flux_noise_static": "flux_noise_static_uphi0",
}


def _direction(mode: Transmon) -> int:
    return 1 if mode.arc.near_bottom else -1


def needed_frequency(device: Device, index: int) -> float:
    """Return the furthest that the gates take a qubit, whether they move it or park it."""
    mode = device.qubits[index]
    frequencies = [mode.frequency]
    for other in (index, *device.neighbours(index)):
        for pair in (device.pair((other, q)) for q in device.neighbours(other)):
            if why_unusable(device, pair):
                continue
            point = working_point(device, pair)
            frequencies += [move.frequency for move in point.moves if move.index == index]
            frequencies += [rough_parking(point.parked[index])] if index in point.parked else []
    return max(frequencies, key=lambda frequency: _direction(mode) * frequency)


def _depth(device: Device, index: int) -> float:
    """Return how far from idle, in hertz, the study takes a qubit."""
    mode = device.qubits[index]
    direction = _direction(mode)
    depth = max(abs(needed_frequency(device, index) - mode.frequency), _LEAST_DEPTH)
    depth = min(depth, 0.9 * abs(reach(mode)[direction > 0] - mode.frequency))
    for other in device.neighbours(index):
        gap = direction * (device.qubits[other].frequency - mode.frequency)
        if gap > 0 and device.pair((index, other)).coupler:
            depth = min(depth, max(gap / 2, gap - _NEIGHBOUR_DETUNING / 3))
        elif gap > 0:
            depth = min(depth, max(gap / 2, gap + _CLEAR_OF_NEIGHBOUR * mode.anharmonicity))
    while band := avoided_band(mode, mode.frequency + direction * depth):
        depth = 0.9 * min(abs(edge - mode.frequency) for edge in band)
        if band[0] <= mode.frequency <= band[1]:
            break
    return depth


class QubitLineStudy(LineStudy):
    """Of the qubit ``index``, around its values in a ``file``.

    The ``device`` has what is known by now. Crosstalk is measured from the ``studied`` qubits.
    """

    def __init__(
        self,
        file: Device,
        device: Device,
        index: int,
        shots: int,
        readouts: Readouts,
        studied: Collection[int],
    ) -> None:
        now, stated = device.qubits[index], file.qubits[index]
        start = on_arc(stated, {"frequency": now.frequency, "anharmonicity": now.anharmonicity})
        arc = {
            name: getattr(start, name)
            for name in ("sweet_spot", "asymmetry", "idle_side", "idles_at")
        }
        start = replace(
            now, **arc, line=stated.line, volts_per_flux_quantum=stated.volts_per_flux_quantum
        )
        self._index = index
        self._others = [q for q in device.neighbours(index) if q in studied]
        self._depth = _depth(device, index)
        needed = needed_frequency(device, index)
        unknowns = of_qubit(file, index, start, needed, readouts, self._others)
        deepest = now.frequency + _direction(now) * self._depth
        super().__init__(OwnLine(unknowns, device, index, start), shots, deepest)

    def _experiments(
        self, stage: str, bench: PatternBench, near: float, far: float
    ) -> list[QubitExperiment]:
        def squares(height: float, lengths_ns: Iterable[float]) -> list[Pattern]:
            lengths = dict.fromkeys(bench.samples(ns / 1e9) for ns in lengths_ns)
            pulses = (Pulse(self._index, 0, ((height, n),)) for n in lengths)
            return [self._pattern(bench, self._index, [pulse]) for pulse in pulses]

        lengths = _LENGTHS_NS[stage]
        cuts = _CUTS_NS.get(stage, ())
        if stage in self.stages:  # only deeper than the last time
            lengths, cuts = lengths[3::2], ()
        patterns = squares(near, lengths)
        if stage == "first look":
            patterns += squares(far, lengths)
        elif stage == "tails":
            patterns += squares(far, lengths[1:2]) + self._like_gates(bench, near, far)
            patterns.append(ramsey(bench, self._index))
            patterns += [x for q in self._others for x in self._beside(bench, q, 0.6 * near)]
        else:
            patterns += squares(far, lengths[-5::4] if stage == "arc" else lengths[-2:-1])
            patterns += squares(0.6 * near, lengths[-1:]) + squares(0.6 * far, lengths[-1:])
        return phases(patterns) + populations(self._cut(bench, near, ns / 1e9) for ns in cuts)

    def _like_gates(self, bench: PatternBench, near: float, far: float) -> list[Pattern]:
        """Return trains of a pulse of zero area. They show what one gate leaves for the next."""
        samples = bench.samples(bench.device.timing.cz_strong)
        first = round(samples * far / (far - near))
        least = 2 * buffer_samples(bench.device)
        patterns = []
        for count, gap in _TRAINS:
            one = ((near, first), (far, samples - first), (0.0, least + bench.samples(gap)))
            pulse = Pulse(self._index, 0, (count * one)[:-1])
            patterns.append(self._pattern(bench, self._index, [pulse]))
        return patterns

    def _beside(self, bench: PatternBench, other: int, height: float) -> list[Pattern]:
        """Return pulses on a neighbour, while the qubit is on the slope of its arc."""
        mode = bench.device.qubits[other]
        detuning = min(_NEIGHBOUR_DETUNING, _depth(bench.device, other) / 2)
        near, far = Move(other, mode, mode.frequency + _direction(mode) * detuning).heights
        patterns = []
        for own, time in ((near, 12e-9), (near, 45e-9), (far, 45e-9)):
            samples = bench.samples(time)
            pulses = [
                Pulse(self._index, 0, ((height, samples),)),
                Pulse(other, 0, ((own, samples),)),
            ]
            patterns.append(self._pattern(bench, self._index, pulses))
        return patterns

    def _cut(self, bench: PatternBench, height: float, time: float) -> Pattern:
        """Return an ``x``, and a flux pulse from some ``time`` after its middle to past its end."""
        rate = bench.device.sample_rate
        height *= math.sqrt(min(min(_CUTTING_DETUNING, rate / 5) / self._depth, 1))
        pause = bench.samples(PAUSE)
        start = pause + round(bench.rotation / 2 + time * rate)
        stop = bench.rotation + 2 * pause
        pulse = Pulse(self._index, start, ((round(height, 6), stop - start),))
        return Pattern(self._index, (Turn("x", pause),), stop + pause, (pulse,))

    def revision(self) -> Revision:
        mode = self._fitted_mode()
        for field, key in _NOISE_KEYS.items() if "tails" in self.stages else ():
            if key in mode.guessed:
                noise = round(self._values[field], 7)  # a file holds nothing between 0 and 1e-8
                mode = without_guesses(replace(mode, **{field: noise}), [key])  # type: ignore[arg-type]
        places = {f"crosstalk_{other}": (self._index, other) for other in self._others}
        return Revision({self._index: mode}, crosstalk=self._crosstalk(places))
