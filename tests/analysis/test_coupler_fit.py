import json
import os
import warnings

import numpy as np
import pytest
from coupler_spectra import SUNG, deviations, random_run, spectrum

import qiskit_nzcz as nz
from qiskit_nzcz.analysis.coupler.data import read_peaks
from qiskit_nzcz.device.coupler import make_trio

ex = nz.experiments
VOLTS = np.linspace(-1, 1, 61)
CLEAN = spectrum(VOLTS, **SUNG)
PEAKS = np.random.default_rng(0).normal(CLEAN, 1e5)
FILE = """format = 1
[[qubits]]
name = "A"
frequency_ghz = 4.16
anharmonicity_mhz = -220
t1_us = 60
t2_echo_us = 60
[[qubits]]
name = "B"
frequency_ghz = 4.0
anharmonicity_mhz = -210
t1_us = 30
t2_echo_us = 30
[[couplers]]
name = "C"
qubits = ["B", "A"]
g_mhz = [-71.5, -60]  # by design
direct_mhz = 5
sweet_spot_ghz = 6.4
anharmonicity_mhz = -90
idle_bias_v = -0.2
t1_us = 10
t2_echo_us = 10
"""


def table(folder, header, columns):
    file = folder / "data.csv"
    rows = [",".join(map(str, row)) for row in zip(*columns, strict=True)]
    file.write_text("\n".join([header, *rows]))
    return file


def chip_file(folder, more="g_at_ghz = 4.16\n", text=FILE):
    (folder / "chip.toml").write_text(text + more)
    return folder / "chip.toml"


def peaks_file(folder):
    return table(folder, "bias (V),A frequency (Hz),B frequency (Hz)", [VOLTS, *PEAKS])


def narrow_map():
    """Return the columns of A's map, whose window loses the peak near the crossings."""
    volts, hertz = np.meshgrid(VOLTS, 4.16e9 + np.arange(-30, 30) * 1e6, indexing="ij")
    dip = -1 / (1 + ((hertz - CLEAN[0][:, None]) / 1.5e6) ** 2)
    return volts, hertz, np.random.default_rng(0).normal(dip + volts, 0.02)


@pytest.mark.slow
def test_the_errors_cover_random_chips():
    found, sure = [], []
    for seed in range(30, 30 + int(os.environ.get("NZCZ_RUNS", "6"))):
        chip, columns = random_run(seed)
        with warnings.catch_warnings(action="ignore", category=nz.NetZeroWarning):
            fit = ex.fit_coupler(columns)
        found.append(np.abs(deviations(fit, chip)))
        sure.append(not fit.doubts)
    assert np.mean(sure) > 0.75
    assert np.nanmax(np.array(found)[sure]) < 5
    assert 0.3 < np.nanmedian(found) < 0.9  # 0.67 for a normal distribution


def test_a_coupler_that_crosses_no_qubit_is_in_doubt():
    chip = SUNG | {"asymmetry": 0.6}
    hertz = np.random.default_rng(0).normal(spectrum(VOLTS, **chip), 5e4)
    with pytest.warns(nz.NetZeroWarning, match="through their crossings"):
        fit = ex.fit_coupler([VOLTS, *hertz])
    assert fit.volts_per_flux_quantum.value == pytest.approx(1.7, rel=0.01)


def test_between_close_qubits_an_unknown_direct_coupling_leaves_g_in_doubt():
    chip = SUNG | {"qubits": (4.16, 4.1)}
    hertz = np.random.default_rng(0).normal(spectrum(VOLTS, **chip), 1e5)
    with pytest.warns(nz.NetZeroWarning, match="trades against the direct coupling"):
        fit = ex.fit_coupler([VOLTS, *hertz])
    assert np.nanmax(np.abs(deviations(fit, chip))) < 3


