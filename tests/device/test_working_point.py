"""Where a gate's qubits go, from the keys of a device file."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import edited
from moving_pairs import moving_pair

import qiskit_nzcz as nz
from qiskit_nzcz.device.device import working_point
from qiskit_nzcz.device.loading import parse_device
from qiskit_nzcz.device.working_point import parking_frequencies
from qiskit_nzcz.device.writing import as_stored, device_text
from qiskit_nzcz.pulses.envelopes import held_pulse
from qiskit_nzcz.simulation.model import build_model

PAIR = """format = 1
[[qubits]]
name = "A"
frequency_ghz = 6
anharmonicity_mhz = -170
t1_us = 20
t2_echo_us = 20
[[qubits]]
name = "D"
frequency_ghz = 4
idles_at = "bottom"
sweet_spot_ghz = 5.5
avoid_ghz = [[4.41, 4.47]]
anharmonicity_mhz = -180
t1_us = 30
t2_echo_us = 30
[[couplings]]
qubits = ["A", "D"]
j1_mhz = 5
interaction_ghz = 4.7
"""


def pair_with(*changes):
    text = PAIR
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return parse_device(text, source="chip.toml")


def test_an_arc_from_its_bottom_has_both_ends_where_the_file_says():
    arc = pair_with().qubits[1].arc
    frequencies, slopes = arc.frequency_and_slope(np.array([0, 0.5, -0.5]))
    assert frequencies == pytest.approx([4e9, 5.5e9, 5.5e9])
    assert slopes == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("seed", range(12))
def test_both_sides_of_each_move_end_on_the_crossing(seed):
    (pair,) = moving_pair(seed).pairs
    point = pair.working_point
    upper, lower = point.frequencies
    assert upper + pair.fluxed.anharmonicity == pytest.approx(lower, abs=1)
    for move in point.moves:
        assert move.mode.arc.frequency(np.array(move.heights)) == pytest.approx(move.frequency)
        assert np.prod(move.heights) < 0
        for samples in (30, 31):
            pulse = held_pulse(move, samples)
            assert abs(pulse.sum()) < 1e-12
            if move.is_symmetric:  # the echo
                assert abs(move.mode.arc.frequency_and_slope(pulse)[1].sum()) < 1


def test_a_qubit_that_is_asked_to_move_by_a_rounding_stays():
    (pair,) = pair_with("5.5", "6", "4.7", "5.8304").pairs
    assert [move.mode.name for move in pair.working_point.moves] == ["D"]
    assert pair.crossing_frequency == 6e9


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            ("4.7", "5.6"),
            r"\[0\].interaction_ghz.*D at 5.6 GHz.*from 4 to 4.41, or from 4.47 to 5.5",
        ),
        (("4.7", "3.9"), r"interaction_ghz.*its arc is from 4 to 5.5 GHz"),
        (
            ("4.7", "4.45"),
            r"interaction_ghz.*D at 4.45 GHz, inside its avoid_ghz.*may be from 4 to",
        ),
        (("t1_us = 20", "t1_us = 20\navoid_ghz = [[4.8, 4.9]]"), r"A at 4.87 GHz, inside"),
        (("4.7", '"auto"', "4.41, 4.47", "3.9, 5.49"), r"\[0\].interaction_ghz.*4 to 5.5.*Narrow"),
        (("4.7", '"best"'), r'interaction_ghz.*"auto", or a number'),
        (("4.7", "4700"), r"interaction_ghz.*GHz from 1 to 20"),
        (("4.41, 4.47", "4.47, 4.41"), r"qubits\[1\].avoid_ghz.*lower and then"),
        (("4.41, 4.47", "4.41"), r"qubits\[1\].avoid_ghz.*lower and then"),
        (("[[4.41, 4.47]]", "[[4.41, 4.47], [5]]"), r"qubits\[1\].avoid_ghz.*lower and then"),
        (("sweet_spot_ghz = 5.5", ""), r"qubits\[1\].sweet_spot_ghz.*needs the top"),
        (("t1_us = 30", "t1_us = 30\nasymmetry = 0.5"), r"qubits\[1\].asymmetry.*Remove"),
    ],
)
def test_the_impossible_is_refused_with_the_key_the_range_and_a_remedy(changes, message):
    with pytest.raises(nz.NetZeroError, match=f"chip.toml.*{message}"):
        pair_with(*changes)


def test_the_new_keys_come_back_from_a_file_and_stay_out_of_one_without_them(device):
    chip = pair_with("format = 1", "format = 1\n[timing]\ncz_buffer_ns = 15")
    assert as_stored(chip) == chip
    assert not {"idles_at", "avoid_ghz", "interaction_ghz", "cz_buffer_ns"} & {
        *device_text(device).split()
    }


def test_measured_frequencies_are_those_of_the_dressed_states():
    chip = edited("format = 1", 'format = 1\nfrequencies = "measured"')
    dressed = build_model(chip, [0, 1, 2], "none").frequencies
    assert dressed == pytest.approx([6.87e9, 5.79e9, 5.02e9], abs=1)
    assert abs(chip.qubits[0].frequency - 6.87e9) > 1e5
    assert chip.qubits[1].arc.idle_flux == 0


def test_a_neighbour_at_its_bottom_is_parked_upwards_and_outside_its_bands():
    chip = pair_with("interaction_ghz = 4.7", "interaction_ghz = 4.1")
    other = replace(chip.qubits[1], name="E", frequency=4.12e9, avoid=((4.55e9, 4.6e9),))
    coupling = replace(chip.couplings[0], qubits=(0, 2), interaction=4.8e9)
    chip = replace(chip, qubits=(*chip.qubits, other), couplings=(*chip.couplings, coupling))
    point = working_point(chip, ("A", "D"))
    assert "A goes down to 4.270 GHz" in point.parked[2].reason
    free = np.array(parking_frequencies(2, [point]))
    assert free.min() == pytest.approx(4.27e9 + 180e6 + 7 * 2**0.5 * 5e6)
    assert not ((free > 4.55e9) & (free < 4.6e9)).any()
