"""The study of a qubit's drive: its frequency, its ``sx`` and ``x``, its readout and its coherence.

* Ever longer rows of ``sx`` give the Rabi rate, and Ramsey waits the frequency.
* A pulse shifts the qubit by its Rabi rate squared over the anharmonicity. Pairs of ``x`` about
  opposite axes add up what DRAG leaves of that, and so give a first value of the anharmonicity.
* Long waits give T1, and with an echo T2.

A thermal population cannot be told from readout errors here, and is counted with them.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.analysis.result import Estimate
from qiskit_nzcz.calibration.drag import ANGLES, tune_drag
from qiskit_nzcz.calibration.results import DragCalibration
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.device.dressing import drive_frequencies
from qiskit_nzcz.device.transmon import Transmon
from qiskit_nzcz.simulation.circuits.one_qubit import drive_steps, driven, waited
from qiskit_nzcz.simulation.model import gaussian_nodes
from qiskit_nzcz.tuneup.diagnosis import LEAST_CONTRAST
from qiskit_nzcz.tuneup.fitting import Played
from qiskit_nzcz.tuneup.modes import on_arc
from qiskit_nzcz.tuneup.priors import Priors, Unknown, around
from qiskit_nzcz.tuneup.qubit.patterns import (
    AXES,
    Pattern,
    PatternBench,
    QubitExperiment,
    QubitStudy,
    Turn,
    phases,
    populations,
    read,
)
from qiskit_nzcz.tuneup.revision import Revision, after_drift, without_guesses
from qiskit_nzcz.tuneup.study import Batch, is_hopeless

_NODES = 7
"""For the mean over a detuning that is constant during a shot."""
_LONGEST_WAIT = 60e-6
_USUAL_ANHARMONICITY = (-400e6, -150e6)
"""The first pulses are made for a value in this range, whatever the guess."""
_MEASURED = (
    "frequency_ghz",
    "rabi_rate_mhz",
    "readout_error_0",
    "readout_error_1",
    "t1_us",
    "t2_echo_us",
)
_DRIFTS = ("frequency", "rabi_rate", "readout_error_0", "readout_error_1")


class Driven(NamedTuple):
    """A pattern, the ``envelopes`` of its rotations, and the drive's ``frequency``."""

    pattern: Pattern
    envelopes: Mapping[str, Array]
    frequency: float


class DrivePredictor:
    """The model of a lone qubit under its drive. What a pulse leaks reads as 1."""

    outcomes = 2
    watched: Sequence[str] = ("x", "y", "z")

    def __init__(self, unknowns: Priors, sample_rate: float) -> None:
        self.unknowns = unknowns
        self._dt = 1 / sample_rate

    def probabilities(
        self, points: Array, played: Sequence[Played], *, coarse: bool = False
    ) -> Array:
        """Return the chances to read 0 and 1, shape ``(points, experiments, 2)``."""
        values = dict(zip(self.unknowns.names, points.T[:, :, None], strict=True))
        nodes, weights = gaussian_nodes(_NODES)
        pulses: dict[int, Array] = {}
        states: dict[int, Array] = {}
        ones = []
        for waveform, setting, _ in played:
            for gate, envelope in waveform.envelopes.items():
                if id(envelope) not in pulses:
                    pulses[id(envelope)] = self._pulse(values, gate, envelope, waveform.frequency)
            own = {gate: pulses[id(envelope)] for gate, envelope in waveform.envelopes.items()}
            if id(waveform) not in states:
                states[id(waveform)] = self._evolved(values, waveform, own, nodes)
            state = states[id(waveform)]
            if setting in AXES:
                state = _rotated(state, own["sx"], AXES[setting])
            ones.append(1 - state[..., 0, 0].real @ weights)
        return read(np.transpose(ones), values["readout_error_0"], values["readout_error_1"])

    def _pulse(self, values: dict[str, Array], gate: str, envelope: Array, drive: float) -> Array:
        """Return a pulse's unitaries on two levels, shape ``(points, 1, 2, 2)``."""
        rates = values["rabi_rate"] * (values["sx_gain"] if gate == "sx" else 1)
        cases = np.hstack([rates, 1 / values["inverse_anharmonicity"], values["frequency"] - drive])
        distinct, which = np.unique(cases, axis=0, return_inverse=True)
        unitaries = []
        for rate, anharmonicity, detuning in distinct:
            steps = drive_steps(anharmonicity, rate * envelope, self._dt)
            lost = np.full(len(steps), 2 * np.pi * detuning * self._dt)
            unitaries.append(driven(np.eye(3), steps, lost).T[:2, :2])
        return np.array(unitaries)[which.ravel(), None]

    def _evolved(
        self, values: dict[str, Array], waveform: Driven, pulses: dict[str, Array], nodes: Array
    ) -> Array:
        """Return the states at a pattern's end, shape ``(points, nodes, 2, 2)``."""
        pattern, envelopes, drive = waveform
        slow = values["slow_dephasing"] * nodes
        state = np.zeros((*slow.shape, 2, 2), complex)
        state[..., 0, 0] = 1
        ends = [*(turn.start for turn in pattern.turns), pattern.end][1:]
        for (gate, start, axis), end in zip(pattern.turns, ends, strict=True):
            # A pulse holds its own detuning. All else of its time counts with the wait after it.
            time = (end - start) * self._dt
            wait = time - len(envelopes[gate]) * self._dt
            phase = 2 * np.pi * ((values["frequency"] - drive) * wait + slow * time)
            state = _rotated(state, pulses[gate], axis)
            state = waited(state, phase, time * values["relaxation"], time * values["decoherence"])
        return state


