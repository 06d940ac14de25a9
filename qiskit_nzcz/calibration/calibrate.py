"""The front door to calibration."""

import math
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

from qiskit_nzcz._common.errors import NetZeroError, NetZeroWarning, check_choice, check_positive
from qiskit_nzcz._common.progress import say
from qiskit_nzcz.calibration.angles import with_angles, worst_error
from qiskit_nzcz.calibration.assembly import assemble
from qiskit_nzcz.calibration.cache import cached
from qiskit_nzcz.calibration.drag import ANGLES, drag_error, tune_drag
from qiskit_nzcz.calibration.optimizing import optimize
from qiskit_nzcz.calibration.pair_setup import (
    PairSetup,
    gate_length,
    gate_settling,
    line_gains,
    physics,
)
from qiskit_nzcz.calibration.results import (
    Calibration,
    CZCalibration,
    DragCalibration,
)
from qiskit_nzcz.calibration.tuning import tune
from qiskit_nzcz.calibration.usable import usable_pairs, usable_qubits
from qiskit_nzcz.device.device import Device, Qubit, check_device, check_usable, whole_samples
from qiskit_nzcz.device.flux_path import check_range, flux_channels
from qiskit_nzcz.device.pair import Pair
from qiskit_nzcz.pulses.coupler_shapes import shape_for
from qiskit_nzcz.pulses.shapes import MAX_PULSE_SAMPLES, SHAPES

GOOD_ERROR = 1e-3
"""A tune-up that leaves more noiseless error than this warns."""


def cz_samples(
    device: Device, pair: Pair, strong_duration: float | None = None, virtual_z: bool = False
) -> tuple[int, int]:
    """Return the samples of the strong pulse, rounded down, and of the phase corrections.

    The corrections give up to half of their time to a line's settling, so that the gate keeps
    the length that the device file states. Otherwise the settling time is added to it.
    """
    strong = device.timing.cz_strong if strong_duration is None else strong_duration
    check_positive("strong_duration", strong)
    total = whole_samples(min(strong, 1e3) + device.timing.cz_correction, device.sample_rate)
    if total > MAX_PULSE_SAMPLES:
        raise NetZeroError(
            f"The CZ of {pair.name} would take {strong:g} s, past the limit of {MAX_PULSE_SAMPLES} "
            "samples. Durations are in seconds in Python, and in ns in files."
        )
    first = math.floor(strong * device.sample_rate + 1e-6)
    if virtual_z or pair.virtual_z:
        return first, 0
    if total - first < 2:
        raise NetZeroError("timing.cz_correction_ns gives fewer than 2 samples. Lengthen it.")
    rest = total - first
    shortened = rest - gate_settling(device, pair)
    return first, shortened if shortened >= max(rest / 2, 2) else rest


def usual_duration(device: Device, pair: Pair, shape: str) -> float:
    """Return the length of a pair's strong pulse, in seconds.

    A gate with a coupler has virtual Z, and takes what it needs of the corrections' time.
    """
    offered = device.timing.cz_strong
    if pair.coupler:
        offered = min(max(offered, pair.suggested_duration), offered + device.timing.cz_correction)
    return shape_for(pair, shape).strong_duration(pair, offered)


def calibrate_cz(
    device: Device,
    pair: Sequence[Qubit],
    *,
    shape: str = "net_zero",
    strong_duration: float | None = None,
    virtual_z: bool = False,
    progress: bool = True,
) -> CZCalibration:
    """Tune the whole CZ of a coupled pair against the simulator, through the flux lines.

    The result is deterministic and cached by the content of the pair.

    Args:
        device: The chip.
        pair: Two qubits, in either order.
        shape: ``"net_zero"`` (the paper's), ``"unipolar"``, ``"sudden"`` or ``"optimized"``.
        strong_duration: The strong pulse's length in seconds. Default: the device's or, for
            ``"sudden"``, at most 3 ns and four rise times above the speed limit.
        virtual_z: Whether to correct both phases by virtual Z, which leaves only the strong pulse.
        progress: Whether to report a tune-up on standard error.

    Returns:
        The gate, with its samples and its simulated noiseless error.

    Raises:
        NetZeroError: If the pair is unusable, or the pulse is shorter than the speed limit or past
            the AWG's range.

    Warns:
        NetZeroWarning: If the noiseless error stays above 1e-3.

    Example:
        >>> import qiskit_nzcz as nz
        >>> device = nz.load_device("starmon3")
        >>> cz = nz.calibrate_cz(device, ("qH", "qM"))
        >>> cz.flux.shape, cz.error < 1e-4
        ((2, 96), True)
    """
    check_device(device)
    check_choice("shape", shape, SHAPES)
    coupled = device.pair(pair)
    check_usable(device, coupled)
    strong = usual_duration(device, coupled, shape) if strong_duration is None else strong_duration
    samples = cz_samples(device, coupled, strong, virtual_z)
    if strong < coupled.speed_limit:
        raise NetZeroError(
            f"A strong pulse of {strong * 1e9:.4g} ns is below the speed limit of {coupled.name}, "
            f"pi/J2 = {coupled.speed_limit * 1e9:.1f} ns. {_advice(coupled)}"
        )
    gate = tuned_cz(device, coupled, shape, samples, progress=progress)
    check_range(
        device,
        flux_channels(device, coupled.working_point.modes),
        PairSetup(device, coupled, gate.gains).volts(gate.flux),
    )
    if gate.error > GOOD_ERROR:
        warnings.warn(
            f"The tune-up of {coupled.name} ended badly: noiseless error {gate.error:.1e}, leakage "
            f"{gate.leakage:.1e}. {_advice(coupled, strong)} Check the line's estimate too.",
            NetZeroWarning,
            stacklevel=2,
        )
    return gate


