"""The bring-up of a chip: from idle frequencies and guesses to tuned gates, from counts alone."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

from qiskit_nzcz._common.errors import NetZeroError, check_count
from qiskit_nzcz._common.files import PathLike
from qiskit_nzcz.calibration.storage import calibration_text
from qiskit_nzcz.device.device import (
    Device,
    Qubit,
    check_device,
    check_usable,
    fingerprint,
    why_unusable,
    with_modes,
    working_point,
)
from qiskit_nzcz.device.dressing import drive_frequencies
from qiskit_nzcz.device.writing import as_stored, device_text
from qiskit_nzcz.runners.counts import Runner
from qiskit_nzcz.tuneup.chip.conductor import Conductor
from qiskit_nzcz.tuneup.chip.outcome import conclude
from qiskit_nzcz.tuneup.chip.result import BringUp
from qiskit_nzcz.tuneup.chip.rounds import ChipFolder
from qiskit_nzcz.tuneup.chip.studies import Task
from qiskit_nzcz.tuneup.gate import check_shape
from qiskit_nzcz.tuneup.revision import after_drift, revised
from qiskit_nzcz.tuneup.session import LEAST_SHOTS, Session, check_runner, rehearsal

_OF_TODAY = ("idle_bias", "flux_output", "drive_output", "avoid")
"""With the idle frequencies, what a retune takes of each mode from today's device."""


def bring_up(
    device: Device,
    runner: Runner,
    pairs: Iterable[Sequence[Qubit]] | None = None,
    shape: str = "net_zero",
    shots: int = 1000,
    previous: BringUp | None = None,
    folder: PathLike | None = None,
    *,
    progress: bool = True,
) -> BringUp:
    """Measure a chip's qubits, lines and couplings, and tune its CZs, from counts alone.

    Qubits and pairs that do not disturb each other share their programs. Amplitudes grow step by
    step, and no program leaves the AWG's range. A qubit or a pair that fails is marked unusable.

    Args:
        device: With the wiring, and idle frequencies that are good to 1 MHz. Its volts and
            couplings may be off by a factor of two, and its Rabi rates by 30 %. An anharmonicity
            may be 130 MHz off if it is ``guessed``, and otherwise 20 MHz.
        runner: A callable ``(programs, shots)`` that returns a dict of counts for each program,
            such as a :class:`VirtualChip` or a :class:`QibolabRunner`.
        pairs: Coupled pairs, each as two indices or names. Default: all, with every qubit.
        shape: ``"net_zero"``, ``"sudden"`` or ``"unipolar"``. A retune needs that of its gates.
        shots: Of each program, at least 100.
        previous: An earlier result, for a retune after drift. The idle frequencies, the biases, the
            wiring and the AWG's range are then those of ``device``, and all else comes from it.
        folder: Where each round is stored before the next begins, as in :func:`tune_up`.
        progress: Whether to report each round on standard error.

    Returns:
        The measured device and its gates, with their estimated errors.

    Raises:
        NetZeroError: If no gate could be tuned. The message says what to check.

    Warns:
        NetZeroWarning: If a qubit or a pair is left out, or a gate's noiseless error may be above
            1e-3, or ``folder`` held all counts already.
    """
    check_runner(runner)
    arguments = (device, pairs, shape, shots, previous, folder, progress)
    return chip_session(*arguments, runner).run_on(runner)


