r"""The model of a qubit's phase while a flux line is pulsed: its own line, or a coupler's.

The qubit follows its dressed frequency :math:`f(t)`, and so loses the phase
:math:`2\pi \int (f - f_\mathrm{idle})\, dt`. Its rotations are simulated sample by sample, with the
detuning that the flux gives it meanwhile. That is what shows the line's delay.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.calibration.drag import ANGLES, tune_drag
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.device.flux_path import arriving
from qiskit_nzcz.device.transmon import Transmon
from qiskit_nzcz.lines.line import fine_steps
from qiskit_nzcz.runners.tuned_gates import gate_lines
from qiskit_nzcz.simulation.circuits.one_qubit import drive_steps, driven, turned
from qiskit_nzcz.simulation.model import build_model
from qiskit_nzcz.tuneup.fitting import Played
from qiskit_nzcz.tuneup.modes import on_arc
from qiskit_nzcz.tuneup.priors import Priors
from qiskit_nzcz.tuneup.qubit.patterns import AXES, Pattern, read
from qiskit_nzcz.tuneup.qubit.step_response import WEIGHTS, last_stages, terms, whole_line
from qiskit_nzcz.tuneup.slicing import Arrivals, Group, grouped, mean_frequency

OF_WATCHER = ("readout_error_0", "readout_error_1", "detuning", "phase")
"""The unknowns of each qubit that is watched. Their names end on its index."""
_OF_NOISE = ("decay", "flux_noise_1f", "flux_noise_static")
_OF_OTHERS = ("crosstalk_", "gain_", "into_qubit_", "from_qubit_")
_KEPT = 4


class Traced(NamedTuple):
    """A pattern's ``volts``, shape ``(lines, samples)``, and how early each line plays."""

    pattern: Pattern
    volts: Array
    advances: tuple[int, ...]


class Around(NamedTuple):
    """A ``group`` of waveforms, with the ``terms`` of the mode's own flux.

    ``flux`` is that of each line by the device, and ``push`` what that gives the qubit.
    """

    group: Group
    terms: Array
    flux: list[Array]
    push: Array


