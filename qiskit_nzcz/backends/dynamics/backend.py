"""Our device as a qiskit-dynamics backend."""

import copy
from typing import Any

from qiskit import pulse
from qiskit.providers import JobV1, Options
from qiskit.transpiler import Target
from qiskit_dynamics import DynamicsBackend, Solver

from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.backends.backend import current_target, run_circuits, translation_stage
from qiskit_nzcz.backends.options import (
    COMPILE_OPTIONS,
    RUN_OPTIONS,
    checked_options,
    stored_options,
    without_standard,
)
from qiskit_nzcz.calibration.gate_set import GateSet, GivenGates
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.lines.line import oversampling
from qiskit_nzcz.playback.dynamics import shielded
from qiskit_nzcz.playback.dynamics.lowering import build_solver
from qiskit_nzcz.playback.dynamics.solving import solver_options
from qiskit_nzcz.playback.limits import EXACT_QUBITS
from qiskit_nzcz.simulation.model import build_model

_READOUT_OPTIONS = ("meas_level", "meas_return")
"""Standard options of Qiskit that ``DynamicsBackend`` honours for schedules."""
_SCHEDULE_OPTIONS = (
    "initial_state",
    "solver_options",
    "meas_level",
    "max_outcome_level",
    "normalize_states",
    "iq_centers",
    "iq_width",
    "experiment_result_function",
    "subsystem_dims",
    "meas_map",
    "control_channel_map",
)
"""The options of ``DynamicsBackend`` that a circuit cannot follow."""
_CIRCUIT_OPTIONS = (*COMPILE_OPTIONS, "method", "nodes", "trajectories", "executor")
"""Our options that a schedule cannot follow, since it holds its samples and one flux offset."""


