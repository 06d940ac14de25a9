"""A program's channels as LabOne Q's signals, with the lab's calibration and our changes to it."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

from qiskit_nzcz._common.errors import NetZeroError, suggestion
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.device.dressing import drive_frequencies
from qiskit_nzcz.export.delays import output_waits
from qiskit_nzcz.export.stored import StoredProgram
from qiskit_nzcz.runners.lab import check_bias
from qiskit_nzcz.runners.laboneq.nodes import core_of, has_option, output_bias
from qiskit_nzcz.runners.probing import needs_bare_lines

_HIGHEST_MODULATION = 500e6
"""Half the bandwidth of an SHF instrument's output."""
_READOUT_DELAY_STEP = 4
"""An SHF instrument delays its readout by multiples of this many samples."""


def has_shf(setup: Any) -> bool:
    """Return whether a device setup holds an SHF instrument, which sets the HDAWG's rate."""
    return any(type(instrument).__name__.startswith("SHF") for instrument in setup.instruments)


class Lab:
    """The lab's lines for a device's qubits. It refuses a bias that is not the device's.

    Attributes:
        biases: The volts on each flux line of the setup, or None where they cannot be known.
    """

    def __init__(
        self, session: Any, calibration: Any, groups: Mapping[str, str], device: Device
    ) -> None:
        self.setup = session.device_setup
        self.device = device
        self._given = {} if calibration is None else calibration.calibration_items
        self._groups = [groups.get(qubit.name, qubit.name) for qubit in device.modes]
        wired = [q for q in range(len(device.modes)) if self._find("flux", q) is not None]
        self.biases = {q: self._checked_bias(session, q) for q in wired}

    def _find(self, kind: str, qubit: int) -> Any:
        group = self.setup.logical_signal_groups.get(self._groups[qubit])
        lines = {} if group is None else group.logical_signals
        return lines.get(kind) or lines.get(f"{kind}_line")

    def line(self, kind: str, qubit: int) -> Any:
        """Return a qubit's logical signal of some kind."""
        groups = self.setup.logical_signal_groups
        group = self._groups[qubit]
        if group not in groups:
            raise NetZeroError(
                f"The setup has no logical signal group {group!r}. {suggestion(group, groups)} "
                f"Name it with qubits={{{self.device.modes[qubit].name!r}: ...}}."
            )
        line = self._find(kind, qubit)
        if line is None:
            raise NetZeroError(f"The group {group!r} has no logical signal {kind!r}. Add it.")
        return line

    def calibration(self, line: Any) -> Any:
        """Return a copy of a line's calibration. As in LabOne Q, the setup's fills the gaps."""
        import attrs
        from laboneq.simple import SignalCalibration

        given = self._given.get(line.path) or self._given.get(line.uid)
        stated = attrs.asdict(given, recurse=False) if given else {}
        own = line.calibration or SignalCalibration()
        return attrs.evolve(own, **{k: v for k, v in stated.items() if v is not None})

    def has_filters(self, qubit: int) -> bool:
        """Return whether a qubit's HDAWG has real-time precompensation."""
        return has_option(self.setup, self.line("flux", qubit), "PC")

    def _checked_bias(self, session: Any, qubit: int) -> float | None:
        mode = self.device.modes[qubit]
        line = self.line("flux", qubit)
        stated = self.calibration(line).voltage_offset
        if stated is not None:
            if not isinstance(stated, Real):
                raise NetZeroError(f"The voltage_offset of {line.uid} is swept. Give it a number.")
            check_bias(mode, float(stated), "The lab's calibration")
        offset, on = output_bias(session, line) or (None, False)
        if offset is not None and (on or stated is None):
            check_bias(mode, offset, f"The output {line.physical_channel.uid}")
            return offset
        return stated