def _advice(pair: Pair, tried: float = 0.0) -> str:
    longer = math.ceil(max(pair.suggested_duration, tried * 1.1) * 1e9 - 1e-6)
    arc = (
        f", or check the g_mhz and the arc of {pair.coupler.transmon.name}" if pair.coupler else ""
    )
    return f"Try timing.cz_strong_ns = {longer}{arc}."


def tuned_cz(
    device: Device, pair: Pair, shape: str, samples: tuple[int, int], *, progress: bool
) -> CZCalibration:
    """Return the best gate in ``samples``, however good that is."""
    free_samples = SHAPES[shape].free_samples

    def compute() -> dict[str, Any]:
        say(f"Calibrating the {shape} CZ of {pair.name} ...", show=progress)
        setup = PairSetup(device, pair, line_gains(device, pair, samples[0]))
        search = optimize if free_samples else tune
        gate = search(setup, shape, samples, progress)
        found = f"noiseless error {gate.error:.1e}, leakage {gate.leakage:.1e}"
        say(f"  {pair.name}: {found}", show=progress)
        kept = ("gains", "parameters", "corrections", "virtual_z", "error", "leakage")
        return {name: getattr(gate, name) for name in kept}

    # The cache's key holds only what the search depends on, so that equal pairs share a gate.
    modes = pair.working_point.modes
    outputs = [device.modes[q] for q in flux_channels(device, modes)]
    volts = [(mode.volts_per_flux_quantum, mode.idle_bias) for mode in outputs]
    limits = (
        (volts, device.output_range, device.bandwidth) if free_samples or pair.coupler else None
    )
    value = cached((physics(device, modes, noisy=True), limits, shape, samples), compute)
    setup = PairSetup(device, pair, tuple(value["gains"]))
    figures = (value["error"], value["leakage"])
    return assemble(
        setup,
        shape,
        samples,
        value["parameters"],
        value["corrections"],
        value["virtual_z"],
        figures,
    )


def calibrate_drag(device: Device, qubit: int, gate: str) -> DragCalibration:
    """Tune ``sx`` or ``x``, and warn if it ends badly."""
    pulse = tune_drag(device, qubit, gate)
    error = drag_error(device, pulse, "none")
    if error > GOOD_ERROR:
        warnings.warn(
            f"The tune-up of {gate} on {pulse.qubit} ended badly: noiseless error {error:.1e}. "
            "Lengthen timing.single_qubit_ns.",
            NetZeroWarning,
            stacklevel=2,
        )
    return pulse


def calibrate_angles(device: Device, cz: CZCalibration, *, progress: bool) -> CZCalibration:
    """Return a CZ with its table of angles, and warn if some angle is much worse than the CZ."""
    gate = with_angles(device, cz, progress=progress)
    assert gate.angles is not None
    setup = PairSetup(device, device.pair(cz.qubits), cz.gains)
    error = worst_error(setup, gate, gate.angles)
    if error > cz.error + GOOD_ERROR:
        warnings.warn(
            f"The controlled phases of {setup.pair.name} have a noiseless error of up to "
            f"{error:.1e}. Calibrate them again if the CZ has changed. Otherwise, lengthen "
            "timing.cz_strong_ns.",
            NetZeroWarning,
            stacklevel=2,
        )
    return gate


def calibrate(
    device: Device,
    pairs: Iterable[Sequence[Qubit]] | None = None,
    *,
    shape: str = "net_zero",
    strong_duration: float | None = None,
    virtual_z: bool = False,
    fractional: bool = False,
    progress: bool = True,
) -> Calibration:
    """Tune the CZs of some pairs, and ``sx`` and ``x`` on their qubits.

    Args:
        device: The chip, from :func:`load_device`.
        pairs: Coupled pairs, each as two indices or names. Default: all usable pairs and qubits.
        shape: The shape of the CZs that are tuned here, as in :func:`calibrate_cz`.
        strong_duration: The strong pulse's length in seconds, as in :func:`calibrate_cz`.
        virtual_z: Whether to correct the CZs' one-qubit phases by virtual Z.
        fractional: Whether to tune each pair's controlled phases of any angle too.
        progress: Whether long work reports on standard error.

    Returns:
        The gates, which :func:`save_calibration` can keep.

    Raises:
        NetZeroError: If a pulse is shorter than its pair's speed limit, or past the AWG's range.

    Warns:
        NetZeroWarning: If a gate's noiseless error stays above 1e-3.
    """
    check_device(device)
    chosen = usable_pairs(device) if pairs is None else dict.fromkeys(map(device.pair, pairs))
    used = usable_qubits(device) if pairs is None else {q for p in chosen for q in p.indices}
    for pair in chosen:  # before any is tuned
        check_usable(device, pair)
    gates = [
        calibrate_cz(
            device,
            pair.indices,
            shape=shape,
            strong_duration=strong_duration,
            virtual_z=virtual_z,
            progress=progress,
        )
        for pair in chosen
    ]
    if fractional:
        gates = [calibrate_angles(device, cz, progress=progress) for cz in gates]
    pulses = [calibrate_drag(device, qubit, gate) for qubit in sorted(used) for gate in ANGLES]
    return Calibration(device=device, cz=tuple(gates), drag=tuple(pulses))


def gate_samples(device: Device, pair: Pair, shape: str) -> int:
    """Return the length in samples that a pair's CZ will have, without tuning it."""
    strong_duration = usual_duration(device, pair, shape)
    return gate_length(device, pair, sum(cz_samples(device, pair, strong_duration)))