class LinePredictor(ABC):
    """The model of the line of the mode ``index``, on a ``device`` that gives all other values.

    Attributes:
        start: That mode, with the values that the unknowns do not have.
        lines: The modes whose volts matter.
        of_mode: The columns of the unknowns that describe the mode itself.
    """

    outcomes = 2
    watched: Sequence[str] = ("x", "y")

    def __init__(
        self, unknowns: Priors, device: Device, index: int, start: Transmon, lines: list[int]
    ) -> None:
        self.unknowns = unknowns
        self.device = device
        self.index = index
        self.start = start
        self.lines = lines
        self._dt = 1 / device.sample_rate
        self._steps: dict[int, dict[str, Array]] = {}
        self._kept: dict[tuple[int, ...], tuple[list[Traced], list[Around]]] = {}
        later = [name.startswith((*OF_WATCHER, *_OF_NOISE)) for name in unknowns.names]
        self._of_flux = np.flatnonzero(np.logical_not(later))
        self.of_mode = [k for k in self._of_flux if not unknowns.names[k].startswith(_OF_OTHERS)]

    @abstractmethod
    def _on_arc(self, values: Mapping[str, float]) -> tuple[Transmon, float]:
        """Return the mode with the arc of some values, and by what that arc stretches the volts."""

    @abstractmethod
    def _detunings(
        self, values: Mapping[str, float], mode: Transmon, flux: Array, qubit: int, around: Around
    ) -> tuple[Array, Array]:
        """Return how far a qubit is from idle, and its slope by flux, for the mode's own ``flux``.

        That has fine steps in each sample. The results have the shape ``(waveforms, samples)``.
        """

    @abstractmethod
    def _push(self, flux: list[Array]) -> Array:
        """Return what the qubit's frequency gains by its neighbours, for the flux on all lines."""

    def mode(self, values: Mapping[str, float]) -> Transmon:
        """Return the mode with some values of the unknowns."""
        mode, stretch = self._on_arc(values)
        return replace(
            mode,
            volts_per_flux_quantum=self.start.volts_per_flux_quantum * stretch / values["gain"],
            line=whole_line(self.start, values, self.device.sample_rate),
            line_estimate=None,
        )

    def _arounds(self, waveforms: list[Traced]) -> list[Around]:
        """Return what does not depend on the unknowns. The latest few are kept."""
        key = tuple(map(id, waveforms))
        if key not in self._kept:
            rate = self.device.sample_rate
            arrivals = Arrivals(rate)
            modes = [self.device.modes[index] for index in self.lines]
            found = []
            for group in grouped([w.volts for w in waveforms], [w.advances for w in waveforms], 2):
                flux = [arrivals.flux(group, *each) for each in enumerate(modes)]
                own = terms(self.start, group.volts[:, self.lines.index(self.index)], rate)
                found.append(Around(group, own, flux, self._push(flux)))
            self._kept = dict([*self._kept.items()][-_KEPT:]) | {key: (waveforms, found)}
        return self._kept[key][1]

    def probabilities(
        self, points: Array, played: Sequence[Played], *, coarse: bool = False
    ) -> Array:
        """Return the chances to read 0 and 1, shape ``(points, experiments, 2)``."""
        waveforms = list({id(each.waveform): each.waveform for each in played}.values())
        chances: dict[tuple[int, str], Array] = {}
        for qubit in {waveform.pattern.qubit for waveform in waveforms}:
            own = [waveform for waveform in waveforms if waveform.pattern.qubit == qubit]
            for setting, found in self._chances(points, qubit, own).items():
                chances |= {(id(w), setting): found[:, k] for k, w in enumerate(own)}
        return np.stack([chances[id(waveform), setting] for waveform, setting, _ in played], axis=1)

    def _chances(self, points: Array, qubit: int, waveforms: list[Traced]) -> dict[str, Array]:
        """Return for each setting the chances, shape ``(points, waveforms, 2)``."""
        values = dict(zip(self.unknowns.names, points.T[:, :, None], strict=True))
        false_one, false_zero, detuning, offset = (values[f"{x}_{qubit}"] for x in OF_WATCHER)
        steps = self._rotations(qubit)
        opening, between, closing, slopes = self._integrals(points, qubit, waveforms)

        gates = np.array([w.pattern.turns[0].gate for w in waveforms])
        states = np.zeros((*between.shape, 3), complex)
        states[..., 0] = 1
        for gate in set(gates):
            own = gates == gate
            states[:, own] = driven(states[:, own], steps[gate], opening[:, own])
        times = np.array([w.pattern.end - w.pattern.turns[0].start for w in waveforms]) * self._dt
        states = turned(states, between + 2 * np.pi * detuning * times + offset)

        per_slope = 2 * np.pi * math.sqrt(math.log(2)) * values["flux_noise_1f"]
        slow = 2 * np.pi * values["flux_noise_static"] * slopes[..., 0]
        contrast = np.exp(-values["decay"] * times - per_slope * slopes[..., 1] - slow**2 / 2)
        ones = {"z": 1 - np.abs(states[..., 0]) ** 2}
        axes = -np.array([*AXES.values()])[:, None, None]
        closed = driven(turned(states, axes), steps["sx"], closing)
        ones |= dict(zip(AXES, 0.5 + contrast * (0.5 - np.abs(closed[..., 0]) ** 2), strict=True))
        return {setting: read(found, false_one, false_zero) for setting, found in ones.items()}

    def _rotations(self, qubit: int) -> dict[str, Array]:
        """Return the steps of a qubit's rotations, which are taken to be right."""
        if qubit not in self._steps:
            own = self.device.qubits[qubit]
            rates = {g: own.rabi_rate * tune_drag(self.device, qubit, g).drive for g in ANGLES}
            steps = {g: drive_steps(own.anharmonicity, rates[g], self._dt) for g in ANGLES}
            self._steps[qubit] = steps
        return self._steps[qubit]

    def _integrals(self, points: Array, qubit: int, waveforms: list[Traced]) -> list[Array]:
        """Return the phases that the flux takes, each with the axes ``(points, waveforms, ...)``.

        They are those of each sample of the first rotation, the one between the rotations, and
        those of the last rotation. Then come the integrals of the slope and of its size.
        """
        _, distinct, which = np.unique(
            points[:, self._of_flux], axis=0, return_index=True, return_inverse=True
        )
        length = len(self._rotations(qubit)["sx"])
        shape = (len(distinct), len(waveforms))
        opening, closing = np.empty((2, *shape, length))
        between, slopes = np.empty(shape), np.empty((*shape, 2))
        rate = self.device.sample_rate
        line = self.lines.index(self.index)
        trials = []
        for values in map(self.unknowns.values, points[distinct]):
            mode, stretch = self._on_arc(values)
            behind = replace(mode, line=last_stages(values), volts_per_flux_quantum=stretch)
            trials.append((values, [values[name] for name in WEIGHTS], behind))
        for around in self._arounds(waveforms):
            rows, volts, advances = around.group
            starts = np.array([[waveforms[k].pattern.turns[0].start] for k in rows])
            ends = np.array([[waveforms[k].pattern.end] for k in rows])
            samples = np.arange(volts.shape[-1])
            inside = (samples >= starts + length) & (samples < ends)
            each = np.arange(len(rows))[:, None]
            for k, (values, weights, mode) in enumerate(trials):
                flux = arriving(
                    mode, around.terms @ weights, rate, fine_steps(rate), advances[line]
                )
                flux = flux.reshape(*inside.shape, -1)
                detunings, slope = self._detunings(values, mode, flux, qubit, around)
                lost = 2 * np.pi * self._dt * detunings
                opening[k, rows] = lost[each, starts + samples[:length]]
                closing[k, rows] = lost[each, ends + samples[:length]]
                between[k, rows] = (lost * inside).sum(axis=1)
                slope = self._dt * slope * inside
                slopes[k, rows, 0] = slope.sum(axis=1)
                slopes[k, rows, 1] = np.abs(slope).sum(axis=1)
        return [found[which.ravel()] for found in (opening, between, closing, slopes)]


