"""The page of a bring-up: one HTML file, with no script, that needs no other file."""

import math
import statistics
from collections import defaultdict
from collections.abc import Iterable, Sequence

from qiskit_nzcz.analysis.result import Estimate
from qiskit_nzcz.device.device import Device, why_unusable
from qiskit_nzcz.device.dressing import drive_frequencies
from qiskit_nzcz.plotting.svg.chip_map import Edge, Node, chip_map
from qiskit_nzcz.plotting.svg.fit_data import fit_data
from qiskit_nzcz.plotting.svg.markup import Markup, tag
from qiskit_nzcz.tuneup.chip.findings import Change, Findings, StudyFigures
from qiskit_nzcz.tuneup.chip.page_style import STYLE
from qiskit_nzcz.tuneup.chip.units import readable, with_doubt

_GOOD_ERROR = 1e-3
_FAIR_ERROR = 3e-3
_POOR_MISFIT = 2.0
_KINDS = {
    "drive": "Drives and readouts",
    "line": "Flux lines",
    "coupler": "Couplers",
    "pair": "CZs",
    "parking": "Parking pulses",
}
_HEAD = Markup(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
)


def page_text(device: Device, findings: Findings) -> str:
    """Return the page of a bring-up's ``findings``, with the ``device`` that it measured."""
    title = f"Bring-up of {device.name}"
    sections = {
        "The chip": _map(device, findings),
        "Left out": _left_out(findings),
        "Notes": _notes(findings),
        "Gates": _gates(findings),
        "Couplers' biases of least ZZ": _biases(findings),
        "What changed from the file": _changes(findings.changes),
        "The data behind each fit": _studies(device, findings.studies),
    }
    body = [tag("h1", title), _totals(findings)]
    for heading, content in sections.items():
        if content:
            body.append(tag("section", tag("h2", heading), *content))
    head = tag("head", _HEAD, tag("title", title), tag("style", Markup(STYLE)))
    return f"<!DOCTYPE html>\n{tag('html', head, tag('body', tag('main', *body)), lang='en')}\n"


def _totals(findings: Findings) -> Markup:
    errors = [gate.error.value for gate in findings.gates]
    totals = {"tuned CZs": str(len(errors))}
    if errors:
        totals["median error"] = _small(statistics.median(errors))
        totals["worst error"] = _small(max(errors))
    totals["left out"] = str(len(findings.left_out))
    totals[f"programs of {findings.shots} shots"] = str(findings.programs)
    tiles = (tag("div", tag("b", value), tag("small", label)) for label, value in totals.items())
    return tag("div", *tiles, class_="tiles")


def _map(device: Device, findings: Findings) -> list[Markup]:
    studied = {study.key for study in findings.studies}
    nodes = []
    for q, frequency in enumerate(drive_frequencies(device)):
        qubit = device.qubits[q]
        if qubit.unusable:
            nodes.append(Node(qubit.name, "left out", "out", f"{qubit.name}: {qubit.unusable}"))
        elif f"drive {q}" in studied:
            hint = f"{qubit.name}: {frequency / 1e9:.6f} GHz, T1 {qubit.t1 * 1e6:.3g} µs"
            nodes.append(Node(qubit.name, f"{frequency / 1e9:.3f}", "measured", hint))
        else:
            nodes.append(Node(qubit.name, "", "unused", f"{qubit.name}: not measured"))

    gates = {frozenset(gate.qubits): gate for gate in findings.gates}
    edges = []
    for pair in device.pairs:
        if reason := why_unusable(device, pair):
            edges.append(Edge(pair.indices, "left out", "", "out", f"{pair.name}: {reason}"))
        elif gate := gates.get(frozenset((pair.fluxed.name, pair.static.name))):
            error = gate.error.value
            leakage = f"L {_small(gate.leakage.value)}"
            hint = f"{pair.name}: error {_doubted(gate.error)}, leakage {_doubted(gate.leakage)}"
            edges.append(Edge(pair.indices, _small(error), leakage, _grade(error), hint))
        else:
            edges.append(Edge(pair.indices, "no gate", "", "unused", f"{pair.name}: not asked for"))

    legend = {
        "good": f"error up to {_small(_GOOD_ERROR)}",
        "fair": f"up to {_small(_FAIR_ERROR)}",
        "poor": "above that",
        "out": "left out",
        "unused": "not asked for",
    }
    keys = (tag("mark", words, class_=style) for style, words in legend.items())
    return [
        _remark(
            "Each coupling shows its CZ's error and leakage (L), without decoherence, and each "
            "qubit its idle frequency in GHz. The layout follows from the couplings alone."
        ),
        chip_map(nodes, edges),
        tag("p", *keys, class_="legend remark"),
    ]


