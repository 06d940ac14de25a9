import os
import shutil

import numpy as np
import pytest
import simulated_runs as runs
from helpers import DATA, with_qubit

import qiskit_nzcz as nz

ex = nz.experiments
LAB = DATA / "lab"


@pytest.mark.parametrize(
    ("name", "hint", "note"),
    [("glitch", None, "at 45, 46, 47 ns"), ("fading", None, "fades"), ("above_1ghz", 1e9, None)],
)
def test_hard_cryoscopes_give_their_line(name, hint, note):
    fit = ex.fit_line(LAB / f"synthetic_{name}.csv", detuning=hint)
    (stage,) = fit.exponentials
    assert (stage.amplitude, stage.tau) == pytest.approx((-0.09, 14e-9), rel=0.03)
    assert [note in each for each in fit.notes] == [True] * bool(note)


def test_an_alias_is_not_fitted_in_silence():
    with pytest.raises(nz.NetZeroError, match=r"1056 MHz.*--detuning-mhz"):
        ex.fit_line(LAB / "synthetic_above_1ghz.csv")
    with pytest.warns(nz.NetZeroWarning, match="gives the same data"):
        ex.fit_line(runs.cryoscope(np.random.default_rng(0), -0.06, 12, 1.4e9))


@pytest.mark.parametrize("line", [None, nz.Line([nz.Exponential(amplitude=-0.09, tau=14e-9)])])
def test_a_skewed_chevron_gives_its_coupling(line):
    fit = ex.fit_chevron(LAB / "synthetic_skewed_chevron.csv", line=line)
    assert fit.j2.value == pytest.approx(11.2e6, rel=0.01)
    assert (fit.skew and fit.skew.amplitude) == (None if line else pytest.approx(-0.09, abs=0.01))


@pytest.mark.slow
@pytest.mark.parametrize("predistortion", [False, True])
def test_a_chevron_through_the_lines_is_skewed_unless_predistorted(ideal, predistortion):
    chip = with_qubit(ideal, 1, line=nz.Line([nz.Exponential(amplitude=-0.04, tau=12e-9)]))
    scan = ex.chevron(chip, (1, 2), through_lines=True, predistortion=predistortion, noise="none")
    fit = ex.fit_chevron(scan)
    assert fit.j2.value == pytest.approx(chip.pairs[1].j2, rel=0.02)
    assert fit.crossing.value == pytest.approx(chip.pairs[1].crossings[0], abs=1e-3)
    assert (fit.skew is None) == predistortion


def test_peaks_near_the_sweet_spot_give_no_asymmetry():
    volts, hertz = runs.arc(np.random.default_rng(0), 1.38, 0.0, 0.045, strays=2)
    fit = ex.fit_arc([volts, hertz.round(-6)], anharmonicity=-250e6)
    assert fit.asymmetry is None
    assert fit.volts_per_flux_quantum.value == pytest.approx(1.38, rel=0.03)
    assert "set aside" in fit.notes[0]
    assert "held at 0" in fit.notes[1]


@pytest.mark.slow
def test_every_fit_warns_when_its_model_fails():
    random, ns, phases = np.random.default_rng(0), np.arange(200), np.linspace(0, 6.2, 40)
    ringing = 1 + 0.06 * np.sin(ns / 4) + random.normal(0, 1e-3, 200)
    volts, hertz = runs.arc(random, 2, 0, 0.25)
    durations, heights, first = runs.chevron(random, 12e6, 0, 10)
    second = runs.chevron(random, 31e6, 0, 10)[2]
    cosine, lengths = 0.5 + 0.4 * np.cos(phases), np.arange(1, 60, 4)
    wavy = random.normal(0.6 + 0.2 * np.cos(lengths / 5), 0.01, (2, 10, len(lengths)))
    for fit, message in [
        (lambda: ex.fit_line([ns * 1e-9, ringing]), "misses the step"),
        (
            lambda: ex.fit_arc([volts, hertz + 2e7 * np.sin(9 * volts)], anharmonicity=-25e7),
            "misses",
        ),
        (lambda: ex.fit_chevron([durations, heights, first + 0.5 * second]), "misses"),
        (lambda: ex.fit_conditional_oscillation(phases, cosine, cosine**4), "no cosine"),
        (lambda: ex.fit_flux_noise([0, 1e9, 2e9, 3e9], *2 * [[9e5, 1e5, 8e5, 1e5]]), "misses"),
        (lambda: ex.fit_benchmarking(lengths, wavy, wavy * 0 + 1), "no sum of decays"),
    ]:
        with pytest.warns(nz.NetZeroWarning) as caught:
            doubts = fit().doubts
        assert message in doubts[0]
        assert doubts[0] in str(caught[0].message)


def test_a_stray_gap_is_skipped_with_a_note(tmp_path):
    path = shutil.copy(LAB / "synthetic_fading.csv", tmp_path / "gaps.csv")
    rows = path.read_text().splitlines()
    rows[1], rows[20], rows[30] = "1,NaN,0.4", "20,,0.5", "30,0.5"
    path.write_text("\n".join(rows))
    fit = ex.fit_line(path)
    assert fit.exponentials[0].amplitude == pytest.approx(-0.09, abs=0.005)
    assert "3 of 99 rows (1, 20, 30)" in fit.notes[-1]


RUNS = int(os.environ.get("NZCZ_RUNS", "50"))  # the manual's figure is for 500


@pytest.mark.slow
def test_no_fit_is_far_off_in_silence():
    outcomes = [runs.trial(seed) for seed in range(RUNS)]
    assert outcomes.count("refused") <= 0.1 * RUNS
    assert outcomes.count("warned") <= 0.1 * RUNS
    assert max(each for each in outcomes if not isinstance(each, str)) < 5
