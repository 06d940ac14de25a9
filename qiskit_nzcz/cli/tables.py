"""What the commands print. Results go to standard output, everything else to standard error."""

import json
import math
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qiskit_nzcz import Program, Report

_MOST_ROWS = 16


def print_table(title: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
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
    console.print(table, "", sep="\n")


def print_json(data: Any) -> None:
    """Print JSON."""
    print(json.dumps(data, indent=1))


def print_written(paths: Sequence[Path]) -> None:
    """Say which files were written."""
    names = ", ".join(path.name for path in paths) if len(paths) <= 8 else f"{len(paths)} files"
    print(f"Wrote {names} in {paths[0].parent}", file=sys.stderr)


def _first(title: str, count: int, which: str) -> str:
    return title if count <= _MOST_ROWS else f"{title} (the {_MOST_ROWS} {which} of {count})"


def print_report(report: "Report", program: "Program") -> None:
    """Print a simulation's report."""
    device = program.device

    def names(qubits: Sequence[int]) -> str:
        return "-".join(device.qubits[q].name for q in qubits)

    print(f"Simulated {program.circuit.name!r} on {device.name!r}", end=" ")
    print(f"(noise: {report.noise}, engine: {report.engine})\n")
    worst = sorted(report.gates, key=lambda gate: gate.fidelity)[:_MOST_ROWS]
    print_table(
        _first("CZ gates", len(report.gates), "worst"),
        ["pair", "start", "fidelity", "leakage", "conditional phase"],
        [
            [
                names(gate.qubits),
                f"{gate.start * 1e9:.1f} ns",
                f"{gate.fidelity:.3%}",
                f"{gate.leakage:.3%}",
                f"{math.degrees(gate.conditional_phase):.2f} deg",
            ]
            for gate in sorted(worst, key=lambda gate: gate.start)
        ],
    )
    print_table(
        "Idle ZZ",
        ["pair", "ZZ"],
        [[names(p.qubits), f"{p.zz / 1e6:.3f} MHz"] for p in report.idle_zz],
    )
    found, ideal = report.probabilities, report.ideal_probabilities
    likely = sorted(found, key=lambda bits: -max(found[bits], ideal.get(bits, 0)))[:_MOST_ROWS]
    print_table(
        _first("Outcomes", len(found), "likeliest"),
        ["bits", "simulated", "ideal"],
        [[bits, f"{found[bits]:.4f}", f"{ideal.get(bits, 0):.4f}"] for bits in sorted(likely)],
    )
    print(f"State fidelity  {report.state_fidelity:.3%}", end=" ")
    print(f"({report.zz_corrected_fidelity:.3%} with idle ZZ accounted for)")
    print(f"Leakage         {report.leakage:.3%}")
    print(f"Duration        {report.duration * 1e9:.1f} ns")
