"""One program as the lanes and settings of a cluster's sequencers."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.device.dressing import drive_frequencies
from qiskit_nzcz.export.lanes import Lane
from qiskit_nzcz.export.qblox.feedback import sending_qubits
from qiskit_nzcz.export.qblox.q1asm import GRID
from qiskit_nzcz.export.qblox.settings import (
    SEQUENCERS,
    Settings,
    matched_delay,
    prefixed,
    sequencer_settings,
)
from qiskit_nzcz.export.stored import StoredProgram
from qiskit_nzcz.runners.lab import measurements
from qiskit_nzcz.runners.qblox.cluster import BorrowedCluster
from qiskit_nzcz.runners.qblox.readout import check_readout, integration_length
from qiskit_nzcz.runners.qblox.wiring import Place, QbloxQubit, flux_outputs, sequencer_places

_OUTPUTS = {"QCM": 4, "QCM-RF": 2, "QRM-RF": 1}
_OUTPUT_SWITCHES = {"QCM": 0, "QCM-RF": 0b11, "QRM-RF": 0b10}
"""The marker bits that switch an RF module's outputs on."""
_HIGHEST_NCO = 500e6
_BINS = 3_000_000
"""Of a module. Its qubits get equal shares, since a sequencer keeps its bins after a run."""


class Role(NamedTuple):
    """What a sequencer is for, in any program. ``readout`` is the qubit that it reads, if any."""

    use: str
    markers: int
    readout: QbloxQubit | None = None
    most_bins: int = 0


