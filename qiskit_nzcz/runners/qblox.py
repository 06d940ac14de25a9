"""Running programs on a Qblox cluster."""

import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from qiskit_nzcz._common.errors import NetZeroError, check_choice, import_extra
from qiskit_nzcz.export.qblox import Qblox
from qiskit_nzcz.export.storing import check_rep_delay
from qiskit_nzcz.runners.counts import Counts, checked_job, counts_of_shots
from qiskit_nzcz.runners.lab import measurements, stored_for
from qiskit_nzcz.runners.qblox_job import (
    ACQUISITION,
    ClusterJob,
    QbloxQubit,
)
from qiskit_nzcz.transpiler.program import Program


class QbloxRunner:
    """A runner for a lab's Qblox cluster. It needs the extra ``[qblox]``.

    It sets all that belongs to the sequencers, and the flux outputs' filters and idle biases. It
    leaves the RF modules' local oscillators, attenuations and offsets as the lab has set them.

    Args:
        cluster: A ``qblox_instruments.Cluster``.
        qubits: Each qubit's wiring and readout, by its name in the device.
        filters: ``"real-time"`` or ``"offline"``, as in :func:`export_program`.
        rep_delay: The wait between shots, in seconds. Default: ten times the longest T1.
        settings: Further parameters, which are set last, named as in :meth:`preview`. A mixer's
            calibration belongs here.

    Raises:
        NetZeroError: If the extra is missing, or an argument is not of its kind.
    """

    def __init__(
        self,
        cluster: Any,
        qubits: Mapping[str, QbloxQubit],
        *,
        filters: str = "real-time",
        rep_delay: float | None = None,
        settings: Mapping[str, Any] | None = None,
    ) -> None:
        import_extra("qblox_instruments", "qblox")
        if not hasattr(cluster, "get_connected_modules"):
            raise NetZeroError(f"Expected a Qblox Cluster, got {type(cluster).__name__}.")
        if not isinstance(qubits, Mapping) or not all(
            isinstance(qubit, QbloxQubit) for qubit in qubits.values()
        ):
            raise NetZeroError("qubits must map each qubit's name to a QbloxQubit.")
        check_choice("filters", filters, ("real-time", "offline"))
        check_rep_delay(rep_delay)
        self._cluster = cluster
        self._qubits = dict(qubits)
        self._real_time = filters == "real-time"
        self._rep_delay = rep_delay
        self._settings = dict(settings or {})

    def __call__(self, programs: Iterable[Program], shots: int) -> list[Counts]:
        """Return the counts of ``shots`` shots for each of ``programs``."""
        jobs = [self._job(program, shots) for program in checked_job(programs, shots)]
        return [self._run(job, shots) for job in jobs]

    def preview(self, program: Program, shots: int = 1) -> dict[str, Any]:
        """Return every parameter that a run would set, without setting any.

        Args:
            program: From :func:`compile_circuit`.
            shots: As in a call.

        Returns:
            The values by their path, such as ``"module2.sequencer0.sequence"``.

        Raises:
            NetZeroError: If the cluster cannot play the program.
        """
        checked_job([program], shots)
        return self._job(program, shots).settings

    def _job(self, program: Program, shots: int) -> ClusterJob:
        stored = stored_for(
            program, Qblox(), real_time=self._real_time, shots=shots, rep_delay=self._rep_delay
        )
        job = ClusterJob(self._cluster.get_connected_modules(), self._qubits, stored)
        job.settings |= self._settings
        for path in job.settings:
            self._parameter(path)
        return job

    def _parameter(self, path: str) -> Any:
        *owners, name = path.split(".")
        owner = self._cluster
        try:
            for part in owners:
                owner = owner.submodules[part]
            return owner.parameters[name]
        except KeyError:
            raise NetZeroError(f"The cluster has no parameter {path!r}.") from None

    def _run(self, job: ClusterJob, shots: int) -> Counts:
        cluster = self._cluster
        stored = job.stored
        cluster.stop_sequencer()
        for path, value in job.settings.items():
            try:
                self._parameter(path).set(value)
            except (ValueError, TypeError, RuntimeError) as error:
                raise NetZeroError(f"The cluster refuses {path}: {str(error)[:300]}") from error
        minutes = 1 + math.ceil(2 * shots * (stored.schedule.duration + stored.shot_wait) / 60e9)
        try:
            for slot, number in job.sequencers:
                cluster.arm_sequencer(slot, number)
            cluster.start_sequencer()
            for slot, number in job.sequencers:
                status = cluster.get_sequencer_status(slot, number, timeout=minutes)
                if status.err_flags:
                    flags = ", ".join(flag.name for flag in status.err_flags)
                    raise NetZeroError(
                        f"Sequencer {number} in slot {slot} ended with the flags {flags}, so "
                        "there are no counts."
                    )
            bins = {}
            for qubit, (slot, number) in job.readouts.items():
                cluster.get_acquisition_status(slot, number, timeout=minutes)
                acquired = cluster.get_acquisitions(slot, number)[ACQUISITION]["acquisition"]
                bins[qubit] = np.array(acquired["bins"]["threshold"], dtype=float)
        finally:
            cluster.stop_sequencer()

        # A qubit's bins run through its measurements in one shot, and then through the shots.
        played = measurements(stored.schedule)
        places = {qubit: itertools.count() for qubit in bins}
        readings = []
        for measurement in played:
            (qubit,) = measurement.qubits
            per_shot = sum(other.qubits == measurement.qubits for other in played)
            readings.append((measurement.clbit or 0, bins[qubit][next(places[qubit]) :: per_shot]))
        return counts_of_shots(stored.program, readings, shots)
