"""One pulse of a program, as Kraus operators on its qubits and their coupler."""

from functools import cached_property

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.device.device import with_couplers
from qiskit_nzcz.playback.signals import pulse_signals
from qiskit_nzcz.pulses.schedule import GatePulses
from qiskit_nzcz.simulation.circuits.channels import gate_kraus
from qiskit_nzcz.simulation.circuits.coupler_channel import gate_noise
from qiskit_nzcz.simulation.dense import dense_unitary
from qiskit_nzcz.simulation.gates.blocks import gate_unitary
from qiskit_nzcz.simulation.gates.solver import offset_nodes
from qiskit_nzcz.simulation.model import Model, build_model
from qiskit_nzcz.transpiler.program import Program


def qubit_states(model: Model, qubits: int) -> Array:
    """Return the computational states of the first so many modes, with the couplers in 0."""
    return model.computational[:: 2 ** (model.size - qubits)]


class PulseChannel:
    """A pulse with its own virtual Z, in the mean over the quasi-static offsets.

    Attributes:
        model: Of its qubits, and then of their coupler if they have one.
        kraus: When it is played from rest, shape ``(operators, d, d)``. A coupler starts in 0, so
            the other columns are empty.
    """

    def __init__(self, program: Program, pulses: GatePulses, noise: str) -> None:
        modes = with_couplers(program.device, pulses.qubits)
        self.model = build_model(program.device, modes, noise)
        self._has_coupler = len(modes) > len(pulses.qubits)
        self._signals = pulse_signals(program, pulses)
        turns = dict(pulses.isolated.frame_shifts)
        angles = self.model.levels @ [turns.get(mode, 0.0) for mode in modes]
        self._virtual_z = np.exp(1j * angles)[:, None]
        if self._has_coupler:
            self.kraus = self.replayed(self._signals.flux, self._signals.dt)
        else:
            self.kraus = self._virtual_z * gate_kraus(self.model, self._signals)

    def replayed(self, flux: Array, dt: float) -> Array:
        """Return the Kraus operators for a slightly different flux, with the same noise."""
        if self._has_coupler:
            return self._virtual_z * gate_unitary(self.model, flux, dt) @ self._noise_before
        return self._noise_after @ dense_unitary(self.model, flux, dt)

    @cached_property
    def _noise_after(self) -> Array:
        flux, _, dt = self._signals
        return self.kraus @ dense_unitary(self.model, flux, dt).conj().T

    @cached_property
    def _noise_before(self) -> Array:
        model = self.model
        flux, _, dt = self._signals
        no_jump, *jumps = gate_noise(model, flux, dt).jumps
        undone = gate_unitary(model, flux, dt).conj().T
        with_offsets = [
            weight**0.5 * undone @ gate_unitary(model, flux + offsets, dt) @ no_jump
            for offsets, weight in zip(*offset_nodes(model), strict=True)
        ]
        return np.kron([*with_offsets, *jumps], [1, 0, 0])  # from the pair's 9 columns to 27
