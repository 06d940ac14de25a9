import io
import json
import zipfile

import numpy as np
import pytest
import simulated_runs as runs

import qiskit_nzcz as nz

ex = nz.experiments
PHASES = np.linspace(0, 6.2, 24)
CURVES = [0.5 + 0.4 * np.cos(PHASES - 0.3), 0.5 + 0.4 * np.cos(PHASES - 3.2)]


def records(**columns):
    return np.rec.fromarrays(list(columns.values()), names=list(columns))


def qibocal(root, operation, arrays, settings, flux=None, extra=""):
    """Write a run as qibocal does, with its keys as JSON text, and return the inner folder."""
    inner = root / "data" / "my run-0"
    inner.mkdir(parents=True)
    np.savez(inner / "data.npz", **{json.dumps(key): value for key, value in arrays.items()})
    (inner / "data.json").write_text(json.dumps({json.dumps(k): v for k, v in settings.items()}))
    (inner / "action.yml").write_text(f"id: my run\noperation: {operation}\nparameters:\n{extra}")
    (root / "platform").mkdir()
    configs = {"B4/flux": flux or {"kind": "dc", "filters": []}}
    (root / "platform/parameters.json").write_text(json.dumps({"configs": configs}))
    return inner


def cryoscope_run(root, qubits=("B4",), **options):
    columns = runs.cryoscope(np.random.default_rng(0), -0.08, 12, 1.3e9)
    arrays = {
        (qubit, closing): records(duration=np.arange(80), prob_1=column)
        for qubit in qubits
        for closing, column in zip(("MX", "MY"), columns[1:], strict=True)
    }
    settings = {"flux_pulse_amplitude": 0.5, "flux_coefficients": {'"B4"': [-5, 0, 0]}}
    return qibocal(root, "cryoscope", arrays, settings, **options), columns


def spectroscopy():
    bias, hertz = (
        a.ravel() for a in np.meshgrid(np.linspace(0, 0.2, 21), np.arange(5930, 6010) * 1e6)
    )
    line = 6.25e9 * np.sqrt(np.cos(np.pi * (bias - 0.1) / 1.5)) - 0.25e9
    dip = -1 / (1 + ((hertz - line) / 2e6) ** 2)
    return bias, hertz, np.random.default_rng(0).normal(3 * bias + dip, 0.03)


def test_a_cryoscope_run_opens_three_ways_with_its_own_detuning(tmp_path):
    inner, columns = cryoscope_run(tmp_path)
    expected = ex.fit_line(columns, detuning=1.25e9)
    for path in (tmp_path, inner, inner / "data.npz"):
        fit = ex.fit_line(path)
        assert (fit.exponentials, fit.notes) == (expected.exponentials, ())


def test_active_filters_and_several_qubits_are_named(tmp_path):
    flux = {"filter": {"feedforward": [1.1, -1], "feedback": [0.9]}}
    cryoscope_run(tmp_path, qubits=("B4", 0), flux=flux)
    with pytest.raises(nz.NetZeroError, match="holds 0, B4"):
        ex.fit_line(tmp_path)
    fit = ex.fit_line(tmp_path, qubit="B4")
    assert fit.filtered
    assert "filters on B4 were active" in fit.notes[0]
    with pytest.raises(nz.NetZeroError, match="run of 'cryoscope', and this fit takes a chevron"):
        ex.fit_chevron(tmp_path)


@pytest.mark.parametrize("layout", ["records", "grid"])
def test_a_chevron_run_opens_in_both_layouts(tmp_path, layout):
    seconds, heights, moved = runs.chevron(np.random.default_rng(0), 12e6, 0, 10)
    ns, settings = (seconds * 1e9).round(), {"native": "CZ"}
    array = records(amp=heights, length=ns, prob_high=moved, prob_low=1 - moved)
    if layout == "grid":
        array = np.reshape([1 - moved, moved], (2, 31, 41))
        settings |= {"duration": np.unique(ns).tolist(), "amplitude": np.unique(heights).tolist()}
    qibocal(tmp_path, "chevron", {("B2", "B4"): array}, settings)
    fit = ex.fit_chevron(tmp_path, pair=("B4", "B2"))
    assert fit.j2 == pytest.approx(ex.fit_chevron([seconds, heights, 1 - moved, moved]).j2)
    assert fit.j2.value == pytest.approx(12e6, rel=0.01)


def test_a_spectroscopy_map_has_its_peaks_found(tmp_path):
    bias, hertz, signal = spectroscopy()
    arrays = {"B4": records(freq=hertz, bias=bias, signal=signal)}
    qibocal(tmp_path, "qubit_flux", arrays, {}, flux={"kind": "opx-output"})
    fit = ex.fit_arc(tmp_path, anharmonicity=-250e6)
    assert fit.volts_per_flux_quantum.value == pytest.approx(1.5, rel=0.01)
    table, header = np.column_stack([bias, hertz, signal]), "bias (V),frequency (Hz),signal"
    np.savetxt(tmp_path / "map.csv", table, delimiter=",", header=header)
    assert ex.fit_arc(tmp_path / "map.csv", anharmonicity=-250e6).sweet_spot == fit.sweet_spot


