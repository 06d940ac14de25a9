"""What ``nzcz bring-up`` does once a lab has given all counts."""

import shlex
import shutil

import pytest
from unknown_chips import rehearsal

import qiskit_nzcz as nz
from qiskit_nzcz.device.writing import device_text

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("brought_up")]


@pytest.mark.filterwarnings("ignore:.*error may be above")
def test_the_command_ends_with_a_table_a_page_and_a_next_command(
    brought_up, device, nzcz, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    out = shutil.copytree(brought_up.folder, tmp_path / "my chip")
    (tmp_path / "chip.toml").write_text(device_text(brought_up.file))
    command = ("bring-up", "--device", "chip.toml", "--pair", "qH", "qM", "--out", out)
    status, printed, _ = nzcz(*command)
    if "Run each program" in printed:  # a fit that is taken up again may find one more worthwhile
        _, virtual = rehearsal(device, seed=1)
        nz.bring_up(brought_up.file, lambda *job: virtual(*job), [("qH", "qM")], folder=out)
        status, printed, _ = nzcz(*command)
    assert status == 0
    error = nz.BringUp.load(out).errors["qH", "qM"]
    expected = brought_up.result.errors["qH", "qM"]
    assert error.value == pytest.approx(expected.value, abs=3 * expected.uncertainty)
    assert f"qH-qM {error.value:.1e} +- {error.uncertainty:.1e}" in " ".join(printed.split())
    assert str(out / "bring_up.html") in printed
    assert "CZ of qH-qM" in (out / "bring_up.html").read_text(encoding="utf-8")

    # Nothing that it needs is guessed any more, or this would warn.
    assert nzcz(*shlex.split(printed.splitlines()[-1])[1:])[0] == 0
    assert (tmp_path / "bell" / "waveforms.npz").exists()
    assert "already exists" in nzcz(*command)[2]
