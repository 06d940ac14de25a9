"""What reaches the chip when a program is played, and the state that it leaves."""

import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError, NetZeroWarning, check_choice, check_count
from qiskit_nzcz._common.parallel import in_threads
from qiskit_nzcz._common.progress import track
from qiskit_nzcz.device.flux_path import FluxPath
from qiskit_nzcz.simulation.evolution import Signals, evolve
from qiskit_nzcz.simulation.model import Model, build_model
from qiskit_nzcz.simulation.quadrature import circuit_offsets
from qiskit_nzcz.transpiler.program import (
    Program,
    Waveforms,
    check_program,
    check_renderable,
    check_straight,
    check_waveforms,
)

ENGINES = ("jax", "dynamics")
MAX_QUBITS = 3


def check_engine(engine: str) -> None:
    """Refuse an engine that is unknown or not installed."""
    check_choice("engine", engine, ENGINES)
    if engine == "dynamics":
        import qiskit_nzcz.backends.dynamics  # noqa: F401


def check_size(qubits: list[int]) -> None:
    """Refuse more qubits than the simulator takes."""
    if len(qubits) > MAX_QUBITS:
        raise NetZeroError(
            f"The circuit pulses {len(qubits)} qubits, and the simulator takes {MAX_QUBITS}. "
            "Use fewer, or export the program without simulating it."
        )


def chip_signals(
    program: Program, qubits: list[int], waveforms: Waveforms | None = None
) -> tuple[Signals, Array]:
    """Return the AWG's samples as they arrive, up to the readout, and the final frames."""
    device, timeline = program.device, program._timeline
    end = program.schedule.readout_start
    path = FluxPath(device, qubits, predistortion=program.predistortion)
    check_renderable(len(path.channels), end * path.oversampling)
    if waveforms is None:
        volts, drive = path.to_awg(timeline.flux(qubits, 0, end)), timeline.drive(qubits, 0, end)
    else:
        check_waveforms(waveforms, device, end)
        volts, drive = waveforms.flux_awg[path.channels, :end], waveforms.drive[qubits, :end]
    signals = Signals(
        flux=path.to_chip(volts),
        drive=np.repeat(drive, path.oversampling, axis=1),
        dt=path.step,
    )
    return signals, np.array([timeline.frames[q] for q in qubits])


@dataclass(frozen=True, eq=False)
class Playback:
    """The density matrix of ``qubits`` before the readout, with virtual Z rotations applied."""

    qubits: list[int]
    model: Model
    signals: Signals
    state: Array
    quadrature_error: float

    @property
    def populations(self) -> Array:
        """The probability of each of the model's states."""
        return np.diag(self.state).real

    @property
    def leakage(self) -> float:
        """The probability that any qubit is in level 2."""
        return max(float(self.populations[self.model.levels.max(axis=1) == 2].sum()), 0.0)


def play_program(
    program: Program,
    *,
    noise: str,
    engine: str,
    nodes: int | None,
    progress: bool,
    waveforms: Waveforms | None = None,
) -> Playback:
    """Play a program from the ground state, and average over quasi-static noise."""
    check_program(program)
    check_engine(engine)
    check_straight(program)
    if nodes is not None:
        check_count("nodes", nodes, most=200)
    qubits = program.schedule.gate_qubits or [0]
    check_size(qubits)
    model = build_model(program.device, qubits, noise)
    signals, frames = chip_signals(program, qubits, waveforms)
    offsets, weights, error = circuit_offsets(model, signals, nodes)
    if error > 1e-3 and nodes is None:
        warnings.warn(
            f"The circuit is so long that the mean over quasi-static noise may be off by "
            f"{error:.1g}. Ask for more nodes (nodes=, --nodes) and see whether it changes.",
            NetZeroWarning,
            stacklevel=3,
        )
    if engine == "dynamics":
        from qiskit_nzcz.backends.dynamics.solving import final_states

        states = final_states(model, signals, offsets, progress=progress)
    else:
        finals = in_threads(partial(_final_state, model, signals), offsets)
        states = list(track(finals, "Quadrature nodes", show=progress, total=len(offsets)))
    turn = np.exp(1j * model.levels @ frames)
    state = turn[:, None] * np.tensordot(weights, np.array(states), 1) * turn.conj()
    return Playback(qubits, model, signals, state, error)


def _final_state(model: Model, signals: Signals, offsets: Array) -> Array:
    ground = np.eye(model.dimension, 1)
    if model.noise == "none":
        vector = evolve(model, ground, signals, offsets)
        return vector @ vector.conj().T
    return evolve(model, (ground @ ground.T)[None], signals, offsets)[0]
