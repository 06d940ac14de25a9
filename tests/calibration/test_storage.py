import re

import numpy as np
import pytest
from helpers import bell, edited, noiseless

import qiskit_nzcz as nz


@pytest.fixture
def saved(device, tmp_path):
    nz.save_calibration(nz.calibrate(device), tmp_path / "gates.toml")
    return tmp_path / "gates.toml"


def test_a_calibration_round_trips(device, saved):
    before, after = nz.calibrate(device), nz.load_calibration(saved, device)
    for old, new in zip(before.cz, after.cz, strict=True):
        assert np.array_equal(old.flux, new.flux)
        assert old.gains == new.gains
    for old, new in zip(before.drag, after.drag, strict=True):
        assert new.drive == pytest.approx(old.drive, abs=1e-15)


def test_an_edit_by_hand_reaches_the_pulses(device, saved):
    saved.write_text(re.sub(r"theta_f_rad = .*", "theta_f_rad = 1", saved.read_text()))
    calibration = nz.load_calibration(saved, device)
    assert calibration.cz[0].error > 0.01
    assert abs(calibration.cz[0].flux.sum()) < 1e-9
    assert noiseless(bell(), device, calibration=calibration).state_fidelity < 0.99


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("lambda_2", "lambda2", r"cz\[0\]: parameters: .*'lambda_2'"),
        ("gap_samples = .*", "gap_samples = 50", "strong_samples"),
        ("gap_samples = .*", "gap_samples = 1.5", "whole number"),
        ("theta_f_rad = .*", "theta_f_rad = 90", "theta_f_rad must be from"),
        ('gate = "x"', 'gate = "sx"', "given twice"),
        ("sample_rate_ghz = 2.4", "sample_rate_ghz = 2", r"2 GS/s.*2\.4 GS/s"),
        ("format = 1", "format = 9", "Upgrade"),
    ],
)
def test_a_bad_edit_is_named(device, saved, old, new, message):
    saved.write_text(re.sub(old, new, saved.read_text(), count=1))
    with pytest.raises(nz.NetZeroError, match=f"gates.toml.*{message}"):
        nz.load_calibration(saved, device)


def test_gates_for_a_changed_device_warn_but_not_for_a_new_t1(saved):
    nz.load_calibration(saved, edited("t1_us = 19.2", "t1_us = 20"))
    with pytest.warns(nz.NetZeroWarning, match="made for other"):
        nz.load_calibration(saved, edited("frequency_ghz = 5.79", "frequency_ghz = 5.8"))
