"""A ``dataset.hdf5`` of quantify or Tergite. It needs the extra ``[quantify]``."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError, import_extra, located
from qiskit_nzcz._common.tables import AMPERES, HERTZ, MAX_ROWS, RADIANS, VOLTS
from qiskit_nzcz.analysis.native import tergite
from qiskit_nzcz.analysis.native.scan import Kind, Scan


def read_dataset(path: Path, kind: Kind) -> Scan:
    """Return a conditional oscillation or a map of spectroscopy against a bias."""
    h5py = import_extra("h5py", "quantify")
    try:
        with h5py.File(path, "r") as file, located(f"{path}: "):
            name = _text(file.attrs.get("name", path.name))[:100]
            if tergite.CURRENTS in file:
                if kind != "coupler spectroscopy":
                    raise NetZeroError(f"this is a coupler's scan, not a {kind}. Use fit-coupler.")
                return tergite.coupler_spectroscopy(
                    list(file), lambda key: _numbers(h5py, file, key), name
                )
            if "x0" not in file:
                raise NetZeroError("this HDF5 file has no x0, so it is no dataset of quantify.")
            _, unit = _variable(h5py, file, "x0")
            found = None
            if unit in RADIANS and "y6" in file:
                found = "conditional oscillation"
            elif unit in HERTZ and "x1" in file:
                found = "flux spectroscopy"
            if (found, kind) == ("flux spectroscopy", "coupler spectroscopy"):
                scan = _spectroscopy(h5py, file, name)
                places = np.zeros(len(scan.columns[0]))
                return replace(scan, columns=[*scan.columns, places], names=("qubit 1",))
            if found != kind:
                raise NetZeroError(
                    f"quantify's run {name!r} is a {found or 'run of an unknown layout'}, "
                    f"and this fit takes a {kind}. Only those two of its layouts are known: "
                    "conditional oscillation and flux spectroscopy. Export any other as CSV."
                )
            return (_oscillation if unit in RADIANS else _spectroscopy)(h5py, file, name)
    except (OSError, KeyError) as error:
        raise NetZeroError(f"{path} is not a whole HDF5 dataset: {error}") from None


def _oscillation(h5py: Any, file: Any, name: str) -> Scan:
    phases, unit = _variable(h5py, file, "x0")
    signals = [_variable(h5py, file, key)[0] for key in ("y0", "y4", "y2", "y6")]
    note = "quantify's phase is about 360 degrees minus the conditional phase here."
    return Scan([phases * RADIANS[unit], *signals], name, (note,), raw=True)


def _spectroscopy(h5py: Any, file: Any, name: str) -> Scan:
    frequencies, hertz = _variable(h5py, file, "x0")
    biases, unit = _variable(h5py, file, "x1")
    if unit not in VOLTS | AMPERES:
        raise NetZeroError(f"x1 is in {unit!r}, and a bias must be in volts or in amperes.")
    signal, _ = _variable(h5py, file, "y0")
    columns = [biases * (VOLTS | AMPERES)[unit], frequencies * HERTZ[hertz], signal]
    return Scan(columns, name, unit="V" if unit in VOLTS else "A", raw=True)


def _variable(h5py: Any, file: Any, key: str) -> tuple[Array, str]:
    """Return a list as long as x0, and its unit."""
    values = _numbers(h5py, file, key)
    if values.ndim != 1 or values.shape != file["x0"].shape:
        raise NetZeroError(f"{key} is not a list of real numbers, as long as x0.")
    return values, _text(file[key].attrs.get("units", "")).lower()


def _numbers(h5py: Any, file: Any, key: str) -> Array:
    """Return a variable. Its size is checked first, and no other file is opened."""
    variable = file[key] if isinstance(file.get(key, getlink=True), h5py.HardLink) else None
    if not isinstance(variable, h5py.Dataset) or variable.is_virtual or variable.external:
        raise NetZeroError(f"{key} is missing, or is a link to somewhere else.")
    if variable.dtype.kind not in "fiu" or not variable.shape:
        raise NetZeroError(f"{key} is not a list of real numbers.")
    if max(variable.size, math.prod(variable.chunks or ()) / 8) > MAX_ROWS:
        raise NetZeroError(f"{key} has {variable.size:,} values, past the limit of {MAX_ROWS:,}.")
    return np.asarray(variable[:], dtype=float)


def _text(attribute: Any) -> str:
    """Return an attribute, which may be bytes or JSON text."""
    text = (
        attribute.decode(errors="replace") if isinstance(attribute, bytes) else np.str_(attribute)
    )
    return str(text).strip('"')
