"""A CZ's samples and figures, from its shape's parameters."""

from collections.abc import Sequence
from typing import Any

from qiskit_nzcz._common.arrays import frozen
from qiskit_nzcz.calibration.pair_setup import PairSetup
from qiskit_nzcz.calibration.results import CZCalibration, device_fingerprint, pair_values
from qiskit_nzcz.pulses.coupler_shapes import shape_for


def assemble(
    setup: PairSetup,
    shape: str,
    samples: tuple[int, int],
    parameters: dict[str, Any],
    corrections: Sequence[float],
    virtual_z: Sequence[float],
    figures: tuple[float, float] | None = None,
) -> CZCalibration:
    """Return the gate with these parameters. Its error and leakage are simulated, unless given."""
    flux = shape_for(setup.pair, shape).gate(setup.pair, samples, parameters, corrections)
    if figures is None:
        result = setup.result(flux, "none", virtual_z)
        figures = max(1 - result.fidelity, 0.0), result.leakage
    return CZCalibration(
        qubits=(setup.pair.fluxed.name, setup.pair.static.name),
        shape=shape,
        sample_rate=setup.device.sample_rate,
        strong_samples=samples[0],
        correction_samples=samples[1],
        parameters=parameters,
        corrections=(float(corrections[0]), float(corrections[1])),
        virtual_z=(float(virtual_z[0]), float(virtual_z[1])),
        gains=setup.gains,
        tuned_for=device_fingerprint(setup.device),
        built_from=pair_values(setup.pair),
        flux=frozen(flux),
        error=figures[0],
        leakage=figures[1],
        settling_samples=setup.settling_samples,
        buffer_samples=setup.buffer_samples,
    )