def _rotated(states: Array, unitaries: Array, axis: float) -> Array:
    turn = np.exp([0, 1j * axis])
    about_axis = turn.conj()[:, None] * unitaries * turn
    return about_axis @ states @ about_axis.conj().mT


def _unknowns(qubit: Transmon, frequency: float, earlier: Mapping[str, Estimate]) -> Priors:
    anharmonicity = float(np.clip(qubit.anharmonicity, *_USUAL_ANHARMONICITY))
    unknowns = {
        "frequency": around(frequency, 1e6),
        "rabi_rate": around(qubit.rabi_rate, 0.17 * qubit.rabi_rate, low=qubit.rabi_rate / 2),
        "sx_gain": around(1.0, 0.005),
        "inverse_anharmonicity": Unknown(1 / anharmonicity, 1 / 450e6, -1 / 70e6, -1 / 900e6),
        "relaxation": Unknown(1 / qubit.t1, 2 / qubit.t1, 1.0, 1e7),
        "decoherence": Unknown(1 / qubit.t2_echo, 2 / qubit.t2_echo, 1.0, 1e7),
        "slow_dephasing": Unknown(20e3, 100e3, 0.0, 400e3),
        "readout_error_0": Unknown(qubit.readout_errors[0], 0.15, 0.0, 0.49),
        "readout_error_1": Unknown(qubit.readout_errors[1], 0.15, 0.0, 0.49),
    }
    for name, (value, uncertainty) in earlier.items():
        if name != "frequency":
            doubt = unknowns[name].doubt / 5 if name in _DRIFTS else uncertainty
            unknowns[name] = unknowns[name]._replace(start=value, doubt=doubt)
    return Priors(unknowns)


