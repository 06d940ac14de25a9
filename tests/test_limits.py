"""Input at and past the limits gets the right result, or one message, under a memory cap."""

import json
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from helpers import DATA, ROOT, STARMON3, bell, with_qubit
from qiskit import QuantumCircuit

import qiskit_nzcz as nz

TWO = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[2];\ncreg c[2];\n'
THREE = 'OPENQASM 3.0;\ninclude "stdgates.inc";\nqubit[2] q;\nbit[2] c;\n'
CZ = "cz q[0], q[1];"


def nested_gates(depth, calls):
    gates = [f"gate g{k + 1} a {{ {f'g{k} a; ' * calls}}}\n" for k in range(depth)]
    return "gate g0 a { x a; }\n" + "".join(gates) + f"g{depth} q[0];"


def loops(body, *counts):
    heads = [f"for int i{k} in [1:{count}] {{" for k, count in enumerate(counts)]
    return THREE + "".join(heads) + body + "}" * len(counts)


REFUSED = {
    "unbound": (THREE + "input float w; rz(w) q[0];", "unbound parameters: w"),
    "wide": (TWO + "qreg r[50]; h r;", "52 qubits.*has 3"),
    "register": (TWO + "qreg r[1000000000];", "limit of 10,000"),
    "register sum": (THREE + "bit[2 * 1000000000] d;", "plain whole number"),
    "physical qubit": ("OPENQASM 3; reset $1000000000;", "limit of 10,000"),
    "infinity": (TWO + "rx(1e999) q[0];", "angle inf"),
    "nan": (TWO + "rz(1e999 - 1e999) q[0];", "angle nan"),
    "huge angle": (THREE + f"rz({'9' * 400}) q[0];", "angle 999"),
    "division": (TWO + "gate g(t) a { rx(1 / t) a; } g(0) q[0];", "zero"),
    "delay": (THREE + "delay[1000s] q[0];", "check their units"),
    "infinite delay": (THREE + "delay[1e999ns] q[0];", "delay is inf"),
    "long delay": (THREE + CZ + "delay[100ms] q[0];" + CZ, "trajectories"),
    "loop": (loops(CZ, 10**6), "limit of 4,194,304"),
    "huge loop": (loops("rz(0.1) q[0];", 10**11), "limit is 5,000,000"),
    "absurd loop": (loops(CZ, 10**30), "12 digits"),
    "nested loops": (loops("x q[0];", 900, 900, 900), "limits are"),
    "unrolled loops": (loops("rz(i0 + i1) q[0];" * 20, 900, 9000), "unrolled"),
    "while": (THREE + "while (c[0]) { x q[0]; }", "while_loop"),
    "brackets": (TWO + f"rz({'(' * 50_000}1{')' * 50_000}) q[0];", "nested past"),
    "signs": (TWO + f"rz({'-' * 50_000}1) q[0];", "line 5: more operators"),
    "branches": (THREE + "if (c[0]) {" * 20 + "x q[0];" + "}" * 20, "16 levels"),
    "bare branches": (THREE + "if (c[0]) " * 3000 + "x q[0];", "nested too deeply"),
    "doubling gates 2": (TWO + nested_gates(30, 2), "1,000,000 gates"),
    "doubling gates 3": (THREE + nested_gates(30, 2), "1,000,000 gates"),
    "chain of gates": (TWO + nested_gates(3000, 1), "gates are nested"),
    "broadcast": (TWO + "qreg r[9000];" + "h r;" * 100_000, "1,000,000 gates"),
    "controls": (THREE + "ctrl(1000000000) @ x q[0], q[1];", "8 qubits"),
    "long text": (THREE + "x q[0];" * 200_000, "characters"),
    "truncated": (loops(CZ, 3)[:-1], "cut short"),
}

CAUSES = {name: cause for name, (_, cause) in REFUSED.items()}
CAUSES |= {"export": "held at once", "gates": "100,000 for a report"}


