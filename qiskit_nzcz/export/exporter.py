"""The front door to the export formats."""

from pathlib import Path

from qiskit_nzcz._common.errors import NetZeroError, check_choice
from qiskit_nzcz._common.files import Content, PathLike
from qiskit_nzcz._common.records import json_text
from qiskit_nzcz.calibration.storage import calibration_text
from qiskit_nzcz.export.folder import write_output
from qiskit_nzcz.export.hdawg import Hdawg
from qiskit_nzcz.export.instrument import Instrument
from qiskit_nzcz.export.manifest import instrument_manifest, manifest, with_delays
from qiskit_nzcz.export.openpulse import OpenPulse
from qiskit_nzcz.export.qblox import Qblox
from qiskit_nzcz.export.samples import csv_files, npz_files
from qiskit_nzcz.export.storing import check_shots, store
from qiskit_nzcz.transpiler.guesses import warn_if_guessed
from qiskit_nzcz.transpiler.program import Program, Waveforms, check_program

SAMPLE_FORMATS = {"npz": npz_files, "csv": csv_files}
INSTRUMENTS: dict[str, Instrument] = {"hdawg": Hdawg(), "qblox": Qblox(), "openpulse": OpenPulse()}
FORMATS = (*SAMPLE_FORMATS, *INSTRUMENTS)


def export_program(
    program: Program,
    folder: PathLike,
    *,
    format: str = "npz",
    filters: str | None = None,
    overwrite: bool = False,
    shots: int | None = None,
    rep_delay: float | None = None,
) -> list[Path]:
    """Write a program for an AWG, with a manifest and its calibration.

    The instrument's limits are checked first. Then either every file is written, or none.

    Args:
        program: From :func:`compile_circuit`.
        folder: Where to write.
        format: ``"npz"``, ``"csv"``, ``"hdawg"``, ``"qblox"`` or ``"openpulse"``.
        filters: ``"real-time"`` runs predistortion on the instrument and stores each distinct pulse
            once. ``"offline"`` puts it all into the samples. Default: real time, where the format
            has it.
        overwrite: Whether to replace files of the same names.
        shots: For ``"hdawg"`` and ``"qblox"``: play the program this often, each time after a
            reset of the oscillators' phases. Default: once, with no loop.
        rep_delay: The wait after each of those shots, in seconds. Default: ten times the longest
            T1.

    Returns:
        The paths of the files.

    Raises:
        NetZeroError: If the instrument cannot play the program, or a file exists.

    Warns:
        NetZeroWarning: If the program rests on values that the device file calls ``guessed``, or
            files of an earlier export or run stay in the folder. It names them.

    Example:
        >>> import qiskit_nzcz as nz
        >>> program = nz.compile_circuit(nz.load_circuit("bell"), nz.load_device("starmon3"))
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     [path.name for path in nz.export_program(program, folder)]
        ['waveforms.npz', 'calibration.toml', 'manifest.json']
    """
    files = export_files(program, format, filters, shots=shots, rep_delay=rep_delay)
    warn_if_guessed(program, stacklevel=2)
    return write_output(folder, files, overwrite=overwrite)


def exported_waveforms(program: Program, *, format: str, filters: str | None = None) -> Waveforms:
    """Return what an export makes the instrument play, for ``simulate(program, waveforms=...)``.

    That includes the rounding of the stored samples, cut tails and the real-time filters.

    Args:
        program: From :func:`compile_circuit`.
        format: As in :func:`export_program`.
        filters: As in :func:`export_program`.

    Returns:
        The samples that leave the instrument, without its filters' delay. Flux stands at the time
        of its pulse, though an export plays it early by its line's delay.

    Raises:
        NetZeroError: If the instrument cannot play the program, or the program branches.
    """
    real_time = _mode(program, format, filters) == "real-time"
    if format in SAMPLE_FORMATS:
        return program.waveforms()
    return store(program, INSTRUMENTS[format], real_time=real_time).waveforms()


def _mode(program: Program, format: str, filters: str | None) -> str:
    check_program(program)
    check_choice("format", format, FORMATS)
    if filters is None:
        return "real-time" if format in INSTRUMENTS else "offline"
    check_choice("filters", filters, ("real-time", "offline"))
    if filters == "real-time" and format not in INSTRUMENTS:
        raise NetZeroError(
            f"{format} holds plain samples, and so has no real-time filters. Use offline ones, or "
            f"one of the formats {', '.join(INSTRUMENTS)}."
        )
    return filters


def _check_loop(format: str, shots: int | None, rep_delay: float | None) -> None:
    if shots is None:
        if rep_delay is not None:
            raise NetZeroError("rep_delay is the wait between shots. Give shots too.")
        return
    check_shots(shots)
    looping = [name for name, instrument in INSTRUMENTS.items() if instrument.loops_shots]
    if format not in looping:
        raise NetZeroError(
            f"{format} holds one shot, which your controller repeats. Leave out shots, or use one "
            f"of the formats {', '.join(looping)}."
        )


def export_files(
    program: Program,
    format: str,
    filters: str | None = None,
    *,
    shots: int | None = None,
    rep_delay: float | None = None,
    keep_tails: bool = False,
) -> dict[str, Content]:
    """Return the content of each file of an export, by name. The manifest comes last."""
    mode = _mode(program, format, filters)
    _check_loop(format, shots, rep_delay)
    summary = manifest(program, format, mode)
    if format in SAMPLE_FORMATS:
        files = SAMPLE_FORMATS[format](program)
    else:
        stored = store(
            program,
            INSTRUMENTS[format],
            real_time=mode == "real-time",
            shots=shots,
            rep_delay=rep_delay,
            keep_tails=keep_tails,
        )
        files, sequencers = INSTRUMENTS[format].write(stored)
        summary |= instrument_manifest(stored, sequencers)
    one_clock = format in SAMPLE_FORMATS or INSTRUMENTS[format].one_clock
    summary = with_delays(summary, program.device, one_clock=one_clock)
    files["calibration.toml"] = calibration_text(program.calibration)
    return files | {"manifest.json": json_text(summary | {"files": list(files)})}
