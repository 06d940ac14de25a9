"""Running programs on a Qblox cluster."""

import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

from qiskit_nzcz._common.errors import NetZeroError, NetZeroWarning, check_choice, import_extra
from qiskit_nzcz.export.qblox import Qblox
from qiskit_nzcz.export.storing import check_rep_delay
from qiskit_nzcz.runners.counts import Counts, checked_job
from qiskit_nzcz.runners.lab import split_shots, stored_for
from qiskit_nzcz.runners.probing import ProbingProgram
from qiskit_nzcz.runners.qblox.batch import Batch, batches
from qiskit_nzcz.runners.qblox.cluster import BorrowedCluster
from qiskit_nzcz.runners.qblox.job import Job
from qiskit_nzcz.runners.qblox.set_up import check_biases, run_settings, warn_of_mixers
from qiskit_nzcz.runners.qblox.wiring import QbloxQubit
from qiskit_nzcz.transpiler.program import Program


class QbloxRunner:
    """A runner for a lab's Qblox cluster. It needs the extra ``[qblox]``.

    It sets the sequencers and the outputs' filters for a run, and puts them back afterwards. It
    leaves biases, local oscillators, attenuations and offsets as the lab has set them.

    Args:
        cluster: A ``qblox_instruments.Cluster``.
        qubits: Each qubit's wiring and readout, by its name in the device. A module's sequencers
            are given out in this order, to flux lines before drives, and stay the same.
        couplers: The slot and the output of a QCM for each coupler's flux line, by its name. They
            get their sequencers after the qubits.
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
        couplers: Mapping[str, tuple[int, int]] | None = None,
    ) -> None:
        import_extra("qblox_instruments", "qblox")
        if not hasattr(cluster, "get_connected_modules"):
            raise NetZeroError(f"Expected a Qblox Cluster, got {type(cluster).__name__}.")
        if not isinstance(qubits, Mapping) or not all(
            isinstance(qubit, QbloxQubit) for qubit in qubits.values()
        ):
            raise NetZeroError("qubits must map each qubit's name to a QbloxQubit.")
        couplers = {} if couplers is None else couplers
        if not isinstance(couplers, Mapping) or not all(map(_is_place, couplers.values())):
            raise NetZeroError("couplers must map each coupler's name to (slot, output).")
        if both := couplers.keys() & qubits:
            raise NetZeroError(f"{min(both)} is in both qubits and couplers. Take one out.")
        check_choice("filters", filters, ("real-time", "offline"))
        check_rep_delay(rep_delay)
        self._cluster = cluster
        self._qubits = dict(qubits)
        self._couplers = dict(couplers)
        self._real_time = filters == "real-time"
        self._rep_delay = rep_delay
        self._settings = dict(settings or {})
        self._probes_latency: int | None = None

    def __call__(self, programs: Iterable[Program], shots: int) -> list[Counts]:
        """Return the counts of ``shots`` shots for each of ``programs``."""
        programs = checked_job(programs, shots)
        cluster = BorrowedCluster(self._cluster)
        jobs = [self._job(cluster, program) for program in programs]
        parts = [(job, part) for job in jobs for part in split_shots(shots, job.most_shots)]
        runs = [(batch, self._settings_of(cluster, batch)) for batch in batches(parts)]
        warn_of_mixers(cluster, [settings for _, settings in runs], self._settings)
        self._warn_if_readout_turns(jobs)
        counts: dict[Job, Counter[str]] = {job: Counter() for job in jobs}
        with cluster:
            for batch, settings in runs:
                bins = cluster.play(settings, list(batch.memories), list(batch.bins), batch.seconds)
                for job, part in batch.counts(bins):
                    counts[job].update(part)
        return [dict(counts[job]) for job in jobs]

    def preview(self, program: Program, shots: int = 1) -> dict[str, Any]:
        """Return every parameter that a run would set, without setting any.

        Args:
            program: From :func:`compile_circuit`.
            shots: As in a call. If they have to be split, this shows the first part.

        Returns:
            The values by their path, such as ``"module2.sequencer0.sequence"``.

        Raises:
            NetZeroError: If the cluster cannot play the program.
        """
        checked_job([program], shots)
        cluster = BorrowedCluster(self._cluster)
        job = self._job(cluster, program)
        (batch,) = batches([(job, split_shots(shots, job.most_shots)[0])])
        return self._settings_of(cluster, batch)

    def _job(self, cluster: BorrowedCluster, program: Program) -> Job:
        # The filters' delay turns the readout's signal, so it must not depend on the program.
        lines = {
            index: qubit.believed_line.stages if self._real_time else ()
            for index, qubit in enumerate(program.device.modes)
        }
        stored = stored_for(
            program, Qblox(lines), real_time=self._real_time, shots=1, rep_delay=self._rep_delay
        )
        job = Job(cluster, self._qubits, self._couplers, stored)
        check_biases(cluster, job, self._settings)
        return job

    def _warn_if_readout_turns(self, jobs: list[Job]) -> None:
        """A bring-up changes the lines between its rounds, and with them the filters' delay."""
        for stored in (job.stored for job in jobs):
            if not isinstance(stored.program, ProbingProgram):
                continue
            before = self._probes_latency
            if before not in (None, stored.latency):
                warnings.warn(
                    "With the lines as they are known now, the real-time filters delay the "
                    f"readout by {stored.latency} ns instead of {before}. That turns its signal, "
                    "so rotation and threshold may no longer hold. Measure lines with "
                    'filters="offline", which has no delay, and calibrate the readout for that.',
                    NetZeroWarning,
                    stacklevel=3,
                )
            self._probes_latency = stored.latency

    def _settings_of(self, cluster: BorrowedCluster, batch: Batch) -> dict[str, Any]:
        settings = run_settings(cluster, batch) | self._settings
        for path in settings:
            if not cluster.has(path):
                raise NetZeroError(f"The cluster has no parameter {path!r}.")
        return settings


def _is_place(value: object) -> bool:
    match value:
        case (Integral(), Integral()):
            return True
    return False