class Signals:
    """The experiment's signals. Each is named ``{kind}_q{index}``, so that it holds no user's text.

    Attributes:
        logical: The lab's logical signal behind each.
        calibrations: The ``SignalCalibration`` of each.
    """

    def __init__(self, lab: Lab, stored: StoredProgram) -> None:
        self.on_shf = has_shf(lab.setup)
        self.logical: dict[str, Any] = {}
        self.calibrations: dict[str, Any] = {}
        self._lab = lab
        self._stored = stored
        self._device = lab.device
        self._waits = output_waits(lab.device, _READOUT_DELAY_STEP)

    def suits(self, other: "Signals") -> bool:
        """Return whether both programs can share an experiment, which sets each line once."""
        if self._lab is not other._lab:
            return False
        ours, theirs = self._stored.filters, other._stored.filters
        return all(ours[q].settings == theirs[q].settings for q in ours.keys() & theirs)

    def clearing(self) -> list[str]:
        """Return one signal of each core with a high-pass filter, to empty its integrators.

        That empties both. If both signals asked, LabOne Q would play the 32 samples for it twice
        and count them once, and the flux would fall further behind the drives in every shot.
        """
        cores = {
            core_of(self.logical[signal]): signal
            for signal, calibration in self.calibrations.items()
            if calibration.precompensation and calibration.precompensation.high_pass
        }
        return list(cores.values())

    def _add(self, kind: str, qubit: int) -> tuple[str, Any]:
        """Return a signal's name, and a copy of the lab's calibration for it."""
        signal = f"{kind}_q{qubit}"
        self.logical[signal] = self._lab.line(kind, qubit)
        self.calibrations[signal] = self._lab.calibration(self.logical[signal])
        return signal, self.calibrations[signal]

    def _delay(self, signal: str, samples: int) -> None:
        """Delay a signal's output, on top of the lab's delay with which its line was measured."""
        if not samples:
            return
        calibration = self.calibrations[signal]
        labs = 0.0 if calibration.port_delay is None else calibration.port_delay
        if not isinstance(labs, Real):
            raise NetZeroError(
                f"The port_delay of {self.logical[signal].uid} is swept. Give it a number."
            )
        calibration.port_delay = float(labs) + samples / self._device.sample_rate

    def flux(self, qubit: int) -> str:
        """Add a flux line, and return its signal."""
        signal, calibration = self._add("flux", qubit)
        mode = self._device.modes[qubit]
        if calibration.oscillator is not None and calibration.oscillator.frequency:
            raise NetZeroError(
                f"The flux line of {mode.name} has an oscillator, which would modulate its pulses. "
                "Take that out of the calibration."
            )
        calibration.voltage_offset = self._lab.biases[qubit]
        calibration.range = 2 * self._stored.full_scale
        calibration.amplitude = 1.0
        self._delay(signal, self._waits.flux[qubit])
        is_ours = mode.believed_line.stages or needs_bare_lines(self._stored.program)
        labs_stay = calibration.precompensation and not is_ours
        if self._lab.has_filters(qubit) and not labs_stay:
            calibration.precompensation = _precompensation(self._stored.filters[qubit].settings)
        elif calibration.precompensation and not self._lab.has_filters(qubit):
            raise NetZeroError(
                f"The flux line of {mode.name} has a precompensation, but its HDAWG lacks the "
                "option PC. Take it out of the calibration, and describe the line in the device."
            )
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
                    f"{self._device.modes[qubit].name} is driven at {wanted / 1e9:.4f} GHz, more "
                    "than 500 MHz from its local oscillator. Move that in the calibration."
                )
        calibration.oscillator = Oscillator(
            uid=f"{signal}_oscillator", frequency=frequency, modulation_type=ModulationType.HARDWARE
        )
        self._delay(signal, self._waits.drives)
        return signal

    def readout(self, qubit: int) -> tuple[str, str]:
        """Add a qubit's readout, and return the signals of its pulse and of its acquisition."""
        measure, _ = self._add("measure", qubit)
        acquire, calibration = self._add("acquire", qubit)
        if calibration.threshold is None:
            raise NetZeroError(
                f"The acquire line of {self._device.modes[qubit].name} has no threshold, so its "
                "shots cannot be told apart. Calibrate the readout first."
            )
        if self._waits.drives and not self.on_shf:
            raise NetZeroError(
                "A flux line has a positive delay_ns, so the readout must wait, and a UHFQA cannot "
                "delay its output. Make up for it with delay_signal on the lab's drive and readout "
                "lines, and subtract that from every delay_ns."
            )
        self._delay(measure, self._waits.drives)  # LabOne Q moves the acquisition with it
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
