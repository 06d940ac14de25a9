"""What the commands print. Results go to standard output, everything else to standard error."""

import json
import math
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from qiskit_nzcz import GateReport, Program, Report

_MOST_ROWS = 16


def print_table(
    title: str, header: Sequence[str], rows: Sequence[Sequence[str]], footnote: str = ""
) -> None:
    """Print a table, if it has rows. Its cells are never read as markup."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    if not rows:
        return
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for k, name in enumerate(header):
        table.add_column(name, justify="right" if k else "left", overflow="fold")
    for row in rows:
        table.add_row(*("".join(c if c.isprintable() else " " for c in cell) for cell in row))
    console = Console(markup=False, highlight=False, emoji=False)
    console.print(title, style="bold")
    console.print(table, f"{footnote}\n" if footnote else "", sep="\n")


def print_json(data: object) -> None:
    """Print JSON."""
    print(json.dumps(data, indent=1))


def print_written(paths: Sequence[Path]) -> None:
    """Say which files were written."""
    names = ", ".join(path.name for path in paths) if len(paths) <= 8 else f"{len(paths)} files"
    print(f"Wrote {names} in {paths[0].parent}", file=sys.stderr)


def _first(title: str, count: int, which: str) -> str:
    return title if count <= _MOST_ROWS else f"{title} (the {_MOST_ROWS} {which} of {count})"


def _names(program: "Program", qubits: Sequence[int]) -> str:
    return "-".join(program.device.qubits[q].name for q in qubits)


def print_gates(gates: Sequence["GateReport"], program: "Program") -> None:
    """Print the CZs of a program, and what is parked for them."""

    def worst_spectator(gate: "GateReport") -> float:
        return max((spectator.error for spectator in gate.spectators), default=0.0)

    def coupler_share(gate: "GateReport") -> str:
        has_share = program.device.pair(gate.qubits).coupler and gate.leakage
        return f"{gate.coupler_leakage / gate.leakage:.0%}" if has_share else ""

    worst = sorted(gates, key=lambda gate: gate.fidelity - worst_spectator(gate))[:_MOST_ROWS]
    columns: dict[str, Callable[[GateReport], str]] = {
        "pair": lambda gate: _names(program, gate.qubits),
        "start": lambda gate: f"{gate.start * 1e9:.1f} ns",
        "fidelity": lambda gate: f"{gate.fidelity:.3%}",
        "leakage": lambda gate: f"{gate.leakage:.3%}",
    }
    footnotes = []
    if any(program.device.pair(gate.qubits).coupler for gate in worst):
        columns["in coupler"] = coupler_share
        footnotes.append("In coupler: the share of the leakage that stays in the pair's coupler.")
    columns["conditional phase"] = lambda gate: f"{math.degrees(gate.conditional_phase):.2f} deg"
    if any(gate.angle != math.pi for gate in worst):
        columns["aim"] = lambda gate: f"{math.degrees(gate.angle):.2f}"
        footnotes.append("Aim: --fractional and --cancel-zz ask for other phases than 180 deg.")
    if any(gate.spectators for gate in worst):
        columns["3rd qubit"] = lambda gate: f"{worst_spectator(gate):.1e}"
        footnotes.append("3rd qubit: the error with the worst neighbour, without noise or ZZ.")
    in_time = sorted(worst, key=lambda gate: gate.start)
    print_table(
        _first("Two-qubit gates", len(gates), "worst"),
        list(columns),
        [[cell(gate) for cell in columns.values()] for gate in in_time],
        "\n".join(footnotes),
    )
    print_table(
        _first("Parking", len(program.parking), "first"),
        ["qubit", "for", "at", "because"],
        [
            [
                _names(program, [p.qubit]),
                _names(program, p.pair),
                f"{p.frequency / 1e9:.3f} GHz",
                p.reason,
            ]
            for p in program.parking[:_MOST_ROWS]
        ],
    )


def print_report(report: "Report", program: "Program") -> None:
    """Print a simulation's report."""
    print(f"Simulated {program.circuit.name!r} on {program.device.name!r}", end=" ")
    print(f"(noise: {report.noise}, engine: {report.engine})\n")
    print_gates(report.gates, program)
    zz = [[_names(program, pair.qubits), f"{pair.zz / 1e6:.3f} MHz"] for pair in report.idle_zz]
    print_table("Idle ZZ", ["pair", "ZZ"], zz)
    misreads = any(any(program.device.qubits[m.qubit].readout_errors) for m in report.measurements)
    found = report.probabilities
    ideal = report.ideal_probabilities
    likely = sorted(found, key=lambda bits: -max(found[bits], ideal.get(bits, 0)))[:_MOST_ROWS]
    print_table(
        _first("Outcomes", len(found), "likeliest"),
        ["bits", "simulated", "ideal"],
        [[bits, f"{found[bits]:.4f}", f"{ideal.get(bits, 0):.4f}"] for bits in sorted(likely)],
        "These include readout errors, and the fidelity below does not." if misreads else "",
    )
    without_zz = report.zz_corrected_fidelity
    remark = f" ({without_zz:.3%} if ZZ is forgiven)" if without_zz > report.state_fidelity else ""
    print(f"State fidelity  {report.state_fidelity:.3%}{remark}")
    print(f"Leakage         {report.leakage:.3%}")
    remark = ", with the readout" if report.measurements else ""
    print(f"Duration        {report.duration * 1e9:.1f} ns{remark}")
    if report.method == "trajectories":
        print(f"Approximate: from trajectories, to within about {report.numerical_error:.3f}.")
    for note in report.notes:
        print(f"Note: {note}")
