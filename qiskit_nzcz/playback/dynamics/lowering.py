"""Our model as a qiskit-dynamics ``Solver``, and our samples as a ``qiskit.pulse`` schedule.

Flux enters the model through a square root, and a solver's channels are linear, so flux is
lowered to what it causes. The solver turns with the qubits' mean frequency, under the
rotating-wave approximation, so each drive has a twin in quadrature. With n qubits, qubit k has

    d(k)       its drive                u(n + k)    its detuning, in units of 10 GHz
    u(k)       -i times its drive       u(2n + k)   its dephasing rate, in units of 1/ns

and u(3n + c) is the change of coupling c, in units of 10 GHz. Beside resting neighbours, one more
channel for each qubit holds their shift of its level 2. Qubit 0 is the model's last, as
Qiskit orders tensor products. A tunable coupler counts among the n, after the qubits, and its drive
stays empty.
"""

from typing import Any

import numpy as np
from qiskit import pulse
from qiskit_dynamics import Solver

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.device.device import with_couplers
from qiskit_nzcz.playback.couplers import couplers_beside
from qiskit_nzcz.playback.dynamics import shielded
from qiskit_nzcz.playback.limits import EXACT_QUBITS, check_size
from qiskit_nzcz.playback.signals import chip_signals
from qiskit_nzcz.simulation.circuits.evolution import Signals
from qiskit_nzcz.simulation.model import Model, build_model
from qiskit_nzcz.transpiler.program import Program, check_program

_FREQUENCY_UNIT = 1e10
_RATE_UNIT = 1e9


def residual_frame(model: Model) -> Array:
    """Return how fast the idle frame turns in the solver's, for each state, in hertz."""
    return model.frame - model.levels.sum(axis=1) * model.frequencies.mean()


def build_solver(model: Model, dt: float, *, for_channels: bool = False) -> Solver:
    """Return a solver for states in the idle frame or, ``for_channels``, for superoperators."""
    n = model.size
    carriers = model.frequencies - model.frequencies.mean()
    terms: dict[str, tuple[Array, float]] = {}
    jumps: list[tuple[str, Array]] = []
    for k, q in enumerate(reversed(range(n))):
        drive = model.transmons[q].rabi_rate / 2 * model.lowering[q]
        terms[f"d{k}"] = drive + drive.T, carriers[q]
        terms[f"u{k}"] = 1j * (drive - drive.T), carriers[q]
        terms[f"u{n + k}"] = _FREQUENCY_UNIT * model.operators[q], 0.0
        jumps += [(f"u{2 * n + k}", c * _RATE_UNIT**0.5) for c in model.dephasing_operators[q]]
    for c, hop in enumerate(model.operators[n:-1]):
        terms[f"u{3 * n + c}"] = _FREQUENCY_UNIT * hop, 0.0

    options: dict[str, Any] = {}
    if model.noise != "none" or for_channels:
        options["static_dissipators"] = (
            model.parameters.relaxation[:, None, None] ** 0.5 * model.lowering
        )
    if model.parameters.idle_dephasing.any() or model.parameters.dephasing_per_slope.any():
        options["dissipator_channels"] = [name for name, _ in jumps]
        options["dissipator_operators"] = np.array([jump for _, jump in jumps])
    if for_channels:
        options["vectorized"] = True
    else:
        options["rotating_frame"] = 2 * np.pi * residual_frame(model)
    static = model.idle_hamiltonian + np.diag(residual_frame(model) - model.frame)
    return Solver(
        static_hamiltonian=2 * np.pi * static.astype(complex),
        hamiltonian_operators=2 * np.pi * np.array([operator for operator, _ in terms.values()]),
        hamiltonian_channels=list(terms),
        channel_carrier_freqs={name: 0.0 for name, _ in jumps}
        | {name: float(carrier) for name, (_, carrier) in terms.items()},
        dt=dt,
        array_library="jax",
        validate=False,  # its absolute tolerance does not suit operators in rad/s
        **options,
    )


def lower(model: Model, signals: Signals, offsets: Array, name: str = "program") -> pulse.Schedule:
    """Return the schedule that plays ``signals`` on the solver of ``model``."""
    n = model.size
    flux = signals.flux.T + np.pad(offsets, (0, model.lines - n))
    changes = (model.weights(flux) - model.idle_weights).T / _FREQUENCY_UNIT
    rates = model.dephasing_rates(flux).T / _RATE_UNIT
    drives = signals.drive[::-1]
    controls = [*(-1j * drives), *changes[:n][::-1], *rates[::-1], *changes[n:-1]]
    channels = [(pulse.DriveChannel(k), samples) for k, samples in enumerate(drives)]
    channels += [(pulse.ControlChannel(k), samples) for k, samples in enumerate(controls)]
    schedule = pulse.Schedule(name=name)
    for channel, samples in channels if len(flux) else []:
        waveform = pulse.Waveform(samples, name=channel.name, limit_amplitude=False)
        schedule.insert(0, pulse.Play(waveform, channel), inplace=True)
    return schedule


def to_pulse_schedule(program: Program, *, noise: str = "full") -> pulse.Schedule:
    """Return a program as a ``qiskit.pulse`` schedule for :class:`NetZeroDynamicsBackend`.

    The flux is what reaches the chip, lowered to detuning, coupling and dephasing channels,
    with no quasi-static offset. Virtual Z rotations are in the phases of the drive samples.
    On a device of more than three qubits, the schedule's qubits are those that get a pulse.
    A tunable coupler follows the qubits, with channels and three levels of its own, and counts as
    one of those three.

    Args:
        program: From :func:`compile_circuit`.
        noise: ``"none"``, ``"relaxation"``, ``"markovian"`` or ``"full"``.

    Returns:
        The schedule, with an acquisition for each measurement.

    Raises:
        NetZeroError: If the program measures in mid-circuit, resets or branches, or pulses more
            than three qubits and couplers.
    """
    check_program(program)
    if program.schedule.dynamic:
        raise NetZeroError(
            "A pulse schedule cannot measure in mid-circuit, reset or branch. To read all qubits "
            "at once, put a barrier before the measurements."
        )
    device = program.device
    qubits = list(range(len(device.qubits)))
    measured = {
        op.clbit: op.qubits[0] for op in program.schedule.unrolled() if op.clbit is not None
    }
    if len(device.modes) > EXACT_QUBITS:
        qubits = sorted({*program.schedule.gate_qubits, *measured.values()}) or [0]
    modes = with_couplers(device, qubits)
    check_size(len(qubits), "exact", "dynamics", len(modes) - len(qubits))
    beside = [*device.neighbours(*qubits), *couplers_beside(device, qubits)]
    resting = [mode for mode in beside if mode not in modes]
    model = build_model(device, modes[::-1], noise, resting)
    signals, _ = chip_signals(program, modes[::-1], resting=resting)
    with shielded():
        schedule = lower(model, signals, np.zeros(model.size), program.circuit.name)
        end = schedule.duration
        for clbit, qubit in measured.items():
            channel = pulse.AcquireChannel(qubits.index(qubit))
            schedule.insert(end, pulse.Acquire(1, channel, pulse.MemorySlot(clbit)), inplace=True)
    return schedule
