"""OpenQASM with pulses, through the openpulse parser."""

import re

import numpy as np
from scipy.signal import lfilter

from readers.files import load, silence


def read_openpulse(folder, results=()):
    """Interpret the program's syntax tree. ``results`` are what the measurements give, in order."""
    import openpulse
    from openpulse import ast

    manifest, text = load(folder / "manifest.json"), (folder / "program.qasm").read_text()
    tree, results, counted = openpulse.parse(text), iter(results), [0]
    signals, values, frames, defcals, bits, triggers = {}, {}, {}, {}, {}, {}

    def count(statements):
        for statement in statements:
            inner = [
                getattr(statement, name, None)
                for name in ("body", "block", "if_block", "else_block")
            ]
            counted[0] += not any(inner)
            for block in filter(None, inner):
                count(block)

    count(tree.statements)
    assert counted[0] + 1 == re.sub("//.*", "", text).count(";")  # the version line is no statement

    def value(node):
        match node:
            case ast.ImaginaryLiteral():
                return 1j * node.value
            case ast.UnaryExpression():
                return -value(node.expression)
            case ast.BinaryExpression():
                return eval(f"a {node.op.name} b", {"a": value(node.lhs), "b": value(node.rhs)})
            case ast.Cast():
                return bits.get(node.argument.index[0].value, 0)
            case ast.Identifier():
                return values[node.name]
            case ast.FunctionCall():
                return [1.0]
        return node.value

    def call(name, qubits):
        body = defcals[name, *(q.name for q in qubits)]
        used = {frames[f]["time"] for f in frames if f"'{f}'" in repr(body)}
        assert len(used) == 1  # so the implicit barrier moves nothing
        run(body)

    def run(statements):
        for node in statements:
            match node:
                case ast.CalibrationStatement():
                    run(node.body)
                case ast.CalibrationDefinition():
                    defcals[node.name.name, *(q.name for q in node.qubits)] = node.body
                case ast.ClassicalDeclaration(type=ast.FrameType()):
                    port = node.init_expression.arguments[0].name
                    frames[node.identifier.name] = {"port": port, "time": 0, "phase": 0.0}
                case ast.ClassicalDeclaration(type=ast.WaveformType()):
                    values[node.identifier.name] = [value(x) for x in node.init_expression.values]
                case ast.DelayInstruction():
                    frames[node.qubits[0].name]["time"] += int(node.duration.value)
                case ast.QuantumGate():
                    values["theta"] = node.arguments and value(node.arguments[0])
                    call(node.name.name, node.qubits)
                case ast.QuantumMeasurementStatement():
                    call("measure", [node.measure.qubit])
                    bits[node.target.indices[0][0].value] = next(results, 0)
                case ast.ExpressionStatement() | ast.ReturnStatement():
                    target, argument = node.expression.arguments
                    frame, argument = frames[target.name], value(argument)
                    if node.expression.name.name == "shift_phase":
                        frame["phase"] += argument
                    elif node.expression.name.name == "capture":
                        triggers.setdefault(int(frame["port"].split("q")[-1]), []).append(
                            frame["time"] - 1
                        )
                        frame["time"] += int(argument)
                    else:
                        row = signals.setdefault(
                            frame["port"], np.zeros(manifest["samples"], complex)
                        )
                        row[frame["time"] :][: len(argument)] += np.multiply(
                            argument, np.exp(1j * frame["phase"])
                        )
                        frame["time"] += len(argument)
                case ast.ForInLoop():
                    for _ in range(node.set_declaration.end.value):
                        run(node.block)
                case ast.BranchingStatement():
                    run(node.if_block if value(node.condition) else node.else_block)

    run(tree.statements)
    assert {frame["time"] for frame in frames.values()} == {manifest["samples"]}
    flux, drive = silence(manifest)
    for kind, rows in (("flux", flux), ("drive", drive)):
        for index, row in enumerate(rows):
            row += signals.get(f"{kind}_q{index}", 0)
    flux = flux.real * manifest["flux_full_scale_v"]
    for channel in manifest["flux_filters"]:
        for taps in channel["real_time_taps"]:
            denominator = [1, *np.negative(taps["feedback"])]
            flux[channel["qubit"]] = lfilter(
                taps["feedforward"], denominator, flux[channel["qubit"]]
            )
    return flux, drive, triggers
