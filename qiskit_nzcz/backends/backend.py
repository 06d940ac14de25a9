"""The Qiskit backend."""

import uuid
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from types import SimpleNamespace
from typing import Any, TypeAlias

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.providers import BackendV2, JobStatus, JobV1, Options
from qiskit.result import Result
from qiskit.transpiler import Target

from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.backends.bypass import warn_if_bypassed
from qiskit_nzcz.backends.options import (
    RUN_OPTIONS,
    SIMULATOR_OPTIONS,
    check_runner_options,
    checked_options,
    fitted_program,
    stored_options,
)
from qiskit_nzcz.calibration.gate_set import GateSet, GivenGates
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.export.storing import MAX_SHOTS
from qiskit_nzcz.playback.jobs import Sampled, sample_programs
from qiskit_nzcz.playback.limits import check_circuit_size
from qiskit_nzcz.playback.methods import check_playable
from qiskit_nzcz.playback.settings import Settings
from qiskit_nzcz.runners.counts import Runner, checked_job, run_on
from qiskit_nzcz.transpiler.compiler import compile_with
from qiskit_nzcz.transpiler.options import Scheduling
from qiskit_nzcz.transpiler.program import Program
from qiskit_nzcz.transpiler.qiskit1 import IS_QISKIT_1
from qiskit_nzcz.transpiler.target import build_target

RunInput: TypeAlias = QuantumCircuit | Program | Sequence[QuantumCircuit | Program]


class NetZeroBackend(BackendV2):
    """A device as a Qiskit backend that simulates the pulses of each circuit.

    Besides counts, ``result.data()`` holds ``probabilities``, ``unlisted_probability``,
    ``leakage`` and ``numerical_error``, as in a :class:`Report`. Where more than seven qubits
    interact, their probabilities are the shots' frequencies, and shots beyond the number of
    ``trajectories`` share those.

    Qiskit's standard options, such as ``meas_level=2`` and ``rep_delay``, are accepted where they
    ask for what happens anyway: counts, from shots that each start at rest. Run an experiment of
    qiskit-experiments with ``backend_run=True``, since its default route leads to Qiskit Aer.

    Args:
        device: The chip, from :func:`load_device`.
        calibration: Gates to use as they are. Others are tuned when needed.
        shape: The shape of the CZs that are tuned here, as in :func:`calibrate_cz`.
        progress: Whether long work reports on standard error.
        runner: Where programs run in place of the simulator: a :class:`VirtualChip`, a runner for a
            lab's instruments, or any callable ``(programs, shots)`` that returns a dict of counts
            for each. Results then hold only counts, and the simulator's options are refused.
        options: Here or in :meth:`run`: ``shots``, ``memory`` and ``seed_simulator``;
            ``predistortion``, ``parking``, ``decoupling``, ``cancel_zz`` and ``fractional`` as in
            :func:`compile_circuit`; ``noise``, ``method``, ``nodes``, ``trajectories`` and
            ``executor`` as in :func:`simulate`.

    Raises:
        NetZeroError: If an option is unknown, or its value cannot be honoured.

    Example:
        >>> import qiskit, qiskit_nzcz as nz
        >>> backend = nz.NetZeroBackend(nz.load_device("starmon3"), seed_simulator=1)
        >>> circuit = qiskit.transpile(nz.load_circuit("bell"), backend)
        >>> counts = backend.run(circuit, shots=1000).result().get_counts()
        >>> counts["00"] + counts["11"] > 950
        True
    """

    def __init__(
        self,
        device: Device,
        *,
        calibration: GivenGates = None,
        shape: str = "net_zero",
        progress: bool = True,
        runner: Runner | None = None,
        **options: Any,
    ) -> None:
        if runner is not None and not callable(runner):
            raise NetZeroError(f"runner must be a callable (programs, shots), got {runner!r}.")
        self._runner = runner
        self._gates = GateSet(device, calibration, shape=shape, progress=progress)
        self._chosen: set[str] = set()
        self._targets: dict[bool, Target] = {}
        super().__init__(name=f"net_zero_{device.name}", backend_version="1")
        checked_options(self.options, options)
        self.set_options(**options)

    def set_options(self, **fields: Any) -> None:
        """Change options for every later ``run`` and ``transpile``.

        Args:
            fields: Any of the options that the class lists.

        Raises:
            AttributeError: If an option is unknown, as on every Qiskit backend.
            NetZeroError: If a value cannot be honoured.
        """
        checked_options(self.options, {k: v for k, v in fields.items() if k in RUN_OPTIONS})
        if self._runner is not None:
            check_runner_options(fields)
        fields = stored_options(fields)
        super().set_options(**fields)
        self._chosen = self._chosen.union(fields)

    @property
    def device(self) -> Device:
        """The chip."""
        return self._gates.device

    @property
    def target(self) -> Target:
        """The instructions, with their durations and simulated errors."""
        return current_target(self._gates, self.options, self._targets)

    @property
    def max_circuits(self) -> None:
        """There is no limit."""
        warn_if_bypassed()  # Qiskit Aer reads this when it imitates a backend

    def configuration(self) -> SimpleNamespace:
        """Return the few facts that mthree asks a backend for, under Qiskit 1's names."""
        return SimpleNamespace(
            backend_name=self.name,
            num_qubits=len(self.device.qubits),
            max_shots=MAX_SHOTS,
            simulator=self._runner is None,
        )

    @classmethod
    def _default_options(cls) -> Options:
        return Options(**RUN_OPTIONS)

    def get_translation_stage_plugin(self) -> str:
        """Name the stage that translates gates. On Qiskit 1, ours keeps each ``c_if``."""
        return translation_stage(self.device)

    def get_scheduling_stage_plugin(self) -> str:
        """Name the stage that turns each ``cz`` into ``nz_cz``."""
        return "net_zero"

    def run(self, run_input: RunInput, **options: Any) -> JobV1:
        """Simulate circuits, and sample their outcomes.

        Args:
            run_input: A circuit or a :class:`Program`, or a list of them. A program is played as
                it was compiled, unless ``predistortion`` is set here or on the backend.
            options: For this run only. None for ``shots`` or ``seed_simulator`` keeps the
                backend's value.

        Returns:
            A job that has finished.

        Raises:
            NetZeroError: If an option cannot be honoured, such as ``parking=False`` for a program
                that was compiled with parking.
        """
        return run_circuits(
            self, self._gates, "jax", run_input, options, self._chosen, self._runner
        )