def chip_session(
    device: Device,
    pairs: Iterable[Sequence[Qubit]] | None,
    shape: str,
    shots: int,
    previous: BringUp | None,
    folder: PathLike | None,
    progress: bool,
    runner: Runner | None,
) -> Session[BringUp]:
    """Return one bring-up, with the arguments of :func:`bring_up`."""
    check_device(device)
    check_shape(shape)
    check_count("shots", shots, least=LEAST_SHOTS, most=10**7)
    file = as_stored(device) if previous is None else _with_earlier_values(device, previous, shape)
    chosen, qubits = _chosen(file, pairs, previous)
    gates = replace(previous.calibration, device=file) if previous else None
    earlier = {study.key: study.parameters for study in previous.studies} if previous else {}
    content = device_text(file), gates and calibration_text(gates), chosen, qubits, shape, shots
    identity = fingerprint(*content, earlier, *rehearsal(runner))
    task = Task(file, chosen, qubits, shape, int(shots), earlier, gates, identity, progress)
    conductor = Conductor(task)
    open_folder = partial(ChipFolder, task=identity)
    return Session(conductor, partial(conclude, conductor, previous), open_folder, folder, progress)


def _chosen(
    device: Device, pairs: Iterable[Sequence[Qubit]] | None, previous: BringUp | None
) -> tuple[tuple[tuple[int, int], ...], tuple[int, ...]]:
    """Return the pairs to tune, and the qubits to study for them."""
    tuned = [device.pair(gate.qubits) for gate in previous.gates] if previous else None
    if pairs is None:
        chosen = [pair for pair in tuned or device.pairs if not why_unusable(device, pair)]
    else:
        listed = list(pairs) if isinstance(pairs, Iterable) else []
        if not listed or any(isinstance(x, str) or not isinstance(x, Iterable) for x in listed):
            raise NetZeroError(
                f"pairs must be a list of pairs, such as [(0, 1)], or None for all. Got {pairs!r}."
            )
        chosen = list(dict.fromkeys(map(device.pair, listed)))
        for pair in chosen:
            check_usable(device, pair)
            if tuned is not None and pair not in tuned:
                raise NetZeroError(
                    f"The earlier result has no gate of {pair.name} to retune. Bring that pair up "
                    "from the start."
                )
    qubits = {q for pair in chosen for q in (*pair.indices, *working_point(device, pair).parked)}
    if pairs is None:
        qubits.update(range(len(device.qubits)))
    if previous:
        qubits &= {device.index(pulse.qubit) for pulse in previous.calibration.drag}
    return tuple(pair.indices for pair in chosen), tuple(sorted(qubits))


def _with_earlier_values(device: Device, previous: BringUp, shape: str) -> Device:
    """Return the earlier result's device, with today's idle frequencies and instruments."""
    if not isinstance(previous, BringUp):
        raise NetZeroError(
            f"previous must be a result of bring_up(), got {type(previous).__name__}."
        )
    before = previous.device

    def layout(each: Device) -> object:
        pairs = {frozenset(pair.indices) for pair in each.pairs}
        lengths = replace(each.timing, readout=0, feedback=0)
        return [mode.name for mode in each.modes], pairs, each.sample_rate, lengths

    if layout(before) != layout(as_stored(device)):
        raise NetZeroError(
            "A retune needs the qubits, couplings, sample rate and gate times of the earlier "
            "result. Give its device, with today's frequencies, or bring the chip up anew."
        )
    if other := next((cz.shape for cz in previous.calibration.cz if cz.shape != shape), None):
        raise NetZeroError(f"A retune keeps the earlier gates' shape. Give shape={other!r}.")
    modes = [
        replace(
            old,
            **{name: getattr(new, name) for name in _OF_TODAY},
            unusable=new.unusable or old.unusable,
        )
        for old, new in zip(before.modes, device.modes, strict=True)
    ]
    marks = {frozenset(c.qubits): c.unusable for c in device.couplings}
    couplings = [
        replace(c, unusable=marks[frozenset(c.qubits)] or c.unusable) for c in before.couplings
    ]
    awg = ("name", "output_range", "bandwidth", "intermediate_frequency", "timing")
    today = with_modes(before, modes, couplings=couplings, **{x: getattr(device, x) for x in awg})
    frequencies = dict(enumerate(drive_frequencies(device).tolist()))
    return as_stored(revised(today, after_drift(today, frequencies)))
