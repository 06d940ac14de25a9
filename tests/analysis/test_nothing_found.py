"""A fit that finds nothing says what it can rule out, and that limit holds."""

import contextlib
import warnings

import numpy as np
import pytest

import qiskit_nzcz as nz

ex = nz.experiments
NS = np.arange(1, 70)
PHASES = np.linspace(0, 2 * np.pi, 16, endpoint=False)
SLOPES = np.linspace(0, 1, 8)


def expected(is_noisy, effect):
    if is_noisy:
        return pytest.warns(nz.NetZeroWarning, match=f"finds no {effect}.*cannot rule out")
    return contextlib.nullcontext()


def rules_out(fit, effect):
    return any(f"finds no {effect}" in note and "rules out" in note for note in fit.notes)


def cryoscope(seed, amplitude, jitter):
    """Return a Cryoscope whose detuning jitters by some GHz from row to row."""
    random = np.random.default_rng(seed)
    detuning = random.normal(0.4 * (1 + amplitude * np.exp(-NS / 6)) ** 2, jitter)
    phase = 2 * np.pi * np.cumsum(detuning)
    ones = 0.5 + 0.3 * np.array([np.cos(phase), np.sin(phase)])
    return [NS * 1e-9, *random.binomial(4000, ones) / 4000]


def test_a_clean_cryoscope_of_a_flat_line_gives_a_small_limit(tmp_path):
    fit = ex.fit_line(cryoscope(0, 0, 0))
    assert rules_out(fit, "exponential")
    fit.save(tmp_path / "fit.json")
    assert 1e-3 < ex.LineFit.load(tmp_path / "fit.json").amplitude_limit < 0.01
    assert ex.fit_line(cryoscope(0, -0.03, 0)).amplitude_limit is None


@pytest.mark.parametrize("seed", range(4))
def test_a_noisy_cryoscope_does_not_rule_out_the_undershoot_that_it_hides(seed):
    with warnings.catch_warnings(action="ignore"):
        fit = ex.fit_line(cryoscope(seed, -0.03, 0.02))
    assert not fit.exponentials
    assert fit.amplitude_limit > 0.03
    assert "cannot rule out" in fit.doubts[-1]


def test_the_limit_of_a_step_follows_its_noise():
    noise = np.random.default_rng(0).normal(size=len(NS))
    clean = ex.fit_line([NS * 1e-9, 1 + 1e-3 * noise])
    with expected(True, "exponential"):
        noisy = ex.fit_line([NS * 1e-9, 1 + 2e-2 * noise])
    assert noisy.amplitude_limit == pytest.approx(20 * clean.amplitude_limit, rel=0.1)


@pytest.mark.filterwarnings("default")
def test_a_line_that_only_seems_flat_does_not_replace_the_one_in_a_file(tmp_path, nzcz):
    file, table = tmp_path / "chip.toml", tmp_path / "step.csv"
    nzcz("device", "init", file)
    before = file.read_text()
    step = np.column_stack([NS, np.random.default_rng(0).normal(1, 0.02, len(NS))])
    np.savetxt(table, step, delimiter=",", header="time (ns),amplitude")
    status, _, said = nzcz("fit-line", table, "--update", file, "--qubit", 0)
    assert (status, "cannot rule out" in said, file.read_text()) == (1, True, before)


@pytest.mark.parametrize(("noise", "is_noisy"), [(0.001, False), (0.04, True)])
def test_an_oscillation_without_leakage(noise, is_noisy):
    cosine = 0.4 * np.cos(PHASES)
    off, on = np.random.default_rng(0).normal(0.1, noise, (2, len(PHASES)))
    with expected(is_noisy, "leakage"):
        fit = ex.fit_conditional_oscillation(
            PHASES, 0.5 + cosine, 0.5 - cosine, control_off=off, control_on=on
        )
    assert rules_out(fit, "leakage") != is_noisy
    assert fit.leakage_uncertainty == pytest.approx(noise / np.sqrt(2 * len(PHASES)), rel=0.4)


@pytest.mark.parametrize(("reach", "is_noisy"), [(5e9, False), (5e6, True)])
@pytest.mark.parametrize("seed", range(3))
def test_rates_without_flux_noise(seed, reach, is_noisy):
    rates = np.random.default_rng(seed).normal(1e5, 5e3, (2, len(SLOPES)))
    with warnings.catch_warnings(action="ignore"):
        fit = ex.fit_flux_noise(reach * SLOPES, *rates)
    assert len(fit.doubts if is_noisy else fit.notes) == 2
    assert not (fit.notes if is_noisy else fit.doubts)
    # An offset adds (pi sigma D)^2 * 2 / rate, so one that adds a few percent cannot be seen.
    hidden = np.sqrt(0.03 / 2) * 1e5 / (np.pi * reach)
    assert 0.2 * hidden < fit.flux_noise_static.uncertainty < 2 * hidden


def test_short_sequences_do_not_rule_out_leakage():
    lengths, random = np.arange(1, 6), np.random.default_rng(0)
    survival = 0.25 + 0.7 * np.array([0.95, 0.85])[:, None, None] ** lengths
    survival = random.normal(survival, 1e-3, (2, 6, 5))
    inside = random.normal(1.03, 0.02, survival.shape)  # a corrected readout can pass 1
    with expected(True, "leakage per CZ"):
        fit = ex.fit_benchmarking(lengths, survival, inside)
    assert fit.leakage.uncertainty > 1e-3