def sample_means(fine: Array) -> Array:
    """Return the mean over each sample's fine steps."""
    return fine @ np.full(fine.shape[-1], 1 / fine.shape[-1])


class OwnLine(LinePredictor):
    """A qubit's own line. Its neighbours push on it, and their lines leak into it.

    Near a sweet spot only the curvature by volts shows, whatever the arc's asymmetry. So the
    unknown gain and idle flux are those of an arc with the starting asymmetry and that curvature.
    """

    def __init__(self, unknowns: Priors, device: Device, index: int, start: Transmon) -> None:
        super().__init__(unknowns, device, index, start, gate_lines(device, [index]))
        self._model = build_model(device, [index], "none", self.lines[1:])

    def _on_arc(self, values: Mapping[str, float]) -> tuple[Transmon, float]:
        start = self.start
        own = dict(values)
        if start.arc.near_bottom:
            tops = np.array([values["sweet_spot"], start.sweet_spot]) - start.anharmonicity
            depths = (tops / (start.frequency - start.anharmonicity)) ** 4 - 1
            middle = math.copysign(0.5, start.arc.idle_flux)
        else:
            own["asymmetry"] = math.sqrt(values["asymmetry_squared"])
            depths = 1 - np.array([values["asymmetry_squared"], start.asymmetry**2])
            middle = 0.0
        stretch = math.sqrt(depths[0] / depths[1])
        own["idle_flux"] = middle + (values["idle_flux"] - middle) / stretch
        return on_arc(start, own), stretch

    def _detunings(
        self, values: Mapping[str, float], mode: Transmon, flux: Array, qubit: int, around: Around
    ) -> tuple[Array, Array]:
        matrix = self.device.crosstalk
        for index, other in zip(self.lines[1:], around.flux[1:], strict=True):
            if share := values.get(f"crosstalk_{index}", matrix[qubit][index] if matrix else 0.0):
                flux = flux + share * other
        detunings = mean_frequency(mode, flux, self.device.sample_rate) - mode.frequency
        detunings += around.push
        return detunings, mode.arc.frequency_and_slope(flux[..., flux.shape[-1] // 2])[1]

    def _push(self, flux: list[Array]) -> Array:
        """It is small, so the device's own values for the qubit serve."""
        mode = self.device.qubits[self.index]
        means = np.stack([sample_means(row) for row in flux], axis=-1)
        at_idle = self._model.idle_weights[0] - mode.frequency
        return self._model.weights(means)[..., 0] - mode.arc.frequency(means[..., 0]) - at_idle
