"""The tune-up of a CZ on a chip: plan a round, run it, fit all counts so far, and again.

1. A *survey* of square pulses finds the chip, even if it is some percent from its file.
2. A *closer look* repeats the longest ones at the true crossings.
3. The best gate is searched for on the fitted model. *Trains* of it amplify what is left.
4. The gate is adjusted, and trains are run again.
5. It is adjusted once more, and a *check* measures the final gate, in trains and as circuits use
   it. If that shows that much can still be gained, this step is repeated.

Besides the chip's parameters, the fit has the gate's *excess*: phases and leakage that the model
does not explain. The trains measure those directly, and each adjustment takes them out.

A retune starts from an earlier result, and takes only steps 3 to 5, without the search.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from qiskit_nzcz._common.errors import check_count
from qiskit_nzcz._common.files import PathLike
from qiskit_nzcz.calibration.drag import ANGLES
from qiskit_nzcz.calibration.gate_set import GateSet
from qiskit_nzcz.calibration.results import Calibration
from qiskit_nzcz.calibration.storage import calibration_text
from qiskit_nzcz.device.device import Device, Qubit, check_device, check_usable, fingerprint
from qiskit_nzcz.device.writing import device_text
from qiskit_nzcz.runners.counts import Runner
from qiskit_nzcz.tuneup.gate import check_shape
from qiskit_nzcz.tuneup.given import starting_point
from qiskit_nzcz.tuneup.outcome import conclude
from qiskit_nzcz.tuneup.planner import FIRST_TIME, RETUNE, Planner
from qiskit_nzcz.tuneup.result import TuneUp
from qiskit_nzcz.tuneup.rounds import PairFolder
from qiskit_nzcz.tuneup.session import LEAST_SHOTS, Session, check_runner, rehearsal


def tune_up(
    device: Device,
    pair: Sequence[Qubit],
    runner: Runner,
    *,
    shape: str | None = None,
    shots: int = 1000,
    calibration: Calibration | None = None,
    previous: TuneUp | None = None,
    folder: PathLike | None = None,
    progress: bool = True,
) -> TuneUp:
    """Tune a pair's CZ on a chip, from counts alone.

    It takes about 200 programs in five or six rounds. The one-qubit gates and the idle frequencies
    must be tuned already. No program leaves the AWG's range.

    Args:
        device: What is known of the chip. Its volts may be 3 % off, and its coupling 10 %.
        pair: Two coupled qubits, by index or name and in either order.
        runner: A callable ``(programs, shots)`` that returns a dict of counts for each program,
            such as a :class:`VirtualChip` or a :class:`QibolabRunner`.
        shape: ``"net_zero"``, ``"sudden"`` or ``"unipolar"``. Default: that of ``previous``, or
            else ``"net_zero"``.
        shots: Of each program, at least 100.
        calibration: The lab's own ``sx`` and ``x``, and the CZs of other pairs. All keep the
            volts that they have on its device, and are in the result. Default: the gates of
            ``previous``.
        previous: An earlier result for this pair, for a retune after drift. That takes 60
            programs, or 84 if both qubits move. What it fitted then comes from it. The idle
            frequencies, biases, coherence times and all else are those of ``device``.
        folder: Where each round is stored before the next begins. A call with the same arguments
            goes on from there. Without it, an error or Ctrl-C puts the finished rounds into a
            temporary folder, which a note on the exception names.
        progress: Whether to report each round on standard error.

    Returns:
        The fitted device and the gate, with its estimated error.

    Raises:
        NetZeroError: If no good gate was found. The message says what to measure first.

    Warns:
        NetZeroWarning: If the gate's noiseless error may be above 1e-3, or it parks a neighbour,
            which is not tuned, or ``folder`` held all counts already.
    """
    check_runner(runner)
    arguments = (device, pair, shape, shots, calibration, previous, folder, progress)
    return pair_session(*arguments, runner).run_on(runner)


def pair_session(
    device: Device,
    pair: Sequence[Qubit],
    shape: str | None,
    shots: int,
    calibration: Calibration | None,
    previous: TuneUp | None,
    folder: PathLike | None,
    progress: bool,
    runner: Runner | None,
) -> Session[TuneUp]:
    """Return one tune-up, with the arguments of :func:`tune_up`."""
    check_device(device)
    check_count("shots", shots, least=LEAST_SHOTS, most=10**7)
    check_usable(device, device.pair(pair))
    indices = device.pair(pair).indices
    unknowns, given, earlier_gate = starting_point(device, indices, shape, calibration, previous)
    device = unknowns.device
    shape = shape or (earlier_gate.shape if earlier_gate else "net_zero")
    check_shape(shape)

    rotations = GateSet(device, replace(given, cz=()), shape=shape, progress=False)
    earlier = previous.parameters if previous else None
    content = device_text(device), calibration_text(given), indices, shape, shots, earlier
    planner = Planner(
        unknowns,
        shape=shape,
        shots=int(shots),
        rotations=tuple(rotations.drag(gate, q) for q in indices for gate in ANGLES),
        earlier_gate=earlier_gate,
        course=RETUNE if earlier_gate else FIRST_TIME,
        task=fingerprint(*content, *rehearsal(runner)),
        progress=progress,
    )
    open_folder = partial(PairFolder, task=planner.task, pair=indices)
    return Session(planner, partial(conclude, planner, given), open_folder, folder, progress)
