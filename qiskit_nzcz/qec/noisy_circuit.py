"""A compiled Clifford program, with its noise, as a circuit for Stim.

Each error carries the tag of its source, one of ``SOURCES``. Stim itself has no level 2, so leakage
is written as instructions that it ignores, and that ``sampling`` plays:

* ``I_ERROR[leakage](p) a``: qubit a leaks.
* ``II_ERROR[leakage](p) a b``: qubit a leaks, by taking the excitation of b.
* ``II_ERROR[leaked_phase](p) a b``: if a has leaked, b gets a Z error.
* ``I_ERROR[seepage](p) a``: if a has leaked, it returns.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from qiskit_nzcz._common.errors import NetZeroError, check_choice, import_extra
from qiskit_nzcz.pulses.schedule import GatePulses, Loop, Operation, Schedule
from qiskit_nzcz.qec.twirling import Stray, Twirled, strays, twirled_pulses
from qiskit_nzcz.simulation.model import NOISE_LEVELS, build_model
from qiskit_nzcz.transpiler.program import Program, check_program
from qiskit_nzcz.transpiler.zz.ledger import Known, Ledger, in_acting_order
from qiskit_nzcz.transpiler.zz.leftovers import ledger_of_leftovers

if TYPE_CHECKING:
    import stim

SOURCES = ("cz", "leakage", "parking", "waiting", "zz", "readout")
MAX_OPERATIONS = 200_000
_NEGLIGIBLE = 1e-8
_Z_ROTATIONS = ("I", "S", "Z", "S_DAG")
_SOURCE_OF = {"nz_cz": "cz", "park": "parking", "sx": "waiting", "x": "waiting"}


def stabilizer_circuit(
    program: Program, *, noise: str = "full", progress: bool = True
) -> "stim.Circuit":
    """Turn a compiled Clifford program into a noisy circuit for Stim, on a chip of any size.

    Each pulse gets the Pauli errors of its simulated channel. Waiting, parking, spectators, what is
    left of ZZ, and readout errors are added. Leakage is in tagged instructions that Stim ignores.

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
    stim = import_extra("stim", "qec")
    check_program(program)
    check_choice("noise", noise, NOISE_LEVELS)
    _check_clifford(program)
    return stim.Circuit("\n".join(_Writer(program, noise, progress).lines()))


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


def instruction(name: str, tag: str, chances: Iterable[float], qubits: Iterable[object]) -> str:
    """Return one line of Stim's format, or an empty one if its errors are negligible."""
    listed = [max(float(chance), 0.0) for chance in chances]
    if sum(listed) < _NEGLIGIBLE:
        return ""
    arguments = ", ".join(f"{chance:.5g}" for chance in listed)
    return f"{name}[{tag}]({arguments}) {' '.join(map(str, qubits))}"


def errors_after_gate(errors: Twirled, qubits: tuple[int, ...], source: str) -> Iterator[str]:
    """Yield the lines of a gate's errors."""
    yield instruction(f"PAULI_CHANNEL_{len(qubits)}", source, errors.paulis, qubits)
    for k, qubit in enumerate(qubits):
        ordered = (qubit, *(other for other in qubits if other != qubit))
        if len(qubits) == 2:
            yield instruction("II_ERROR", "leaked_phase", [errors.partner_phase[k]], ordered)
        yield instruction("I_ERROR", "seepage", [errors.seepage[k]], [qubit])
    for k, qubit in enumerate(qubits):
        ordered = (qubit, *(other for other in qubits if other != qubit))
        yield instruction("I" * len(qubits) + "_ERROR", "leakage", [errors.leakage[k]], ordered)


