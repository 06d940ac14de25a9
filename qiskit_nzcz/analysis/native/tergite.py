"""A coupler's spectroscopy by Tergite's autocalibration, in an open HDF5 file."""

from collections.abc import Callable

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.analysis.native.scan import Scan

CURRENTS = "dc_currents"
_FREQUENCIES = "qubit_frequencies"


def coupler_spectroscopy(keys: list[str], read: Callable[[str], Array], source: str) -> Scan:
    """Return the columns (amperes, hertz, signal, the qubit's place), from a file's variables."""
    names = [key.removeprefix(_FREQUENCIES) for key in keys if key.startswith(_FREQUENCIES)]
    if len(names) not in (1, 2):
        raise NetZeroError(
            f"it has {_FREQUENCIES} of {len(names)} qubits, and a coupler's fit takes one or two. "
            "Export that coupler's as CSV."
        )
    currents = read(CURRENTS)
    parts = []
    for place, name in enumerate(names):
        hertz, quadratures = read(_FREQUENCIES + name), read(f"y{name}")
        if (currents.ndim, hertz.ndim) != (1, 1) or quadratures.shape != (
            currents.size,
            hertz.size,
            2,
        ):
            raise NetZeroError(
                f"y{name} has the shape {quadratures.shape}, not (currents, frequencies, 2)."
            )
        of_qubit = np.isfinite(hertz)  # the other points scan its resonator
        grid = np.meshgrid(currents, hertz[of_qubit], indexing="ij")
        signal = _along_the_response(quadratures[:, of_qubit])
        parts.append(
            [*(axis.ravel() for axis in grid), signal.ravel(), np.full(signal.size, place)]
        )
    return Scan(list(np.hstack(parts)), source, unit="A", raw=True, names=tuple(names))


def _along_the_response(quadratures: Array) -> Array:
    """Project (bias, frequency, I and Q) on the direction in which the qubit moves the readout."""
    if not quadratures.size:
        return quadratures[..., 0]
    moved = (quadratures - np.median(quadratures, axis=1, keepdims=True)) @ [1, 1j]
    angle = np.angle(np.sum(moved[np.isfinite(moved)] ** 2)) / 2
    return np.asarray(quadratures @ [np.cos(angle), np.sin(angle)])
