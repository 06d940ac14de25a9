import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qiskit_nzcz import Echo, Exponential, Fir, HighPass, Line, NetZeroError
from qiskit_nzcz.lines.line import Cascade, forward_sections, oversampling, rise_sections

RATES = [1e9, 2e9, 2.4e9]
stages = st.one_of(
    st.builds(Exponential, amplitude=st.floats(-0.3, 0.5), tau=st.floats(2e-9, 1e-5)),
    st.builds(HighPass, tau=st.floats(1e-6, 1e-4)),
    st.builds(Echo, amplitude=st.floats(-0.5, 0.5), delay=st.floats(0.1e-9, 40e-9)),
    st.builds(
        Fir,
        taps=st.tuples(st.just(1.0), st.floats(-0.4, 0.4), st.floats(-0.4, 0.4)),
        sample_rate=st.just(2e9),
        correction=st.booleans(),
    ),
)


@pytest.mark.parametrize("rate", RATES)
def test_a_line_has_the_same_response_in_ns_at_every_rate(rate):
    time, step = np.arange(300) / rate, np.ones(300)
    overshoot = Line((Exponential(amplitude=0.1, tau=20e-9),)).distort(step, sample_rate=rate)
    assert overshoot == pytest.approx(1 + 0.1 * np.exp(-time / 20e-9), abs=1e-12)
    droop = Line((HighPass(tau=1e-6),)).distort(step, sample_rate=rate)
    assert droop == pytest.approx(np.exp(-time / 1e-6), abs=1e-12)
    echo = Line((Echo(amplitude=0.1, delay=10e-9),)).distort(step, sample_rate=rate)
    assert echo == pytest.approx(1 + 0.1 * (time > 9.99e-9), abs=1e-12)


@given(st.lists(stages, max_size=5), st.integers(0, 99))
def test_a_line_undoes_its_inverse(cascade, seed):
    samples, line = np.random.default_rng(seed).normal(size=400), Line(cascade)
    played = line.predistort(samples, sample_rate=2e9)
    assert line.distort(played, sample_rate=2e9) == pytest.approx(samples, abs=1e-9)


@given(st.lists(stages, max_size=4), st.integers(0, 100))
def test_filters_carry_their_tails_from_chunk_to_chunk(cascade, cut):
    samples, line = np.sin(np.arange(100.0)), Line(cascade)
    filters = Cascade(forward_sections(line, 2e9))
    parts = np.concatenate([filters(samples[:cut]), filters(samples[cut:])])
    assert parts == pytest.approx(line.distort(samples, sample_rate=2e9), abs=1e-12)


@pytest.mark.parametrize(
    "stage", [Exponential(amplitude=-0.999, tau=5e-9), Fir(taps=(0.4, 1.0), sample_rate=1e9)]
)
def test_an_unstable_inverse_is_refused(stage):
    with pytest.raises(NetZeroError, match="unstable"):
        Line((stage,)).predistort([1.0], sample_rate=1e9)


def test_taps_for_another_rate_are_refused_with_both_rates():
    with pytest.raises(NetZeroError, match=r"1 GS/s.*2\.4 GS/s"):
        Line((Fir(taps=(1.0, 0.1), sample_rate=1e9),)).predistort([1.0], sample_rate=2.4e9)


def test_an_echo_between_two_samples_has_a_bounded_inverse():
    line = Line((Echo(amplitude=0.2, delay=11e-9),))
    assert line.distort(np.eye(8)[0], sample_rate=0.5e9) == pytest.approx(
        [1, 0, 0, 0, 0, 0.1, 0.1, 0]
    )
    inverse = line.predistort(np.ones(2000), sample_rate=0.5e9)
    assert np.abs(inverse).max() <= 1
    assert inverse[-1] == pytest.approx(1 / 1.2)


@pytest.mark.parametrize("rate", RATES)
def test_the_rise_time_is_from_10_to_90_percent_on_a_fine_grid(rate):
    line = Line(rise_time=1e-9)
    fine = rate * oversampling([line], rate)
    step = Cascade(rise_sections(line, fine))(np.ones(40))
    assert fine >= 1e10
    assert np.ptp(np.interp([0.1, 0.9], step, np.arange(40) / fine)) == pytest.approx(
        1e-9, rel=0.02
    )
