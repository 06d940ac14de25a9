"""A program's channels as LabOne Q's signals, with the lab's calibration and our changes to it."""

import copy
from collections.abc import Mapping
from typing import Any

from qiskit_nzcz._common.errors import NetZeroError, suggestion
from qiskit_nzcz.export.stored import StoredProgram
from qiskit_nzcz.simulation.model import drive_frequencies

_HIGHEST_MODULATION = 500e6
"""Half the bandwidth of an SHF instrument's output."""


def has_shf(setup: Any) -> bool:
    """Return whether a device setup holds an SHF instrument, which sets the HDAWG's rate."""
    return any(type(instrument).__name__.startswith("SHF") for instrument in setup.instruments)


class Signals:
    """The experiment's signals. Each is named ``{kind}_q{index}``, so that it holds no user's text.

    Attributes:
        logical: The lab's logical signal behind each.
        calibrations: The ``SignalCalibration`` of each.
    """

    def __init__(
        self, setup: Any, calibration: Any, groups: Mapping[str, str], stored: StoredProgram
    ) -> None:
        self.on_shf = has_shf(setup)
        self.logical: dict[str, Any] = {}
        self.calibrations: dict[str, Any] = {}
        self._setup = setup
        self._given = {} if calibration is None else calibration.calibration_items
        self._groups = groups
        self._stored = stored
        self._device = stored.program.device

    def _add(self, kind: str, qubit: int) -> tuple[str, Any]:
        """Return a signal's name, and a copy of the lab's calibration for it."""
        from laboneq.simple import SignalCalibration

        name = self._device.qubits[qubit].name
        groups = self._setup.logical_signal_groups
        group = self._groups.get(name, name)
        if group not in groups:
            raise NetZeroError(
                f"The setup has no logical signal group {group!r}. {suggestion(group, groups)} "
                f"Name it with qubits={{{name!r}: ...}}."
            )
        lines = groups[group].logical_signals
        line = lines.get(kind) or lines.get(f"{kind}_line")
        if line is None:
            raise NetZeroError(f"The group {group!r} has no logical signal {kind!r}. Add it.")
        labs = self._given.get(line.path) or self._given.get(line.uid) or line.calibration
        signal = f"{kind}_q{qubit}"
        self.logical[signal] = line
        self.calibrations[signal] = copy.copy(labs) if labs else SignalCalibration()
        return signal, self.calibrations[signal]

    def flux(self, qubit: int) -> str:
        """Add a flux line, and return its signal."""
        signal, calibration = self._add("flux", qubit)
        bias = self._device.qubits[qubit].idle_bias
        if calibration.voltage_offset not in (None, bias):
            raise NetZeroError(
                f"The lab's calibration biases {self._device.qubits[qubit].name} at "
                f"{calibration.voltage_offset} V, and its idle_bias_v is {bias:g}. Make them agree."
            )
        calibration.voltage_offset = bias
        calibration.range = 2 * self._stored.full_scale
        calibration.amplitude = 1.0
        filters = self._stored.filters[qubit]
        if filters.on_instrument or filters.in_samples or not calibration.precompensation:
            calibration.precompensation = _precompensation(filters.settings)
        return signal

    def drive(self, qubit: int) -> str:
        """Add a drive, and return its signal."""
        from laboneq.simple import ModulationType, Oscillator

        signal, calibration = self._add("drive", qubit)
        frequency = self._device.intermediate_frequency  # an HDAWG's pair, before a mixer
        if calibration.local_oscillator is not None:
            wanted = float(drive_frequencies(self._device)[qubit])
            frequency = wanted - calibration.local_oscillator.frequency
            if abs(frequency) > _HIGHEST_MODULATION:
                raise NetZeroError(
                    f"{self._device.qubits[qubit].name} is driven at {wanted / 1e9:.4f} GHz, more "
                    "than 500 MHz from its local oscillator. Move that in the calibration."
                )
        calibration.oscillator = Oscillator(
            uid=f"{signal}_oscillator", frequency=frequency, modulation_type=ModulationType.HARDWARE
        )
        return signal

    def readout(self, qubit: int) -> tuple[str, str]:
        """Add a qubit's readout, and return the signals of its pulse and of its acquisition."""
        measure, _ = self._add("measure", qubit)
        acquire, calibration = self._add("acquire", qubit)
        if calibration.threshold is None:
            raise NetZeroError(
                f"The acquire line of {self._device.qubits[qubit].name} has no threshold, so its "
                "shots cannot be told apart. Calibrate the readout first."
            )
        return measure, acquire


def _precompensation(nodes: Mapping[str, Any]) -> Any:
    """Return the filters that an export sets as the HDAWG's nodes, in LabOne Q's terms."""
    from laboneq import simple

    def block(name: str, kind: Any, *keys: str) -> Any:
        if not nodes[f"{name}/enable"]:
            return None
        return kind(**{key: nodes[f"{name}/{key}"] for key in keys})

    exponentials = [
        block(f"exponentials/{k}", simple.ExponentialCompensation, "amplitude", "timeconstant")
        for k in range(8)
    ]
    return simple.Precompensation(
        exponential=[each for each in exponentials if each] or None,
        high_pass=block("highpass/0", simple.HighPassCompensation, "timeconstant"),
        bounce=block("bounces/0", simple.BounceCompensation, "amplitude", "delay"),
        FIR=block("fir", simple.FIRCompensation, "coefficients"),
    )
