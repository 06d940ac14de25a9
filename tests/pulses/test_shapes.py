import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.optimize import brentq

from qiskit_nzcz.pulses.envelopes import correction, martinis_geller
from qiskit_nzcz.pulses.shapes import SHAPES


@pytest.mark.parametrize("sign", [1, -1])
def test_a_half_follows_the_papers_series_in_proper_time(device, sign):
    pair, final, second = device.pairs[0], np.radians(110), 0.1
    initial = np.arctan2(2 * pair.j2, pair.idle_detuning)

    def theta(tau):
        first = (final - initial) / 2
        return (
            initial + first * (1 - np.cos(2 * np.pi * tau)) + second * (1 - np.cos(4 * np.pi * tau))
        )

    def elapsed(tau):
        return quad(lambda s: np.sin(theta(s)), 0, tau)[0]

    taus = [brentq(lambda x, t=t: elapsed(x) - t * elapsed(1), 0, 1) for t in np.arange(21) / 20]
    flux = martinis_geller(pair, 21, final, second, sign)
    detuning = pair.fluxed.arc.frequency(flux) - pair.crossing_frequency
    assert np.arctan2(2 * pair.j2, detuning) == pytest.approx(theta(np.array(taus)), abs=1e-3)
    assert np.sign(flux[10]) == sign


@given(
    st.sampled_from([1e9, 2e9, 2.4e9]),
    st.integers(24, 120),
    st.integers(0, 1),
    st.tuples(
        st.floats(0.3, 2.8),
        st.floats(-0.5, 0.7),
        st.floats(0, 1),
        st.floats(-0.2, 0.2),
        st.floats(0, 0.15),
    ),
)
def test_any_net_zero_pulse_odd_or_even_sums_to_zero(device, rate, samples, which, knobs):
    shape, pair = SHAPES["net_zero"], device.pairs[which]
    for layout in shape.layouts(pair, samples, rate):
        pulse, _ = shape.slot(pair, samples, layout | dict(zip(shape.knobs, knobs, strict=True)))
        assert len(pulse) == samples
        assert abs(pulse.sum()) < 1e-12
    assert abs(correction(samples, knobs[1]).sum()) < 1e-12


@pytest.mark.parametrize("rate", [1e9, 2.4e9])
def test_a_sudden_pulse_of_any_length_keeps_its_gap_and_its_mirror(device, rate):
    pair, knobs = device.pairs[1], {"detuning_j2": 0.0, "tunable": 0.4, "skew_j2": 0.3}
    for half in range(round(10e-9 * rate) - 1, round(20e-9 * rate)):
        layout = {"first_samples": half, "gap_samples": 2, "second_samples": half}
        pulse = SHAPES["sudden"].pulse(pair, layout | knobs)
        assert np.flatnonzero(pulse == 0).tolist() == [half, half + 1]
        assert np.array_equal(pulse, -pulse[::-1])
        assert pair.fluxed.arc.frequency(pulse[: half - 1]) == pytest.approx(
            pair.crossing_frequency
        )
        assert pulse[half - 1] == pytest.approx(0.4 * pulse[0])


@pytest.mark.parametrize("qubits", [(0, 1), (1, 2)])  # off and at the sweet spot
def test_a_batch_of_mixed_layouts_holds_the_pulse_of_each(device, qubits):
    pair, shape = device.pair(qubits), SHAPES["net_zero"]
    layouts = shape.layouts(pair, 67, device.sample_rate)
    knobs = dict(zip(shape.knobs, (1.9, 0.1, 0.4, 0.05, 0.02), strict=True))
    counts = {name: np.array([layout[name] for layout in layouts]) for name in shape.counts}
    each = np.array([shape.slot(pair, 67, layout | knobs) for layout in layouts])
    assert shape.slot(pair, 67, counts | knobs) == pytest.approx(each, abs=1e-12)
