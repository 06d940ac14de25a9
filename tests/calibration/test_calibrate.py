from dataclasses import replace

import numpy as np
import pytest
from helpers import bell, edited, noiseless, with_qubit
from qiskit import QuantumCircuit

import qiskit_nzcz as nz
from qiskit_nzcz.calibration.drag import drag_error
from qiskit_nzcz.device.device import working_point

PAIRS = [("qH", "qM"), ("qM", "qL")]


@pytest.mark.parametrize("lines", ["device", "ideal"])
@pytest.mark.parametrize("pair", PAIRS)
def test_the_tuned_gate_is_a_net_zero_cz(request, pair, lines):
    device = request.getfixturevalue(lines)
    cz = nz.calibrate_cz(device, pair)
    assert cz.flux.shape == (2, 96)
    assert np.abs(cz.flux[:, :67].sum(axis=1)).max() < 1e-9
    assert np.abs(cz.flux.sum(axis=1)).max() < 1e-9
    arrived = [
        q.line.distort(q.believed_line.predistort(gain * row, sample_rate=2.4e9), sample_rate=2.4e9)
        for q, gain, row in zip(
            (device.qubits[device.index(n)] for n in pair), cz.gains, cz.flux, strict=True
        )
    ]
    for flux in (cz.flux, arrived):
        gate = nz.simulate_gate(device, pair, flux, noise="none")
        assert 1 - gate.fidelity <= 3e-4
        assert gate.leakage <= 1e-4
    assert cz.error == pytest.approx(1 - gate.fidelity, abs=1e-10)


def test_with_full_noise_the_gate_is_within_the_papers_measurement(device):
    gate = nz.simulate_gate(device, PAIRS[0], nz.calibrate_cz(device, PAIRS[0]).flux)
    assert gate.fidelity == pytest.approx(0.9910, abs=0.0016)
    assert gate.leakage == pytest.approx(0.0010, abs=0.0007)


@pytest.mark.parametrize("rate", [1, 2])
def test_other_sample_rates_work(rate):
    device = edited("sample_rate_ghz = 2.4", f"sample_rate_ghz = {rate}")
    cz = nz.calibrate_cz(device, PAIRS[1])
    assert cz.flux.shape == (2, 40 * rate)
    assert np.abs(cz.flux.sum(axis=1)).max() < 1e-9
    assert cz.error < 1e-3


def test_a_rise_time_is_tuned_through_but_not_inverted(ideal):
    slow = with_qubit(ideal, 0, line=nz.Line(rise_time=0.5e-9))
    program = nz.compile_circuit(bell(), slow)
    waves = program.waveforms()
    assert waves.flux_awg == pytest.approx(4 * waves.flux_target)
    assert nz.simulate(program, noise="none").zz_corrected_fidelity > 0.999
    with pytest.warns(nz.NetZeroWarning, match="made for other"):
        untuned = noiseless(bell(), slow, calibration=nz.calibrate_cz(ideal, (0, 1)))
    assert untuned.state_fidelity < 0.99


def test_the_unipolar_gate_works_and_has_area(device):
    cz = nz.calibrate_cz(device, (0, 1), shape="unipolar")
    assert cz.error < 3e-4
    assert cz.flux[0].sum() > 5


def test_one_qubit_pulses_are_tuned(device):
    for pulse in nz.calibrate(device).drag:
        assert drag_error(device, pulse, "none") < 1e-5
        assert drag_error(device, replace(pulse, beta=0.0), "none") > 1e-4


def test_a_pulse_below_the_speed_limit_is_refused(device):
    with pytest.raises(nz.NetZeroError, match=r"speed limit.*24\.7 ns"):
        nz.calibrate_cz(device, (0, 1), strong_duration=24e-9)


def test_a_bad_tune_up_says_so_every_time(ideal):
    for _ in range(2):
        with pytest.warns(nz.NetZeroWarning, match="ended badly.*cz_strong_ns"):
            nz.calibrate_cz(ideal, (0, 1), strong_duration=24.8e-9)


def test_results_are_deterministic_cached_and_recomputed_when_damaged(
    ideal, tmp_path, monkeypatch, capsys
):
    monkeypatch.setenv("NZCZ_CACHE_DIR", str(tmp_path))

    def tune(device=ideal):
        flux = nz.calibrate_cz(device, (1, 2), shape="unipolar").flux
        return flux.tobytes(), "Calibrating" in capsys.readouterr().err

    first, announced = tune()
    assert announced
    assert tune(replace(ideal, name="renamed")) == (first, False)
    (entry,) = tmp_path.glob("*.json")
    good = entry.read_text()
    for damage in (good[:50], good.replace('"error": ', '"error": 1'), "[]", ""):
        entry.write_text(damage)
        assert tune() == (first, True)
    assert tune(with_qubit(ideal, 2, frequency=5.01e9))[1]


def test_a_cache_that_cannot_be_written_is_done_without(ideal, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("NZCZ_CACHE_DIR", str(tmp_path / "file" / "cache"))
    assert nz.calibrate_cz(ideal, (1, 2), shape="unipolar").error < 3e-4


@pytest.mark.slow
def test_readout_wiring_and_drive_have_no_part_in_flux_pulses(capsys):
    device = nz.load_device("surface7")
    pair = next(p.indices for p in device.pairs if working_point(device, p.indices).parked)
    circuit = QuantumCircuit(7)
    circuit.cp(1.0, *pair)
    first = nz.compile_circuit(circuit, device, fractional=True)
    assert first.parking
    capsys.readouterr()
    for q in range(7):
        wiring = {"flux_output": 30 - q, "drive_output": 2 * q + 2}
        device = with_qubit(device, q, readout_errors=(0.1, 0.2), rabi_rate=150e6, **wiring)
    again = nz.compile_circuit(circuit, device, fractional=True)
    assert not capsys.readouterr().err  # each search would announce itself
    assert np.array_equal(again.waveforms().flux_target, first.waveforms().flux_target)
