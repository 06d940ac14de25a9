"""Probing programs as the virtual chip plays them, against every sample."""

from dataclasses import replace

import numpy as np
import pytest

import qiskit_nzcz as nz
from qiskit_nzcz.calibration.gate_set import GateSet
from qiskit_nzcz.device.device import with_modes
from qiskit_nzcz.playback.methods import choose_groups, play_groups
from qiskit_nzcz.playback.other_chip import Faults, on_chip
from qiskit_nzcz.playback.settings import Settings
from qiskit_nzcz.pulses.schedule import Operation
from qiskit_nzcz.runners.probing import flux_probe, neighbour_pulse, probing_program

TOLERANCE = 3e-4
LOOSE = Settings(tolerance=TOLERANCE)


def played(name, middle, qubits, gap):
    """Return a program with ``gap`` samples between two sx, on a chip with faults."""
    device = nz.load_device(name)
    gates = GateSet(device, None, shape="net_zero", progress=False)
    operations = []
    for qubit in qubits:
        sx = gates.operation("sx", (qubit,))
        second = sx.duration + gap
        turn = Operation("rz", (qubit,), angle=1.0 + qubit, start=second)
        operations += [sx, turn, sx._replace(start=second)]
    operations += [op._replace(start=sx.duration + op.start) for op in middle(device)]
    end = max(op.end for op in operations)
    program = probing_program(nz.Calibration(device=device), operations, qubits, end, "probe")

    missed = nz.Exponential(amplitude=0.01, tau=20e-9)
    lines = [nz.Line((*m.line.stages, missed), rise_time=0.8e-9, delay=1e-9) for m in device.modes]
    modes = [replace(m, line=line) for m, line in zip(device.modes, lines, strict=True)]
    crosstalk = 1e-3 + (1 - 1e-3) * np.eye(len(modes))
    np.fill_diagonal(crosstalk, 1)
    chip = with_modes(device, modes, crosstalk=crosstalk.tolist())
    return on_chip(program, chip, Faults(thermal=(0.04,) * len(device.qubits)))


def levels(program, settings, joined=()):
    (group,), _ = choose_groups(program, settings, joined=joined)
    return play_groups(program, [group], 0.0).outcomes[0].levels


def on_qubit(samples, height, start=0):
    return lambda device: [flux_probe([0], {0: np.full(samples, height)})._replace(start=start)]


def with_neighbour(device):
    return [*on_qubit(50, 0.1)(device), neighbour_pulse(1, np.full(50, 0.1))]


def on_pair(samples):
    def probe(device):
        pair = device.pair((0, 1))
        point = pair.working_point
        flux = {m.index: np.full(samples, m.heights[0]) for m in (point.lead, *point.held)}
        return [flux_probe(pair.indices, flux)]

    return probe


def on_coupler(device):
    pair = device.pair((0, 1))
    return [flux_probe([0], {pair.coupler_index: np.full(30, pair.crossings[0])})]


@pytest.mark.parametrize(
    ("name", "middle", "qubits", "gap"),
    [
        ("starmon3", on_qubit(1, 0.2), [0], 10),
        ("starmon3", on_qubit(720, 0.1), [0], 730),
        ("starmon3", on_qubit(60, 0.05, start=-20), [0], 10),  # under both drives
        ("starmon3", with_neighbour, [0], 60),
        ("starmon3", lambda device: [], [0, 1], 5000),
        ("starmon3", on_pair(40), [0, 1], 55),
        ("starmon3", on_pair(300), [0, 1], 315),
        ("starmon3", on_pair(40), [0, 1], 20),  # under the last drives
        ("tunable3", on_pair(60), [0, 1], 62),
    ],
)
def test_strides_agree_with_the_samples(name, middle, qubits, gap):
    program = played(name, middle, qubits, gap)
    reference = levels(program, replace(LOOSE, method="samples"))
    assert levels(program, LOOSE) == pytest.approx(reference, abs=TOLERANCE)


def test_a_pairs_probe_gives_its_coupler_levels_at_any_tolerance():
    program = played("tunable3", on_pair(30), [0, 1], 30)
    quiet = Settings(noise="none")
    reference = levels(program, replace(quiet, method="samples"))
    assert levels(program, quiet) == pytest.approx(reference, abs=1e-5)


def test_a_coupler_that_is_probed_from_one_qubit_has_levels():
    program = played("tunable3", on_coupler, [0], 40)
    program = replace(program, faults=Faults())
    (group,), _ = choose_groups(program, replace(LOOSE, method="samples"))
    both = group._replace(register=group.register._replace(qubits=[0, 1], resting=[]))
    reference = play_groups(program, [both], 0.0).outcomes[0].levels_of(0)
    assert levels(program, LOOSE) == pytest.approx(reference, abs=TOLERANCE)
    without = levels(played("tunable3", lambda device: [], [0], 40), LOOSE)
    assert abs(without[1] - reference[1]) > 0.1
    with pytest.raises(nz.NetZeroError, match="need levels"):
        levels(program, replace(LOOSE, method="trajectories"))


def test_a_probe_joins_its_qubits_and_no_others():
    def weak(device):
        return [flux_probe((0, 4), {0: np.full(2, 1e-3)})]

    program = played("surface7", weak, [0, 4, 3, 2], 2)
    program = replace(program, faults=Faults())
    groups, _ = choose_groups(program, LOOSE)
    assert any({0, 4} <= set(group.register.qubits) for group in groups)
    apart, _ = choose_groups(played("eth17", lambda device: [], range(9), 72_000), LOOSE)
    assert [group.register.qubits for group in apart] == [[qubit] for qubit in range(9)]


def test_a_probe_that_hits_a_resting_neighbour_takes_it_in():
    def onto_neighbour(device):
        upper, lower = device.qubits[:2]
        return on_qubit(20, float(upper.arc.flux(lower.frequency, 1)))(device)

    (group,), _ = choose_groups(played("starmon3", onto_neighbour, [0], 30), LOOSE)
    assert group.register.qubits == [0, 1]