def test_a_row_of_peaks_off_the_model_is_a_doubt():
    _, (volts, a, b) = random_run(1)
    a[np.flatnonzero(np.isfinite(a))[20:25]] -= 5e6
    with pytest.warns(nz.NetZeroWarning, match="several in a row"):
        ex.fit_coupler([volts, a, b])


def test_flux_that_reaches_a_qubit_is_noticed(tmp_path):
    device = nz.load_device(chip_file(tmp_path))
    with pytest.warns(nz.NetZeroWarning, match="flux reach a qubit"):
        ex.fit_coupler([VOLTS, PEAKS[0] - 1e6 * VOLTS**2, PEAKS[1]], device=device, pair=(0, 1))


def test_noise_is_no_coupler():
    with pytest.raises(nz.NetZeroError, match="do not settle"):
        ex.fit_coupler([VOLTS, np.random.default_rng(0).normal(4e9, 1e6, len(VOLTS))])


def test_one_qubits_map_needs_the_device_for_the_other(tmp_path):
    columns = [column.ravel() for column in narrow_map()]
    with pytest.warns(nz.NetZeroWarning, match="The other qubit pushes"):
        ex.fit_coupler(columns)
    with warnings.catch_warnings(action="ignore", category=nz.NetZeroWarning):
        fit = ex.fit_coupler(columns, device=nz.load_device(chip_file(tmp_path)), pair=(0, 1))
    assert (fit.qubits, len(fit.draw().axes)) == (("A",), 3)
    assert "other qubit" not in "".join(fit.doubts)
    assert np.nanmax(np.abs(deviations(fit, SUNG))) < 3
    assert fit.couplings[0].value == pytest.approx(72.5e6, rel=0.03)


def test_each_layout_of_a_table_gives_the_same_peaks(tmp_path):
    a, b = PEAKS.copy()
    a[:25] = np.nan
    expected = read_peaks([VOLTS, a, b]).columns
    assert len(expected[0]) == 2 * len(VOLTS) - 25
    long = [["A"] * 61 + ["B"] * 61, np.tile(VOLTS, 2), np.append(a, b)]
    for header, columns in (
        ("coupler bias (mV),f01_A_ghz,Qubit B frequency [MHz]", [VOLTS * 1e3, a / 1e9, b / 1e6]),
        ("qubit,voltage (V),frequency (Hz)", long),
    ):
        scan = read_peaks(table(tmp_path, header, columns))
        assert (scan.names, scan.unit) == (("A", "B"), "V")
        np.testing.assert_allclose(scan.columns, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("bias (V),a (Hz),b (Hz)", "give one column like"),
        ("bias,freq a (Hz),freq b (Hz)", "unit of column 'bias'"),
        ("bias (V),freq a (Hz),freq b (GHz)", "b needs peaks"),
        ("bias (V),freq (Hz),qubit", "must name one of the coupler's two qubits"),
    ],
)
def test_an_unclear_table_is_refused(tmp_path, header, message):
    with pytest.raises(nz.NetZeroError, match=message):
        ex.fit_coupler(table(tmp_path, header, [VOLTS, *PEAKS]))


def test_a_dataset_of_tergite_gives_its_peaks_in_any_quadrature(tmp_path):
    h5py = pytest.importorskip("h5py")
    _, hertz, signal = narrow_map()
    with h5py.File(tmp_path / "dataset.hdf5", "w") as file:
        file["dc_currents"] = VOLTS / 1e3
        file["qubit_frequenciesq1"] = np.append(hertz[0], [np.nan] * 5)
        file["yq1"] = np.pad(signal, ((0, 0), (0, 5)))[..., None] * [0.1, -1] + [50, 0]
    scan = read_peaks(tmp_path)
    assert (scan.names, scan.unit, len(scan.columns[0]) > 45) == (("q1",), "A", True)
    assert scan.columns[1] == pytest.approx(np.interp(scan.columns[0] * 1e3, VOLTS, CLEAN[0]), 1e-4)
    with pytest.raises(nz.NetZeroError, match="Use fit-coupler"):
        ex.fit_arc(tmp_path, anharmonicity=-2e8)
    with h5py.File(tmp_path / "dataset.hdf5", "a") as file:
        file["qubit_frequenciesq2"] = file["yq2"] = hertz[0]
    with pytest.raises(nz.NetZeroError, match="yq2 has the shape"):
        read_peaks(tmp_path)


