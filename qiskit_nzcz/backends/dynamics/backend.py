"""Our device as a qiskit-dynamics backend."""

import copy
from functools import cached_property
from typing import Any

from qiskit import pulse
from qiskit.providers import JobV1, Options
from qiskit.transpiler import Target
from qiskit_dynamics import DynamicsBackend, Solver

from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.backends.backend import RUN_OPTIONS, checked_options, run_circuits
from qiskit_nzcz.backends.dynamics import shielded
from qiskit_nzcz.backends.dynamics.lowering import build_solver
from qiskit_nzcz.backends.dynamics.solving import solver_options
from qiskit_nzcz.backends.playback import EXACT_QUBITS
from qiskit_nzcz.calibration.gate_set import GateSet, GivenGates
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.lines.line import oversampling
from qiskit_nzcz.simulation.model import build_model
from qiskit_nzcz.transpiler.target import build_target


class NetZeroDynamicsBackend(DynamicsBackend):
    """:class:`NetZeroBackend` on qiskit-dynamics, with the same arguments, options and results.

    A circuit is lowered to ``qiskit.pulse`` schedules, one for each quadrature node, which run
    on a ``Solver`` of the qubits that it pulses. ``options.solver`` holds the whole device (of a
    larger one, the first three qubits), and runs the schedules of :func:`to_pulse_schedule`.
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
        self._held = range(min(len(device.qubits), EXACT_QUBITS))
        lines, rate = [device.qubits[q].line for q in self._held], device.sample_rate
        self._step = 1 / (rate * oversampling(lines, rate))
        with shielded():
            solver = self._device_solver(options.get("noise", RUN_OPTIONS["noise"]))
            super().__init__(solver, subsystem_dims=[3] * len(self._held))
        self.name = f"net_zero_dynamics_{device.name}"
        self.set_options(**checked_options(self, options))

    def _device_solver(self, noise: str) -> Solver:
        return build_solver(build_model(self.device, self._held[::-1], noise), self._step)

    @property
    def device(self) -> Device:
        """The chip."""
        return self._gates.device

    @cached_property
    def target(self) -> Target:
        """The instructions, with their durations and simulated errors."""
        return build_target(self._gates)

    def _default_options(self) -> Options:
        options = super()._default_options()
        options.update_options(**RUN_OPTIONS)
        return options

    def get_scheduling_stage_plugin(self) -> str:
        """Name the stage that turns each ``cz`` into ``nz_cz``."""
        return "net_zero"

    def run(self, run_input: Any, validate: bool = True, **options: Any) -> JobV1:
        """Simulate circuits, programs or ``qiskit.pulse`` schedules, and sample the outcomes."""
        items = run_input if isinstance(run_input, list) else [run_input]
        if not any(isinstance(item, pulse.Schedule) for item in items):
            return run_circuits(self, self._gates, "dynamics", run_input, options)
        with shielded():
            job = DynamicsBackend.run(self._for_schedules(items, options), items, validate)
            for schedule, result in zip(items, job.result().results, strict=True):
                slots = [c.index for c in schedule.channels if isinstance(c, pulse.MemorySlot)]
                result.header.memory_slots = max(slots) + 1  # so that keys keep leading zeros
                result.data.counts = {str(k): int(n) for k, n in result.data.counts.items()}
        return job

    def solve(self, solve_input: Any, *args: Any, **kwargs: Any) -> Any:
        """Return the solver's raw results for ``qiskit.pulse`` schedules, in the idle frame."""
        items = solve_input if isinstance(solve_input, list) else [solve_input]
        with shielded():
            backend = self._for_schedules(items, {})
            if not args and kwargs.get("t_span") is None:  # the solver's step may be finer than dt
                kwargs["t_span"] = [[0, item.duration * self._step] for item in items]
            return DynamicsBackend.solve(backend, solve_input, *args, **kwargs)

    def _for_schedules(self, schedules: list[Any], options: dict[str, Any]) -> Any:
        if not all(isinstance(schedule, pulse.Schedule) for schedule in schedules):
            raise NetZeroError("Give only pulse schedules here; to_pulse_schedule() makes them.")
        if len(self.device.qubits) > EXACT_QUBITS:
            raise NetZeroError(
                f"Pulse schedules run on devices of up to {EXACT_QUBITS} qubits. Run the circuit."
            )
        backend = copy.copy(self)
        backend._options = copy.copy(self.options)
        backend.set_options(**options)
        backend.set_options(solver=self._device_solver(backend.options.noise))
        if not backend.options.solver_options:
            steps = max(schedule.duration for schedule in schedules)
            backend.set_options(solver_options=solver_options(steps, self._step))
        return backend
