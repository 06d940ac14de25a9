"""What the runners for a lab's instruments share."""

from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.export.instrument import Instrument
from qiskit_nzcz.export.stored import StoredProgram
from qiskit_nzcz.export.storing import store
from qiskit_nzcz.export.tails import cut_tails
from qiskit_nzcz.pulses.schedule import Operation, Schedule
from qiskit_nzcz.transpiler.program import Program


def stored_for(
    program: Program,
    instrument: Instrument,
    *,
    real_time: bool,
    shots: int,
    rep_delay: float | None,
) -> StoredProgram:
    """Return a program as an export would store it, with an export's checks and warnings."""
    stored = store(program, instrument, real_time=real_time, shots=shots, rep_delay=rep_delay)
    cut_tails(stored)
    return stored


def measurements(schedule: Schedule) -> list[Operation]:
    """Return each measurement that a shot makes, in the order of time, with loops written out."""
    played = [op for op in schedule.unrolled() if op.name == "measure"]
    if len(played) != sum(op.name == "measure" for op in schedule.unrolled(taken=False)):
        raise NetZeroError(
            "The circuit measures or resets inside a branch, so its shots would give different "
            "numbers of results. Measure outside the branch."
        )
    return played


def check_readout_fits(program: Program, name: str, duration: float) -> None:
    """Refuse a lab's readout of ``duration`` seconds if the program goes on before it has ended."""
    planned = program.device.timing.readout
    if program.schedule.dynamic and duration > planned + 1e-12:
        raise NetZeroError(
            f"The readout of {name} takes {duration * 1e9:.6g} ns, but the program goes on after "
            f"{planned * 1e9:.6g}. Set timing.readout_ns to at least that, and compile again."
        )
