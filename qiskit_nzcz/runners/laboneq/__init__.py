"""Running programs through Zurich Instruments' LabOne Q, with an HDAWG for the flux."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from qiskit_nzcz._common.errors import NetZeroError, check_choice, import_extra
from qiskit_nzcz.device.flux_path import flux_channels
from qiskit_nzcz.export.hdawg import Hdawg
from qiskit_nzcz.export.stored import StoredProgram
from qiskit_nzcz.export.storing import check_rep_delay
from qiskit_nzcz.runners.counts import Counts, checked_job, counts_of_shots
from qiskit_nzcz.runners.lab import stored_for
from qiskit_nzcz.runners.laboneq.batches import Batch, compile_batches
from qiskit_nzcz.runners.laboneq.experiment import Shot
from qiskit_nzcz.runners.laboneq.messages import translated
from qiskit_nzcz.runners.laboneq.nodes import settings_kept
from qiskit_nzcz.runners.laboneq.signals import Lab, Signals, has_shf
from qiskit_nzcz.transpiler.program import Program


class LabOneQRunner:
    """A runner for a lab's LabOne Q session. It needs the extra ``[laboneq]``.

    Each qubit needs a logical signal group with the lines ``drive``, ``measure``, ``acquire`` and,
    if it is pulsed, ``flux``. A coupler's group needs only ``flux``. The suffix ``_line`` will do
    too. The lab's calibration supplies the local oscillators, the drives' ranges, the biases, and
    the readout with its thresholds. The program supplies the drives' frequencies and the flux
    outputs' range and precompensation, which are put back after each call. On a line that the
    device takes as perfect, the lab's own precompensation stays on, except in a bring-up. A bias
    that is not the device's is refused. The lines' delays are made up for on top of the lab's
    ``port_delay``.

    Args:
        session: A ``laboneq`` ``Session``, connected.
        readout_pulse: A LabOne Q pulse, or one for each qubit by its name.
        calibration: A LabOne Q ``Calibration``, by the paths of logical signals. Default: the one
            that the session's device setup has.
        kernel: The integration weights, in the same form. Default: the readout pulse.
        qubits: The logical signal group of each qubit and coupler. Default: that of the same name.
        rep_delay: The wait between shots, in seconds. Default: ten times the longest T1.
        filters: ``"real-time"`` or ``"offline"``, as in :func:`export_program`. Default: real-time
            if the HDAWG has the option PC.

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
        filters: str | None = None,
    ) -> None:
        laboneq = import_extra("laboneq.simple", "laboneq")
        if not isinstance(session, laboneq.Session):
            raise NetZeroError(f"Expected a LabOne Q Session, got {type(session).__name__}.")
        check_rep_delay(rep_delay)
        if filters is not None:
            check_choice("filters", filters, ("real-time", "offline"))
        if calibration is not None and not isinstance(calibration, laboneq.Calibration):
            raise NetZeroError(
                f"Expected a LabOne Q Calibration, got {type(calibration).__name__}."
            )
        self._session = session
        self._filters = filters
        self._readout_pulse = readout_pulse
        self._kernel = readout_pulse if kernel is None else kernel
        self._calibration = calibration
        self._groups = dict(qubits or {})
        self._rep_delay = rep_delay

    def __call__(self, programs: Iterable[Program], shots: int) -> list[Counts]:
        """Return the counts of ``shots`` shots for each of ``programs``."""
        listed = checked_job(programs, shots)
        prepared = self._prepared(listed, shots)
        batches = compile_batches(self._session.device_setup, prepared, shots)
        lines = [line for each in prepared for line in each.signals.logical.values()]
        with settings_kept(self._session, {line.uid: line for line in lines}.values()):
            readings = [each for batch in batches for each in self._run(batch)]
        return [counts_of_shots(p, each, shots) for p, each in zip(listed, readings, strict=True)]

    def preview(self, program: Program, shots: int = 1) -> Any:
        """Return the ``CompiledExperiment`` that would run, for LabOne Q's viewers and simulator.

        Args:
            program: From :func:`compile_circuit`.
            shots: As in a call. If they must be split, the experiment has the first part.

        Raises:
            NetZeroError: If the instruments cannot play the program.
        """
        prepared = self._prepared(checked_job([program], shots), shots)
        return compile_batches(self._session.device_setup, prepared, shots)[0].runs[0]

    def _run(self, batch: Batch) -> list[list[tuple[int, Any]]]:
        """Return for each program its measurements' classical bits, and what they read."""
        with translated("The run on LabOne Q", "Check the instruments and their connections."):
            results = []
            for compiled in batch.runs:
                results.append(self._session.run(compiled))
                if errors := results[-1].execution_errors:
                    raise NetZeroError(f"LabOne Q reports: {errors[0][-1].strip()[-400:]}")
            return [
                [(bit, np.hstack([part.get_data(name) for part in results])) for bit, name in own]
                for own in batch.handles
            ]

    def _prepared(self, programs: list[Program], shots: int) -> list[Shot]:
        labs: list[Lab] = []  # one for each distinct device
        prepared = []
        for program in programs:
            self._check_rate(program)
            lab = next((each for each in labs if each.device == program.device), None)
            if lab is None:
                lab = Lab(self._session, self._calibration, self._groups, program.device)
                labs.append(lab)
            stored = self._stored(program, lab, shots)
            prepared.append(Shot(stored, Signals(lab, stored), self._readout_pulse, self._kernel))
        return prepared

    def _check_rate(self, program: Program) -> None:
        on_shf = has_shf(self._session.device_setup)
        rate = 2.0e9 if on_shf else 2.4e9
        if abs(program.device.sample_rate - rate) > 1:
            raise NetZeroError(
                f"The HDAWG runs at {rate / 1e9:g} GS/s {'beside' if on_shf else 'without'} "
                f"an SHF instrument, and the program at {program.device.sample_rate / 1e9:g}. "
                "LabOne Q would stretch its pulses in silence. Set awg.sample_rate_ghz = "
                f"{rate / 1e9:g}, and compile again."
            )

    def _stored(self, program: Program, lab: Lab, shots: int) -> StoredProgram:
        """Return a program with its lines inverted on the HDAWG, or else in the samples."""
        straight = replace(program, schedule=program.schedule.without_loops())
        played = (op.pulses.flux for op in program.schedule.walk() if op.pulses)
        pulsed = flux_channels(program.device, sorted({q for flux in played for q in flux}))
        qubits = program.device.modes
        distorted = [q for q in pulsed if qubits[q].believed_line.stages and program.predistortion]
        lacking = [qubits[q].name for q in pulsed if distorted and not lab.has_filters(q)]
        if lacking and self._filters == "real-time":
            raise NetZeroError(
                f'The HDAWG of {lacking[0]} lacks the option PC. Use filters="offline".'
            )
        offline = bool(lacking) or self._filters == "offline"
        if offline and not distorted:  # with nothing to invert, no filter is needed at all
            straight = replace(straight, predistortion=False)
            offline = False
        if offline and program.schedule.branches:
            raise NetZeroError(
                f"The circuit {program.circuit.name!r} has flux pulses and branches (if_else or "
                "reset), so its lines cannot be inverted in the samples. It needs an HDAWG with "
                'the option PC, and filters="real-time".'
            )
        return stored_for(
            straight, Hdawg(), real_time=not offline, shots=shots, rep_delay=self._rep_delay
        )