class DriveStudy(QubitStudy):
    """Of one ``qubit`` of a device's file. A retune starts from the ``earlier`` estimates."""

    def __init__(
        self, device: Device, qubit: int, shots: int, earlier: Mapping[str, Estimate]
    ) -> None:
        frequency = float(drive_frequencies(device)[qubit])
        unknowns = _unknowns(device.qubits[qubit], frequency, earlier)
        super().__init__(DrivePredictor(unknowns, device.sample_rate), shots)
        self._device = device
        self._qubit = qubit
        self._course = ("drift",) if earlier else ("rough pulses", "fine pulses")

    def plan(self, bench: PatternBench) -> tuple[str, list[QubitExperiment]] | None:
        if len(self.batches) == len(self._course):
            return None
        stage = self._course[len(self.batches)]
        values = self._values
        t1, t2 = (min(1 / values[name], _LONGEST_WAIT) for name in ("relaxation", "decoherence"))
        if stage == "rough pulses":
            rows = ["", "x", *("s" * n for n in (1, 2, 3, 5, 7, 11))]
            return stage, self._experiments(
                bench, rows, (50e-9, 200e-9, 700e-9), (2, 8), [t1 / 2], [t2 / 2]
            )
        if stage == "drift":
            return stage, self._experiments(
                bench, ["", "x", "s" * 9, "s" * 31], (150e-9, 600e-9, 2e-6)
            )
        rows = ["", "x", "s" * 15, "s" * 41, "s" + "x" * 8, "s" + "x" * 21]
        return stage, self._experiments(bench, rows, (2e-6,), (16, 32), [t1 / 2, t1], [t2 / 2, t2])

    def _experiments(
        self,
        bench: PatternBench,
        rows: Sequence[str],
        ramseys: Sequence[float],
        drags: Sequence[int] = (),
        relaxations: Sequence[float] = (),
        echoes: Sequence[float] = (),
    ) -> list[QubitExperiment]:
        """Return ``rows`` of sx (s) and x, three kinds of wait, and rows of opposite x."""
        step = bench.rotation

        def pattern(turns: Sequence[Turn], wait: int = 0) -> Pattern:
            return Pattern(
                self._qubit, tuple(turns), (turns[-1].start + step if turns else 0) + wait
            )

        in_rows = [
            [Turn("sx" if x == "s" else "x", k * step) for k, x in enumerate(row)] for row in rows
        ]
        opposite = [[Turn("x", k * step, k % 2 * np.pi) for k in range(2 * n)] for n in drags]
        halves = [bench.samples(time / 2) for time in echoes]
        return [
            *populations(map(pattern, in_rows)),
            *phases(pattern([Turn("sx")], bench.samples(time)) for time in ramseys),
            *(QubitExperiment(pattern(turns), "y") for turns in opposite),
            *populations(pattern([Turn("x")], bench.samples(time)) for time in relaxations),
            *(QubitExperiment(pattern([Turn("sx"), Turn("x", step + n)], n), "x") for n in halves),
        ]

    def _waveform(self, bench: PatternBench, pattern: Pattern) -> Driven:
        envelopes = {g: bench.gates.pulses(g, (self._qubit,)).drive[self._qubit] for g in ANGLES}
        return Driven(pattern, envelopes, float(bench.drive_frequencies[self._qubit]))

    def learn(self, batch: Batch) -> None:
        if (change := float(np.ptp(batch.frequencies[:, 1]))) < LEAST_CONTRAST:
            raise NetZeroError(
                f"Its pulses change the chance to read 1 by only {change:.2f}. Check its readout, "
                "its drive line and its frequency."
            )
        self.add(batch)
        if is_hopeless(self.fit):
            raise NetZeroError(
                "Its counts are not those of a driven qubit. Check that its frequency is right to "
                "1 MHz, its Rabi rate to 30 %, and that its readout does not swap 0 and 1."
            )

    def _other_starts(self) -> Iterator[Array]:
        unknowns = self.fit.unknowns
        for factor in (0.8, 1.25, 0.65, 1.45):
            yield unknowns.point({"rabi_rate": factor * self._device.qubits[self._qubit].rabi_rate})

    @property
    def _values(self) -> dict[str, float]:
        return self.fit.unknowns.values(self.fit.point)

    def pulses(self) -> list[DragCalibration]:
        """Return the ``sx`` and the ``x`` that suit the fit."""
        values = self._values
        qubit = self._device.qubits[self._qubit]
        alone = Transmon(
            name=qubit.name,
            frequency=qubit.frequency,
            sweet_spot=qubit.frequency,
            anharmonicity=1 / values["inverse_anharmonicity"],
            t1=qubit.t1,
            t2_echo=qubit.t2_echo,
            rabi_rate=values["rabi_rate"],
        )
        device = replace(self._device, qubits=(alone,), couplings=(), couplers=(), crosstalk=None)
        sx, x = (replace(tune_drag(device, 0, gate), tuned_for=None) for gate in ("sx", "x"))
        return [replace(sx, amplitude=sx.amplitude / values["sx_gain"]), x]

    def revision(self, device: Device) -> Revision:
        """Return what the fit changes in a device. Only a guessed anharmonicity is replaced."""
        values = self._values
        frequency = {self._qubit: values["frequency"]}
        qubit = device.qubits[self._qubit]
        if self._course == ("drift",):
            qubit = after_drift(device, frequency).modes.get(self._qubit, qubit)
        else:
            t1 = 1 / values["relaxation"]
            qubit = replace(qubit, t1=t1, t2_echo=min(1 / values["decoherence"], 1.999 * t1))
        if "anharmonicity_mhz" in qubit.guessed and self._course != ("drift",):
            qubit = on_arc(qubit, {"anharmonicity": 1 / values["inverse_anharmonicity"]})
        qubit = replace(
            without_guesses(qubit, _MEASURED),
            rabi_rate=values["rabi_rate"],
            readout_errors=(values["readout_error_0"], values["readout_error_1"]),
        )
        return Revision({self._qubit: qubit}, frequencies=frequency)
