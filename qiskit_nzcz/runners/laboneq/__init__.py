"""Running programs through Zurich Instruments' LabOne Q, with an HDAWG for the flux."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from qiskit_nzcz._common.errors import NetZeroError, import_extra
from qiskit_nzcz.export.hdawg import Hdawg
from qiskit_nzcz.export.storing import check_rep_delay
from qiskit_nzcz.runners.counts import Counts, checked_job, counts_of_shots
from qiskit_nzcz.runners.lab import stored_for
from qiskit_nzcz.runners.laboneq.experiment import ExperimentBuilder
from qiskit_nzcz.runners.laboneq.signals import Signals, has_shf
from qiskit_nzcz.transpiler.program import Program


class LabOneQRunner:
    """A runner for a lab's LabOne Q session. It needs the extra ``[laboneq]``.

    Each qubit needs a logical signal group with the lines ``drive``, ``measure``, ``acquire`` and,
    if it is pulsed, ``flux``. The suffix ``_line`` will do too. The lab's calibration supplies the
    local oscillators, the drives' ranges, and the whole readout with its thresholds. The program
    supplies the drives' frequencies and, for the flux, the range, the idle bias and the
    precompensation. Where it predistorts nothing, the lab's own precompensation stays on.

    Args:
        session: A ``laboneq`` ``Session``, connected.
        readout_pulse: A LabOne Q pulse, or one for each qubit by its name.
        calibration: A LabOne Q ``Calibration``, by the paths of logical signals. Default: the one
            that the session's device setup has.
        kernel: The integration weights, in the same form. Default: the readout pulse.
        qubits: The logical signal group of each qubit. Default: the one of the same name.
        rep_delay: The wait between shots, in seconds. Default: ten times the longest T1.

    Raises:
        NetZeroError: If the extra is missing, or ``session`` is none.
    """

    def __init__(
        self,
        session: Any,
        readout_pulse: Any,
        *,
        calibration: Any = None,
        kernel: Any = None,
        qubits: Mapping[str, str] | None = None,
        rep_delay: float | None = None,
    ) -> None:
        laboneq = import_extra("laboneq.simple", "laboneq")
        if not isinstance(session, laboneq.Session):
            raise NetZeroError(f"Expected a LabOne Q Session, got {type(session).__name__}.")
        check_rep_delay(rep_delay)
        self._session = session
        self._readout_pulse = readout_pulse
        self._kernel = readout_pulse if kernel is None else kernel
        self._calibration = calibration
        self._groups = dict(qubits or {})
        self._rep_delay = rep_delay

    def __call__(self, programs: Iterable[Program], shots: int) -> list[Counts]:
        """Return the counts of ``shots`` shots for each of ``programs``."""
        listed = checked_job(programs, shots)
        jobs = [self._compile(program, shots) for program in listed]
        counts = []
        for program, (compiled, handles) in zip(listed, jobs, strict=True):
            results = self._session.run(compiled)
            if results.execution_errors:
                raise NetZeroError(f"LabOne Q reports: {results.execution_errors[0][-1][:400]}")
            readings = [(clbit, results.get_data(handle)) for clbit, handle in handles]
            counts.append(counts_of_shots(program, readings, shots))
        return counts

    def preview(self, program: Program, shots: int = 1) -> Any:
        """Return the ``CompiledExperiment`` that would run, for LabOne Q's viewers and simulator.

        Args:
            program: From :func:`compile_circuit`.
            shots: As in a call.

        Raises:
            NetZeroError: If the instruments cannot play the program.
        """
        checked_job([program], shots)
        return self._compile(program, shots)[0]

    def _compile(self, program: Program, shots: int) -> tuple[Any, list[tuple[int, str]]]:
        """Return the compiled experiment, and the classical bit and handle of each measurement."""
        from laboneq.core.exceptions import LabOneQException

        setup = self._session.device_setup
        rate = 2.0e9 if has_shf(setup) else 2.4e9
        if abs(program.device.sample_rate - rate) > 1:
            company = "beside" if has_shf(setup) else "without"
            raise NetZeroError(
                f"The HDAWG runs at {rate / 1e9:g} GS/s {company} "
                f"an SHF instrument, and the program at {program.device.sample_rate / 1e9:g}. "
                "LabOne Q would stretch its pulses in silence. Set awg.sample_rate_ghz = "
                f"{rate / 1e9:g}, and compile again."
            )
        straight = replace(program, schedule=program.schedule.without_loops())
        stored = stored_for(
            straight, Hdawg(), real_time=True, shots=shots, rep_delay=self._rep_delay
        )
        signals = Signals(setup, self._calibration, self._groups, stored)
        builder = ExperimentBuilder(stored, signals, self._readout_pulse, self._kernel)
        try:
            return self._session.compile(builder.build()), builder.handles
        except LabOneQException as error:
            advice = (
                " With feedback, try a longer timing.feedback_ns."
                if stored.schedule.branches
                else ""
            )
            raise NetZeroError(f"LabOne Q cannot compile the program: {error}{advice}") from error
