"""The Qiskit backend."""

import uuid
from collections import Counter
from functools import cached_property, partial
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.providers import BackendV2, JobStatus, JobV1, Options
from qiskit.result import Result
from qiskit.transpiler import Target

from qiskit_nzcz._common.errors import NetZeroError, check_choice, check_count, check_seed
from qiskit_nzcz.backends.outcomes import outcome_probabilities
from qiskit_nzcz.backends.playback import TRAJECTORIES, choose_method, play_program
from qiskit_nzcz.calibration.gate_set import GateSet, GivenGates
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.simulation.model import NOISE_LEVELS
from qiskit_nzcz.transpiler.compiler import compile_with
from qiskit_nzcz.transpiler.program import Program
from qiskit_nzcz.transpiler.target import build_target

MAX_SHOTS = 10_000_000
RUN_OPTIONS: dict[str, Any] = {
    "shots": 1024,
    "memory": False,
    "seed_simulator": None,
    "noise": "full",
    "predistortion": True,
    "parking": True,
    "decoupling": False,
    "method": "auto",
    "nodes": None,
    "trajectories": TRAJECTORIES,
}


class NetZeroBackend(BackendV2):
    """A device as a Qiskit backend that simulates the pulses of each circuit.

    ``calibration``, ``shape`` and ``progress`` are those of :func:`compile_circuit`. The options,
    here or in :meth:`run`, are ``shots``, ``memory``, ``seed_simulator``, and
    ``predistortion``, ``parking``, ``decoupling``, ``noise``, ``method``, ``nodes`` and
    ``trajectories`` as in compiling and simulating. Besides counts, ``result.data()`` holds the
    ``probabilities`` and the ``leakage``.
    """

    def __init__(
        self,
        device: Device,
        *,
        calibration: GivenGates = None,
        shape: str = "net_zero",
        progress: bool = True,
        **options: Any,
    ) -> None:
        self._gates = GateSet(device, calibration, shape=shape, progress=progress)
        super().__init__(name=f"net_zero_{device.name}", backend_version="1")
        self.set_options(**checked_options(self, options))

    @property
    def device(self) -> Device:
        """The chip."""
        return self._gates.device

    @cached_property
    def target(self) -> Target:
        """The instructions, with their durations and simulated errors."""
        return build_target(self._gates)

    @property
    def max_circuits(self) -> None:
        """There is no limit."""

    @classmethod
    def _default_options(cls) -> Options:
        return Options(**RUN_OPTIONS)

    def get_scheduling_stage_plugin(self) -> str:
        """Name the stage that turns each ``cz`` into ``nz_cz``."""
        return "net_zero"

    def run(self, run_input: Any, **options: Any) -> JobV1:
        """Simulate a circuit or a program, or a list of them, and sample the outcomes."""
        return run_circuits(self, self._gates, "jax", run_input, options)


def checked_options(backend: BackendV2, options: dict[str, Any]) -> dict[str, Any]:
    """Return the backend's run options, overridden by ``options``."""
    for name in options:
        check_choice("option", name, RUN_OPTIONS)
    settings = {name: options.get(name, getattr(backend.options, name)) for name in RUN_OPTIONS}
    check_count("shots", settings["shots"], most=MAX_SHOTS)
    check_choice("noise", settings["noise"], NOISE_LEVELS)
    check_seed("seed_simulator", settings["seed_simulator"])
    return settings


def run_circuits(
    backend: BackendV2, gates: GateSet, engine: str, run_input: Any, options: dict[str, Any]
) -> JobV1:
    """Return a finished job."""
    settings = checked_options(backend, options)
    random = np.random.default_rng(settings["seed_simulator"])
    experiments = []
    for item in run_input if isinstance(run_input, list | tuple) else [run_input]:
        if not isinstance(item, Program):
            options = {name: settings[name] for name in ("predistortion", "parking", "decoupling")}
            screen = partial(choose_method, method=settings["method"], engine=engine)
            item = compile_with(item, gates, screen=screen, **options)
        elif item.device != gates.device:
            raise NetZeroError("The program is for another device. Compile it for this backend's.")
        played = play_program(
            item,
            engine=engine,
            seed=int(random.integers(2**63)),
            progress=gates.progress,
            **{name: settings[name] for name in ("noise", "method", "nodes", "trajectories")},
        )
        exact = outcome_probabilities(item, played.qubits, played.populations)
        data = {"probabilities": exact, "leakage": played.leakage}
        if item._measures:
            data |= _sample(exact, settings["shots"], settings["memory"], random)
        header = _header(item.circuit)
        experiments.append(
            {"shots": settings["shots"], "success": True, "data": data, "header": header}
        )
    job_id = str(uuid.uuid4())
    fields = {"backend_name": backend.name, "backend_version": backend.backend_version}
    result = Result.from_dict(
        {**fields, "qobj_id": job_id, "job_id": job_id, "success": True, "results": experiments}
    )
    return _FinishedJob(backend, result)


def _sample(
    exact: dict[str, float], shots: int, memory: bool, random: np.random.Generator
) -> dict[str, Any]:
    keys, chances = [hex(int(bits, 2)) for bits in exact], np.array(list(exact.values()))
    drawn = [keys[k] for k in random.choice(len(keys), size=shots, p=chances / chances.sum())]
    return {"counts": dict(Counter(drawn))} | ({"memory": drawn} if memory else {})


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
