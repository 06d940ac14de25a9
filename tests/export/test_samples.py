import json

import numpy as np
import pytest
from helpers import bell

import qiskit_nzcz as nz


def test_npz_and_csv_hold_the_programs_samples(device, tmp_path):
    program = nz.compile_circuit(bell(), device)
    waves = program.waveforms()
    for format in ("npz", "csv"):
        nz.export_program(program, tmp_path / format, format=format)
    table = np.genfromtxt(tmp_path / "csv" / "waveforms.csv", delimiter=",", names=True)
    with np.load(tmp_path / "npz" / "waveforms.npz") as arrays:
        assert arrays["sample_rate"] == 2.4e9
        for q in range(3):
            assert np.array_equal(arrays[f"flux_target_q{q}"], waves.flux_target[q])
            assert np.array_equal(arrays[f"flux_awg_q{q}"], table[f"flux_awg_q{q}_v"])
            assert np.array_equal(arrays[f"drive_q{q}"].imag, table[f"drive_q{q}_q"])
            assert np.array_equal(arrays[f"flux_awg_q{q}"], waves.flux_awg[q])
    manifest = json.loads((tmp_path / "npz" / "manifest.json").read_text())
    assert [m["start_sample"] for m in manifest["measurements"]] == [192, 192]
    assert len(nz.load_calibration(tmp_path / "npz" / "calibration.toml", device).cz) == 1
    with pytest.raises(nz.NetZeroError, match="already exists"):
        nz.export_program(program, tmp_path / "npz")
