"""Bring-ups on virtual chips with every fault, judged by the chips' true values."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from true_chips import cut_out
from unknown_chips import known_exactly, rehearsal, true_errors

import qiskit_nzcz as nz
from qiskit_nzcz.device.device import with_modes
from qiskit_nzcz.device.dressing import drive_frequencies
from qiskit_nzcz.playback.drift import drifted
from qiskit_nzcz.simulation.model import idle_zz

PAIR = ("qH", "qM")


class Stop(Exception):
    pass


def stopping(runner, rounds):
    """Return a runner that fails after some rounds, and the list of the programs that it got."""
    seen = []

    def run(programs, shots):
        seen.append(programs)
        if len(seen) > rounds:
            raise Stop
        return runner(programs, shots)

    return run, seen


def assert_good(chip, result, limit):
    for names, both in true_errors(chip, result).items():
        claim = result.errors[names]
        assert max(both) < limit
        assert abs(both[0] - claim.value) < 3 * claim.uncertainty


@pytest.mark.slow
@pytest.mark.xdist_group("brought_up")
class TestOnePair:
    def test_the_gate_is_as_good_as_stated(self, brought_up):
        assert_good(brought_up.chip, brought_up.result, 1e-3)
        assert brought_up.result.programs <= 500
        assert brought_up.result.errors["qM", "qH"] == brought_up.result.errors[PAIR]

    @pytest.mark.parametrize("index", [0, 1])
    def test_each_qubits_values_are_found(self, brought_up, index):
        true, found = (x.qubits[index] for x in (brought_up.chip, brought_up.result.device))
        frequencies = [drive_frequencies(x) for x in (brought_up.chip, brought_up.result.device)]
        assert frequencies[1][index] == pytest.approx(frequencies[0][index], abs=30e3)
        assert found.rabi_rate == pytest.approx(true.rabi_rate, rel=3e-3)
        assert found.readout_errors == pytest.approx(true.readout_errors, abs=0.015)
        assert found.t1 == pytest.approx(true.t1, rel=0.2)
        assert found.anharmonicity == pytest.approx(true.anharmonicity, abs=10e6)
        assert found.sweet_spot == pytest.approx(true.sweet_spot, abs=2e6)
        assert found.idle_side == true.idle_side
        assert found.volts_per_flux_quantum == pytest.approx(true.volts_per_flux_quantum, rel=0.03)
        assert found.line.delay == pytest.approx(true.line.delay, abs=0.4e-9)
        assert not found.guessed

        step = found.line.predistort(np.ones(400), sample_rate=2.4e9)
        arriving = true.line.distort(step, sample_rate=2.4e9)[70:]  # after any reflection
        assert np.ptp(arriving) < 3e-3

    def test_the_coupling_and_its_zz_are_found(self, brought_up):
        chip, result = brought_up.chip, brought_up.result
        assert result.device.pair(PAIR).j2 == pytest.approx(chip.pair(PAIR).j2, rel=0.02)
        assert result.gates[0].zz == pytest.approx(idle_zz(chip, chip.pair(PAIR)), abs=15e3)

    def test_what_was_not_studied_stays_a_guess(self, brought_up):
        result = brought_up.result
        assert result.device.qubits[2].guessed == brought_up.file.qubits[2].guessed
        assert {change.where for change in result.changes} == {"qH", "qM", "qH-qM"}

    @pytest.mark.parametrize("angle", [0.3, 2.5])
    def test_fractional_gates_and_cancelled_zz_are_right_on_the_chip(self, brought_up, angle):
        circuit = QuantumCircuit(3)
        circuit.h([0, 1])
        circuit.rzz(angle, 0, 1)
        circuit.delay(500, unit="ns")
        circuit.h([0, 1])
        result = brought_up.result
        chip = nz.VirtualChip(brought_up.chip, noise="none")

        def fidelity(cancel_zz):
            options = {"calibration": result.calibration, "fractional": True}
            program = nz.compile_circuit(circuit, result.device, cancel_zz=cancel_zz, **options)
            return chip.report(program).state_fidelity

        assert fidelity(cancel_zz=False) < 0.9
        assert fidelity(cancel_zz=True) > 0.997

    def test_a_retune_after_drift_costs_a_quarter_or_less(self, brought_up):
        before = brought_up.result
        chip = drifted(brought_up.chip, [5e-4, -5e-4, 0.0])
        volts = (1.001 * mode.volts_per_flux_quantum for mode in chip.modes)
        modes = [
            replace(m, volts_per_flux_quantum=v) for m, v in zip(chip.modes, volts, strict=True)
        ]
        chip = with_modes(chip, modes)
        assert min(true_errors(chip, before)[PAIR]) > 0.01
        runner = nz.VirtualChip(chip, seed=2, progress=False)
        again = nz.bring_up(before.device, runner, previous=before, progress=False)
        assert_good(chip, again, 1e-3)
        assert again.programs <= before.programs / 4

    def test_it_goes_on_after_a_crash_among_the_gates(self, brought_up, tmp_path):
        folder = shutil.copytree(brought_up.folder, tmp_path / "rounds")
        last = max(folder.glob("round_*"), key=lambda path: int(path.name[6:]))
        (last / "counts.json").unlink()
        virtual = nz.VirtualChip(brought_up.chip, seed=3, progress=False)
        runner, seen = stopping(virtual, rounds=2)
        result = nz.bring_up(brought_up.file, runner, [PAIR], folder=folder, progress=False)
        assert sum(map(len, seen)) <= 40
        assert_good(brought_up.chip, result, 1e-3)

    def test_a_retune_refuses_another_shape_and_another_pair(self, brought_up):
        before, runner = brought_up.result, nz.VirtualChip(brought_up.chip)
        with pytest.raises(nz.NetZeroError, match="Give shape='net_zero'"):
            nz.bring_up(before.device, runner, shape="sudden", previous=before)
        with pytest.raises(nz.NetZeroError, match="no gate of qM-qL to retune"):
            nz.bring_up(before.device, runner, [("qM", "qL")], previous=before)


@pytest.mark.slow
def test_a_chip_with_parking_is_tuned_around_its_dead_qubit():
    device = cut_out(nz.load_device("surface7"), ("D1", "Z1"))  # with X1 and D3
    file, virtual = rehearsal(device, seed=0)
    dead = device.index("D3")

    def runner(programs, shots):
        """D3's readout is broken, and gives 0 every time."""
        found = []
        for program, counts in zip(programs, virtual(programs, shots), strict=True):
            read = [op.qubits[0] for op in program.schedule.final_measurements]
            own = {}
            for key, count in counts.items():
                key = "".join("0" if q == dead else b for q, b in zip(read[::-1], key, strict=True))
                own[key] = own.get(key, 0) + count
            found.append(own)
        return found

    with pytest.warns(nz.NetZeroWarning, match="D3 is left out. Its pulses change the chance"):
        result = nz.bring_up(file, runner, progress=False)
    assert set(result.errors) == {("D1", "X1"), ("D1", "Z1")}
    assert_good(virtual._chip, result, 2e-3)
    target = nz.NetZeroBackend(result.device, calibration=result.calibration).target
    assert all(dead not in qubits for qubits in target["cz"])

    chip = nz.VirtualChip(virtual._chip, noise="none")

    def fidelity(gates, turned, partners):
        circuit = QuantumCircuit(4)
        circuit.h([device.index(name) for name in turned])
        for name in partners:
            circuit.cz(device.index("D1"), device.index(name))
        program = nz.compile_circuit(circuit, gates.device, calibration=gates)
        return chip.report(program).state_fidelity

    # Each gate parks the other's partner, whose phase must be right too.
    assert all(cz.parking for cz in result.calibration.cz)
    assert fidelity(result.calibration, ["X1"], ["Z1"]) > 0.999
    assert fidelity(result.calibration, ["Z1"], ["X1"]) > 0.999
    graph_state = (["D1", "Z1", "X1"], ["Z1", "X1"])
    best = known_exactly(virtual._chip, result.errors)
    assert fidelity(result.calibration, *graph_state) > fidelity(best, *graph_state) - 0.01


