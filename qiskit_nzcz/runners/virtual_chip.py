"""A simulated chip that may differ from the device file."""

import math
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from qiskit_nzcz._common.errors import check_choice, check_seed
from qiskit_nzcz.device.device import Device, check_device
from qiskit_nzcz.playback.jobs import Sampled, sample_programs
from qiskit_nzcz.playback.other_chip import on_chip
from qiskit_nzcz.playback.report import Report
from qiskit_nzcz.playback.settings import Settings
from qiskit_nzcz.playback.simulator import simulate
from qiskit_nzcz.runners.counts import Counts, checked_job, qiskit_key
from qiskit_nzcz.runners.tuned_gates import beside_neighbours
from qiskit_nzcz.simulation.circuits.quadrature import TOLERANCE
from qiskit_nzcz.simulation.model import NOISE_LEVELS
from qiskit_nzcz.transpiler.program import (
    Program,
    Waveforms,
    check_program,
)

_SHARE_OF_SHOT_NOISE = 0.02


class VirtualChip:
    """A runner that simulates programs on a chip which they need not have been compiled for.

    The chip gets what an instrument would send: the AWG's volts, and drives at the program's
    frequencies. Its own lines, flux arcs, couplings, noise and readout errors decide the counts.

    Args:
        true_device: The chip as it really is, with its qubits and couplers in the programs' order.
        seed: Of the shots. The same seed and the same calls give the same counts.
        noise: ``"none"``, ``"relaxation"``, ``"markovian"`` or ``"full"``.
        executor: A ``concurrent.futures`` executor, or a Dask client, to spread programs over.
        progress: Whether long work reports on standard error.

    Example:
        >>> import qiskit_nzcz as nz
        >>> device = nz.load_device("starmon3")
        >>> program = nz.compile_circuit(nz.load_circuit("bell"), device)
        >>> (counts,) = nz.VirtualChip(device, seed=1)([program], 1000)
        >>> counts["00"] + counts["11"] > 950
        True
    """

    def __init__(
        self,
        true_device: Device,
        *,
        seed: int | None = None,
        noise: str = "full",
        executor: Executor | None = None,
        progress: bool = True,
    ) -> None:
        check_device(true_device)
        check_seed("seed", seed)
        check_choice("noise", noise, NOISE_LEVELS)
        self._chip = true_device
        self._random = np.random.default_rng(seed)
        self._noise = noise
        self._executor = executor
        self._progress = progress
        self._identity = (true_device, seed, noise)  # what decides its counts

    def __call__(self, programs: Iterable[Program], shots: int) -> list[Counts]:
        """Return the counts of ``shots`` shots for each of ``programs``."""
        listed = checked_job(programs, shots)
        # Counts cannot show an error far below their shot noise, so the simulator may make one.
        tolerance = max(_SHARE_OF_SHOT_NOISE * 0.5 / math.sqrt(shots), TOLERANCE)
        results = sample_programs(
            [on_chip(program, self._chip) for program in listed],
            Settings(noise=self._noise, tolerance=tolerance),
            shots,
            self._random,
            self._executor,
            self._progress,
        )
        return [_counts(*each) for each in zip(listed, results, strict=True)]

    def preview(self, program: Program, shots: int = 1) -> Waveforms:
        """Return what the chip would get in each shot, without running it.

        Args:
            program: From :func:`compile_circuit`.
            shots: As in a call.

        Raises:
            NetZeroError: If the chip cannot take the program, or the program branches.
        """
        checked_job([program], shots)
        on_chip(program, self._chip)
        return program.waveforms()

    def report(self, program: Program) -> Report:
        """Return what no real chip can tell: the fidelities and exact outcomes of a program on it.

        It is the report of :func:`simulate`, but for its gates. They list no spectators, and one
        from :func:`tune_up` is judged as it was tuned: beside its neighbours in 0, not on its pair
        alone. With ``noise="none"``, its error is the one that ``TuneUp.error`` estimates.

        Args:
            program: From :func:`compile_circuit`.

        Raises:
            NetZeroError: If the chip cannot take the program, or it is too large to simulate.
        """
        check_program(program)
        played = on_chip(program, self._chip)
        report = simulate(
            played, noise=self._noise, executor=self._executor, progress=self._progress
        )
        return replace(report, gates=beside_neighbours(played, report.gates))


def _counts(program: Program, result: Sampled) -> Counts:
    width = program.circuit.num_clbits
    return {qiskit_key(program.circuit, f"{v:0{width}b}"): n for v, n in result.counts.items()}
