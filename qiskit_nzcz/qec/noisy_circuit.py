"""A compiled Clifford program, with its noise, as a circuit for Stim."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from qiskit_nzcz._common.errors import NetZeroError, check_choice, import_extra
from qiskit_nzcz.device.device import with_couplers
from qiskit_nzcz.pulses.schedule import GatePulses, Operation, Schedule
from qiskit_nzcz.qec.steps import Effect, Error, Step, gate, readout, to_stim
from qiskit_nzcz.qec.twirling import Stray, play_of, strays, twirled_pulses
from qiskit_nzcz.simulation.model import NOISE_LEVELS, build_model
from qiskit_nzcz.transpiler.program import Program, check_program
from qiskit_nzcz.transpiler.zz.ledger import in_acting_order, middle
from qiskit_nzcz.transpiler.zz.leftovers import ledger_of_leftovers

if TYPE_CHECKING:
    import stim

MAX_OPERATIONS = 200_000
_Z_ROTATIONS = ("I", "S", "Z", "S_DAG")
_SOURCE_OF = {"nz_cz": "cz", "park": "parking", "sx": "waiting", "x": "waiting"}


def stabilizer_circuit(
    program: Program, *, noise: str = "full", progress: bool = True
) -> "stim.Circuit":
    """Turn a compiled Clifford program into a noisy circuit for Stim, on a chip of any size.

    Each pulse gets the Pauli errors of its simulated channel. Waiting, parking, spectators, what is
    left of ZZ, and readout errors are added. Leakage, and that decay and misreading depend on the
    state, are in tagged instructions that Stim ignores. Tunable couplers appear only in those,
    numbered after the qubits.

    Args:
        program: From :func:`compile_circuit`. It may have loops, but no ``reset`` and no branch.
        noise: ``"none"``, ``"relaxation"``, ``"markovian"`` or ``"full"``.
        progress: Whether long work reports on standard error.

    Returns:
        A ``stim.Circuit`` on the device's qubits, with its measurements in the order of time. It
        has no detectors.

    Raises:
        NetZeroError: If the program is not Clifford, or the extra ``[qec]`` is missing.
    """
    import_extra("stim", "qec")
    check_program(program)
    check_choice("noise", noise, NOISE_LEVELS)
    return to_stim(ProgramNoise(program, noise, progress).steps(program.schedule))


def _check_clifford(program: Program) -> None:
    schedule = program.schedule
    if schedule.branches:
        raise NetZeroError(
            "The circuit has a reset or a branch, and a stabilizer circuit takes neither. Leave "
            "the qubits as they were measured, and take the parity with their earlier results."
        )
    if schedule.size > MAX_OPERATIONS:
        raise NetZeroError(
            f"The program has {schedule.size:,} operations, past the limit of {MAX_OPERATIONS:,} "
            "for a stabilizer circuit. Shorten its loops."
        )
    for op in schedule.walk():
        step = {"rz": math.pi / 2, "nz_cz": math.pi}.get(op.name)
        if step and not op.undoes_zz and abs(math.remainder(op.angle, step)) > 1e-6:
            names = " and ".join(program.device.qubits[q].name for q in op.qubits)
            kind = "a Z rotation" if op.name == "rz" else "a controlled phase"
            raise NetZeroError(
                f"The circuit is not Clifford: it has {kind} of {op.angle:.4g} rad on {names}. Use "
                "only gates such as h, s, x, cz and cx, or give the program to simulate()."
            )


class ProgramNoise:
    """The simulated errors of a Clifford program's pulses, and those of the waits between them."""

    def __init__(self, program: Program, noise: str, progress: bool) -> None:
        _check_clifford(program)
        self._program = program
        self._device = program.device
        self._noise = noise
        self._twirled = twirled_pulses(program, noise, progress)
        self._strays: dict[GatePulses, list[Stray]] = {}
        self._rates = [
            build_model(self._device, [mode], noise).parameters
            for mode in range(len(self._device.modes))
        ]

    def steps(self, schedule: Schedule) -> Iterator[Step]:
        """Yield gates and errors in the order of time.

        ``schedule`` is the program's, or one that plays only its first flux pulses.
        """
        # A phase adds up from pass to pass of a loop, and only its sum gives an error's chance.
        schedule = schedule.without_loops()
        layers = defaultdict(list)
        for op in schedule.operations:
            if op.name in ("nz_cz", "park"):
                layers[op.start].append(op)

        idle_from: dict[int, int] = {}  # only for the modes that may have left 0
        turned: set[int] = set()  # the other qubits hold a plain 0 or 1
        timed: list[tuple[float, Operation | Error]] = [
            *in_acting_order(schedule.operations),
            *self._phase_errors(schedule),
        ]
        for _, entry in sorted(timed, key=lambda pair: pair[0]):
            if isinstance(entry, Error):
                yield entry
            elif entry.name == "rz":
                yield from self._rotation(entry)
            else:
                yield from self._operation(entry, idle_from, turned)
                yield from self._stray_errors(entry, layers.get(entry.start, []))

    def _phase_errors(self, schedule: Schedule) -> Iterator[tuple[float, Error]]:
        """Yield what is left of each span's phase as a Pauli error, just before the span's end."""
        ground_state = dict.fromkeys(range(len(self._device.qubits)), 1)
        ledger = ledger_of_leftovers(self._device, schedule, schedule.readout_start, ground_state)
        for span in (span for size in (1, 2, 3) for span in ledger.spans(size)):
            due = span.end - 0.1
            time = (span.start + span.end) / 2
            chance = math.sin(ledger.total(span)) ** 2
            # A gate's neighbour also joins qubits that are not coupled. Those errors are written
            # one by one, since the code's distance and its decoder are for local ones.
            is_local = len(span.term) == 2 and span.term[1] in self._device.neighbours(span.term[0])
            for together in [span.term] if is_local else [(each,) for each in span.term]:
                yield due, Error(Effect.PHASE, together, [chance], "zz", time)
            if len(span.term) == 1 and self._noise == "full":
                # Off its sweet spot a qubit feels its offset, unless an echo takes that back.
                qubit = self._device.qubits[span.term[0]]
                detuning = qubit.arc.frequency_and_slope(0.0)[1] * qubit.flux_noise_static
                phase = 2 * math.pi * detuning * ledger.net_time(span) / self._device.sample_rate
                chance = (1 - math.exp(-(phase**2) / 2)) / 2
                yield due, Error(Effect.PHASE, span.term, [chance], "waiting", time)

    def _rotation(self, rz: Operation) -> Iterator[str]:
        quarters = round(rz.angle / (math.pi / 2)) % 4
        if quarters and not rz.undoes_zz:
            yield gate(_Z_ROTATIONS[quarters], rz.qubits)

    def _operation(
        self, op: Operation, idle_from: dict[int, int], turned: set[int]
    ) -> Iterator[Step]:
        """Yield a pulse or a measurement, after the wait that leads up to it."""
        for qubit in op.qubits:
            since = idle_from.get(qubit, op.start)
            yield from self._wait(qubit, since, op.start, "waiting", is_plain=qubit not in turned)
            if op.name != "park" or qubit in idle_from:
                idle_from[qubit] = op.end
        if op.pulses is None:
            yield readout(op.qubits, self._device.qubits[op.qubits[0]].readout_errors)
            yield from self._wait(op.qubits[0], op.start, op.end, "readout", is_plain=True)
            turned.difference_update(op.qubits)
            return
        if op.name == "sx":
            turned.update(op.qubits)
        yield from self._excited_couplers(op, idle_from)
        if op.name in ("sx", "x"):
            yield gate("SQRT_X" if op.name == "sx" else "X", op.qubits)
        elif op.name == "nz_cz" and round(op.angle / math.pi) % 2:
            yield gate("CZ", op.qubits)
        if op.qubits[0] in idle_from:
            yield from self._pulse_errors(op, is_plain=op.qubits[0] not in turned)

    def _excited_couplers(self, op: Operation, idle_from: dict[int, int]) -> Iterator[Error]:
        """Yield how far the couplers beside a pulse have decayed, and what those do that have not.

        An excited coupler shifts both of its qubits by some MHz. So each is taken to have lost its
        phase by the time of its next ``sx``, which is where a phase turns into something else.
        """
        device = self._device
        if op.name == "sx":
            pairs = [(*op.qubits, other) for other in device.neighbours(*op.qubits)]
        else:
            pairs = [op.qubits] if op.name == "nz_cz" else []
        for coupler in (mode for pair in pairs for mode in with_couplers(device, pair)[2:]):
            if coupler in idle_from:
                seconds = max(op.start - idle_from[coupler], 0) / device.sample_rate
                decayed = -np.expm1(-self._rates[coupler].relaxation[0] * seconds)
                yield Error(Effect.SEEPAGE, (coupler,), [decayed], time=op.start)
                if op.name == "sx":
                    yield Error(Effect.LEAKED_PHASE, (coupler, *op.qubits), [0.5], time=op.start)
            if coupler in idle_from or op.name == "nz_cz":
                idle_from[coupler] = op.start

    def _pulse_errors(self, op: Operation, *, is_plain: bool) -> Iterator[Error]:
        errors = self._twirled[play_of(op)]
        time = middle(op)
        effect = Effect.DECAY if is_plain and op.name == "park" else Effect.PAULI
        yield Error(effect, op.qubits, errors.paulis, _SOURCE_OF[op.name], time)
        each_first = [op.qubits, op.qubits[::-1]] if len(op.qubits) == 2 else [op.qubits]
        for k, qubits in enumerate(each_first):
            if len(qubits) == 2:
                yield Error(Effect.LEAKED_PHASE, qubits, [errors.partner_phase[k]], time=time)
            yield Error(Effect.SEEPAGE, qubits[:1], [errors.seepage[k]], time=time)
        for qubits, leakage in zip(each_first, errors.leakage, strict=True):
            yield Error(Effect.LEAKAGE, qubits, [leakage], time=time)
        for coupler in with_couplers(self._device, op.qubits)[2:]:
            for qubit, leakage in zip(op.qubits, errors.into_coupler, strict=True):
                yield Error(Effect.LEAKAGE, (coupler, qubit), [leakage], time=time)

    def _wait(
        self, qubit: int, start: int, end: int, source: str, *, is_plain: bool
    ) -> Iterator[Error]:
        """Yield the twirl of relaxation and dephasing. Level 2 decays twice as fast as level 1."""
        rates = self._rates[qubit]
        seconds = (end - start) / self._device.sample_rate
        relaxed = rates.relaxation[0] * seconds
        flip = -np.expm1(-relaxed) / 4
        phase = -np.expm1(-relaxed / 2 - rates.idle_dephasing[0] * seconds) / 2 - flip
        time = (start + end) / 2
        effect = Effect.DECAY if is_plain else Effect.PAULI
        yield Error(effect, (qubit,), [flip, flip, phase], source, time)
        yield Error(Effect.SEEPAGE, (qubit,), [-np.expm1(-2 * relaxed)], time=time)

    def _stray_errors(self, op: Operation, layer: list[Operation]) -> Iterator[Error]:
        if op.pulses is None or op.name not in ("nz_cz", "park"):
            return
        if op.pulses not in self._strays:
            self._strays[op.pulses] = strays(self._program, op, layer)
        totals: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(2))
        for qubit, *chances in self._strays[op.pulses]:
            totals[qubit] += chances
        for qubit, (flip, leakage) in totals.items():
            yield Error(Effect.PAULI, (qubit,), [flip / 2, flip / 2, 0], "parking", middle(op))
            yield Error(Effect.LEAKAGE, (qubit,), [leakage], time=middle(op))
