"""A simulated chip that may differ from the device file."""

import math
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from qiskit_nzcz._common.arrays import real_array
from qiskit_nzcz._common.errors import NetZeroError, check_choice, check_seed, located
from qiskit_nzcz.device.device import Device, check_device
from qiskit_nzcz.playback.drift import drifted
from qiskit_nzcz.playback.jobs import Sampled, sample_programs
from qiskit_nzcz.playback.other_chip import Faults, on_chip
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

_SHARE_OF_SHOT_NOISE = 0.1
_DRIFT_PROGRAMS = 1000
_MOST_DRIFT = 0.1


class VirtualChip:
    """A runner that simulates programs on a chip which they need not have been compiled for.

    The chip gets what an instrument would send: the AWG's volts, and drives at the program's
    frequencies. Its own lines, flux arcs, couplings, noise and readout errors decide the counts.

    Args:
        true_device: The chip as it really is, with its qubits and couplers in the programs' order.
        seed: Of the shots and the drift. The same seed and the same calls give the same counts.
        noise: ``"none"``, ``"relaxation"``, ``"markovian"`` or ``"full"``.
        thermal: The chance, up to 0.5, that a qubit starts a shot in 1: one number, or one for each
            qubit. It then only decays. A qubit that gets no pulse reads 1 with that chance, but
            may count as 0 in what it does to its neighbours.
        level_2_reads_0: The chance of that, in the place of level 1's readout error: one number, or
            one for each qubit. With None, level 2 reads as level 1 does.
        drift: The rms, in flux quanta, by which each mode's idle flux wanders in 1000 programs.
            It is a random walk, with one step after each call.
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
        thermal: float | Sequence[float] = 0.0,
        level_2_reads_0: float | Sequence[float] | None = None,
        drift: float = 0.0,
        executor: Executor | None = None,
        progress: bool = True,
    ) -> None:
        check_device(true_device)
        check_seed("seed", seed)
        check_choice("noise", noise, NOISE_LEVELS)
        if real_array("drift", drift).shape or not 0 <= float(drift) <= _MOST_DRIFT:
            raise NetZeroError(
                f"drift must be from 0 to {_MOST_DRIFT} flux quanta, got {drift!r}. Try 1e-4."
            )
        warm = _chances("thermal", thermal, true_device, most=0.5)
        self._faults = Faults(thermal=warm if any(warm) else None)
        if level_2_reads_0 is not None:
            misread = _chances("level_2_reads_0", level_2_reads_0, true_device, most=1)
            self._faults = self._faults._replace(level_2_reads_0=misread)
        self._first_chip = true_device
        self._chip = true_device  # as it is now
        self._random = np.random.default_rng(seed)
        self._drift = float(drift)
        self._drifted_by = np.zeros(len(true_device.modes))
        (self._drift_random,) = self._random.spawn(1)  # so the walk does not depend on the shots
        self._noise = noise
        self._executor = executor
        self._progress = progress
        # What decides its counts. Stored tune-ups hold its fingerprint, so no default may enter.
        options = (*self._faults, self._drift)
        self._identity = (true_device, seed, noise, *(options if any(options) else ()))

    def __call__(self, programs: Iterable[Program], shots: int) -> list[Counts]:
        """Return the counts of ``shots`` shots for each of ``programs``."""
        listed = checked_job(programs, shots)
        # Counts cannot show an error far below their shot noise, so the simulator may make one.
        tolerance = max(_SHARE_OF_SHOT_NOISE * 0.5 / math.sqrt(shots), TOLERANCE)
        results = sample_programs(
            [on_chip(program, self._chip, self._faults) for program in listed],
            Settings(noise=self._noise, tolerance=tolerance),
            shots,
            self._random,
            self._executor,
            self._progress,
            listed=False,
        )
        if self._drift and listed:
            self._wander(len(listed))
        return [_counts(*each) for each in zip(listed, results, strict=True)]

    def _wander(self, programs: int) -> None:
        """Take the step of drift that so many programs leave time for."""
        sigma = self._drift * math.sqrt(programs / _DRIFT_PROGRAMS)
        shifts = self._drifted_by + self._drift_random.normal(0, sigma, len(self._drifted_by))
        with located("The virtual chip has drifted too far, so lower its drift. "):
            self._chip = drifted(self._first_chip, shifts.tolist())
        self._drifted_by = shifts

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
        The chip is taken as it has drifted so far, and does not drift on.

        Args:
            program: From :func:`compile_circuit`.

        Raises:
            NetZeroError: If the chip cannot take the program, or it is too large to simulate.
        """
        check_program(program)
        played = on_chip(program, self._chip, self._faults)
        report = simulate(
            played, noise=self._noise, executor=self._executor, progress=self._progress
        )
        return replace(report, gates=beside_neighbours(played, report.gates))


def _chances(
    name: str, given: float | Sequence[float], device: Device, *, most: float
) -> tuple[float, ...]:
    """Return an option's chance for each qubit."""
    count = len(device.qubits)
    chances = real_array(name, given)
    if chances.shape not in ((), (count,)) or not ((chances >= 0) & (chances <= most)).all():
        raise NetZeroError(
            f"{name} must be a chance from 0 to {most:g}, or one for each of the {count} qubits, "
            f"got {given!r}."
        )
    return tuple(np.broadcast_to(chances, count).tolist())


def _counts(program: Program, result: Sampled) -> Counts:
    width = program.circuit.num_clbits
    return {qiskit_key(program.circuit, f"{v:0{width}b}"): n for v, n in result.counts.items()}
