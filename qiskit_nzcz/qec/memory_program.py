"""A compiled memory experiment: its noisy circuit at any length, and what happens when in it."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from qiskit_nzcz.pulses.schedule import Loop, Schedule
from qiskit_nzcz.qec.noisy_circuit import ProgramNoise
from qiskit_nzcz.qec.steps import Error, to_stim
from qiskit_nzcz.qec.surface_code import KINDS, Code, with_detectors
from qiskit_nzcz.transpiler.program import Program

if TYPE_CHECKING:
    import stim


class MemoryProgram:
    """The ``program`` of a ``code``'s ``memory_circuit`` in one ``basis``, with its noise.

    Attributes:
        rounds: How many the program has.
        round_samples: The length of one.
        couplers: How many tunable couplers the chip has.
    """

    def __init__(
        self, program: Program, code: Code, basis: str, *, noise: str, progress: bool
    ) -> None:
        self.code = code
        self.basis = basis
        self.couplers = len(program.device.couplers)
        self._program = program
        self._noise = ProgramNoise(program, noise, progress)
        (self._loop,) = (op for op in program.schedule.operations if op.control)
        assert isinstance(self._loop.control, Loop)
        self._round, passes = self._loop.control
        self._before_loop = 1 if code.overlapped else 0  # in rounds
        self.rounds = self._before_loop + passes
        self.round_samples = self._round.duration

        self._checking: dict[str, range] = {}  # the samples of a round that each kind's CZs span
        for kind in KINDS:
            ancillas = set(code.ancillas(kind))
            czs = [
                op for op in self._round.walk() if op.name == "nz_cz" and ancillas & {*op.qubits}
            ]
            self._checking[kind] = range(min(cz.start for cz in czs), max(cz.end for cz in czs))

    def circuit(self, rounds: int) -> "stim.Circuit":
        """Return the noisy circuit, with its detectors, if the memory ends after ``rounds``."""
        steps = self._noise.steps(self._shortened(rounds))
        return with_detectors(to_stim(steps), self.code, rounds, self.basis)

    def errors_in(self, rounds: range) -> Iterator[Error]:
        """Yield the errors that arise in some of the program's rounds, counted from 0."""
        for step in self._noise.steps(self._program.schedule):
            if isinstance(step, Error):
                number = int((step.time - self._loop.body_start) // self.round_samples)
                if self._before_loop + number in rounds:
                    yield step

    def turned_at(self, time: float) -> list[int]:
        """Return the qubits that are turned for the checks that run at some sample, if any do."""
        in_round = int(time - self._loop.body_start) % self.round_samples
        running = (kind for kind, samples in self._checking.items() if in_round in samples)
        return [qubit for kind in running for qubit in self.code.turned(kind)]

    def misread(self, qubits: Sequence[int]) -> list[float]:
        """Return the mean chances that some qubits' 0 and 1 are misread."""
        errors = [self._program.device.qubits[qubit].readout_errors for qubit in qubits]
        return np.mean(errors, axis=0).tolist()

    def _shortened(self, rounds: int) -> Schedule:
        """Return the schedule with fewer rounds. Its pulses then need no second simulation."""
        whole = self._program.schedule
        saved = (self.rounds - rounds) * self.round_samples
        operations = []
        for op in whole.operations:
            if op is self._loop:
                loop = Loop(self._round, rounds - self._before_loop)
                op = op._replace(control=loop, duration=op.duration - saved)
            elif op.start >= self._loop.end:
                op = op._replace(start=op.start - saved)
            operations.append(op)
        return Schedule(tuple(operations), whole.duration - saved)
