"""Gates in which the lower qubit moves, alone or with the upper."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import DATA, bell, layers, noiseless, with_qubit
from moving_pairs import moving_pair
from qiskit import QuantumCircuit

import qiskit_nzcz as nz
from qiskit_nzcz.calibration.pair_setup import PairSetup, simulate_tuned_gate
from qiskit_nzcz.device.writing import device_text


@pytest.fixture(scope="module")
def eth_pair():
    """X2 and D1 of eth17, with no third qubit."""
    chip = nz.load_device("eth17")
    (coupling,) = [c for c in chip.couplings if set(c.qubits) == {chip.index("X2"), 0}]
    qubits = (chip.qubits[chip.index("X2")], chip.qubits[0])
    return replace(chip, qubits=qubits, couplings=(replace(coupling, qubits=(0, 1)),))


def with_interaction(device, frequency):
    first, *others = device.couplings
    return replace(device, couplings=(replace(first, interaction=frequency), *others))


def loaded(device, folder, *changes):
    text = device_text(device)
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new, 1)
    (folder / "chip.toml").write_text(text)
    return nz.load_device(folder / "chip.toml", progress=False)


@pytest.mark.parametrize("seed", [0, 3, 6, 9])
def test_each_kind_of_pair_makes_a_gate_of_zero_area_that_its_file_gives_back(seed, tmp_path):
    device = moving_pair(seed)
    calibration = nz.calibrate(device, progress=False)
    (cz,) = calibration.cz
    assert cz.error < 1e-3
    assert np.abs(cz.flux.sum(axis=1)).max() < 1e-12
    assert [row.any() for row in cz.flux] == [
        qubit.tunable and (cz.correction_samples > 0 or frequency != qubit.frequency)
        for qubit, frequency in zip(
            device.qubits, device.pairs[0].working_point.frequencies, strict=True
        )
    ]
    dense = nz.simulate_gate(device, (0, 1), cz.flux, noise="none", engine="dense")
    assert dense.leakage == pytest.approx(cz.leakage, abs=1e-8)
    assert dense.conditional_phase == pytest.approx(np.pi, abs=0.15)

    nz.save_calibration(calibration, tmp_path / "gates.toml")
    drifted = with_qubit(device, 1, frequency=device.qubits[1].frequency - 3e6)
    with pytest.warns(nz.NetZeroWarning, match="made for other"):
        (again,) = nz.load_calibration(tmp_path / "gates.toml", drifted).cz
    assert again.flux == pytest.approx(cz.flux, abs=1e-12)


def test_a_stored_gate_of_two_moving_qubits_opens():
    chip = nz.load_device(DATA / "format_1" / "device_both_move.toml")
    (cz,) = nz.load_calibration(DATA / "format_1" / "gates_both_move.toml", chip).cz
    assert cz.error < 1e-4
    assert cz.duration == pytest.approx(105e-9)


def test_both_qubits_keep_their_echo(eth_pair):
    slopes = {}
    for shape in ("net_zero", "unipolar"):
        flux = nz.calibrate_cz(eth_pair, (0, 1), shape=shape).flux
        offsets = 1e-5 * np.array([[[1], [0]], [[-1], [0]], [[0], [1]], [[0], [-1]]])
        found = nz.simulate_gate(eth_pair, (0, 1), flux + offsets, noise="none")
        phases = np.array([found.fluxed_phase[:2], found.static_phase[2:]])
        slopes[shape] = np.abs(np.diff(np.unwrap(phases)))
    assert (slopes["net_zero"] < 1e-3 * slopes["unipolar"]).all()


def test_slow_noise_on_either_moving_qubit_counts(eth_pair):
    cz = nz.calibrate_cz(eth_pair, (0, 1), shape="unipolar")
    # Each computational state's mean level of that qubit. 11 spends half of the gate in 20.
    for row, levels in enumerate(([0, 0, 1, 1.5], [0, 1, 0, 0.5])):
        alone = with_qubit(eth_pair, 1 - row, flux_noise_static=0.0)
        fast, full = (simulate_tuned_gate(alone, cz, n).fidelity for n in ("markovian", "full"))
        qubit = alone.qubits[row]
        slope = qubit.arc.frequency_and_slope(cz.flux[row])[1].sum() / alone.sample_rate
        phase = 2 * np.pi * slope * qubit.flux_noise_static
        assert fast - full == pytest.approx(4 / 5 * np.var(levels) * phase**2, rel=0.1)


def test_buffers_are_idle_and_belong_to_the_gate(eth_pair):
    circuit = QuantumCircuit(2)
    circuit.cz(0, 1)
    circuit.cz(0, 1)
    program = nz.compile_circuit(circuit, eth_pair)
    flux = program.waveforms().flux_target.reshape(2, 2, 36 + 180 + 36)
    assert not flux[..., :36].any()
    assert not flux[..., -36:].any()
    assert flux[1, :, 36].all()
    (cz,) = program.calibration.cz
    assert nz.report_gates(program, noise="none")[0].fidelity == pytest.approx(1 - cz.error)


@pytest.mark.parametrize(
    "shape", ["net_zero", "sudden", "unipolar", pytest.param("optimized", marks=pytest.mark.slow)]
)
def test_every_shape_makes_a_bell_state(shape):
    device = moving_pair(12)
    program = nz.compile_circuit(bell(), device, shape=shape, progress=False)
    assert nz.simulate(program, noise="none").zz_corrected_fidelity > 0.998
    areas = np.abs(program.waveforms().flux_target.sum(axis=1))
    assert (areas > 1).all() if shape == "unipolar" else (areas < 1e-12).all()


@pytest.mark.parametrize("seed", [12, 6])
def test_any_angle_is_one_pulse_whichever_qubit_leads(seed):
    circuit = QuantumCircuit(2)
    circuit.h([0, 1])
    circuit.cp(1.1, 0, 1)
    circuit.rzz(-0.7, 0, 1)
    circuit.compose(layers(2), inplace=True)
    report = noiseless(circuit, moving_pair(seed), fractional=True, cancel_zz=True)
    assert len(report.gates) == 4
    assert report.state_fidelity > 0.995


@pytest.mark.dynamics
def test_qiskit_dynamics_agrees_on_a_gate_of_eth17(eth_pair):
    cz = nz.calibrate_cz(eth_pair, (0, 1))
    flux, _ = PairSetup(eth_pair, eth_pair.pairs[0], cz.gains).on_chip(cz.flux)
    fast, *others = (
        nz.simulate_gate(eth_pair, (0, 1), flux, noise="markovian", engine=engine)
        for engine in ("jax", "dense", "dynamics")
    )
    for other in others:
        for name in ("phase_corrected_fidelity", "leakage", "seepage"):
            assert getattr(fast, name) == pytest.approx(getattr(other, name), abs=1e-6)


def test_parking_upwards_saves_a_neighbour(eth_pair):
    chip = with_interaction(eth_pair, 4.1e9)
    beside = replace(chip.qubits[1], name="E", frequency=4.1e9)
    coupling = replace(chip.couplings[0], qubits=(0, 2), interaction=4.8e9)
    chip = replace(chip, qubits=(*chip.qubits, beside), couplings=(*chip.couplings, coupling))
    circuit = QuantumCircuit(3)
    circuit.cz(0, 1)
    parked, hit = (nz.compile_circuit(circuit, chip, parking=p) for p in (True, False))
    assert parked.parking[0].frequency > 4.4e9
    flux = parked.waveforms().flux_target[2]
    assert abs(flux.sum()) < 1e-12
    assert not flux[:36].any()
    assert not flux[-36:].any()
    errors = [nz.report_gates(p, noise="none")[0].spectators[0].error for p in (parked, hit)]
    assert errors[0] < 1e-3 < 0.05 < errors[1]


def test_auto_is_about_as_good_as_the_best_of_some_tuned_gates(eth_pair, tmp_path):
    def error(device):
        return 1 - simulate_tuned_gate(device, nz.calibrate_cz(device, (0, 1)), "full").fidelity

    auto = loaded(eth_pair, tmp_path, "interaction_ghz = 5.423", 'interaction_ghz = "auto"')
    errors = [error(with_interaction(eth_pair, f)) for f in (4.1e9, 4.8e9, 5.423e9)]
    assert error(auto) < min(errors) + 1e-4 < max(errors) - 1e-3


def test_auto_keeps_out_of_bands_and_inside_the_range(eth_pair, tmp_path, nzcz):
    auto = ("interaction_ghz = 5.423", 'interaction_ghz = "auto"')
    free = loaded(eth_pair, tmp_path, *auto).couplings[0].interaction
    band = (free - 0.15e9, free + 0.15e9)
    avoid = f'idles_at = "bottom"\navoid_ghz = [[{band[0] / 1e9}, {band[1] / 1e9}]]'
    chip = loaded(eth_pair, tmp_path, *auto, 'idles_at = "bottom"', avoid)
    assert not band[0] <= chip.couplings[0].interaction <= band[1]

    status, printed, _ = nzcz(
        "device", "check", tmp_path / "chip.toml", "--plot", tmp_path / "a.png"
    )
    assert status == 0
    assert f"{chip.couplings[0].interaction / 1e9:.3f} GHz" in printed.split("chosen by")[1]
    assert (tmp_path / "a.png").stat().st_size > 10_000

    tight = loaded(eth_pair, tmp_path, *auto, "range_v = 2.5", "range_v = 1.2")
    cz = nz.calibrate_cz(tight, (0, 1))  # it would refuse a pulse past the range
    assert cz.error < 1e-3
    with pytest.raises(nz.NetZeroError, match=r"couplings\[0\].interaction_ghz.*leave awg.range_v"):
        loaded(eth_pair, tmp_path, *auto, "range_v = 2.5", "range_v = 0.5")
