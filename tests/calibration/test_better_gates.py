"""The sudden and the optimized gate, judged by the dense solver as well as the fast one."""

import json

import numpy as np
import pytest
from helpers import BELL, bell, noiseless, with_qubit

import qiskit_nzcz as nz
from qiskit_nzcz.calibration.pair_setup import PairSetup

PAIR = ("qH", "qM")
ENGINES = ["jax", "dense"]


def arriving(device, cz, bits=None):
    """Return the flux on the chip and its rate, after a converter of so many bits."""
    qubits = [device.qubits[device.index(name)] for name in cz.qubits]
    setup = PairSetup(device, device.pair(cz.qubits), cz.gains)
    if bits is None:
        flux, step = setup.on_chip(cz.flux)
        return flux, 1 / step
    step = device.output_range / (2 ** (bits - 1) - 1)
    rows = [
        q.line.distort(row / q.volts_per_flux_quantum, sample_rate=device.sample_rate)
        for q, row in zip(qubits, np.round(setup.volts(cz.flux) / step) * step, strict=True)
    ]
    return np.array(rows), device.sample_rate


def judged(device, cz, engine, noise="none", bits=None, offset=0.0):
    flux, rate = arriving(device, cz, bits)
    flux = flux + np.array([[offset], [0]])
    return nz.simulate_gate(device, cz.qubits, flux, noise=noise, engine=engine, sample_rate=rate)


@pytest.mark.slow
@pytest.mark.xdist_group("optimized")
class TestOptimized:
    @pytest.fixture
    def cz(self, device):
        return nz.calibrate_cz(device, PAIR, shape="optimized")

    @pytest.mark.parametrize("engine", ENGINES)
    def test_it_is_clean_echoes_and_is_no_worse_with_noise(self, device, cz, engine):
        assert cz.duration == pytest.approx(40e-9)
        assert np.abs(cz.flux.sum(axis=1)).max() < 1e-12
        clean = judged(device, cz, engine)
        assert max(1 - clean.fidelity, clean.leakage) < 1e-5
        up, down = (judged(device, cz, engine, offset=x).conditional_phase for x in (1e-4, -1e-4))
        assert abs(np.degrees(up - down)) / 0.2 < 2
        default = judged(device, nz.calibrate_cz(device, PAIR), engine, "full")
        assert judged(device, cz, engine, "full").fidelity >= default.fidelity
        assert 1 - judged(device, cz, engine, bits=16).fidelity < 1e-4

    def test_it_survives_its_file_and_reaches_a_backend(self, device, cz, tmp_path):
        path = tmp_path / "gates.toml"
        nz.save_calibration(nz.Calibration(device=device, cz=(cz,)), path)
        stored = nz.load_calibration(path, device)
        assert np.array_equal(stored.cz[0].flux, cz.flux)
        result = nz.NetZeroBackend(device, calibration=stored).run(bell(), noise="none").result()
        assert result.data()["probabilities"]["11"] == pytest.approx(0.5, abs=2e-3)
        path.write_text(path.read_text().replace("fluxed_phi0 = [", "fluxed_phi0 = [0.1,"))
        with pytest.raises(nz.NetZeroError, match=r"fluxed_phi0 must be .* sums to zero"):
            nz.load_calibration(path, device)

    @pytest.mark.parametrize("shape", ["sudden", "optimized"])
    def test_both_shapes_go_through_the_commands_and_experiments(
        self, device, shape, nzcz, tmp_path
    ):
        report = json.loads(nzcz("run", BELL, "--shape", shape, "--noise", "none", "--json")[1])
        assert report["gates"][0]["fidelity"] > 0.9999
        for format in ("npz", "csv", "hdawg", "openpulse"):
            out = tmp_path / format
            assert nzcz("export", BELL, "--shape", shape, "--format", format, "--out", out)[0] == 0
            assert nz.load_calibration(out / "calibration.toml", device).cz[0].shape == shape
        program = nz.compile_circuit(bell(), device, shape=shape)
        played = nz.exported_waveforms(program, format="hdawg")
        assert nz.simulate(program, noise="none", waveforms=played).gates[0].fidelity > 0.9999
        measured = nz.experiments.conditional_oscillation(device, PAIR, shape=shape, noise="none")
        assert measured.conditional_phase.value == pytest.approx(np.pi, abs=0.1)

    def test_the_comparison_agrees_with_plain_simulations(self, device, cz, nzcz, tmp_path):
        status, table, _ = nzcz("compare", "--out", tmp_path)
        assert status == 0
        assert "deg per mPhi0" in table
        assert (tmp_path / "shapes.png").stat().st_size > 10_000
        shapes = nz.experiments.ShapeComparison.load(tmp_path / "shapes.json").shapes
        assert shapes["optimized"].error == pytest.approx(
            1 - judged(device, cz, "jax", "full").fidelity
        )
        default = shapes["net_zero"]
        assert np.degrees(default.offset_sensitivity) / 1e3 == pytest.approx(16, abs=1.5)
        # At the worst spacing small leaks add in amplitude, and so grow with the square.
        first, *_, last = default.repeated_leakage
        assert first == pytest.approx(nz.calibrate_cz(device, PAIR).leakage, rel=1e-3)
        assert 100 < last / first <= 400


@pytest.mark.slow
def test_the_optimizer_makes_up_for_a_rise_time(device):
    qubit = device.qubits[0]
    slow = with_qubit(device, 0, line=nz.Line(qubit.line.stages, rise_time=0.5e-9))
    cz = nz.calibrate_cz(slow, PAIR, shape="optimized")
    assert np.abs(cz.flux.sum(axis=1)).max() < 1e-12
    assert 1 - judged(slow, cz, "dense").fidelity < 1e-4


@pytest.mark.parametrize("engine", ENGINES)
def test_the_sudden_gate_is_close_to_the_speed_limit(device, engine):
    cz = nz.calibrate_cz(device, ("qM", "qL"), shape="sudden")
    assert 0 <= cz.strong_samples / cz.sample_rate - device.pairs[1].speed_limit <= 3e-9
    assert 1 - judged(device, cz, engine).fidelity < 1e-3


def test_off_the_sweet_spot_the_sudden_gate_has_no_area(device):
    cz = nz.calibrate_cz(device, PAIR, shape="sudden")
    assert abs(cz.flux[0, : cz.strong_samples].sum()) < 1e-12
    assert noiseless(bell(), device, shape="sudden").gates[0].fidelity > 0.9999


@pytest.mark.dynamics
def test_qiskit_dynamics_plays_a_sudden_gate_alike(device):
    program = nz.compile_circuit(bell(), device, shape="sudden")
    ours, theirs = (nz.simulate(program, noise="none", engine=e) for e in ("jax", "dynamics"))
    assert theirs.state_fidelity == pytest.approx(ours.state_fidelity, abs=1e-5)


@pytest.mark.slow
def test_both_shapes_export_for_qblox(tmp_path):
    device = nz.load_device("starmon3_qblox")
    for shape in ("sudden", "optimized"):
        program = nz.compile_circuit(bell(), device, shape=shape)
        nz.export_program(program, tmp_path / shape, format="qblox")
        played = nz.exported_waveforms(program, format="qblox")
        assert nz.simulate(program, noise="none", waveforms=played).gates[0].fidelity > 0.999
