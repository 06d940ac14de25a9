"""What each of qibolab's drivers makes of a pulse sequence, and how much of one it holds.

The drivers do not keep a sequence's times as they are written. Each class here undoes what one of
them adds. Times are in nanoseconds, as in qibolab. A *track* is one channel's list of items.
"""

import itertools
import math
import warnings
from collections import Counter
from copy import deepcopy
from dataclasses import asdict
from typing import Any

from qiskit_nzcz._common.errors import NetZeroError, NetZeroWarning
from qiskit_nzcz.export.storing import MAX_SHOTS

KNOWN_VERSION = "0.2.17"
"""The release of qibolab whose drivers are described here."""
_OPX_VOLTS = {"direct": 0.5, "amplified": 2.5}

Track = list[Any]


class Driver:
    """A driver that plays a sequence as it is written, such as qibolab's dummy.

    Attributes:
        is_instrument: Whether it has a clock, a memory and a threshold to be minded.
        grid: Drives and flux are cut at multiples of this.
        tick: On an instrument, every wait is a multiple of this.
        least: No wave or wait is shorter.
        block: A flux line is cut into waves of this length, or None to send it as one.
        widest_detuning: How far a drive can be from its local oscillator, in hertz.
    """

    label = "qibolab's dummy"
    is_instrument = False
    is_emulator = False
    grid = 4
    tick = 1
    least = 16
    block: int | None = None
    widest_detuning = math.inf

    def __init__(self, platform: Any, controller: Any) -> None:
        self.platform = platform
        self.controller = controller

    def flux_range(self, config: Any, default: float) -> tuple[float, float]:
        """Return the volts of an amplitude of 1, and the bias in volts."""
        if hasattr(config, "output_mode"):  # Quantum Machines' offsets are in volts already
            return _OPX_VOLTS[config.output_mode], config.offset
        return default, config.offset * default

    def check_drive(self, channel: str, frequency: float) -> None:
        """Refuse a drive that cannot be played at ``frequency``, in hertz."""
        oscillator = getattr(self.controller.channels.get(channel), "lo", None)
        detuning = frequency - self.platform.config(oscillator).frequency if oscillator else 0
        if abs(detuning) > self.widest_detuning:
            raise NetZeroError(
                f"{channel} would play {detuning / 1e6:+.0f} MHz from its local oscillator, and "
                f"{self.label} reaches {self.widest_detuning / 1e6:.0f}. Move the oscillator, or "
                "correct frequency_ghz."
            )

    def occupied(self, channel: str, item: Any) -> float:
        """Return how long a pulse or a readout keeps its channel from playing the next."""
        return item.duration

    def wait(self, duration: float) -> Track:
        """Return the items that idle for exactly ``duration``."""
        from qibolab import Delay

        return [Delay(duration=duration)]

    def close(self, tracks: dict[str, Track], relaxation: int) -> None:
        """Append what the end of a shot needs."""

    def excess(self, track: Track) -> str | None:
        """Return what a track needs beyond the instrument's memory, or None if it fits."""
        return None

    def most_shots(self, sequences: list[Any]) -> int:
        """Return the shots of these sequences whose results fit into one execution."""
        return MAX_SHOTS

    def together(self, sequences: list[Any]) -> list[Any]:
        """Return the sequences in a form that keeps their times in one execution."""
        return sequences

    def remember(self) -> None:
        """Note what ``restore`` needs, before anything runs."""

    def restore(self, *, disturbed: bool) -> None:
        """Put the set-up back. It is ``disturbed`` if filters were off or a run broke off."""


class Emulator(Driver):
    """qibolab's emulator."""

    label = "qibolab's emulator"
    is_emulator = True


