from dataclasses import replace

import numpy as np
import pytest
from helpers import bell, edited, layers, noiseless, with_qubit
from qiskit import QuantumCircuit

import qiskit_nzcz as nz

CROSSTALK = "[crosstalk]\nmatrix = [[1, 0.03, 0.01], [-0.04, 1, 0.02], [0.01, 0.05, 1]]\n[timing]"


def test_idling_on_the_other_side_mirrors_the_pulse(ideal):
    here, there = (
        nz.calibrate_cz(with_qubit(ideal, 0, idle_side=side), (0, 1)) for side in (1, -1)
    )
    assert there.flux[0, :67] == pytest.approx(-here.flux[0, :67], abs=1e-3)
    assert there.error < 3e-4


def test_an_asymmetric_qubit_with_a_fixed_partner_makes_a_gate(ideal):
    device = replace(ideal, couplings=ideal.couplings[:1])
    device = with_qubit(with_qubit(device, 0, asymmetry=0.4), 1, tunable=False)
    program = nz.compile_circuit(layers(3), device)
    (cz,) = program.calibration.cz
    assert not program.waveforms().flux_awg[1].any()
    assert cz.virtual_z[0] == 0 != cz.virtual_z[1]
    report = nz.simulate(program, noise="none")
    assert report.zz_corrected_fidelity > 0.998
    assert report.gates[0].fidelity == pytest.approx(1 - cz.error)


def test_crossings_that_cannot_be_reached_are_refused():
    with pytest.raises(nz.NetZeroError, match=r"qM-qL cannot be reached.*qL at 5\.49 GHz"):
        edited('name = "qM"', 'name = "qM"\ntunable = false')
    with pytest.raises(nz.NetZeroError, match=r"needs qH at 6\.121 GHz.*arc is from 6\.538"):
        edited('name = "qH"', 'name = "qH"\nasymmetry = 0.9')


def test_virtual_z_leaves_a_28_ns_gate(device, tmp_path):
    calibration = nz.calibrate(device, [(0, 1)], virtual_z=True)
    assert calibration.cz[0].duration == pytest.approx(28e-9, abs=0.1e-9)
    nz.save_calibration(calibration, tmp_path / "c.toml")
    circuit = layers(3)
    circuit.sx([0, 1])
    report = noiseless(
        circuit, device, calibration=nz.load_calibration(tmp_path / "c.toml", device)
    )
    assert report.zz_corrected_fidelity > 0.999


def test_crosstalk_is_applied_and_compensated(ideal):
    device = replace(ideal, crosstalk=edited("[timing]", CROSSTALK).crosstalk)
    gates = nz.calibrate(ideal, [(0, 1)])
    with pytest.warns(nz.NetZeroWarning, match="made for other"):
        program = nz.compile_circuit(bell(), device, calibration=gates)
    waves = program.waveforms()
    assert np.array(device.crosstalk) @ waves.flux_awg / 4 == pytest.approx(
        waves.flux_target, abs=1e-12
    )
    for played in (None, nz.exported_waveforms(program, format="hdawg")):
        assert nz.simulate(program, noise="none", waveforms=played).state_fidelity > 0.998
    with pytest.warns(nz.NetZeroWarning, match="made for other"):
        uncorrected = noiseless(bell(), device, calibration=gates, predistortion=False)
    assert uncorrected.state_fidelity < 0.99


def test_readout_errors_act_on_measured_bits(ideal):
    device = with_qubit(
        with_qubit(ideal, 0, readout_errors=(0.01, 0.08)), 1, readout_errors=(0.03, 0.2)
    )
    circuit = QuantumCircuit(2)
    circuit.x(0)
    circuit.measure_all()
    report = noiseless(circuit, device)
    expected = {"00": 0.97 * 0.08, "01": 0.97 * 0.92, "10": 0.03 * 0.08, "11": 0.03 * 0.92}
    assert report.probabilities == pytest.approx(expected, abs=1e-5)
    assert report.ideal_probabilities["01"] == pytest.approx(1)


def test_a_real_pair_calibrates_at_its_suggested_length(ideal):
    """B3 and B1 of the Qibo team's qw11q (qibolab_platforms_qrc)."""
    line = nz.Line(
        [
            nz.Exponential(amplitude=-0.030, tau=1353e-9),
            nz.Exponential(amplitude=-0.099, tau=12.2e-9),
        ]
    )
    device = nz.load_device("starmon3_qblox")
    qubits = tuple(
        replace(ideal.qubits[1], name=name, frequency=f, sweet_spot=f, anharmonicity=eta, line=line)
        for name, f, eta in (("B3", 5.6852e9, -211e6), ("B1", 5.0007e9, -222e6))
    )
    coupling = replace(device.couplings[0], j1=11.2e6 / 2**0.5, bus=None)
    device = replace(device, qubits=qubits, couplings=(coupling,))
    length = device.pairs[0].suggested_duration
    assert nz.calibrate_cz(device, ("B3", "B1"), strong_duration=length).error < 1e-3
