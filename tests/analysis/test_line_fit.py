import json
import tomllib

import numpy as np
import pytest
from helpers import ROOT, STARMON3, edited, with_qubit

import qiskit_nzcz as nz

ex = nz.experiments
NS = np.arange(100) * 1e-9


def quadratures(detuning, amplitude=-0.08, wait=0, shots=None):
    """Return a Cryoscope of a line with one exponential of 10 ns, by the closed form."""
    step = np.pad(1 + amplitude * np.exp(-NS / 10e-9), (wait, 0))[: len(NS) - 1]
    phase = 0.7 - 2 * np.pi * detuning * 1e-9 * np.cumsum(np.append(0, step**2))
    exact = np.array([1 + np.cos(phase), 1 - np.sin(phase)]) / 2
    return np.random.default_rng(0).binomial(shots, exact) / shots if shots else exact


def only(fit):
    (stage,) = fit.exponentials
    assert not fit.high_pass_tau
    assert not fit.fir_taps
    return stage.amplitude, stage.tau * 1e9


@pytest.mark.parametrize("gain", [1.03, -0.2])
@pytest.mark.parametrize("wait", [0, 12])
def test_a_step_gives_its_a_and_tau_whatever_its_gain(gain, wait):
    step = np.pad(gain * (1 - 0.08 * np.exp(-NS / 10e-9)), (wait, 0))[: len(NS)]
    assert only(ex.fit_line([NS, step])) == pytest.approx((-0.08, 10), rel=1e-4)


@pytest.mark.parametrize("amplitude", [-0.08, 0.05])
@pytest.mark.parametrize(("detuning", "hint"), [(0.21e9, None), (0.73e9, None), (1.38e9, -1.3e9)])
def test_aliasing_and_poor_readout_leave_a_and_tau_alone(detuning, hint, amplitude):
    fit = ex.fit_line([NS, *(0.15 + 0.6 * quadratures(detuning, amplitude))], detuning=hint)
    assert only(fit) == pytest.approx((amplitude, 10), rel=2e-3)


def test_noise_is_within_the_uncertainty_and_adds_no_stages():
    fit = ex.fit_line([NS, *quadratures(0.38e9, wait=6, shots=500)])
    assert only(fit)[0] == pytest.approx(-0.08, abs=4 * fit.exponentials[0].amplitude_uncertainty)
    assert fit.exponentials[0].amplitude_uncertainty < 0.003
    assert "begins at about 6 ns" in fit.notes[1]
    assert not ex.fit_line([NS, *quadratures(0.38e9, 0, shots=500)]).exponentials


def test_a_hint_exposes_a_quadrature_of_the_other_sign():
    p_x, p_y = quadratures(0.3e9)
    assert "wrong sign" in ex.fit_line([NS, p_x, 1 - p_y], detuning=0.3e9).notes[0]


@pytest.mark.parametrize(
    "columns",
    [
        [NS, *quadratures(0.5e9, 0, shots=1000)],
        [NS, *np.random.default_rng(0).random((2, 100))],
        [NS, *2 * [quadratures(0.3e9)[0]]],
        [NS[:5], NS[:5]],
        [NS, np.random.default_rng(0).normal(size=100)],
    ],
    ids=["half the rate", "noise", "one quadrature", "short", "no step"],
)
def test_data_that_cannot_settle_the_answer_get_a_message(columns):
    with pytest.raises(nz.NetZeroError, match="given data: "):
        ex.fit_line(columns)


def test_a_droop_and_a_ripple_give_a_high_pass_and_an_fir_for_the_device_file():
    stages = [nz.HighPass(tau=20e-6), nz.Exponential(amplitude=0.04, tau=60e-9)]
    line = nz.Line([*stages, nz.Fir(taps=(0.98, 0.05, -0.05, 0.02), sample_rate=2.4e9)])
    step = line.distort(np.ones(1500), sample_rate=2.4e9)
    fit = ex.fit_line(
        [np.arange(1500) / 2.4e9, step + np.random.default_rng(0).normal(0, 1e-4, 1500)]
    )
    assert fit.high_pass_tau.value == pytest.approx(20e-6, rel=0.05)
    old = STARMON3[STARMON3.rindex("[qubits.line]") : STARMON3.index("\n[[couplings]]")]
    estimate = edited(old, fit.device_block()).qubits[2].line
    assert estimate.predistort(step, sample_rate=2.4e9) == pytest.approx(1, abs=1e-3)


@pytest.mark.slow
def test_the_closed_loop_flattens_a_hidden_line(ideal):
    sizes = ((-0.05, 8e-9), (0.03, 35e-9), (0.015, 150e-9))
    line = nz.Line([nz.Exponential(amplitude=a, tau=tau) for a, tau in sizes])
    hidden = with_qubit(ideal, 1, line=line, line_estimate=nz.Line())
    durations = np.arange(0, 720, 2) / 2.4e9
    fit = ex.fit_line(ex.cryoscope(hidden, "qM", durations=durations), device=hidden, qubit="qM")
    known = with_qubit(hidden, 1, line_estimate=fit.line)
    step = line.distort(fit.line.predistort(np.ones(720), sample_rate=2.4e9), sample_rate=2.4e9)
    assert step / step.mean() == pytest.approx(1, abs=1e-3)
    again = ex.fit_line(ex.cryoscope(known, "qM", durations=durations[:120], predistortion=True))
    assert again.step == pytest.approx(1, abs=1e-3)
    perfect = nz.calibrate_cz(with_qubit(ideal, 1, line=line), (1, 2))
    assert nz.calibrate_cz(known, (1, 2)).error == pytest.approx(perfect.error, abs=1e-3)


@pytest.mark.parametrize("name", ["B2_2025-03-24", "B4_2025-02-28", "B2_2025-10-03_negative"])
def test_measured_records_give_the_labs_fit(measured, nzcz, name):
    path = measured / f"cryoscope_qw11q_{name}.csv"
    theirs = json.loads(path.with_suffix(".json").read_text())["upstream_fit"]
    (ours,) = json.loads(nzcz("fit-line", path, "--json")[1])["exponentials"]
    assert ours["amplitude"] == pytest.approx(theirs["exp_amplitude"], abs=0.02)
    assert ours["tau"] * 1e9 == pytest.approx(theirs["tau"], rel=0.4)


def test_the_measured_record_with_leading_zeros_fits(measured):
    fit = ex.fit_line(measured / "cryoscope_q0_2026-08_leading_zeros.csv")
    assert fit.detuning == pytest.approx(0.212e9, rel=0.02)
    assert -0.15 < only(fit)[0] < 0
    assert "left out" in fit.notes[1]


def test_the_command_plots_and_prints_the_block(nzcz, tmp_path):
    status, out, _ = nzcz(
        "fit-line", ROOT / "tutorials/data/cryoscope.csv", "--plot", tmp_path / "r.png"
    )
    assert status == 0
    block = tomllib.loads(out[out.index("[qubits.line]") :])["qubits"]["line"]
    assert block == {"exponentials": [pytest.approx({"amplitude": -0.03, "tau_ns": 15}, rel=0.1)]}
    assert (tmp_path / "r.png").read_bytes()[1:4] == b"PNG"