@pytest.fixture(scope="module")
def capped(tmp_path_factory):
    if sys.platform != "linux":
        pytest.skip("the cap needs Linux")
    folder, commands = tmp_path_factory.mktemp("limits"), {}
    for name, (text, _) in REFUSED.items():
        (folder / f"{name}.qasm").write_text(text)
        commands[name] = ["run", f"{name}.qasm"]
    commands["export"] = ["export", "loop.qasm", "--out", "out"]
    commands["gates"] = ["run", "loop.qasm", "--gates-only"]
    commands["advice"] = ["run", "long delay.qasm", "--method", "trajectories"]
    done = subprocess.run(
        [sys.executable, ROOT / "tests" / "run_capped.py"],
        input=json.dumps(commands),
        cwd=folder,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert not (folder / "out").exists()
    return json.loads(done.stdout)


@pytest.mark.xdist_group("capped")
@pytest.mark.parametrize("name", CAUSES)
def test_a_refusal_names_its_cause(capped, name):
    status, messages = capped[name]
    assert status == 1
    assert re.search("Error: .*" + CAUSES[name], messages), messages


@pytest.mark.xdist_group("capped")
def test_the_advice_for_a_long_delay_works(capped):
    assert capped["advice"][0] == 0, capped["advice"][1]


@pytest.mark.parametrize("qubits", [0, 2])
def test_an_empty_circuit_runs_draws_and_exports(device, qubits, tmp_path):
    program = nz.compile_circuit(QuantumCircuit(qubits), device)
    report = nz.simulate(program)
    assert report.probabilities["0" * qubits] == pytest.approx(1)
    assert (report.duration, report.gates) == (0, ())
    assert program.draw().axes
    for format in ("npz", "csv", "hdawg", "openpulse"):
        assert nz.export_program(program, tmp_path / format, format=format)


def test_without_measurements_the_qubits_are_the_bits(device):
    result = nz.NetZeroBackend(device).run(bell(measure=False), noise="none").result()
    assert result.data()["probabilities"]["11"] == pytest.approx(0.5, abs=0.01)


def test_a_branching_circuit_gets_its_report_without_waveforms(nzcz, tmp_path):
    (tmp_path / "c.qasm").write_text(TWO + "x q[0]; reset q[0];")
    status, _, messages = nzcz("run", tmp_path / "c.qasm", "--out", tmp_path / "out")
    assert (status, "no single waveform" in messages) == (0, True)
    assert nz.Report.load(tmp_path / "out" / "report.json").probabilities["00"] > 0.9


def test_a_file_cut_anywhere_is_read_or_refused(device, tmp_path):
    """Either way no other exception escapes, and a result is never taken for whole."""
    nz.save_calibration(nz.calibrate(device), tmp_path / "gates")
    nz.simulate(nz.compile_circuit(bell(), device), noise="none").save(tmp_path / "report")
    readers = [
        (STARMON3, nz.load_device, 0.2),
        ((tmp_path / "gates").read_text(), lambda p: nz.load_calibration(p, device), 0.5),
        ((tmp_path / "report").read_text().strip(), nz.Report.load, 1),
        (loops(CZ, 3), nz.load_circuit, 0.5),
    ]
    for text, read, least in readers:
        ends, refusals = range(1, len(text), len(text) // 40), []
        for end in ends:
            (tmp_path / "cut.txt").write_text(text[:end])
            try:
                read(tmp_path / "cut.txt")
            except nz.NetZeroError as error:
                refusals.append(str(error))
        assert len(refusals) >= least * len(ends)
        assert all("cut.txt" in message for message in refusals)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: nz.calibrate_cz("starmon3", (0, 1)), "load_device"),
        (lambda d: nz.experiments.cryoscope("starmon3", 0), "load_device"),
        (lambda d: nz.experiments.cryoscope(d, 0, shots=10, seed=-1), "seed"),
        (lambda d: nz.calibrate_cz(d, (0, 1), strong_duration=1e308), "in seconds"),
        (lambda d: nz.simulate_gate(d, (0, 1), np.broadcast_to(0, (10**8, 2, 96))), "Split"),
        (lambda d: replace(d.timing, single_qubit=20), "seconds"),
        (lambda d: replace(d.couplings[0], j1=0), "j1"),
        (lambda d: replace(d, qubits=d.qubits[:2]), "no qubit 2"),
        (lambda d: with_qubit(d, 0, anharmonicity=np.nan), "anharmonicity of qH"),
        (lambda d: with_qubit(d, 0, flux_noise_static=np.inf), "flux_noise_static of qH"),
        (lambda d: d.qubits[0].line.distort([1], sample_rate=np.nan), "sample_rate"),
        (lambda d: nz.Line([0.1]), "no stage"),
        (lambda d: nz.load_device(DATA / "format_1" / "gates_sudden.toml"), "is a calibration"),
        (lambda d: nz.load_calibration(DATA / "format_1" / "device.toml", d), "not a calibration"),
    ],
)
def test_a_bad_argument_is_named(device, call, message):
    with pytest.raises(nz.NetZeroError, match=message):
        call(device)
