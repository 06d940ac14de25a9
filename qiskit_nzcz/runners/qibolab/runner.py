"""Sending programs to a qibolab platform, in as few executions as their settings allow."""

import signal
import threading
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from qiskit_nzcz._common.errors import NetZeroError, NetZeroWarning, import_extra, suggestion
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.export.storing import check_rep_delay
from qiskit_nzcz.runners.counts import Counts, checked_job, counts_of_shots
from qiskit_nzcz.runners.lab import check_bias, keep_interrupts, split_shots, vendor_errors
from qiskit_nzcz.runners.qibolab.drivers import driver_of
from qiskit_nzcz.runners.qibolab.job import Job, QubitId
from qiskit_nzcz.transpiler.program import Program


class QibolabRunner:
    """A runner for a lab's qibolab platform. It needs the extra ``[qibolab]``.

    The platform supplies the wiring, the calibrated readout and the idle biases. A bias that the
    device states too must agree. The program supplies the drives with their frequencies, and the
    flux, predistorted in its samples. Where it predistorts a line, the platform's own filters on
    that line are off during the run. Elsewhere they stay on, except in a bring-up.

    Args:
        platform: A ``qibolab.Platform``, connected.
        qubits: The platform's name for each of the device's qubits and couplers. Default: the same
            name or, if the platform knows none of the qubits, each qubit's index.
        rep_delay: The wait between shots, in seconds. Default: the platform's.

    Raises:
        NetZeroError: If the extra is missing, or ``platform`` is none or has several controllers.
    """

    def __init__(
        self,
        platform: Any,
        *,
        qubits: Mapping[str, QubitId] | None = None,
        rep_delay: float | None = None,
    ) -> None:
        qibolab = import_extra("qibolab", "qibolab")
        if not isinstance(platform, qibolab.Platform):
            raise NetZeroError(
                f"Expected a qibolab Platform, got {type(platform).__name__}. Get one from "
                "qibolab.create_platform()."
            )
        check_rep_delay(rep_delay)
        self._platform = platform
        self._driver = driver_of(platform)
        self._qubits = qubits
        self._rep_delay = rep_delay

    def __call__(self, programs: Iterable[Program], shots: int) -> list[Counts]:
        """Return the counts of ``shots`` shots for each of ``programs``."""
        listed = checked_job(programs, shots)
        jobs = [self._job(program) for program in listed]  # any refusal comes before a run
        for program in listed:
            self._check_biases(program.device)
        with _plain_interrupts(self._platform), self._restoring(jobs):
            return [counts for batch in _batches(jobs) for counts in self._run(batch, shots)]

    def preview(self, program: Program, shots: int = 1) -> dict[str, Any]:
        """Return the arguments that ``platform.execute`` would get, without running anything.

        A bias that a run would refuse gives a warning here.

        Args:
            program: From :func:`compile_circuit`.
            shots: As in a call.

        Raises:
            NetZeroError: If the platform cannot play the program.
        """
        checked_job([program], shots)
        job = self._job(program)
        try:
            self._check_biases(program.device)
        except NetZeroError as error:
            warnings.warn(f"A run would be refused. {error}", NetZeroWarning, stacklevel=2)
        return self._arguments([job], shots)

    @property
    def _relaxation(self) -> int:
        """The wait between shots, in nanoseconds."""
        if self._rep_delay is None:
            return int(self._platform.settings.relaxation_time)
        return round(self._rep_delay * 1e9)

    def _job(self, program: Program) -> Job:
        ids = _platform_ids(self._platform, program.device, self._qubits)
        return Job(self._driver, ids, program, self._relaxation)

    def _check_biases(self, device: Device) -> None:
        """Refuse a bias other than the device states, on an idle qubit too: it moves the others."""
        platform = self._platform
        ids = _platform_ids(platform, device, self._qubits)
        for index, (mode, theirs) in enumerate(zip(device.modes, ids, strict=True)):
            elements = platform.qubits if index < len(device.qubits) else platform.couplers
            channel = getattr(elements.get(theirs), "flux", None)
            if mode.idle_bias and channel in platform.parameters.configs:
                _, bias = self._driver.flux_range(platform.config(channel), device.output_range)
                check_bias(mode, bias, f"The platform's {channel}")

    def _arguments(self, batch: list[Job], shots: int) -> dict[str, Any]:
        from qibolab import AcquisitionType, AveragingMode

        updates = {c: changes for job in batch for c, changes in job.settings.items() if changes}
        arguments = {
            "sequences": self._driver.together([job.sequence for job in batch]),
            "nshots": shots,
            "acquisition_type": AcquisitionType.DISCRIMINATION,
            "averaging_mode": AveragingMode.SINGLESHOT,
            "updates": [updates],
        }
        if self._rep_delay is not None:
            arguments["relaxation_time"] = self._relaxation
        return arguments

    def _run(self, batch: list[Job], shots: int) -> list[Counts]:
        totals: list[Counter[str]] = [Counter() for _ in batch]
        for part in split_shots(shots, self._driver.most_shots([job.sequence for job in batch])):
            advice = "Check that the platform is connected, and runs a sequence of its own."
            with _our_warnings(), vendor_errors("qibolab's execution", advice):
                results = self._platform.execute(**self._arguments(batch, part))
                readings = [[(bit, results[key]) for bit, key in job.acquisitions] for job in batch]
            for total, job, bits in zip(totals, batch, readings, strict=True):
                total.update(counts_of_shots(job.program, bits, part))
        return [dict(total) for total in totals]

    @contextmanager
    def _restoring(self, jobs: list[Job]) -> Iterator[None]:
        """Put the platform's own settings back on the instruments, however the run ends."""
        disturbed = True
        self._driver.remember()
        try:
            yield
            disturbed = any("filters" in each for job in jobs for each in job.settings.values())
        finally:
            advice = "Check the biases and filters: any execution on the platform sets them again."
            with keep_interrupts(), vendor_errors("Putting the platform's settings back", advice):
                try:
                    self._driver.restore(disturbed=disturbed)
                except BaseException:  # a passing fault must not leave it half done
                    self._driver.restore(disturbed=True)
                    raise