def test_a_maps_biases_are_full_scales_on_qblox_and_in_doubt_without_a_platform(tmp_path):
    bias, hertz, signal = spectroscopy()
    qibocal(tmp_path, "qubit_flux", {"B4": records(freq=hertz, bias=bias, signal=signal)}, {})
    fit = ex.fit_arc(tmp_path, anharmonicity=-250e6)
    assert fit.volts_per_flux_quantum.value == pytest.approx(2.5 * 1.5, rel=0.01)
    assert fit.sweet_spot_voltage.value == pytest.approx(2.5 * 0.1, rel=0.01)
    (tmp_path / "platform/parameters.json").unlink()
    with pytest.warns(nz.NetZeroWarning, match="taken as volts"):
        ex.fit_arc(tmp_path, anharmonicity=-250e6)


@pytest.mark.parametrize("stacked", [False, True])
def test_virtual_z_phases_open_in_both_layouts(tmp_path, nzcz, stacked):
    rows = {"I": (CURVES[0], 0 * PHASES + 0.1), "X": (CURVES[1], 0 * PHASES + 0.14)}
    arrays = {
        ("B4", "B2", key): np.array(pair) if stacked else records(target=pair[0], control=pair[1])
        for key, pair in rows.items()
    }
    qibocal(tmp_path, "correct_virtual_z_phases", arrays, {"thetas": PHASES.tolist()})
    fit = ex.fit_conditional_oscillation(tmp_path)
    assert (fit.conditional_phase.value, fit.leakage_estimate) == pytest.approx((2.9, 0.02))
    status, printed, said = nzcz("fit-oscillation", tmp_path)
    assert (status, "166.1" in printed, "2 pi minus" in said) == (0, True, True)


def quantify(path, **variables):
    h5py = pytest.importorskip("h5py")
    with h5py.File(path, "w") as file:
        for name, (values, unit) in variables.items():
            file.create_dataset(name, data=values, compression="gzip").attrs["units"] = unit
    return path


def test_quantify_datasets_open(tmp_path):
    signals = {f"y{k}": (CURVES[k // 4] / 100, "V") for k in range(8)}
    quantify(tmp_path / "dataset.hdf5", x0=(np.degrees(PHASES), '"deg"'), **signals)
    fit = ex.fit_conditional_oscillation(tmp_path)
    assert (fit.conditional_phase.value, fit.leakage_estimate) == (pytest.approx(2.9), None)
    with pytest.raises(nz.NetZeroError, match="is a conditional oscillation, and this fit takes"):
        ex.fit_line(tmp_path)

    bias, hertz, signal = spectroscopy()
    signal[-7:] = np.nan
    path = quantify(tmp_path / "a.hdf5", x0=(hertz, "Hz"), x1=(bias / 10, "A"), y0=(signal, "V"))
    arc = ex.fit_arc(path, anharmonicity=-250e6)
    assert (arc.unit, arc.volts_per_flux_quantum.value) == ("A", pytest.approx(0.15, rel=0.01))

    with pytest.raises(nz.NetZeroError, match="past the limit"):
        ex.fit_line(quantify(tmp_path / "b.hdf5", x0=(np.zeros(10**6), "Hz")))


def test_hostile_arrays_are_refused_unread(tmp_path):
    def saved(array):
        np.save(buffer := io.BytesIO(), array, allow_pickle=True)
        return buffer.getvalue()

    for content, message in [
        (bytes(70 * 2**20), "past the limit of 64 MB"),
        (
            saved(np.zeros(3)).replace(b"(3,), }" + b" " * 10, b"(30000000000,), }"),
            "that many values",
        ),
        (saved(np.array([{}])), "pickled Python objects"),
    ]:
        with zipfile.ZipFile(tmp_path / "data.npz", "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("0.npy", content)
        with pytest.raises(nz.NetZeroError, match=message):
            ex.fit_line(tmp_path)


@pytest.mark.parametrize(
    ("start", "kind"),
    [(b"PK\3\4", "Excel"), (b"\x89HDF", "HDF5"), (b"\x80\4\x95", "pickle"), (b'{"a": 1}', "JSON")],
)
def test_a_file_of_another_kind_is_named(tmp_path, start, kind):
    (tmp_path / "data.csv").write_bytes(start)
    with pytest.raises(nz.NetZeroError, match=kind):
        ex.fit_line(tmp_path / "data.csv")


@pytest.mark.parametrize(
    ("run", "table"),
    [
        ("2025-03", "qw11q_B4_2025-02-28"),
        ("2025-10", "qw11q_B2_2025-10-03_negative"),
        ("2026-08", "q0_2026-08_leading_zeros"),
    ],
)
def test_real_runs_give_what_their_tables_give(measured, run, table):
    native = ex.fit_line(measured / f"native/qibocal_cryoscope_{run}").exponentials[0]
    plain = ex.fit_line(measured / f"cryoscope_{table}.csv").exponentials[0]
    assert (native.amplitude, native.tau) == pytest.approx((plain.amplitude, plain.tau), rel=1e-5)