@pytest.mark.parametrize("more", ["g_at_ghz = 5.0\n", "frequency_ghz = 5.45\n", ""])
def test_the_updated_file_reproduces_the_data_and_keeps_its_signs(tmp_path, nzcz, more):
    file = chip_file(tmp_path, more)
    status, printed, _ = nzcz(
        "fit-coupler", peaks_file(tmp_path), "--pair", "A", 1, "--update", file, "--json"
    )
    assert (status, "# by design" in file.read_text()) == (0, True)
    device = nz.load_device(file)
    (coupler,) = device.couplers
    mode = coupler.transmon
    assert (np.sign([*coupler.g, coupler.direct]).tolist(), mode.idle_side) == ([-1, -1, 1], -1)
    flux = (VOLTS - json.loads(printed)["sweet_spot_voltage"][0]) / mode.volts_per_flux_quantum
    trio = make_trio(*device.qubits[::-1], coupler)
    one, _ = trio.blocks(trio.with_coupler_at(mode.arc.frequency(flux - mode.arc.idle_flux)))
    misses = np.abs(np.linalg.eigvalsh(one) - CLEAN[..., None]).min(axis=-1)
    assert misses.max() < 3e5


@pytest.mark.filterwarnings("ignore:.*determine g only")
def test_the_command_prints_the_keys_and_draws(tmp_path, nzcz):
    status, printed, said = nzcz("fit-coupler", peaks_file(tmp_path), "--plot", tmp_path / "a.png")
    assert (status, "anharmonicity" in said, (tmp_path / "a.png").exists()) == (0, True, True)
    keys = dict(line.split("#")[0].split(" = ") for line in printed.splitlines() if " = " in line)
    assert json.loads(keys["g_mhz"]) == pytest.approx(
        [72.5, 71.5], rel=5 / 160 + 0.01
    )  # direct / Δ
    assert (keys["g_at_ghz"], float(keys["asymmetry"])) == ("4.16", pytest.approx(0.3, abs=0.02))


def test_data_of_another_pair_leave_the_file_alone(tmp_path, nzcz):
    file = chip_file(tmp_path, text=FILE.replace("= 4.0", "= 3.7"))
    before = file.read_text()
    said = nzcz("fit-coupler", peaks_file(tmp_path), "--pair", "A", "B", "--update", file)[2]
    assert ("has B at 3.700" in said, file.read_text()) == (True, before)
    with pytest.raises(nz.NetZeroError, match="has a fixed coupling"):
        ex.fit_coupler([VOLTS, *PEAKS], device=nz.load_device(), pair=(0, 1))


def test_chalmers_coupler_is_met_peak_by_peak(measured):
    pytest.importorskip("h5py")
    fit = ex.fit_coupler(measured / "native/tergite_coupler_spectroscopy")
    assert (fit.qubits, fit.unit, fit.doubts) == (("q13", "q14"), "A", ())
    assert len(fit.fitted) > 70
    assert np.abs(fit.fitted - fit.frequencies).max() < 2.5e5
    # A separate, rough fit with equal junctions gave these.
    assert [f.value for f in fit.qubit_frequencies] == pytest.approx([5.277e9, 4.2998e9], abs=3e5)
    assert [g.value for g in fit.couplings] == pytest.approx([38.8e6, 43.2e6], rel=0.05)
    assert fit.sweet_spot.value == pytest.approx(6.945e9, rel=0.015)
    assert fit.sweet_spot_voltage.value == pytest.approx(0.339e-3, abs=3e-6)
    assert fit.volts_per_flux_quantum.value == pytest.approx(3.415e-3, rel=3e-3)
