"""A folder that is written again names whatever no longer belongs there."""

import pytest
from helpers import bell

import qiskit_nzcz as nz

BRANCHING = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[1]; x q[0]; reset q[0]; x q[0];'


@pytest.mark.filterwarnings("always::qiskit_nzcz.NetZeroWarning")
def test_a_run_without_waveforms_names_the_earlier_ones(nzcz, tmp_path):
    (tmp_path / "reset.qasm").write_text(BRANCHING)
    options = ("--noise", "none", "--out", tmp_path / "out", "--overwrite")
    assert nzcz("run", "bell", *options)[0] == 0
    assert "still holds" not in nzcz("run", "bell", *options)[2]
    status, _, messages = nzcz("run", tmp_path / "reset.qasm", *options)
    assert status == 0
    assert "calibration.toml, manifest.json, waveforms.npz." in " ".join(messages.split())


def test_every_later_export_names_a_report_and_older_files_but_not_the_users(device, tmp_path):
    program = nz.compile_circuit(bell(), device)
    nz.export_program(program, tmp_path, format="csv")
    (tmp_path / "report.json").write_text("{}")
    (tmp_path / "notes.txt").write_text("mine")
    for _ in range(2):
        with pytest.warns(nz.NetZeroWarning, match=r": report\.json, waveforms\.csv\. "):
            nz.export_program(program, tmp_path, overwrite=True)
