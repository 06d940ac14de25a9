"""A Qiskit Aer noise model from the simulated gates, for circuits past our simulator's limit."""

import itertools
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import MissingExtraError
from qiskit_nzcz.calibration.drag import rotation
from qiskit_nzcz.playback.pulse_channels import PulseChannel, qubit_states
from qiskit_nzcz.pulses.schedule import GatePulses
from qiskit_nzcz.simulation.circuits.channels import kraus_operators
from qiskit_nzcz.simulation.metrics import controlled_phase
from qiskit_nzcz.transpiler.checks import FRACTIONAL
from qiskit_nzcz.transpiler.program import Program, check_program

if TYPE_CHECKING:
    from qiskit_aer.noise import NoiseModel

_RETURNS = (np.eye(2, 3), np.outer([0, 1], [0, 0, 1]))
"""Kraus operators that put level 2 into level 1."""
_EMPTIES = tuple(np.eye(3)[:, None])
"""Those that forget a coupler's level."""


def aer_noise_model(program: Program, *, noise: str = "full") -> "NoiseModel":
    """Return a ``qiskit_aer.noise.NoiseModel`` with the channel of each gate that a program uses.

    It has the readout errors too. It drops the life of leaked states (they return to 1 at once,
    and a coupler to 0), everything that happens while a qubit waits or is parked, idle ZZ,
    spectators, and the correlation of slow noise between gates. All gates of a pair get the error
    of its last one, whatever their angles.

    Aer does not know ``nz_cz``. With ``simulator = AerSimulator(noise_model=model)``, run
    ``transpile(program.circuit, simulator, optimization_level=0)``, which makes each one a ``cz``.

    Args:
        program: From :func:`compile_circuit`.
        noise: ``"none"``, ``"relaxation"``, ``"markovian"`` or ``"full"``.

    Returns:
        The noise model, for the gates ``cz``, ``sx`` and ``x``.

    Raises:
        NetZeroError: If Qiskit Aer is not installed.
    """
    check_program(program)
    try:
        from qiskit_aer.noise import NoiseModel, ReadoutError, kraus_error
    except ImportError:
        raise MissingExtraError(
            'This needs Qiskit Aer: run pip install ".[aer]" in a clone.'
        ) from None
    two_qubit_gates = ["cz", *(FRACTIONAL if program.fractional else ())]
    model = NoiseModel(basis_gates=[*two_qubit_gates, "sx", "x", "rz"])
    gates = {(op.name, op.qubits): op.pulses for op in program.schedule.walk() if op.name != "park"}
    for (name, qubits), pulses in gates.items():
        if pulses is None:
            continue
        errors = _errors(program, name, pulses, noise)
        names = two_qubit_gates if len(qubits) == 2 else [name]
        # Qiskit's first qubit is the lowest digit, and ours the highest.
        model.add_quantum_error(kraus_error(list(errors)), names, qubits[::-1])
        if len(qubits) == 2:
            swap = [0, 2, 1, 3]
            model.add_quantum_error(kraus_error(list(errors[:, swap][:, :, swap])), names, qubits)
    for index, qubit in enumerate(program.device.qubits):
        up, down = qubit.readout_errors
        if up or down:
            model.add_readout_error(ReadoutError([[1 - up, up], [down, 1 - down]]), [index])
    return model


def _errors(program: Program, name: str, pulses: GatePulses, noise: str) -> Array:
    """Return Kraus operators that follow the ideal gate."""
    channel = PulseChannel(program, pulses, noise)
    model = channel.model
    size = len(pulses.qubits)
    ideal = np.diag(controlled_phase(pulses.angle)) if size == 2 else rotation(name)
    after = channel.kraus[:, :, qubit_states(model, size)] @ ideal.conj().T
    of_each_mode = [_RETURNS] * size + [_EMPTIES] * (model.size - size)
    returns = [reduce(np.kron, each) for each in itertools.product(*of_each_mode)]
    errors = kraus_operators(
        np.sum([np.kron(r @ k, (r @ k).conj()) for r in returns for k in after], axis=0)
    )
    sizes, vectors = np.linalg.eigh((errors.conj().mT @ errors).sum(axis=0))
    return errors @ (vectors / np.sqrt(sizes) @ vectors.conj().T)  # Aer wants the trace exact