class NetZeroDynamicsBackend(DynamicsBackend):
    """:class:`NetZeroBackend` on qiskit-dynamics, with the same arguments, options and results.

    A circuit is lowered to ``qiskit.pulse`` schedules, one for each quadrature node, which run
    on a ``Solver`` of the qubits that it pulses. ``options.solver`` holds the whole device (of a
    larger one, the first three qubits), and runs the schedules of :func:`to_pulse_schedule`. A
    tunable coupler counts as one of the three, so two qubits run with their coupler.

    The options of ``DynamicsBackend``, such as ``initial_state``, ``solver_options`` and
    ``meas_level=1``, apply to those schedules. A circuit is refused while one of them is changed,
    and so is a schedule while an option of compiling or averaging is.

    Args:
        device: The chip, from :func:`load_device`.
        calibration: Gates to use as they are. Others are tuned when needed.
        shape: The shape of the CZs that are tuned here, as in :func:`calibrate_cz`.
        progress: Whether long work reports on standard error.
        options: Those of :class:`NetZeroBackend`, and those of ``DynamicsBackend``.

    Raises:
        NetZeroError: If the extra ``[dynamics]`` is missing, or an option cannot be honoured.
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
        self._held = range(min(len(device.modes), EXACT_QUBITS))
        lines = [device.modes[mode].line for mode in self._held]
        rate = device.sample_rate
        self._step = 1 / (rate * oversampling(lines, rate))
        self._chosen: set[str] = set()
        self._targets: dict[bool, Target] = {}
        noise = checked_options(Options(**RUN_OPTIONS), options)["noise"]
        with shielded():
            self._own_solver = self._device_solver(noise)
            super().__init__(self._own_solver, subsystem_dims=[3] * len(self._held))
        self.name = f"net_zero_dynamics_{device.name}"
        self.options.update_options(noise=noise)
        self._untouched = copy.deepcopy({name: self.options[name] for name in _SCHEDULE_OPTIONS})
        self.set_options(**options)

    def set_options(self, **fields: Any) -> None:
        """Change options for every later ``run``, ``solve`` and ``transpile``.

        Args:
            fields: Options of :class:`NetZeroBackend` or of ``DynamicsBackend``.

        Raises:
            AttributeError: If an option is unknown, as on every Qiskit backend.
            NetZeroError: If a value cannot be honoured, or ``solver`` is replaced.
        """
        fields = stored_options(fields, keep=_READOUT_OPTIONS)
        ours = {name: value for name, value in fields.items() if name in RUN_OPTIONS}
        noise = checked_options(self.options, ours)["noise"]
        self._check_solver(fields.get("solver", self._own_solver))
        with shielded():
            if noise != self.options.noise:
                fields["solver"] = self._device_solver(noise)
            super().set_options(**fields)
        self._own_solver = fields.get("solver", self._own_solver)
        self._chosen = self._chosen.union(fields)

    def _check_solver(self, solver: Solver) -> None:
        if solver is not self._own_solver:
            raise NetZeroError(
                "The option solver cannot be replaced: it is built from the device and the option "
                "noise. Change those, or give your solver to a plain DynamicsBackend."
            )

    def _device_solver(self, noise: str) -> Solver:
        return build_solver(build_model(self.device, self._held[::-1], noise), self._step)

    @property
    def device(self) -> Device:
        """The chip."""
        return self._gates.device

    @property
    def target(self) -> Target:
        """The instructions, with their durations and simulated errors."""
        return current_target(self._gates, self.options, self._targets)

    def _default_options(self) -> Options:
        options = super()._default_options()
        options.update_options(**RUN_OPTIONS)
        return options

    def get_translation_stage_plugin(self) -> str:
        """Name the stage that translates gates. On Qiskit 1, ours keeps each ``c_if``."""
        return translation_stage(self.device)

    def get_scheduling_stage_plugin(self) -> str:
        """Name the stage that turns each ``cz`` into ``nz_cz``."""
        return "net_zero"

    def run(self, run_input: Any, validate: bool = True, **options: Any) -> JobV1:
        """Simulate circuits, programs or ``qiskit.pulse`` schedules, and sample the outcomes.

        Args:
            run_input: A circuit, a :class:`Program` or a schedule, or a list of them.
            validate: Whether qiskit-dynamics checks the schedules.
            options: For this run only.

        Returns:
            A job that has finished.

        Raises:
            NetZeroError: If an option does not apply to this kind of input.
        """
        items = run_input if isinstance(run_input, list) else [run_input]
        if not any(isinstance(item, pulse.Schedule) for item in items):
            options = self._for_circuits(options)
            return run_circuits(self, self._gates, "dynamics", run_input, options, self._chosen)
        with shielded():
            job = DynamicsBackend.run(self._for_schedules(items, options), items, validate)
            for schedule, result in zip(items, job.result().results, strict=True):
                slots = [c.index for c in schedule.channels if isinstance(c, pulse.MemorySlot)]
                result.header.memory_slots = max(slots) + 1  # so that keys keep leading zeros
                result.data.counts = {str(k): int(n) for k, n in result.data.counts.items()}
        return job

    def solve(self, solve_input: Any, *args: Any, **kwargs: Any) -> Any:
        """Return the solver's raw results for ``qiskit.pulse`` schedules, in the idle frame.

        Args:
            solve_input: A schedule from :func:`to_pulse_schedule`, or a list of them.
            kwargs: Like any further arguments, as in ``DynamicsBackend.solve``.

        Returns:
            The solver's result for each schedule.
        """
        items = solve_input if isinstance(solve_input, list) else [solve_input]
        with shielded():
            backend = self._for_schedules(items, {})
            if not args and kwargs.get("t_span") is None:  # the solver's step may be finer than dt
                kwargs["t_span"] = [[0, item.duration * self._step] for item in items]
            return DynamicsBackend.solve(backend, solve_input, *args, **kwargs)

    def _for_circuits(self, options: dict[str, Any]) -> dict[str, Any]:
        """Return ``options`` without those of ``DynamicsBackend``, which must be unchanged."""
        options = without_standard(options, keep=_READOUT_OPTIONS)
        self._check_solver(options.pop("solver", self.options.solver))
        for name, untouched in self._untouched.items():
            value = options.pop(name, self.options[name])
            if value != untouched:
                raise NetZeroError(
                    f"The option {name} is changed, and it applies only to pulse schedules. Set it "
                    f"back to {untouched!r}, or run to_pulse_schedule(program) in place of the "
                    "circuit."
                )
        return options

    def _for_schedules(self, schedules: list[Any], options: dict[str, Any]) -> Any:
        if not all(isinstance(schedule, pulse.Schedule) for schedule in schedules):
            raise NetZeroError("Give only pulse schedules here; to_pulse_schedule() makes them.")
        if len(self.device.modes) > EXACT_QUBITS:
            raise NetZeroError(
                f"Pulse schedules run on devices of up to {EXACT_QUBITS} qubits, where a tunable "
                "coupler counts as one. Run the circuit."
            )
        backend = copy.copy(self)
        backend._options = copy.copy(self.options)
        backend.set_options(**without_standard(options, keep=_READOUT_OPTIONS))
        backend._check_solver(backend.options.solver)
        for name in _CIRCUIT_OPTIONS:
            if backend.options[name] != RUN_OPTIONS[name]:
                raise NetZeroError(
                    f"The option {name}={backend.options[name]!r} applies only to circuits, and a "
                    f"pulse schedule is played as it is. Pass {name}={RUN_OPTIONS[name]!r}, or run "
                    "the circuit."
                )
        # The noise level may have been written straight into the options.
        backend._own_solver = self._device_solver(backend.options.noise)
        backend.set_options(solver=backend._own_solver)
        if not backend.options.solver_options:
            steps = max(schedule.duration for schedule in schedules)
            backend.set_options(solver_options=solver_options(steps, self._step))
        return backend