class Qblox(Driver):
    """qibolab's driver of a Qblox cluster, which it resets at each execution."""

    label = "a Qblox sequencer"
    is_instrument = True
    least = 4
    block = 32  # waves of one length share their Q of zeros, which would take half the memory
    widest_detuning = 500e6

    _VOLTS = 2.5
    _FILTER_LATENCY = 340
    _LONGEST_WAIT = 2**16 - 1
    _BINS = 3_000_000
    _OWN_INSTRUCTIONS = 20
    """At most so many are added for the loop over shots."""

    def flux_range(self, config: Any, default: float) -> tuple[float, float]:
        return self._VOLTS, config.offset * self._VOLTS

    def check_drive(self, channel: str, frequency: float) -> None:
        super().check_drive(channel, frequency)
        if not getattr(self.controller, "is_connected", False):
            return
        slot = int(self.controller.channels[channel].path.partition("/")[0])
        if not self.controller.cluster.modules[slot - 1].is_rf_type:
            raise NetZeroError(
                f"{channel} is on a baseband module, which qibolab does not modulate, so it would "
                "not play at the qubit's frequency. Use an RF module, or QbloxRunner."
            )

    def occupied(self, channel: str, item: Any) -> float:
        if item.kind != "readout":
            return int(item.duration)
        time_of_flight = max(self.platform.config(channel).delay, 4) + self._FILTER_LATENCY
        return int(time_of_flight) + int(item.acquisition.duration)

    def _splits_badly(self, wait: float) -> bool:
        """Whether the driver would cut a long wait so that a piece is too short to be played."""
        return wait > self._LONGEST_WAIT and wait % self._LONGEST_WAIT < self.least

    def wait(self, duration: float) -> Track:
        from qibolab import Pulse, Rectangular

        if not self._splits_badly(duration):
            return super().wait(duration)
        silence = Pulse(duration=self.least, amplitude=0, envelope=Rectangular())
        return [silence, *super().wait(duration - self.least)]  # two waits would be merged again

    def close(self, tracks: dict[str, Track], relaxation: int) -> None:
        """End all tracks together, at a time from which each one's last wait can be played."""
        ends = {c: sum(self.occupied(c, item) for item in track) for c, track in tracks.items()}
        for stop in itertools.count(max(ends.values()) + self.least, self.least):
            last_waits = (stop - end + self.least + relaxation for end in ends.values())
            if not any(map(self._splits_badly, last_waits)):
                break
        for channel, track in tracks.items():
            track += super().wait(stop - ends[channel])

    def excess(self, track: Track) -> str | None:
        pulses = [item for item in track if item.kind == "pulse"]
        waves = {part.tobytes(): len(part) for pulse in pulses for part in pulse.envelopes(1)}
        long_waits = sum(item.duration > self._LONGEST_WAIT for item in track)  # each is a loop
        for name, needed, most in (
            ("samples", sum(waves.values()), 2**14),
            ("waves", len(waves), 2**10),
            ("readouts", sum(item.kind == "readout" for item in track), 32),
            ("instructions", len(track) + 3 * long_waits + self._OWN_INSTRUCTIONS, 2**14),
        ):
            if needed > most:
                return f"{needed} {name}, and {self.label} holds {most}"
        return None

    def most_shots(self, sequences: list[Any]) -> int:
        # The sequences run in turn. A module's sequencers share its bins.
        return self._BINS // max(len(sequence.acquisitions) for sequence in sequences)

    def restore(self, *, disturbed: bool) -> None:
        if disturbed and self.controller.is_connected:
            self.controller.cluster.stop_sequencer()
            self.controller._configure_modules(self.platform.parameters.configs)