def _platform_ids(
    platform: Any, device: Device, given: Mapping[str, QubitId] | None
) -> list[QubitId | None]:
    """Return the platform's name for each of the device's modes, or None where it has none.

    A platform's couplers have names of their own, which may be those of its qubits too. Their
    numbers follow no rule, so a coupler is never found by its index.
    """
    qubits = {str(name): name for name in platform.qubits}
    couplers = {str(name): name for name in platform.couplers}
    names = [qubit.name for qubit in device.qubits]
    coupler_names = [coupler.transmon.name for coupler in device.couplers]
    wanted = dict(given or {})
    for name, theirs in wanted.items():
        kind, known = ("coupler", couplers) if name in coupler_names else ("qubit", qubits)
        if kind == "qubit":
            device.index(name)
        if str(theirs) not in known:
            raise NetZeroError(
                f"The platform has no {kind} {theirs!r}. {suggestion(theirs, known)}"
            )
    names_no_qubit = wanted.keys() <= {*coupler_names}
    if names_no_qubit and qubits.keys().isdisjoint(names):
        wanted |= {name: index for index, name in enumerate(names)}
    return [
        known.get(str(wanted.get(name, name)))
        for known, ours in ((qubits, names), (couplers, coupler_names))
        for name in ours
    ]


def _batches(jobs: list[Job]) -> Iterator[list[Job]]:
    """Yield runs of jobs that agree on each channel's settings. The driver divides its memory."""
    batch: list[Job] = []
    settings: dict[str, dict[str, Any]] = {}
    for job in jobs:
        if any(settings.get(channel, own) != own for channel, own in job.settings.items()):
            yield batch
            batch, settings = [], {}
        batch.append(job)
        settings |= job.settings
    if batch:
        yield batch


@contextmanager
def _plain_interrupts(platform: Any) -> Iterator[None]:
    """Let Ctrl-C raise KeyboardInterrupt. A platform's own handler disconnects and drops biases."""
    handler = signal.getsignal(signal.SIGINT)
    is_qibolabs = isinstance(getattr(handler, "__self__", None), type(platform))
    if not is_qibolabs or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


@contextmanager
def _our_warnings() -> Iterator[None]:
    """Pass a driver's warnings on as ours. That is how it reports a sequencer's flags."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield
    for each in caught:
        if each.category is UserWarning:
            warnings.warn(f"qibolab warns: {each.message}", NetZeroWarning, stacklevel=6)
        else:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