@pytest.mark.slow
# The simulator's bound adds the worst case of each of up to 64 pulses beside an idle coupler.
@pytest.mark.filterwarnings("ignore:A probability may be off")
def test_a_pair_with_a_coupler_is_brought_up():
    file, runner = rehearsal(nz.load_device("tunable3"), seed=0)
    result = nz.bring_up(file, runner, [("Q1", "Q2")], progress=False)
    chip = runner._chip
    assert_good(chip, result, 2e-3)
    assert result.programs <= 900
    true, found = (device.couplers[0].transmon for device in (chip, result.device))
    assert found.line.delay == pytest.approx(true.line.delay, abs=1e-9)

    # The reported bias is not set, and on the chip it would lower the ZZ.
    assert found.idle_bias == true.idle_bias
    flux = result.least_zz_biases["C12"].value / true.volts_per_flux_quantum
    biased = drifted(chip, [0, 0, 0, flux, 0])
    before, after = (abs(idle_zz(device, device.pair((0, 1)))) for device in (chip, biased))
    assert after < before + 1e3


def test_a_dead_flux_line_is_named(device):
    file, virtual = rehearsal(device, seed=0)
    chip = virtual._chip
    weak = replace(chip.qubits[0], volts_per_flux_quantum=1e3)
    runner = nz.VirtualChip(with_modes(chip, [weak, *chip.modes[1:]]), seed=0, progress=False)
    with pytest.raises(nz.NetZeroError, match="qH-qM: Flux pulses on qH move no phase"):
        nz.bring_up(file, runner, [PAIR], progress=False)


def test_the_first_flux_pulses_are_weak_even_if_the_volts_are_twice_off(device):
    doubled = [
        replace(q, volts_per_flux_quantum=2 * q.volts_per_flux_quantum) for q in device.qubits
    ]
    runner, seen = stopping(nz.VirtualChip(device, seed=0, progress=False), rounds=2)
    with pytest.raises(Stop):
        nz.bring_up(replace(device, qubits=doubled), runner, [PAIR], progress=False)
    volts = max(np.abs(program.waveforms().flux_awg[0]).max() for program in seen[2])
    crossing = device.pair(PAIR).working_point.lead.heights[0]
    assert 0 < volts / device.qubits[0].volts_per_flux_quantum < abs(crossing)


def test_qubits_that_are_not_neighbours_share_programs():
    device = nz.load_device("eth17")
    runner, seen = stopping(None, rounds=0)
    with pytest.raises(Stop):
        nz.bring_up(device, runner, progress=False)
    assert len(seen[0]) == 2 * 18  # a square lattice has two colours, and each qubit 18 programs
    for program in seen[0]:
        read = {op.qubits[0] for op in program.schedule.final_measurements}
        assert not any(read & set(device.neighbours(q)) for q in read)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shots": 10}, "shots"),
        ({"shape": "optimized"}, "shape"),
        ({"pairs": [("qH", "qL")]}, "qH.*qL"),
        ({"pairs": ("qH", "qM")}, "list of pairs"),
        ({"pairs": []}, "list of pairs"),
        ({"previous": "folder"}, "result of bring_up"),
    ],
)
def test_bad_arguments_are_refused_before_anything_runs(device, options, message):
    with pytest.raises(nz.NetZeroError, match=message):
        nz.bring_up(device, stopping(None, rounds=0)[0], **options)
