"""Fits, and what they write into a file, for qubits that go up and pairs of which both move."""

import numpy as np
import pytest
import simulated_runs as runs
from moving_chips import BOTH_MOVE

import qiskit_nzcz as nz

ex = nz.experiments
MEASURED = ('name = "both move"', 'name = "both move"\nfrequencies = "measured"')
INCOMPLETE = ("t1_us = 17.4", 't1_us = "MISSING"')


def chip_file(folder, *changes):
    text = BOTH_MOVE.read_text()
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    (folder / "chip.toml").write_text(text)
    return folder / "chip.toml"


def table(folder, header, columns):
    file = folder / "data.csv"
    np.savetxt(file, np.column_stack(columns), delimiter=",", header=header, comments="")
    return file


def cryoscope_of(qubit, flux):
    """Return the columns of a Cryoscope, from the arc and an undershoot of 4 % for 12 ns."""
    times = np.arange(100) / 2.4e9
    detuning = qubit.frequency - qubit.arc.frequency(flux * (1 - 0.04 * np.exp(-times / 12e-9)))
    phase = np.append(0, 2 * np.pi * np.cumsum(detuning[:-1]) / 2.4e9)
    noise = np.random.default_rng(0).normal(0, 0.005, (2, len(times)))
    return [times, *(0.5 + 0.45 * np.array([np.cos(phase), np.sin(phase)]) + noise)]


@pytest.mark.parametrize("idle", ['idles_at = "bottom"', "asymmetry = 0.46237"])  # or beside it
def test_a_cryoscope_from_the_bottom_gives_the_lines_own_sign(tmp_path, nzcz, idle):
    file = chip_file(tmp_path, ("amplitude = -0.04", "amplitude = 0.01"))
    file.write_text(file.read_text().replace('idles_at = "bottom"', idle))
    qubit = nz.load_device(file).qubits[1]
    data = table(tmp_path, "duration (s),p1_MX,p1_MY", cryoscope_of(qubit, 0.15))
    assert nzcz("fit-line", data, "--qubit", "D1", "--update", file)[0] == 0
    (stage,) = (s for s in nz.load_device(file).qubits[1].line.stages if hasattr(s, "amplitude"))
    assert (stage.amplitude, stage.tau * 1e6) == pytest.approx((-0.04, 0.012), rel=0.05)


def test_a_cryoscope_to_where_the_arc_flattens_warns():
    device = nz.load_device(BOTH_MOVE)
    scan = ex.cryoscope(device, "D1", amplitude=0.3, shots=2000)
    with pytest.warns(nz.NetZeroWarning, match="where its arc flattens"):
        ex.fit_line(scan, device=device, qubit="D1", detuning=1.46e9)


def test_the_simulated_cryoscope_turns_backwards_from_the_bottom():
    device = nz.load_device(BOTH_MOVE).with_ideal_lines()
    qubit = device.qubits[1]
    scan = ex.cryoscope(device, "D1", amplitude=0.1, durations=[1 / 2.4e9], noise="none")
    phase = np.angle((2 * scan.p_x - 1) + 1j * (1 - 2 * scan.p_y))
    rise = qubit.arc.frequency(0.1) - qubit.frequency
    assert phase == pytest.approx([2 * np.pi * rise / 2.4e9], abs=0.01)


def fit_arc(nzcz, file, reach, shift=0.0):
    """Update D1 from spectroscopy around its bottom, with a top at 5.9 GHz and 3 V a period."""
    flux = np.linspace(-reach, reach, 41)
    bottom = 3.88502452217 + shift
    asymmetry = ((bottom + 0.184) / 6.084) ** 2
    ghz = 6.084 * (np.sin(np.pi * flux) ** 2 + (asymmetry * np.cos(np.pi * flux)) ** 2) ** 0.25
    ghz += np.random.default_rng(0).normal(-0.184, 1e-4, len(flux))
    data = table(file.parent, "voltage (V),frequency (GHz)", [3 * flux + 0.1, ghz])
    return nzcz("fit-arc", data, "--anharmonicity-mhz", -184, "--qubit", "D1", "--update", file)


@pytest.mark.parametrize(("reach", "changes"), [(0.17, []), (0.45, [MEASURED])])
def test_an_arc_around_the_bottom_sets_the_top_and_the_volts(tmp_path, nzcz, reach, changes):
    file = chip_file(tmp_path, *changes)
    status, _, notes = fit_arc(nzcz, file, reach)
    qubit = nz.load_device(file).qubits[1]
    assert (status, "set aside" in notes) == (0, False)
    assert (qubit.sweet_spot / 1e9, qubit.volts_per_flux_quantum) == pytest.approx((5.9, 3), 3e-3)


def test_an_arc_with_another_bottom_is_not_written(tmp_path, nzcz):
    file = chip_file(tmp_path)
    assert "has that at 3.835" in fit_arc(nzcz, file, 0.45, shift=-0.05)[2]
    assert file.read_text() == BOTH_MOVE.read_text()


@pytest.fixture(scope="module")
def chevron(tmp_path_factory):
    """A table whose crossing is at 0.42 V."""
    columns = runs.chevron(np.random.default_rng(0), 12e6, 0, 10)
    return table(tmp_path_factory.mktemp("run"), "duration (s),voltage (V),population", columns)


@pytest.mark.parametrize(
    ("ghz", "lead", "more"), [(5.423, 0, []), (5.69, 1, [MEASURED]), (5.69, 1, [INCOMPLETE])]
)
def test_a_chevron_sets_the_volts_of_the_lead(tmp_path, nzcz, chevron, ghz, lead, more):
    file = chip_file(tmp_path, ("5.423", str(ghz)), *more)
    assert "held at" in nzcz("fit-chevron", chevron, "--pair", "X2", "D1", "--update", file)[2]
    file.write_text(file.read_text().replace('"MISSING"', "17.4"))
    qubits = nz.load_device(file).qubits
    reached = qubits[lead].arc.frequency(0.42 / qubits[lead].volts_per_flux_quantum)
    assert reached / 1e9 == pytest.approx(ghz if lead else ghz + 0.174, abs=5e-4)
    assert qubits[1 - lead].volts_per_flux_quantum == 4


def test_a_chevron_of_an_unknown_frequency_or_through_two_lines_is_refused(tmp_path, nzcz, chevron):
    file = chip_file(tmp_path, ("5.423", '"auto"'))
    before = file.read_text()
    command = ("fit-chevron", chevron, "--pair", "X2", "D1")
    assert "frequency is not known" in nzcz(*command, "--update", file)[2]
    assert file.read_text() == before
    assert "pulses both qubits" in nzcz(*command, "--through", BOTH_MOVE)[2]
