"""A surface-code memory: from a device's pulses to the error of its logical qubit."""

import warnings
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import (
    NetZeroError,
    NetZeroWarning,
    check_choice,
    check_count,
    check_seed,
    import_extra,
)
from qiskit_nzcz._common.files import PathLike, write_file
from qiskit_nzcz._common.records import Floats
from qiskit_nzcz.analysis.result import Estimate, Result
from qiskit_nzcz.calibration.gate_set import GateSet, GivenGates
from qiskit_nzcz.device.device import Device, check_device
from qiskit_nzcz.qec.decay import lengths_to_fit
from qiskit_nzcz.qec.memory_program import MemoryProgram
from qiskit_nzcz.qec.memory_runs import Runs
from qiskit_nzcz.qec.rounds import SCHEDULES, scheduled
from qiskit_nzcz.qec.surface_code import KINDS, Code, detector_places, find_code, memory_circuit
from qiskit_nzcz.simulation.model import NOISE_LEVELS
from qiskit_nzcz.transpiler.compiler import compile_with
from qiskit_nzcz.transpiler.options import Scheduling

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_ROUNDS = 200
MAX_DISTANCE = 11


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Memory(Result):
    """A simulated memory experiment, from :func:`memory`.

    A shot is *kept* if none of its readouts met a leaked qubit, as a readout of three levels would
    tell. A field of kept shots is None, or NaN, if there were too few.

    Attributes:
        basis: ``"X"`` or ``"Z"``: that of the logical state.
        distance: Of the device's code.
        rounds: Of checks, in the run that gives the detections, the leakage and the circuit.
        shots: Of each circuit.
        round_duration: In seconds.
        schedule: The one that was played: ``"serial"`` or ``"overlapped"``.
        qubits: The names of all qubits.
        ancillas: The names of the ancillas.
        logical_error: Per round: the slope of the decay over ``lengths``.
        uncertainty: Its standard error, from the shots and from the fit's misses.
        lengths: The numbers of rounds that were run for that slope.
        failed: The share of the shots that failed at each, with its standard error.
        kept_share: Of the shots.
        kept_logical_error: Per round in those shots, with its standard error.
        detection_fractions: How often each ancilla's detector fired, shape ``(rounds + 1,
            ancillas)``. The last row is from the data qubits. NaN stands where there is none.
        kept_detection_fractions: The same in the kept shots.
        leakage: Each qubit's population of level 2 at each round's last readout, shape ``(rounds,
            qubits)``.
        kept_leakage: The same in the kept shots.
        budget: By how much the logical error falls without each source, if that was asked for.
        extrapolated: The logical error of larger codes with this device's mean noise, by distance.
        mean_noise_error: That of the device's own code with the same mean noise.
        suppression: By which factor each step of 2 in distance lowers it, with the mean noise.
        suppression_distances: The two that were compared for that.
        doubts: Why a figure may be wrong. Each is also given as a warning.
        stim_circuit: The noisy circuit with its detectors and its observable, in Stim's format.
    """

    kind = "memory"

    basis: str
    distance: int
    rounds: int
    shots: int
    round_duration: float
    schedule: str = "serial"
    qubits: tuple[str, ...]
    ancillas: tuple[str, ...]
    logical_error: float
    uncertainty: float
    lengths: tuple[int, ...] = ()
    failed: tuple[Estimate, ...] = ()
    kept_share: float
    kept_logical_error: Estimate | None
    detection_fractions: Floats
    kept_detection_fractions: Floats
    leakage: Floats
    kept_leakage: Floats
    budget: dict[str, Estimate] = field(default_factory=dict)
    extrapolated: dict[int, Estimate] = field(default_factory=dict)
    mean_noise_error: Estimate | None = None
    suppression: Estimate | None = None
    suppression_distances: tuple[int, ...] = ()
    doubts: tuple[str, ...] = ()
    stim_circuit: str

    def save_circuit(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the noisy circuit in Stim's format, for a decoder of your own.

        Args:
            path: The file to write.
            overwrite: Whether to replace a file of that name.

        Raises:
            NetZeroError: If the file exists or cannot be written.
        """
        write_file(path, self.stim_circuit + "\n", overwrite=overwrite)

    def draw(self) -> "Figure":
        """Return a figure of the detections and the leakage, the decay and the logical error."""
        from qiskit_nzcz.plotting.memory import draw_memory

        errors = {f"d = {self.distance}": Estimate(self.logical_error, self.uncertainty)}
        if self.kept_logical_error:
            errors[f"d = {self.distance}, no leakage seen"] = self.kept_logical_error
        if self.mean_noise_error:
            errors[f"d = {self.distance}, mean noise"] = self.mean_noise_error
        errors |= {f"d = {d}, extrapolated": error for d, error in self.extrapolated.items()}
        return draw_memory(
            self.source,
            (self.detection_fractions, self.kept_detection_fractions),
            (self.leakage, self.kept_leakage),
            np.isin(self.qubits, self.ancillas),
            dict(zip(self.lengths, self.failed, strict=True)),
            self.logical_error,
            errors,
            self.budget,
        )


def memory(
    device: Device,
    *,
    rounds: int = 10,
    shots: int = 100_000,
    basis: str = "Z",
    shape: str = "net_zero",
    calibration: GivenGates = None,
    noise: str = "full",
    cancel_zz: bool = True,
    leakage_factor: float = 1.0,
    budget: bool = False,
    distances: Sequence[int] = (),
    seed: int | None = 0,
    executor: Executor | None = None,
    progress: bool = True,
    schedule: str = "auto",
) -> Memory:
    """Keep a logical qubit in a device's surface code for some rounds, and find its error.

    The code's circuit is compiled to pulses, whose simulated errors go into a stabilizer circuit
    (see :func:`stabilizer_circuit`). Stim samples that, with leakage that lasts, and PyMatching
    decodes it. This needs the extra ``[qec]``.

    Each error per round is the slope of a decay over several lengths. There is a warning if a
    length fails as often as a guess would, and so tells nothing.

    Args:
        device: A chip whose couplings form a rotated surface code, such as ``surface17``.
        rounds: Of checks, up to 200. The decay is followed as far, and at least to 10.
        shots: Of each circuit, at each length.
        basis: ``"X"`` or ``"Z"``: that of the logical state.
        shape: The shape of the CZs that are tuned here, as in :func:`calibrate_cz`.
        calibration: Gates to use as they are.
        noise: ``"none"``, ``"relaxation"``, ``"markovian"`` or ``"full"``. With ``"none"``, the
            pulses' coherent errors remain.
        cancel_zz: As in :func:`compile_circuit`.
        leakage_factor: Makes every leak this much more likely, to ask what that would cost.
        budget: Whether to run it again without each source of errors, which is six times more.
        distances: Of larger codes to extrapolate to, such as ``(5, 7)``.
        seed: Of the shots. It gives the same result with the same build of Stim.
        executor: A ``concurrent.futures`` executor, or a Dask client, to spread the shots over.
        progress: Whether long work reports on standard error.
        schedule: ``"serial"`` reads all ancillas after all CZs. ``"overlapped"`` reads each kind
            during the other kind's CZs. ``"auto"`` takes the one with the shorter round.

    Returns:
        The logical error per round, the detection fractions and the leakage.

    Raises:
        NetZeroError: If the device is no surface code, or the extra is missing.
    """
    check_device(device)
    code = find_code(device)
    _check_arguments(code, rounds, shots, leakage_factor, distances)
    check_choice("basis", basis, KINDS)
    check_choice("noise", noise, NOISE_LEVELS)
    check_choice("schedule", schedule, SCHEDULES)
    check_seed("seed", seed)
    for module in ("stim", "pymatching"):  # before any gate is tuned
        import_extra(module, "qec")

    rounds = int(rounds)
    lengths = lengths_to_fit(rounds)
    gates = GateSet(device, calibration, shape=shape, progress=progress)
    code = scheduled(code, gates, schedule)
    circuit = memory_circuit(code, max(lengths), basis)
    program = compile_with(circuit, gates, Scheduling(cancel_zz=cancel_zz), predistortion=True)
    compiled = MemoryProgram(program, code, basis, noise=noise, progress=progress)
    runs = Runs(
        compiled,
        lengths,
        shots=shots,
        leakage_factor=leakage_factor,
        seed=seed,
        executor=executor,
        progress=progress,
    )
    counts = runs.counts(rounds)
    decay, kept_decay = runs.decays()
    error = runs.per_round("the logical error", decay)
    kept_error = None
    if kept_decay.has_slope:
        kept_error = runs.per_round("the error with no leakage seen", kept_decay)
    added = runs.budget(error) if budget else {}
    larger = runs.extrapolate(error, sorted(set(map(int, distances))))

    shares = 1 / np.where(counts.shots, counts.shots, np.nan)
    fractions = _by_round(counts.detections * shares[:, None], code, rounds, basis)
    leakage = counts.leaked[..., : len(device.qubits)] * shares[:, None, None]  # not the couplers
    shapes = " and ".join(dict.fromkeys(cz.shape for cz in program.calibration.cz))
    changes = [f"{leakage_factor:g} times the leakage"] * (leakage_factor != 1)
    changes += ["ZZ not cancelled"] * (not cancel_zz)
    changes += ["overlapped readout"] * code.overlapped
    result = Memory(
        source=", ".join([f"simulated: {device.name}", shapes, f"noise {noise}", *changes]),
        basis=basis,
        distance=code.distance,
        rounds=rounds,
        shots=int(shots),
        round_duration=compiled.round_samples / device.sample_rate,
        schedule="overlapped" if code.overlapped else "serial",
        qubits=tuple(qubit.name for qubit in device.qubits),
        ancillas=tuple(device.qubits[q].name for q in code.ancillas()),
        logical_error=error.value,
        uncertainty=error.uncertainty,
        lengths=tuple(lengths),
        failed=tuple(map(Estimate, decay.failed.tolist(), decay.scatter.tolist())),
        kept_share=float(counts.shots[1] / shots),
        kept_logical_error=kept_error,
        detection_fractions=fractions[0],
        kept_detection_fractions=fractions[1],
        leakage=leakage[0],
        kept_leakage=leakage[1],
        budget=added,
        extrapolated=larger.errors,
        mean_noise_error=larger.own_size,
        suppression=larger.suppression,
        suppression_distances=larger.compared,
        doubts=tuple(runs.doubts),
        stim_circuit=str(runs.circuit(rounds)),
    )
    for doubt in result.doubts:
        warnings.warn(f"{result.source}: {doubt}", NetZeroWarning, stacklevel=2)
    return result


def _check_arguments(
    code: Code, rounds: int, shots: int, leakage_factor: float, distances: Sequence[int]
) -> None:
    check_count("rounds", rounds, most=MAX_ROUNDS)
    check_count("shots", shots, most=10**8)
    if not (isinstance(leakage_factor, Real) and 0 <= leakage_factor <= 100):
        raise NetZeroError(f"leakage_factor must be from 0 to 100, got {leakage_factor!r}.")
    if not hasattr(distances, "__len__"):
        raise NetZeroError(f"distances must be a list, such as (5, 7), got {distances!r}.")
    for distance in distances:
        check_count("a distance", distance, least=code.distance + 1, most=MAX_DISTANCE)


def _by_round(fractions: Array, code: Code, rounds: int, basis: str) -> Array:
    """Lay out rows of detectors in the shape ``(rows, rounds + 1, checks)``."""
    table = np.full((len(fractions), rounds + 1, len(code.checks)), np.nan)
    table[:, *np.transpose(detector_places(code, rounds, basis))] = fractions
    return table
