import numpy as np
import pytest

import qiskit_nzcz as nz

ex = nz.experiments


def test_a_simulated_chevron_gives_the_coupling_and_the_crossing(device):
    fit = ex.fit_chevron(ex.chevron(device, (1, 2), noise="none"))
    assert fit.j2.value == pytest.approx(2**0.5 * 17.2e6, rel=0.01)
    assert fit.crossing.value == pytest.approx(device.pairs[1].crossings[0], abs=3e-4)
    assert len(fit.draw().axes) == 3


def test_the_measured_chevron_gives_the_labs_coupling(measured):
    fit = ex.fit_chevron(measured / "chevron_qw11q_B1B3.csv")
    assert fit.j2.value == pytest.approx(11.15e6, rel=0.03)
    assert fit.crossing.value == pytest.approx(0.4625, abs=5e-4)


def test_noise_is_no_chevron():
    durations, amplitudes = np.mgrid[:20, :20].reshape(2, -1)
    with pytest.raises(nz.NetZeroError, match="do not show a chevron"):
        ex.fit_chevron([durations * 1e-9, amplitudes, np.random.default_rng(0).random(400)])


@pytest.mark.parametrize(("reach", "resolved"), [(2.5, True), (0.2, False)])
def test_the_arc_gives_its_asymmetry_only_if_the_data_reach_far_enough(reach, resolved):
    volts = np.linspace(-reach, reach, 41)
    angle = np.pi * (volts - 0.1) / 3.3
    arc = 6.25e9 * (np.cos(angle) ** 2 + 0.3**2 * np.sin(angle) ** 2) ** 0.25 - 0.25e9
    fit = ex.fit_arc([volts, np.random.default_rng(0).normal(arc, 3e5)], anharmonicity=-250e6)
    assert fit.sweet_spot.value == pytest.approx(6e9, abs=3e5)
    assert fit.sweet_spot_voltage.value == pytest.approx(0.1, abs=1e-3)
    assert fit.volts_per_flux_quantum.value == pytest.approx(3.3, rel=1e-3 if resolved else 0.06)
    assert (fit.asymmetry and fit.asymmetry.value) == (
        pytest.approx(0.3, abs=1e-3) if resolved else None
    )
    assert len(fit.draw().axes) == 2
