"""The commands that take a circuit."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Option

import qiskit_nzcz as nz
from qiskit_nzcz._common.errors import check_choice
from qiskit_nzcz._common.files import check_free
from qiskit_nzcz._common.progress import say
from qiskit_nzcz.cli import options
from qiskit_nzcz.cli.inputs import open_device, open_program
from qiskit_nzcz.cli.tables import print_gates, print_json, print_report, print_written
from qiskit_nzcz.transpiler.options import Scheduling

_TRAJECTORIES = 4000


def run(
    circuit: options.Circuit,
    device: options.DeviceName = "starmon3",
    virtual: options.VirtualChipName = None,
    noise: Annotated[
        str,
        Option(help="none, relaxation (T1), markovian (and dephasing) or full (and slow noise)."),
    ] = "full",
    engine: Annotated[str, Option(help="jax, or dynamics for qiskit-dynamics.")] = "jax",
    calibration: options.CalibrationFile = None,
    shape: options.ShapeName = "net_zero",
    ideal_lines: options.IdealLines = False,
    no_predistortion: options.NoPredistortion = False,
    no_parking: options.NoParking = False,
    decoupling: options.Decoupling = False,
    cancel_zz: options.CancelZZ = False,
    fractional: options.Fractional = False,
    method: Annotated[str, Option(help="auto, exact, samples or trajectories.")] = "auto",
    trajectories: Annotated[int, Option(help="How many that method averages.")] = _TRAJECTORIES,
    gates_only: Annotated[
        bool, Option("--gates-only", help="Report only the CZs, of a circuit of any width.")
    ] = False,
    nodes: Annotated[
        int | None, Option(help="The most points per qubit in the mean over slow noise.")
    ] = None,
    out: Annotated[
        Path | None, Option(help="A folder for the waveforms, the report and a figure.")
    ] = None,
    overwrite: options.Overwrite = False,
    json: options.Json = False,
) -> None:
    """Compile a circuit, simulate its pulses, and print a report."""
    chip = open_device(device, ideal_lines)
    true_chip = None if virtual is None else open_device(virtual, ideal_lines)
    if out and gates_only:
        raise nz.NetZeroError("--gates-only writes no files. Use --json, or 'nzcz export'.")
    if gates_only and (method != "auto" or nodes is not None or trajectories != _TRAJECTORIES):
        raise nz.NetZeroError(
            "--gates-only simulates each CZ alone, so --method, --nodes and --trajectories do not "
            "apply. Leave them out, or leave out --gates-only."
        )
    if out:
        check_free([out / "report.json", out / "waveforms.npz"], overwrite=overwrite)
    from qiskit_nzcz.playback.limits import check_circuit_size
    from qiskit_nzcz.playback.methods import check_engine, check_playable
    from qiskit_nzcz.playback.other_chip import on_chip
    from qiskit_nzcz.playback.settings import METHODS
    from qiskit_nzcz.playback.simulator import check_reportable
    from qiskit_nzcz.simulation.model import NOISE_LEVELS
    from qiskit_nzcz.transpiler.program import check_timeline

    check_choice("noise", noise, NOISE_LEVELS)
    check_choice("method", method, METHODS)
    check_engine(engine)
    loaded = nz.load_circuit(circuit)
    if not gates_only:
        check_circuit_size(loaded, len(chip.qubits), method, engine)

    def screen(program: "nz.Program") -> None:
        if gates_only:
            return check_reportable(program)
        check_playable(program, method=method, engine=engine)
        if out and not program.schedule.branches:
            check_timeline(program)

    program = open_program(
        loaded,
        chip,
        calibration,
        shape,
        options=Scheduling(not no_parking, decoupling, cancel_zz, fractional),
        predistortion=not no_predistortion,
        screen=screen,
    )
    played = program if true_chip is None else on_chip(program, true_chip)
    if gates_only:
        gates = nz.report_gates(played, noise=noise, engine=engine)
        listed = {"gates": list(map(asdict, gates)), "parking": list(map(asdict, program.parking))}
        return print_json(listed) if json else print_gates(gates, program)
    say("Simulating ...", show=True)
    report = nz.simulate(
        played, noise=noise, engine=engine, method=method, nodes=nodes, trajectories=trajectories
    )
    print_json(report.to_dict()) if json else print_report(report, played)
    if out:
        from qiskit_nzcz._common.records import json_text
        from qiskit_nzcz.export.exporter import export_files
        from qiskit_nzcz.export.folder import write_output
        from qiskit_nzcz.plotting.style import png

        if program.schedule.branches:
            say("A circuit with branches has no single waveform. Use 'nzcz export'.", show=True)
        files = {} if program.schedule.branches else export_files(program, "npz")
        files |= {"report.json": json_text(report.to_dict()), "pulses.png": png(program.draw())}
        print_written(write_output(out, files, overwrite=overwrite))


def export(
    circuit: options.Circuit,
    out: Annotated[Path, Option(help="The folder to write to.")],
    format: options.ExportFormat = "npz",
    filters: Annotated[
        str | None,
        Option(help="Where predistortion runs: real-time (the default for an AWG) or offline."),
    ] = None,
    shots: Annotated[
        int | None, Option(help="For hdawg and qblox: repeat the program in a loop on the AWG.")
    ] = None,
    rep_delay_us: Annotated[
        float | None, Option(help="The wait between those shots. Default: ten times T1.")
    ] = None,
    device: options.DeviceName = "starmon3",
    calibration: options.CalibrationFile = None,
    shape: options.ShapeName = "net_zero",
    ideal_lines: options.IdealLines = False,
    no_predistortion: options.NoPredistortion = False,
    no_parking: options.NoParking = False,
    decoupling: options.Decoupling = False,
    cancel_zz: options.CancelZZ = False,
    fractional: options.Fractional = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Write a circuit for an AWG, without simulating it."""
    chip = open_device(device, ideal_lines)
    check_free([out / "manifest.json"], overwrite=overwrite)
    from qiskit_nzcz.export.exporter import FORMATS, SAMPLE_FORMATS, export_files
    from qiskit_nzcz.export.folder import write_output
    from qiskit_nzcz.transpiler.program import check_timeline

    check_choice("format", format, FORMATS)
    program = open_program(
        nz.load_circuit(circuit),
        chip,
        calibration,
        shape,
        options=Scheduling(not no_parking, decoupling, cancel_zz, fractional),
        predistortion=not no_predistortion,
        screen=check_timeline if format in SAMPLE_FORMATS or filters == "offline" else None,
    )
    # Not export_program, which would repeat the compile's warning of guessed values.
    rep_delay = None if rep_delay_us is None else rep_delay_us / 1e6
    files = export_files(program, format, filters, shots=shots, rep_delay=rep_delay)
    print_written(write_output(out, files, overwrite=overwrite))
    is_offline = format in SAMPLE_FORMATS or filters == "offline"
    if is_offline and program.predistortion and any(q.believed_line.stages for q in chip.qubits):
        say("The flux samples are predistorted already. Switch your own filters off.", show=True)
