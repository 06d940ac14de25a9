"""What all runners share: their arguments, and counts with Qiskit's keys."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Integral

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError, located
from qiskit_nzcz.export.storing import check_shots
from qiskit_nzcz.transpiler.program import Program, check_program

Counts = dict[str, int]
Runner = Callable[[Sequence[Program], int], Sequence[Mapping[str, int]]]


def checked_job(programs: Iterable[Program], shots: int) -> list[Program]:
    """Return a runner's programs as a list, or refuse its arguments."""
    check_shots(shots)
    if isinstance(programs, Program | QuantumCircuit) or not isinstance(programs, Iterable):
        raise NetZeroError("A runner takes a list of programs, as in runner([program], 1000).")
    listed = list(programs)
    for program in listed:
        check_program(program)
        if not program._measures:
            raise NetZeroError(
                f"The circuit {program.circuit.name!r} measures nothing, so it has no counts. Add "
                "measurements, as with measure_all()."
            )
    return listed


def qiskit_key(circuit: QuantumCircuit, bits: str) -> str:
    """Return a string of all classical bits, bit 0 on the right, with a space between registers."""
    sizes = [register.size for register in reversed(circuit.cregs)]
    if sum(sizes) != len(bits):
        return bits
    edges = itertools.accumulate(sizes, initial=0)
    return " ".join(bits[begin:end] for begin, end in itertools.pairwise(edges))


def counts_of_shots(program: Program, readings: Iterable[tuple[int, Array]], shots: int) -> Counts:
    """Return the counts of single shots.

    ``readings`` holds each measurement's classical bit and what it read in each shot, in the order
    of time. A later measurement into a bit replaces an earlier one, and a reset's bit is dropped.
    """
    width = program.circuit.num_clbits
    table = np.zeros((shots, width), dtype=np.uint8)
    for clbit, values in readings:
        values = np.ravel(values)
        if len(values) != shots or not np.isin(values, (0, 1)).all():
            strays = values[~np.isin(values, (0, 1))]
            found = f"values such as {strays[0]}" if len(strays) else f"{len(values)} results"
            raise NetZeroError(
                f"The instrument returned {found} for {shots} shots of bit {clbit}, where each "
                "shot should give 0 or 1. An emulated or dummy instrument measures nothing; on a "
                "real one, check that the run finished."
            )
        if clbit < width:
            table[:, width - 1 - clbit] = values.real
    rows, counts = np.unique(table, axis=0, return_counts=True)
    keys = (qiskit_key(program.circuit, "".join(map(str, row))) for row in rows)
    return dict(zip(keys, counts.tolist(), strict=True))


def run_on(runner: Runner, programs: Sequence[Program], shots: int) -> list[Counter[int]]:
    """Return a runner's counts by the value of all bits, or refuse what cannot be counts."""
    answers = runner(list(programs), shots)
    if not isinstance(answers, Sequence) or len(answers) != len(programs):
        found = f"{len(answers)}" if isinstance(answers, Sequence) else type(answers).__name__
        raise NetZeroError(
            f"The runner must return a list with one dict of counts for each of {len(programs)} "
            f"programs, and returned {found}."
        )
    each = zip(answers, (program.circuit for program in programs), strict=True)
    with located("From the runner: "):
        return [counts_by_value(counts, x.name, x.num_clbits, shots) for counts, x in each]


def counts_by_value(counts: Mapping[str, int], name: str, width: int, shots: int) -> Counter[int]:
    """Return a program's counts by the value of its ``width`` bits, or refuse them."""
    where = f"the counts for {name!r}"
    if not isinstance(counts, Mapping):
        raise NetZeroError(f"{where} are a {type(counts).__name__}. Return a dict.")
    values: Counter[int] = Counter()
    for key, count in counts.items():
        bits = key.replace(" ", "") if isinstance(key, str) else ""
        if len(bits) != width or set(bits) - {"0", "1"}:
            raise NetZeroError(f"{where} have the key {key!r}. Use strings of {width} bits.")
        if not isinstance(count, Integral) or count < 0:
            raise NetZeroError(f"{where} hold {count!r}. Return whole numbers of shots.")
        values[int(bits, 2)] += int(count)
    if values.total() != shots:
        raise NetZeroError(f"{where} add up to {values.total()}, not to the {shots} shots.")
    return values
