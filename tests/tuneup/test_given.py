from dataclasses import replace

import numpy as np
import pytest
from helpers import DATA, with_qubit
from qiskit import QuantumCircuit

import qiskit_nzcz as nz
from qiskit_nzcz.tuneup.given import starting_point
from qiskit_nzcz.tuneup.outcome import _carried_over


@pytest.fixture(scope="module")
def earlier():
    return nz.TuneUp.load(DATA / "format_1/tune_up")


def test_a_retune_plays_with_all_of_today_that_was_not_fitted(earlier, device):
    todays = {"idle_bias": 0.03, "t1": 17e-6, "t2_echo": 9e-6, "flux_noise_static": 1e-5}

    def runner(programs, shots):
        raise KeyboardInterrupt(programs[0].device)

    today = with_qubit(with_qubit(device, 0, **todays), 1, **todays)
    with pytest.raises(KeyboardInterrupt) as stop:
        nz.tune_up(today, (0, 1), runner, previous=earlier, progress=False)
    for qubit, fitted in zip(stop.value.args[0].qubits[:2], earlier.device.qubits, strict=False):
        assert {name: getattr(qubit, name) for name in todays} == pytest.approx(todays)
        assert qubit.volts_per_flux_quantum == pytest.approx(fitted.volts_per_flux_quantum)


@pytest.mark.filterwarnings("ignore:The calibration has gates that were made for other")
@pytest.mark.parametrize("is_retune", [False, True])
@pytest.mark.parametrize("was_measured", [False, True])
def test_another_pairs_gate_keeps_its_volts_on_any_device(earlier, device, is_retune, was_measured):
    def volts(calibration):
        circuit = QuantumCircuit(3)
        circuit.cz(1, 2)
        program = nz.compile_circuit(circuit, calibration.device, calibration=calibration)
        return program.waveforms().flux_awg[:, : other.flux.shape[1]]

    (other,) = nz.calibrate(device, [(1, 2)]).cz
    given = nz.Calibration(device=device, cz=(replace(other, with_neighbours=was_measured),))
    today = with_qubit(device, 2, volts_per_flux_quantum=4.1, line=nz.Line())
    start = starting_point(today, (0, 1), None, given, earlier if is_retune else None)

    unknowns = start.unknowns
    moved = (
        unknowns.start + np.random.default_rng(0).uniform(size=len(unknowns.start)) * unknowns.doubt
    )
    fitted = unknowns.chip_to_store(moved)
    kept = _carried_over(start.given.cz[0], unknowns.device, fitted)
    assert volts(nz.Calibration(device=fitted, cz=(kept,))) == pytest.approx(volts(given), abs=1e-9)
