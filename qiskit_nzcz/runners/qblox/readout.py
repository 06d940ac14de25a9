"""The program of a readout sequencer."""

from collections.abc import Sequence

import numpy as np

from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.export.lanes import Lane, Step, padded
from qiskit_nzcz.export.qblox.feedback import FEEDBACK, sending_qubits
from qiskit_nzcz.export.qblox.q1asm import GRID, LEAD, Memory, Q1Asm
from qiskit_nzcz.export.stored import StoredProgram
from qiskit_nzcz.pulses.schedule import Loop
from qiskit_nzcz.runners.lab import check_readout_fits
from qiskit_nzcz.runners.qblox.wiring import QbloxQubit

_ACQUISITION_SPACING = 300
_BIN = "R61"


def integration_length(qubit: QbloxQubit) -> int:
    """Return the nanoseconds of an acquisition."""
    return padded(np.size(qubit.readout_pulse), GRID, GRID)


def _acquisition_delay(stored: StoredProgram, qubit: QbloxQubit) -> int:
    """The pulse leaves late, to match the flux filters. The input has no such delay."""
    return padded(round(qubit.time_of_flight * 1e9) + stored.latency, GRID, GRID)


def check_readout(stored: StoredProgram, index: int, qubit: QbloxQubit, per_shot: int) -> None:
    """Refuse a readout, made ``per_shot`` times, that does not fit into the program's times."""
    device = stored.program.device
    name = device.qubits[index].name
    planned = round(device.timing.readout * 1e9)
    length = round(qubit.time_of_flight * 1e9) + integration_length(qubit)
    check_readout_fits(stored.program, name, length * 1e-9)
    delay = _acquisition_delay(stored, qubit)
    if delay + GRID > planned:
        raise NetZeroError(
            f"An acquisition would start {delay} ns after its readout, with the time of "
            "flight and the filters' delay. Make timing.readout_ns longer than that."
        )
    if per_shot > 1 and planned < _ACQUISITION_SPACING:
        raise NetZeroError("A QRM needs 300 ns between acquisitions. Raise timing.readout_ns.")
    # The last shot's output is switched off after its wait, and a trigger that arrives in the
    # next shot could count there.
    wait = max(integration_length(qubit) + stored.latency, length - LEAD) - planned
    if index in sending_qubits(stored.schedule):
        wait = max(wait, FEEDBACK + stored.latency - LEAD)
    if stored.shot_wait < wait:
        raise NetZeroError(
            f"The readout of {name} would reach into the next shot. Make rep_delay at least "
            f"{wait}e-9 seconds."
        )


class ReadoutProgram(Q1Asm):
    """Follows a qubit's drive lane in silence, and reads the qubit at each of its triggers.

    Each acquisition has a bin of its own, from ``first_bin`` on.
    """

    def __init__(
        self,
        lane: Lane,
        stored: StoredProgram,
        memory: Memory,
        qubit: QbloxQubit,
        *,
        steady_markers: int,
        first_bin: int,
    ) -> None:
        super().__init__(lane, stored, memory, steady_markers=steady_markers, writes_out=True)
        pulse = np.asarray(qubit.readout_pulse, dtype=complex)
        self._pulse = np.array([pulse.real, pulse.imag])
        self._delay = _acquisition_delay(stored, qubit)
        self._until_acquisition: int | None = None
        self._registers = {_BIN: first_bin}

    def block(self, steps: Sequence[Step], depth: int, test: str | None) -> None:
        for step in steps:
            if isinstance(step.control, Loop):
                super().block([step], depth, None)
            elif step.body:  # a branch holds no readout, and takes the same time either way
                self.block(step.body, depth, None)
            else:
                self.step(step, depth, None)

    def step(self, step: Step, depth: int, test: str | None) -> None:
        opening = "wait "
        length = step.length
        if step.trigger:
            first = self.memory.index(self._pulse)
            opening = f"play {first}, {first + 1}, "
            self._until_acquisition = self._delay
        due = self._until_acquisition
        if due is None or due >= length:
            self._until_acquisition = None if due is None else due - length
            self.timed([], opening, length, depth, None)
            return
        self._until_acquisition = None
        if due:
            self.timed([], opening, due, depth, None)
        self.timed([], f"acquire 0, {_BIN}, ", length - due, depth, None)
        self.lines += [f"add {_BIN}, 1, {_BIN}", "nop"]
