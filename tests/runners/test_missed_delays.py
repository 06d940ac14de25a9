"""Gate reports on a chip whose flux lines have other delays than its file."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit

import qiskit_nzcz as nz
from qiskit_nzcz.device.device import with_modes
from qiskit_nzcz.playback.other_chip import on_chip


def delayed(device, samples):
    """Return a chip on which each mode's flux comes so many samples late."""
    delays = np.broadcast_to(samples, len(device.modes)) / device.sample_rate
    modes = [
        replace(mode, line=replace(mode.line, delay=delay))
        for mode, delay in zip(device.modes, delays.tolist(), strict=True)
    ]
    return with_modes(device, modes)


def two_czs(device, *, tuned=False):
    """Return CZs back to back, with which the program begins and ends."""
    circuit = QuantumCircuit(2)
    circuit.cz(0, 1)
    circuit.cz(0, 1)
    cz = replace(nz.calibrate_cz(device, (0, 1)), with_neighbours=tuned)
    return nz.compile_circuit(circuit, device, calibration=cz)


def figures(gates):
    return np.array([(gate.fidelity, gate.leakage, gate.conditional_phase) for gate in gates])


@pytest.mark.parametrize("tuned", [False, True])
@pytest.mark.parametrize("samples", [-7, 2.4, 60])
def test_a_delay_of_all_lines_changes_no_gate(device, samples, tuned):
    program = two_czs(device, tuned=tuned)
    on_time, late = (
        figures(nz.VirtualChip(chip, noise="none").report(program).gates)
        for chip in (device, delayed(device, samples))
    )
    assert late == pytest.approx(on_time, abs=1e-7)


def test_given_waveforms_are_read_when_they_arrive(device):
    program = two_czs(device)
    played = on_chip(program, delayed(device, [-7, 9, 0]))
    streamed, whole = (
        figures(nz.report_gates(played, noise="none", waveforms=waveforms))
        for waveforms in (None, program.waveforms())
    )
    assert whole == pytest.approx(streamed, abs=1e-9)


def test_a_late_line_with_no_flux_adds_no_zz_and_no_decay(device):
    program = two_czs(device)
    waveforms = program.waveforms()
    waveforms = replace(waveforms, flux_awg=waveforms.flux_awg * [[1], [0], [0]])
    on_time, late = (
        figures(nz.report_gates(on_chip(program, chip), noise="markovian", waveforms=waveforms))
        for chip in (device, delayed(device, [0, 24, 0]))
    )
    # Those 10 ns of waiting are worth 0.024 rad, and an error of 5e-4.
    assert late == pytest.approx(on_time, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "samples"), [("starmon3", [-7, 9, 0]), ("tunable3", [-5, -2, 0, 4, 0])]
)
def test_lines_that_are_out_of_step_give_the_gate_of_the_whole_waveform(name, samples):
    device = nz.load_device(name).with_ideal_lines()
    program = two_czs(device)
    (cz,) = program.calibration.cz
    modes = list(device.pair((0, 1)).working_point.modes)
    length = round(program.duration * device.sample_rate) // 2
    target = np.pad(program.waveforms().flux_target[:, :length], ((0, 0), (10, 10)))
    flux = [np.roll(target[mode], samples[mode]) for mode in modes]
    whole = nz.simulate_gate(device, cz.qubits, flux, noise="none")
    wait = nz.simulate_gate(device, cz.qubits, np.zeros((len(modes), 20)), noise="none")
    phase = (whole.conditional_phase - wait.conditional_phase) % (2 * np.pi)

    for gate in nz.report_gates(on_chip(program, delayed(device, samples)), noise="none"):
        assert gate.leakage == pytest.approx(whole.leakage, abs=1e-7)
        assert gate.conditional_phase == pytest.approx(phase, abs=1e-6)


@pytest.mark.parametrize("samples", [-7, -1])
def test_trajectories_say_what_they_cut_off_an_early_gate(device, samples):
    circuit = QuantumCircuit(2)
    circuit.h([0, 1])
    circuit.delay(96)
    circuit.barrier()
    circuit.cz(0, 1)
    program = on_chip(nz.compile_circuit(circuit, device), delayed(device, samples))
    exact = nz.simulate(program, noise="none", method="exact")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "A probability may be off")
        drawn = nz.simulate(program, noise="none", method="trajectories")
    assert abs(drawn.state_fidelity - exact.state_fidelity) < drawn.shortcut_error
    assert drawn.shortcut_error < 0.005 * samples**2
