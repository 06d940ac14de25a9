"""The whole timeline as plain samples: ``npz`` and ``csv``."""

import io
from collections.abc import Iterator
from typing import Any

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.files import Content
from qiskit_nzcz.device.dressing import drive_frequencies
from qiskit_nzcz.export.delays import output_waits
from qiskit_nzcz.export.manifest import VERSION
from qiskit_nzcz.transpiler.program import Program

_ROWS = 2**14


def _channels(program: Program) -> dict[str, Array]:
    """Return the channels on one clock, each after the wait that the lines' delays ask of it."""
    waveforms = program.waveforms()
    waits = output_waits(program.device)

    def channel(kind: str, mode: int) -> Array:
        wait = waits.drives if kind == "drive" else waits.flux[mode]
        return np.pad(getattr(waveforms, kind)[mode], (wait, waits.longest - wait))

    return {
        f"{kind}_q{q}": channel(kind, q)
        for q in range(len(program.device.modes))
        for kind in ("flux_target", "flux_awg", "drive")
        if q < len(getattr(waveforms, kind))
    }


def npz_files(program: Program) -> dict[str, Content]:
    """Return ``waveforms.npz``."""
    buffer = io.BytesIO()
    arrays: dict[str, Any] = {"format": VERSION, "sample_rate": program.device.sample_rate}
    arrays["drive_frequencies"] = drive_frequencies(program.device)
    arrays |= _channels(program)
    np.savez_compressed(buffer, **arrays)
    return {"waveforms.npz": buffer.getvalue()}


def csv_files(program: Program) -> dict[str, Content]:
    """Return ``waveforms.csv``. Its numbers read back exactly."""
    length = program.schedule.duration + output_waits(program.device).longest
    columns = {"time_s": np.arange(length) / program.device.sample_rate}
    for name, samples in _channels(program).items():
        if name.startswith("drive"):
            columns |= {f"{name}_i": samples.real, f"{name}_q": samples.imag}
        else:
            columns[f"{name}_{'v' if 'awg' in name else 'phi0'}"] = samples

    def lines() -> Iterator[str]:
        yield ",".join(columns) + "\n"
        for start in range(0, length, _ROWS):
            rows = np.column_stack([column[start : start + _ROWS] for column in columns.values()])
            yield "".join(",".join(map(repr, row)) + "\n" for row in rows.tolist())

    return {"waveforms.csv": lines()}
