import openqasm3
import pytest
from helpers import BELL, noiseless

import qiskit_nzcz as nz
from qiskit_nzcz.transpiler.qasm import _quick_tree

VERSION_3 = """OPENQASM 3;
include "stdgates.inc";
qubit[2] q;
bit[2] c;
h q[0];
cx q[0], q[1];
c = measure q;
"""


@pytest.mark.parametrize("text", [BELL.read_text(), VERSION_3], ids=["2", "3"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_both_versions_read_as_people_save_them(tmp_path, text, encoding):
    text = "// µ-circuit\n/* OPENQASM 9; */\n\n" + text.replace("OPENQASM", "OpenQASM")
    (tmp_path / "c.qasm").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert nz.load_circuit(tmp_path / "c.qasm").count_ops() == {"h": 1, "cx": 1, "measure": 2}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no OpenQASM"),
        (BELL.read_text().replace("h q", "foo q"), "5,0.*foo"),
        (VERSION_3.replace("h q[0];", "h q[0]"), "line 6"),
        (VERSION_3[:-8], "cut short"),
        (VERSION_3.replace("h q", "h ` q"), "L5.*`"),
        (VERSION_3.replace("3;", "4;"), "version"),
    ],
    ids=["empty", "unknown gate", "semicolon", "truncated", "stray character", "version"],
)
def test_a_fault_is_located(tmp_path, text, message):
    (tmp_path / "c.qasm").write_text(text)
    with pytest.raises(nz.NetZeroError, match=f"c.qasm.*{message}"):
        nz.load_circuit(tmp_path / "c.qasm")


def test_the_quick_parser_gives_the_reference_parsers_tree():
    code = VERSION_3 + "gate g(t) a { rz(-t/2) a; }\nif (c[0]) { inv @ g(pi) q[1]; } else x q;\n"
    assert _quick_tree(code) == openqasm3.parse(code)


def test_physical_qubits_keep_their_places(device, tmp_path):
    (tmp_path / "c.qasm").write_text('OPENQASM 3; include "stdgates.inc"; x $1;')
    report = noiseless(nz.load_circuit(tmp_path / "c.qasm"), device)
    assert report.probabilities["10"] > 0.9999


def test_a_loop_is_unrolled_only_if_a_gate_uses_its_variable(device, tmp_path):
    lengths = []
    for angle in ("0.1", "i"):
        loop = f"for int i in [1:50] {{ for int j in [1:2] {{ rz({angle}) q[0]; h q[0]; }} }}"
        (tmp_path / "c.qasm").write_text(VERSION_3.replace("h q[0];", loop))
        program = nz.compile_circuit(nz.load_circuit(tmp_path / "c.qasm"), device)
        lengths.append(sum(op.name == "loop" for op in program.schedule.walk()))
    assert lengths == [2, 50]


def test_the_built_in_bell_circuit_is_the_tutorials():
    assert nz.load_circuit("Bell") == nz.load_circuit(BELL)
    with pytest.raises(nz.NetZeroError, match="Did you mean 'bell'"):
        nz.load_circuit("bel")


@pytest.mark.parametrize(
    ("condition", "holds"),
    [
        ("b == 1", True),
        ("b == 0", False),
        ("b != 1", False),
        ("0 != b", True),
        ("1 == b", True),
        ("c[0] == 1", False),
        ("c[0] == 0", True),
        ("1 == c[-1]", True),
        ("c[0:1] == 1", False),
        ("c == 2", True),
        ("c != 2", False),
        ("1 != c", True),
    ],
)
def test_bits_compare_with_numbers(device, tmp_path, condition, holds):
    (tmp_path / "c.qasm").write_text(
        'OPENQASM 3; include "stdgates.inc"; qubit[2] q; bit b; bit[2] c; bit out;'
        "x q[1]; b = measure q[1]; c[1] = measure q[1];"
        f"for int i in [1:1] {{ if ({condition}) x q[0]; }} out = measure q[0];"
    )
    report = noiseless(nz.load_circuit(tmp_path / "c.qasm"), device)
    assert report.ideal_probabilities[f"{holds:d}101"] == pytest.approx(1)
