"""What the runners for a lab's instruments share."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.device.transmon import Transmon
from qiskit_nzcz.export.instrument import Instrument
from qiskit_nzcz.export.stored import StoredProgram
from qiskit_nzcz.export.storing import store
from qiskit_nzcz.export.tails import cut_tails
from qiskit_nzcz.pulses.schedule import Operation, Schedule
from qiskit_nzcz.runners.probing import ProbingProgram
from qiskit_nzcz.transpiler.program import Program

_BIAS_FLUX = 1e-4
"""A bias may be off by this many flux quanta, which is the size of slow flux noise."""
_BIAS_VOLTS = 2e-4
"""Or by this, if it is more: a few steps of a converter."""


def stored_for(
    program: Program,
    instrument: Instrument,
    *,
    real_time: bool,
    shots: int,
    rep_delay: float | None,
) -> StoredProgram:
    """Return a program as an export would store it, with an export's checks and warnings."""
    stored = store(
        program,
        instrument,
        real_time=real_time,
        shots=shots,
        rep_delay=rep_delay,
        keep_tails=isinstance(program, ProbingProgram),
    )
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


def check_bias(mode: Transmon, found: float, where: str) -> None:
    """Refuse the lab's bias, ``found`` in volts at ``where``, if it is not the device file's.

    Within the tolerance the lab's value stands. No runner sets a bias of its own.
    """
    tolerance = max(_BIAS_FLUX * mode.volts_per_flux_quantum, _BIAS_VOLTS)
    if abs(found - mode.idle_bias) > tolerance:
        raise NetZeroError(
            f"{where} biases {mode.name} at {found:.6g} V, and its idle_bias_v is "
            f"{mode.idle_bias:.6g}. They may differ by {tolerance * 1e3:.2g} mV. Nothing was "
            "changed. Make them agree, and check that frequency_ghz holds at that bias."
        )


def split_shots(shots: int, most: int) -> list[int]:
    """Return the fewest parts of at most ``most`` shots, as equal as they can be."""
    parts = -(-shots // most)
    size, longer = divmod(shots, parts)
    return [size + (k < longer) for k in range(parts)]


@contextmanager
def vendor_errors(doing: str, advice: str) -> Iterator[None]:
    """Turn what a vendor's library raises into our error, with the original as its cause."""
    try:
        yield
    except (NetZeroError, Warning):
        raise
    except Exception as error:
        found = f"{type(error).__name__}: {error}" if str(error) else type(error).__name__
        raise NetZeroError(f"{doing} failed ({found}). {advice}") from error


@contextmanager
def keep_interrupts() -> Iterator[None]:
    """Hold Ctrl-C back while the lab's set-up is put back, and pass it on afterwards."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or handler is None:
        yield  # Ctrl-C does not reach this thread, or Python does not handle it
        return
    held = []
    signal.signal(signal.SIGINT, lambda number, _: held.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if held:
            signal.raise_signal(signal.SIGINT)