def translation_stage(device: Device) -> str:
    """Name our stage where it has work to do: on Qiskit 1, or beside an unusable qubit."""
    needed = IS_QISKIT_1 or any(qubit.unusable for qubit in device.qubits)
    return "net_zero" if needed else "default"


def current_target(gates: GateSet, options: Options, made: dict[bool, Target]) -> Target:
    """Return a backend's target, which follows its option ``fractional``. Each is ``made`` once."""
    fractional = bool(options.fractional)
    if fractional not in made:
        made[fractional] = build_target(gates, fractional=fractional, options=options)
    return made[fractional]


def run_circuits(
    backend: BackendV2,
    gates: GateSet,
    engine: str,
    run_input: RunInput,
    options: dict[str, Any],
    chosen: Collection[str],
    runner: Runner | None = None,
) -> JobV1:
    """Return a finished job. ``chosen`` names the options that were set on the backend."""
    settings = checked_options(backend.options, options)
    if runner is not None:
        check_runner_options(settings | options)
    items = run_input if isinstance(run_input, list | tuple) else [run_input]
    for item in () if runner else items:
        check_circuit_size(item, len(gates.device.qubits), settings["method"], engine)
    screen = partial(check_playable, method=settings["method"], engine=engine)
    compiled = partial(
        compile_with,
        gates=gates,
        options=Scheduling(*(settings[name] for name in Scheduling._fields)),
        predistortion=settings["predistortion"],
        screen=None if runner else screen,
    )
    programs = [
        fitted_program(item, gates, settings, {*chosen, *options})
        if isinstance(item, Program)
        else compiled(item)
        for item in items
    ]
    shots = settings["shots"]
    if runner is None:
        simulation = Settings(engine=engine, **{name: settings[name] for name in SIMULATOR_OPTIONS})
        random = np.random.default_rng(settings["seed_simulator"])
        results = sample_programs(
            programs, simulation, shots, random, settings["executor"], gates.progress
        )
        data = [
            _simulated(p, each, settings["memory"], random)
            for p, each in zip(programs, results, strict=True)
        ]
    else:
        random = np.random.default_rng(0)
        counts = run_on(runner, checked_job(programs, shots), shots)
        data = [_counts(each, settings["memory"], random) for each in counts]
    experiments = [
        {"shots": settings["shots"], "success": True, "data": each, "header": _header(p.circuit)}
        for p, each in zip(programs, data, strict=True)
    ]
    job_id = str(uuid.uuid4())
    fields = {"backend_name": backend.name, "backend_version": backend.backend_version}
    result = Result.from_dict(
        {**fields, "qobj_id": job_id, "job_id": job_id, "success": True, "results": experiments}
    )
    return _FinishedJob(backend, result)


def _simulated(
    program: Program, result: Sampled, memory: bool, random: np.random.Generator
) -> dict[str, Any]:
    """Return a result's data from the simulator."""
    data = result._asdict()
    counts = data.pop("counts")
    return data | _counts(counts, memory, random) if program._measures else data


def _counts(counts: Mapping[int, int], memory: bool, random: np.random.Generator) -> dict[str, Any]:
    """Return a result's counts and, with ``memory``, the same as single shots in a random order."""
    by_key = Counter({hex(value): count for value, count in counts.items() if count})
    data: dict[str, Any] = {"counts": dict(by_key)}
    if memory:
        data["memory"] = random.permutation(list(by_key.elements())).tolist()
    return data


def _header(circuit: QuantumCircuit) -> dict[str, Any]:
    return {
        "name": circuit.name,
        "memory_slots": circuit.num_clbits,
        "creg_sizes": [[register.name, register.size] for register in circuit.cregs],
        "metadata": circuit.metadata,
    }


class _FinishedJob(JobV1):
    def __init__(self, backend: BackendV2, result: Result) -> None:
        super().__init__(backend, result.job_id)
        self._result = result

    def submit(self) -> None:
        raise NetZeroError("This job has already run. Call backend.run() for another.")

    def result(self, timeout: float | None = None) -> Result:
        return self._result

    def status(self) -> JobStatus:
        return JobStatus.DONE