def _left_out(findings: Findings) -> list[Markup]:
    if not findings.left_out:
        return []
    return [
        _remark("These are marked unusable in device.toml, so no circuit is compiled onto them."),
        _table(["qubit or pair", "why"], findings.left_out.items(), class_="words"),
    ]


def _notes(findings: Findings) -> list[Markup]:
    listed = tuple(f"{name} is left out." for name in findings.left_out)
    notes = [tag("li", note) for note in findings.notes if not note.startswith(listed)]
    return [tag("ul", *notes)] if notes else []


def _gates(findings: Findings) -> list[Markup]:
    rows = [
        (
            "-".join(gate.qubits),
            tag("mark", _doubted(gate.error), class_=_grade(gate.error.value)),
            _doubted(gate.leakage),
            f"{gate.zz / 1e3:z.0f}",
        )
        for gate in sorted(findings.gates, key=lambda gate: -gate.error.value)
    ]
    if not rows:
        return []
    return [
        _remark("The worst comes first. Each ± is one standard error, which may be too small."),
        _table(["pair", "error", "leakage", "idle ZZ (kHz)"], rows),
    ]


def _biases(findings: Findings) -> list[Markup]:
    rows = [(name, with_doubt(bias, 1e-3)) for name, bias in findings.least_zz_biases.items()]
    if not rows:
        return []
    return [
        _remark("These biases are not set. The gates hold for the present ones."),
        _table(["coupler", "add to its bias (mV)"], rows),
    ]


def _changes(changes: Sequence[Change]) -> list[Markup]:
    by_place = defaultdict(list)
    for change in changes:
        by_place[change.where].append(change)
    parts = []
    for where, own in by_place.items():
        table = _table(["key", "before", "after", "change"], map(_change_row, own))
        largest = sorted((x for x in own if x.before), key=lambda x: -abs(_relative(x)))[:3]
        gist = [f"{x.key} {_relative(x):+.0%}" for x in largest if abs(_relative(x)) >= 0.01]
        parts.append(_folded(where, tag("small", ", ".join(gist)), table))
    return parts


def _relative(change: Change) -> float:
    return change.after / change.before - 1


def _change_row(change: Change) -> tuple[str, ...]:
    difference = change.after - change.before
    size = max(abs(change.before), abs(change.after))
    # Enough digits to show two of the difference.
    digits = min(max(2 + math.ceil(math.log10(size / abs(difference))), 4), 10)
    values = (f"{value:.{digits}g}" for value in (change.before, change.after))
    return change.key, *values, f"{difference:+.3g}"


def _studies(device: Device, studies: Sequence[StudyFigures]) -> list[Markup]:
    modes = [mode.name for mode in device.modes]
    by_kind = defaultdict(list)
    for study in studies:
        by_kind[study.key.split()[0]].append(study)
    parts = []
    for kind, own in by_kind.items():
        worst = _misfit(f"{len(own)}, with a misfit of up to", max(x.misfit for x in own))
        parts.append(_folded(_KINDS.get(kind, kind), worst, *(_study(x, modes) for x in own)))
    remark = _remark(
        "A misfit of 1 is shot noise alone. In a pair, the fluxed qubit is the one that is named "
        "first, and a value in σ is a shift from the fit of that mode's line, in its standard "
        "errors."
    )
    return [remark, *parts] if parts else []


def _study(study: StudyFigures, modes: Sequence[str]) -> Markup:
    values = [
        tag("div", *(tag("span", cell) for cell in readable(name, estimate, modes)))
        for name, estimate in study.parameters.items()
    ]
    return _folded(
        study.title,
        _misfit(f"{len(study.stages)} experiments, misfit", study.misfit),
        tag("div", fit_data(study.stages, study.measured, study.predicted) if study.stages else ""),
        tag("div", *values, class_="values"),
    )


def _misfit(words: str, misfit: float) -> Markup:
    text = f"{misfit:.2f}"
    shown = text if misfit < _POOR_MISFIT else tag("mark", text, class_="poor")
    return tag("small", f"{words} ", shown)


def _folded(title: str, gist: Markup, *content: Markup) -> Markup:
    return tag("details", tag("summary", title, gist), *content)


def _table(header: Sequence[str], rows: Iterable[Sequence[str]], **attributes: str) -> Markup:
    lines = [tag("tr", *(tag("th", name) for name in header))]
    lines += [tag("tr", *(tag("td", cell) for cell in row)) for row in rows]
    return tag("table", *lines, **attributes)


def _remark(text: str) -> Markup:
    return tag("p", text, class_="remark")


def _grade(error: float) -> str:
    return "good" if error <= _GOOD_ERROR else "fair" if error <= _FAIR_ERROR else "poor"


def _small(value: float) -> str:
    return f"{value:.1e}".replace("e-0", "e-")


def _doubted(estimate: Estimate) -> str:
    return f"{_small(estimate.value)} ± {_small(estimate.uncertainty)}"