class Job:
    """A program on a cluster, for any number of shots.

    Attributes:
        grid: Of its times, in nanoseconds. A sequencer can step by 1 ns, but Qblox's older tools
            keep to 4, and so do we unless a readout or control flow lies between.
        settings: By their path in the cluster, without the sequences.
        roles: Of the sequencers in use.
        lanes: What those play.
        outputs: The outputs that they feed.
        flux_outputs: That of every wired flux line, played or not, by the name of its mode.
        readings: The sequencer and the classical bit of each measurement of a shot.
        bins: How many of those each sequencer makes.
    """

    def __init__(
        self,
        cluster: BorrowedCluster,
        qubits: Mapping[str, QbloxQubit],
        couplers: Mapping[str, Place],
        stored: StoredProgram,
    ) -> None:
        self.stored = stored
        self.settings: Settings = {}
        self.roles: dict[Place, Role] = {}
        self.lanes: dict[Place, Lane] = {}
        self.outputs: set[Place] = set()
        self.flux_outputs = flux_outputs(qubits, couplers)
        self._cluster = cluster
        self._qubits = qubits
        self._places = sequencer_places(qubits, couplers)
        self._device = stored.program.device
        self._owners: dict[Place, str] = {}  # of each baseband output

        try:
            drives = self._drive_lanes(GRID)
        except NetZeroError:
            drives = self._drive_lanes(1)
        for qubit in stored.filters:
            self._add_flux(qubit)
        played = measurements(stored.schedule)
        per_shot = Counter(op.qubits[0] for op in played)
        readouts = {}
        for qubit, lane in drives.items():
            if lane.waves:
                self._add_drive(qubit, lane)
            if per_shot[qubit]:
                readouts[qubit] = self._add_readout(qubit, lane, per_shot[qubit])
        self.readings = [(readouts[op.qubits[0]], op.clbit or 0) for op in played]
        self.bins = Counter(place for place, _ in self.readings)

    @property
    def most_shots(self) -> int:
        """The shots that the bins hold; or 1, which a batch refuses if even that is too many."""
        held = (self.roles[place].most_bins // bins for place, bins in self.bins.items())
        return max(min(held, default=1), 1)

    def _drive_lanes(self, grid: int) -> dict[int, Lane]:
        self.grid = grid
        return {q: Lane(self.stored, [q], True, grid, GRID) for q in self.stored.drive_qubits}

    def _wiring(self, qubit: int) -> tuple[str, QbloxQubit]:
        name = self._device.modes[qubit].name
        if name not in self._qubits:
            raise NetZeroError(f"The program uses {name}. Give the runner a QbloxQubit for it.")
        return name, self._qubits[name]

    def _module(self, slot: int, kinds: Sequence[str], use: str) -> str:
        """Return the kind of module in a slot, or refuse one that cannot serve a ``use``."""
        kind = self._cluster.kind(slot)
        if kind not in kinds:
            raise NetZeroError(f"{use} needs a {' or '.join(kinds)}, and slot {slot} has {kind}.")
        return kind

    def _claim(self, slot: int, output: int, use: str) -> None:
        if not 0 <= output < _OUTPUTS["QCM"]:
            raise NetZeroError(f"{use} is on output {output}, and a QCM has 0 to 3.")
        owner = self._owners.setdefault((slot, output), use)
        if owner != use:
            raise NetZeroError(f"{owner} and {use} share output {output} of slot {slot}.")

    def _output(self, slot: int, output: int, filters: Settings) -> None:
        self.outputs.add((slot, output))
        self.settings |= prefixed(f"module{slot}.out{output}_", filters)

    def _sequencer(self, place: Place, role: Role, lane: Lane, settings: Settings) -> None:
        slot, number = place
        if number >= SEQUENCERS:
            raise NetZeroError(
                f"{role.use} would need one more than the {SEQUENCERS} sequencers of slot {slot}. "
                "Give the runner only the qubits that you use."
            )
        self.roles[place] = role
        self.lanes[place] = lane
        # A new frequency could start a calibration of the mixer, which would replace the lab's.
        undisturbed = {"marker_ovr_en": False, "nco_freq_cal_type_default": "off"}
        self.settings |= prefixed(f"module{slot}.sequencer{number}.", undisturbed | settings)

    def _nco(self, slot: int, oscillator: str, frequency: float, use: str) -> float:
        """Return what a sequencer must add to a local oscillator's frequency."""
        local = self._cluster.found(f"module{slot}.{oscillator}")
        if not abs(frequency - local) <= _HIGHEST_NCO:
            raise NetZeroError(
                f"{use} is at {frequency / 1e9:.4f} GHz, more than 500 MHz from "
                f"module{slot}.{oscillator}, which is {local / 1e9:.4f} GHz. Set that first."
            )
        return frequency - local

    def _add_flux(self, qubit: int) -> None:
        mode = self._device.modes[qubit]
        lane = Lane(self.stored, [qubit], False, self.grid, GRID)
        is_pulsed = any(wave.any() for wave in lane.waves)
        name = mode.name
        use = f"The flux of {name}"
        if name not in self.flux_outputs:
            if not (is_pulsed or mode.idle_bias):
                return
            if qubit >= len(self._device.qubits):
                raise NetZeroError(
                    f"{use} is played. Give the runner couplers={{{name!r}: (slot, output)}}."
                )
            self._wiring(qubit)  # which refuses a qubit that is missing altogether
            raise NetZeroError(f"{use} is played. Give its QbloxQubit flux=(slot, output).")
        slot, output = self.flux_outputs[name]
        self._module(slot, ["QCM"], use)
        self._claim(slot, output, use)
        if is_pulsed:
            self._output(slot, output, self.stored.filters[qubit].settings)
            settings = sequencer_settings(self.stored, {output: "IQ"[output % 2]}, None)
            self._sequencer(self._places[name, "flux"], Role(use, 0), lane, settings)

    def _add_drive(self, qubit: int, lane: Lane) -> None:
        name, wiring = self._wiring(qubit)
        use = f"The drive of {name}"
        slot, output = wiring.drive
        kind = self._module(slot, ["QCM-RF", "QCM"], use)
        if output not in ((0, 2) if kind == "QCM" else (0, 1)):
            raise NetZeroError(
                f"{use} is on output {output}. Use 0 or 2 of a QCM, and 0 or 1 of a QCM-RF."
            )
        if kind == "QCM":
            paths = {output: "I", output + 1: "Q"}
            for each in paths:
                self._claim(slot, each, use)
            frequency = self._device.intermediate_frequency
        else:
            paths = {output: "IQ"}
            wanted = float(drive_frequencies(self._device)[qubit])
            frequency = self._nco(slot, f"out{output}_lo_freq", wanted, use)
        for each in paths:
            self._output(slot, each, matched_delay(self.stored))
        settings = sequencer_settings(self.stored, paths, frequency, _OUTPUTS[kind])
        role = Role(use, _OUTPUT_SWITCHES[kind])
        self._sequencer(self._places[name, "drive"], role, lane, settings)

    def _add_readout(self, qubit: int, lane: Lane, per_shot: int) -> Place:
        name, wiring = self._wiring(qubit)
        use = f"The readout of {name}"
        slot = wiring.readout
        kind = self._module(slot, ["QRM-RF"], use)
        check_readout(self.stored, qubit, wiring, per_shot)
        frequency = self._nco(slot, "out0_in0_lo_freq", wiring.readout_frequency, use)
        integration = integration_length(wiring)
        settings = sequencer_settings(self.stored, {0: "IQ"}, frequency, _OUTPUTS[kind]) | {
            "connect_acq": "in0",
            "demod_en_acq": True,
            "integration_length_acq": integration,
            "thresholded_acq_rotation": math.degrees(wiring.rotation) % 360,
            # The instrument compares the sum over the integration, not its mean.
            "thresholded_acq_threshold": wiring.threshold * integration,
            "thresholded_acq_marker_en": False,
            "thresholded_acq_trigger_en": qubit in sending_qubits(self.stored.schedule),
        }
        if settings["thresholded_acq_trigger_en"]:
            settings["thresholded_acq_trigger_address"] = qubit + 1
            settings["thresholded_acq_trigger_invert"] = False
        self._output(slot, 0, matched_delay(self.stored))
        sharing = sum(other.readout == slot for other in self._qubits.values())
        role = Role(use, _OUTPUT_SWITCHES[kind], wiring, _BINS // sharing)
        place = self._places[name, "readout"]
        self._sequencer(place, role, lane, settings)
        return place
