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
    if len(gates) > _MOST_ROWS:
        fidelity = sum(gate.fidelity for gate in gates) / len(gates)
        leakage = sum(gate.leakage for gate in gates) / len(gates)
        footnotes.append(f"Mean of all: fidelity {fidelity:.3%}, leakage {leakage:.3%}.")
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
    strong = sorted(report.idle_zz, key=lambda pair: -abs(pair.zz))[:_MOST_ROWS]
    zz = [
        [_names(program, p.qubits), f"{p.zz / 1e6:.3f} MHz"] for p in report.idle_zz if p in strong
    ]
    print_table(_first("Idle ZZ", len(report.idle_zz), "strongest"), ["pair", "ZZ"], zz)
    _print_shares(report, program)
    _print_outcomes(report, program)
    fidelity = _percent(report.state_fidelity, report.state_fidelity_error)
    if report.zz_corrected_fidelity > report.state_fidelity:
        without_zz = _percent(report.zz_corrected_fidelity, report.zz_corrected_fidelity_error)
        fidelity += f" ({without_zz} if ZZ is forgiven)"
    print(f"State fidelity  {fidelity}")
    print(f"Leakage         {report.leakage:.3%}")
    remark = ", with the readout" if report.measurements else ""
    print(f"Duration        {report.duration * 1e9:.1f} ns{remark}")
    if len(report.groups) > 1:
        largest = max(map(len, report.groups))
        print(f"Groups          {len(report.groups)} simulated apart, the largest of {largest}")
    if report.method == "trajectories":
        print("Approximate: from trajectories. Each +- is the standard error of their sampling.")
    if report.method == "trajectories" or len(report.groups) > 1:
        print(f"Shortcuts may add up to {report.shortcut_error:.2g} to a probability, at worst.")
    for note in report.notes:
        print(f"Note: {note}")


def _percent(value: float, bar: float) -> str:
    if math.isnan(value):
        return "not known"
    return f"{value:.2%} +- {bar:.2%}" if bar else f"{value:.3%}"


def _print_shares(report: "Report", program: "Program") -> None:
    errors = sorted((e for e in report.qubit_errors if e.share), key=lambda error: -error.share)
    print_table(
        _first("Error by qubit", len(errors), "worst"),
        ["qubit", "share", "gates", "waits", "ZZ", "readout"],
        [
            [_names(program, [e.qubit]), f"{e.share:.0%}"]
            + [f"{part:.2%}" for part in (e.gates, e.waits, e.zz, e.readout)]
            for e in errors[:_MOST_ROWS]
        ],
        "A budget: gates and waits count in full, whatever state the qubit is in.",
    )


def _print_outcomes(report: "Report", program: "Program") -> None:
    found, ideal, bars = report.probabilities, report.ideal_probabilities, report.probability_errors
    likely = sorted(found, key=lambda bits: -max(found[bits], ideal.get(bits, 0)))[:_MOST_ROWS]
    digits = 4 if max(found.values()) > 0.01 else 6
    footnotes = []
    if len(found) > _MOST_ROWS:
        others = max(1 - sum(found[bits] for bits in likely), 0.0)
        footnotes.append(f"All other outcomes together: {others:.4f}.")
    if any(any(program.device.qubits[m.qubit].readout_errors) for m in report.measurements):
        footnotes.append("These include readout errors, and the fidelity below does not.")
    print_table(
        _first("Outcomes", len(found), "likeliest"),
        ["bits", "simulated", "ideal"],
        [
            [
                bits,
                f"{found[bits]:.{digits}f}" + (f" +- {bars[bits]:.{digits}f}" if bars else ""),
                f"{ideal.get(bits, 0):.{digits}f}" if ideal else "",
            ]
            for bits in sorted(likely)
        ],
        "\n".join(footnotes),
    )