class QuantumMachines(Driver):
    """qibolab's driver of an OPX, which joins the sequences of an execution into few programs."""

    label = "qibolab's driver for Quantum Machines"
    is_instrument = True
    tick = 4
    block = 64
    widest_detuning = 500e6

    _SAMPLES = 40_000
    _JOINED_READOUTS = 30
    """The driver's own bounds on what it joins into one program."""
    _BUFFER = 1_000_000

    def occupied(self, channel: str, item: Any) -> float:
        if item.kind == "virtualz":
            return 0
        return max(math.ceil(item.duration / self.tick) * self.tick, self.least)

    def wait(self, duration: float) -> Track:
        return super().wait(duration - self.tick)  # the driver waits one clock cycle more

    def close(self, tracks: dict[str, Track], relaxation: int) -> None:
        """Turn each frame back, since the driver does not reset it."""
        from qibolab import VirtualZ

        if 0 < relaxation < self.least:
            raise NetZeroError(
                f"The wait between shots is {relaxation} ns, and {self.label} needs {self.least} "
                "or more. Raise rep_delay."
            )
        for track in tracks.values():
            if turned := sum(item.phase for item in track if item.kind == "virtualz"):
                track.append(VirtualZ(phase=math.remainder(-turned, 2 * math.pi)))

    def excess(self, track: Track) -> str | None:
        needed = sum(pulse.duration for pulse in {item for item in track if item.kind == "pulse"})
        if needed > self._SAMPLES:
            return f"{needed:.0f} ns of distinct waves, and {self.label} holds {self._SAMPLES}"
        return None

    def most_shots(self, sequences: list[Any]) -> int:
        # In a program, all readouts of a channel fill one buffer.
        each = [Counter(channel for channel, _ in sequence.acquisitions) for sequence in sequences]
        alone = max(max(counter.values()) for counter in each)
        joined = min(max(sum(each, Counter()).values()), self._JOINED_READOUTS)
        return max(self._BUFFER // max(alone, joined), 1)

    def together(self, sequences: list[Any]) -> list[Any]:
        """Start each with an align, since the driver joins them by their written lengths."""
        from qibolab import PulseSequence

        if len(sequences) == 1:
            return sequences
        channels = sorted({channel for sequence in sequences for channel in sequence.channels})
        aligned = [PulseSequence() for _ in sequences]
        for new, sequence in zip(aligned, sequences, strict=True):
            new.align(channels)
            new.extend(sequence)
        return aligned

    def remember(self) -> None:
        # The driver adds every wave to its configuration for good, so it gets a copy.
        self._config = self.controller.config
        self.controller.config = deepcopy(self._config)

    def restore(self, *, disturbed: bool) -> None:
        from qibolab import DcChannel

        controller = self.controller
        try:
            if disturbed and controller.manager is not None:
                controller.config = deepcopy(self._config)
                for name, channel in controller.channels.items():
                    if isinstance(channel, DcChannel):
                        controller.configure_channel(name, self.platform.parameters.configs)
                controller.manager.open_qm(asdict(controller.config))  # which ends our machine
        finally:
            controller.config = self._config


_DRIVERS = {"dummy": Driver, "emulator": Emulator, "qblox": Qblox, "qm": QuantumMachines}


def driver_of(platform: Any) -> Driver:
    """Return what we know of a platform's driver, with a warning if that may not hold."""
    import qibolab
    from qibolab._core.instruments.abstract import Controller

    controllers = [each for each in platform.instruments.values() if isinstance(each, Controller)]
    if len(controllers) != 1:
        raise NetZeroError(
            f"The platform has {len(controllers)} controllers. It needs exactly one, since qibolab "
            "would start several one after the other."
        )
    (controller,) = controllers
    # By the module's name, since importing a driver needs its vendor's library.
    folders = (
        kind.__module__.removeprefix("qibolab._core.instruments.").partition(".")[0]
        for kind in type(controller).__mro__
    )
    known = next((_DRIVERS[folder] for folder in folders if folder in _DRIVERS), None)
    if known is None or (known.is_instrument and qibolab.__version__ != KNOWN_VERSION):
        warnings.warn(
            f"The timing of {type(controller).__name__} in qibolab {qibolab.__version__} is not "
            f"known, only that of the Qblox and Quantum Machines drivers in {KNOWN_VERSION}. "
            "Drives, flux and readouts may slip against each other: check them on an oscilloscope.",
            NetZeroWarning,
            stacklevel=3,
        )
    return (known or Driver)(platform, controller)
