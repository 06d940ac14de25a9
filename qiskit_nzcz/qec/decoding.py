"""How often a memory fails: shots of its circuit, decoded by PyMatching."""

from concurrent.futures import Executor
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import import_extra
from qiskit_nzcz._common.parallel import run_tasks
from qiskit_nzcz.qec.sampling import sample

if TYPE_CHECKING:
    import stim

_BITS_AT_ONCE = 10**7
_MOST_SHOTS_AT_ONCE = 50_000


class Tally(NamedTuple):
    """Counts of shots. The first axis is: all shots, and those in which no leakage was seen.

    Attributes:
        shots: Shape ``(2,)``.
        failures: In which the decoder got the logical qubit wrong.
        detections: In which each detector fired, shape ``(2, detectors)``.
        leaked: In which each qubit was leaked, shape ``(2, watched measurements, qubits)``.
    """

    shots: Array
    failures: Array
    detections: Array
    leaked: Array


def without(circuit: "stim.Circuit", source: str) -> "stim.Circuit":
    """Return a circuit without the errors of one source."""
    return scaled(circuit, source, 0.0)


def scaled(circuit: "stim.Circuit", source: str, factor: float) -> "stim.Circuit":
    """Return a circuit in which the errors of one source are ``factor`` times as likely."""
    if factor == 1:
        return circuit
    stim = import_extra("stim", "qec")
    changed = stim.Circuit()
    for step in circuit:
        if step.tag != source:
            changed.append(step)
        else:  # even with no chance, since a ``from_1`` may refer to it
            chances = [min(factor * chance, 1.0) for chance in step.gate_args_copy()]
            changed.append(step.name, step.targets_copy(), chances, tag=source)
    return changed


def tally(
    circuit: "stim.Circuit",
    shots: int,
    seed: int,
    watched: range,
    *,
    label: str,
    executor: Executor | None,
    progress: bool,
) -> Tally:
    """Sample and decode a circuit, in batches that each have their own seed."""
    size = min(max(_BITS_AT_ONCE // circuit.num_measurements, 256), _MOST_SHOTS_AT_ONCE)
    sizes = [min(size, shots - done) for done in range(0, shots, size)]
    seeds = np.random.default_rng(seed).integers(2**63, size=len(sizes)).tolist()
    work = partial(_batch, str(circuit), watched)
    tasks = list(zip(sizes, seeds, strict=True))
    parts = run_tasks(work, tasks, label, executor=executor, progress=progress)
    return Tally(*(np.sum(field, axis=0) for field in zip(*parts, strict=True)))


@lru_cache(maxsize=2)
def _prepared(text: str) -> tuple["stim.Circuit", Any, Any]:
    """Return a circuit, what turns its bits into detections, and its model of errors."""
    circuit = import_extra("stim", "qec").Circuit(text)
    errors = circuit.detector_error_model(
        decompose_errors=True, approximate_disjoint_errors=True, ignore_decomposition_failures=True
    )
    return circuit, circuit.compile_m2d_converter(), errors


def _decoder(errors: Any) -> Any:
    """Return a decoder that knows every Pauli error, and nothing of leakage."""
    matching = import_extra("pymatching", "qec").Matching.from_detector_error_model(errors)
    for detector in range(errors.num_detectors):  # leakage can fire what no Pauli error does
        matching.add_boundary_edge(detector, weight=30, merge_strategy="keep-original")
    matching.ensure_num_fault_ids(1)
    return matching


def decode(text: str, bits: Array) -> tuple[Array, Array]:
    """Return the detections in each shot of the circuit ``text``, and whether decoding fails."""
    _, converter, errors = _prepared(text)
    detections, flipped = converter.convert(measurements=bits, separate_observables=True)
    return detections, _decoder(errors).decode_batch(detections)[:, 0] != flipped[:, 0]


def _batch(text: str, watched: range, task: tuple[int, int]) -> Tally:
    circuit, *_ = _prepared(text)
    shots = sample(circuit, *task, watched)
    detections, failed = decode(text, shots.bits)
    rows = np.array([np.ones_like(shots.saw_leakage), ~shots.saw_leakage])
    leaked = [[[row[own].sum() for own in moment] for moment in shots.leaked] for row in rows]
    return Tally(
        shots=rows.sum(axis=1),
        failures=(rows & failed).sum(axis=1),
        detections=np.array([detections[row].sum(axis=0) for row in rows]),
        leaked=np.array(leaked),
    )