class _Writer:
    """Goes through a program in the order of time."""

    def __init__(self, program: Program, noise: str, progress: bool) -> None:
        self._program = program
        self._device = program.device
        self._noise = noise
        self._errors = twirled_pulses(program, noise, progress)
        self._strays: dict[GatePulses, list[Stray]] = {}
        self._leftovers: dict[Schedule, tuple[Ledger, list[tuple[float, str]]]] = {}
        self._idle_from: dict[int, int] = {}  # only for the qubits that may have left 0

    def lines(self) -> Iterator[str]:
        schedule = self._program.schedule
        ground_state = dict.fromkeys(range(len(self._device.qubits)), 1)
        lines = self._block(schedule, 0, schedule.readout_start, ground_state)
        return filter(None, lines)

    def _block(self, block: Schedule, offset: int, stop: int, known: Known) -> Iterator[str]:
        if block not in self._leftovers:
            ledger = ledger_of_leftovers(self._device, block, stop, known)
            self._leftovers[block] = ledger, list(self._phase_errors(ledger))
        ledger, phase_errors = self._leftovers[block]
        layers = defaultdict(list)
        for op in block.operations:
            if op.name in ("nz_cz", "park"):
                layers[op.start].append(op)

        timed = [
            (op.body_start if op.control else time, op)
            for time, op in in_acting_order(block.operations)
        ]
        steps: list[tuple[float, Operation | str]] = [*timed, *phase_errors]
        for _, step in sorted(steps, key=lambda entry: entry[0]):
            if isinstance(step, str):
                yield step
            elif isinstance(step.control, Loop):
                body = step.control.body
                inside = ledger.known_at(step.body_start)
                for start in range(step.body_start, step.end, body.duration):
                    yield from self._block(body, offset + start, body.duration, inside)
            elif step.name == "rz":
                yield from self._rotation(step)
            else:
                yield from self._operation(step._replace(start=offset + step.start))
                yield from self._stray_errors(step, layers.get(step.start, []))

    def _phase_errors(self, ledger: Ledger) -> Iterator[tuple[float, str]]:
        """Yield what is left of each span's phase as a Pauli error, just before the span's end."""
        for span in (span for size in (1, 2, 3) for span in ledger.spans(size)):
            time = span.end - 0.1
            targets = [f"Z{qubit}" for qubit in span.term]
            chance = math.sin(ledger.total(span)) ** 2
            # A gate's neighbour also joins qubits that are not coupled. Those errors are written
            # one by one, since the code's distance and its decoder are for local ones.
            is_local = len(targets) == 2 and span.term[1] in self._device.neighbours(span.term[0])
            for together in [targets] if is_local else [[each] for each in targets]:
                yield time, instruction("E", "zz", [chance], together)
            if len(span.term) == 1 and self._noise == "full":
                # Off its sweet spot a qubit feels its offset, unless an echo takes that back.
                qubit = self._device.qubits[span.term[0]]
                detuning = qubit.arc.frequency_and_slope(0.0)[1] * qubit.flux_noise_static
                phase = 2 * math.pi * detuning * ledger.net_time(span) / self._device.sample_rate
                chance = (1 - math.exp(-(phase**2) / 2)) / 2
                yield time, instruction("E", "waiting", [chance], targets)

    def _rotation(self, rz: Operation) -> Iterator[str]:
        quarters = round(rz.angle / (math.pi / 2)) % 4
        if quarters and not rz.undoes_zz:
            yield f"{_Z_ROTATIONS[quarters]} {rz.qubits[0]}"

    def _operation(self, op: Operation) -> Iterator[str]:
        """Yield a pulse or a measurement, after the wait that leads up to it."""
        for qubit in op.qubits:
            yield from self._wait(qubit, op.start - self._idle_from.get(qubit, op.start), "waiting")
            if op.name != "park" or qubit in self._idle_from:
                self._idle_from[qubit] = op.end
        targets = " ".join(map(str, op.qubits))
        if op.pulses is None:
            misread = sum(self._device.qubits[op.qubits[0]].readout_errors) / 2
            yield f"M[readout]({misread:.5g}) {targets}"
            yield from self._wait(op.qubits[0], op.duration, "readout")
            return
        if op.name in ("sx", "x"):
            yield f"{'SQRT_X' if op.name == 'sx' else 'X'} {targets}"
        elif op.name == "nz_cz" and round(op.angle / math.pi) % 2:
            yield f"CZ {targets}"
        if op.qubits[0] in self._idle_from:
            errors = self._errors[op.pulses, op.start]
            yield from errors_after_gate(errors, op.qubits, _SOURCE_OF[op.name])

    def _wait(self, qubit: int, samples: int, source: str) -> Iterator[str]:
        """Yield the twirl of relaxation and dephasing. Level 2 decays twice as fast as level 1."""
        rates = build_model(self._device, [qubit], self._noise).parameters
        time = samples / self._device.sample_rate
        relaxed = rates.relaxation[0] * time
        flip = -np.expm1(-relaxed) / 4
        phase = -np.expm1(-relaxed / 2 - rates.idle_dephasing[0] * time) / 2 - flip
        yield instruction("PAULI_CHANNEL_1", source, [flip, flip, phase], [qubit])
        yield instruction("I_ERROR", "seepage", [-np.expm1(-2 * relaxed)], [qubit])

    def _stray_errors(self, op: Operation, layer: list[Operation]) -> Iterator[str]:
        if op.pulses is None or op.name not in ("nz_cz", "park"):
            return
        if op.pulses not in self._strays:
            self._strays[op.pulses] = strays(self._program, op, layer)
        totals: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(2))
        for qubit, *chances in self._strays[op.pulses]:
            totals[qubit] += chances
        for qubit, (flip, leakage) in totals.items():
            yield instruction("PAULI_CHANNEL_1", "parking", [flip / 2, flip / 2, 0], [qubit])
            yield instruction("I_ERROR", "leakage", [leakage], [qubit])
