import pytest
from helpers import BELL

import qiskit_nzcz as nz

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
        (VERSION_3[:-8], "OpenQASM 3"),
    ],
    ids=["empty", "unknown gate", "semicolon", "truncated"],
)
def test_a_fault_is_located(tmp_path, text, message):
    (tmp_path / "c.qasm").write_text(text)
    with pytest.raises(nz.NetZeroError, match=f"c.qasm.*{message}"):
        nz.load_circuit(tmp_path / "c.qasm")
