import base64
import io
import json

import numpy as np
import pytest
import simulated_runs as runs
from helpers import DATA, STARMON3
from scipy.signal import lfilter

import qiskit_nzcz as nz
from qiskit_nzcz.device.dressing import drive_frequencies

FEEDFORWARD = np.convolve([1.1, -1.03], [1, 0.02, -0.01]).tolist()


def packed(values):
    np.save(buffer := io.BytesIO(), np.array(values))
    return base64.b64encode(buffer.getvalue()).decode()


def platform(folder, edit=lambda parameters, calibration: None):
    """Write a two-qubit platform, with each form of filter on one qubit."""
    rx = {"duration": 40, "amplitude": 0.25, "envelope": {"kind": "rectangular"}}
    cz = {"kind": "pulse", "duration": 40, "amplitude": 0.42, "envelope": {"kind": "rectangular"}}
    opx = {"kind": "opx-output", "output_mode": "direct", "sampling_rate": 1e9}
    new_form = [
        {"kind": "fir", "coefficients": [0.99, 0.01]},
        {"kind": "exp", "amplitude": -0.1, "tau": 8},
    ]
    parameters = {
        "configs": {
            "a/drive": {"frequency": 5e9},
            "b/drive": {"frequency": 5.7e9},
            "a/flux": opx | {"offset": -0.02, "filters": new_form},
            "b/flux": opx
            | {"offset": 0.05, "filter": {"feedforward": FEEDFORWARD, "feedback": [0.93]}},
        },
        "native_gates": {
            "single_qubit": {q: {"RX": [[f"{q}/drive", rx]]} for q in "ab"},
            "two_qubit": {"a-b": {"CZ": [["b/flux", cz]]}},
        },
    }
    calibration = {
        "single_qubits": {
            q: {
                "qubit": {"frequency_01": f, "frequency_12": f - 2e8, "maximum_frequency": f - 1e5},
                "t1": [20e3, None],
                "t2": [9e3, 1],
                "t2_spin_echo": [echo, None],
                "readout": {"fidelity": 0.9},
            }
            for q, f, echo in (("a", 5e9, 0), ("b", 5.7e9, 50e3))
        },
        "two_qubits": {"a-b": {"coupling": None}, "b-a": {"coupling": None}},
        "flux_crosstalk_matrix": packed([[-0.5, 0.008], [0.01, 0.8]]),
    }
    edit(parameters, calibration)
    (folder / "parameters.json").write_text(json.dumps(parameters))
    (folder / "calibration.json").write_text(json.dumps(calibration))
    (folder / "platform.py").write_text("raise SystemExit('never run')")
    return folder


def test_a_platform_becomes_a_device(tmp_path, nzcz):
    status, listed, _ = nzcz("device", "import", platform(tmp_path), "--out", tmp_path / "d.toml")
    device = nz.load_device(tmp_path / "d.toml")
    a, b = device.qubits
    assert status == 0
    assert drive_frequencies(device) == pytest.approx([5e9, 5.7e9], abs=2e3)
    assert (device.output_range, b.idle_bias, b.readout_errors) == (0.5, 0.05, (0.05, 0.05))
    assert (a.t2_echo, b.t2_echo, a.rabi_rate) == pytest.approx((9e-6, 40e-6, 50e6))
    assert device.pairs[0].speed_limit == pytest.approx(40e-9, rel=1e-3)
    assert device.pairs[0].crossings[0] * b.volts_per_flux_quantum == pytest.approx(0.21, rel=1e-3)
    assert np.ravel(device.crosstalk) == pytest.approx([1, -0.01, 0.02, 1])

    step = np.ones(50)
    played = lfilter(FEEDFORWARD, [1, -0.93], step)
    assert b.line.predistort(step, sample_rate=1e9) == pytest.approx(played)
    assert nz.Exponential(amplitude=-0.1, tau=8e-9) in a.line.stages
    for remark in (
        "ESTIMATED: j1_mhz of b-a",
        "STALE: t2_echo_us of b",
        "ESTIMATED: t2_echo_us of a",
    ):
        assert remark in listed


def test_the_flux_matrix_follows_the_order_of_the_calibration(tmp_path, nzcz):
    def reverse(parameters, calibration):
        gates = parameters["native_gates"]
        gates["single_qubit"] = dict(reversed(gates["single_qubit"].items()))

    nzcz("device", "import", platform(tmp_path, reverse), "--out", tmp_path / "d.toml")
    device = nz.load_device(tmp_path / "d.toml")
    assert [qubit.name for qubit in device.qubits] == ["b", "a"]
    assert np.ravel(device.crosstalk) == pytest.approx([1, 0.02, -0.01, 1])


def test_a_qblox_platforms_biases_are_full_scales(tmp_path, nzcz):
    def on_qblox(parameters, calibration):
        parameters["configs"]["a/flux"] = {"kind": "dc", "offset": 0.2}
        calibration["single_qubits"]["a"]["qubit"] |= {"sweetspot": 0.3, "maximum_frequency": 5.1e9}

    file = tmp_path / "d.toml"
    _, listed, _ = nzcz("device", "import", platform(tmp_path, on_qblox), "--out", file)
    device = nz.load_device(file)
    a, b = device.qubits
    assert (a.idle_bias, a.volts_per_flux_quantum, b.idle_bias) == (0.5, 5, 0.05)
    assert a.arc.idle_flux < 0
    assert np.ravel(device.crosstalk) == pytest.approx([1, -0.01, 0.02, 1])
    assert "ESTIMATED: idle_bias_v of a. " in listed


def sampled(values):
    return {"kind": "custom", "i_": packed(values)}


def with_cz(*pulses, sampling_rate=1e9):
    def edit(parameters, calibration):
        parameters["configs"]["b/flux"]["sampling_rate"] = sampling_rate
        items = [dict(zip(("duration", "amplitude", "envelope"), p, strict=True)) for p in pulses]
        parameters["native_gates"]["two_qubit"]["a-b"]["CZ"] = [["b/flux", i] for i in items]

    return edit


SQUARE = {"kind": "rectangular"}
SUDDEN = {"kind": "snz", "t_idling": 4, "b_amplitude": 0.3}
EDGE = [0, 0, 0.1, 0.3]


@pytest.mark.parametrize(
    "edit",
    [
        with_cz((40, 1, sampled([*EDGE, 0.46, *[0.42] * 31, *EDGE[::-1]]))),
        with_cz((36, 0.84, sampled(np.repeat([0.5, 0, -0.5 + 0j], [32, 8, 32])))),
        with_cz((16, 0.42, SQUARE), (3, 0, SQUARE), (16, -0.42, SQUARE)),
        with_cz((38, 0.42, SUDDEN)),
        with_cz((35, 0.42, SUDDEN), sampling_rate=2e9),
        with_cz((42, 0.42, {"kind": "gaussian_square", "risefall": 5, "sigma": 2})),
    ],
    ids=["samples", "complex samples", "two halves", "sudden", "sudden at 2 GS/s", "soft edges"],
)
def test_each_form_of_a_cz_gives_its_time_and_height_at_the_crossing(tmp_path, nzcz, edit):
    nzcz("device", "import", platform(tmp_path, edit), "--out", tmp_path / "d.toml")
    (pair,) = nz.load_device(tmp_path / "d.toml").pairs
    assert pair.speed_limit == pytest.approx(32e-9, rel=1e-3)
    assert pair.crossings[0] * pair.fluxed.volts_per_flux_quantum == pytest.approx(0.21, rel=1e-3)


@pytest.mark.parametrize(
    ("edit", "remark"),
    [
        (with_cz((40, 0.4, {"kind": "gaussian"})), "MISSING: j1_mhz of b-a. Its CZ has no flat"),
        (lambda p, c: p["configs"].pop("b/flux"), "MISSING: b-a. Its upper qubit, b, has no flux"),
    ],
)
def test_a_pair_that_cannot_be_used_says_why(tmp_path, nzcz, edit, remark):
    assert remark in nzcz("device", "import", platform(tmp_path, edit), "--out", tmp_path / "d")[1]


def pulse_a_instead(parameters):
    (item,) = parameters["native_gates"]["two_qubit"]["a-b"]["CZ"]
    item[0] = "a/flux"


def test_a_close_pair_is_imported_with_the_volts_of_its_lower_qubit(tmp_path, nzcz):
    def close(parameters, calibration):
        pulse_a_instead(parameters)
        parameters["configs"]["b/drive"]["frequency"] = 5.1e9
        calibration["single_qubits"]["b"]["qubit"] = {"frequency_01": 5.1e9, "frequency_12": 4.9e9}

    nzcz("device", "import", platform(tmp_path, close), "--out", tmp_path / "d.toml")
    device = nz.load_device(tmp_path / "d.toml")
    (pair,) = device.pairs
    assert pair.working_point.lead.mode.name == "a"
    assert pair.crossings[0] * pair.static.volts_per_flux_quantum == pytest.approx(0.21, rel=0.01)
    assert device.timing.cz_strong == pytest.approx(pair.suggested_duration, abs=1.1e-9)


def test_a_fixed_upper_qubit_is_imported_if_the_lower_can_rise_to_it(tmp_path, nzcz):
    def fixed(parameters, calibration):
        pulse_a_instead(parameters)
        del parameters["configs"]["b/flux"]
        arc = {"maximum_frequency": 6e9, "sweetspot": 0.98, "asymmetry": (5.2 / 6.2) ** 2}
        calibration["single_qubits"]["a"]["qubit"] |= arc

    nzcz("device", "import", platform(tmp_path, fixed), "--out", tmp_path / "d.toml")
    (pair,) = nz.load_device(tmp_path / "d.toml").pairs
    assert (pair.static.idles_at, pair.static.volts_per_flux_quantum) == ("bottom", 2)
    assert pair.working_point.lead.frequency == pytest.approx(5.5e9, abs=1e6)


def test_a_cz_on_both_qubits_gives_no_volts(tmp_path, nzcz):
    def both(parameters, calibration):
        pulses = parameters["native_gates"]["two_qubit"]["a-b"]["CZ"]
        pulses.append(["a/flux", pulses[0][1]])

    listed = nzcz("device", "import", platform(tmp_path, both), "--out", tmp_path / "d.toml")[1]
    assert "MISSING: interaction_ghz of b-a. Its CZ pulses both" in listed
    assert nz.load_device(tmp_path / "d.toml").qubits[1].volts_per_flux_quantum == 1 / 0.8


def test_what_is_missing_stops_the_file_from_loading_and_a_fit_can_supply_it(tmp_path, nzcz):
    def no_cz(parameters, calibration):
        parameters["native_gates"]["two_qubit"]["a-b"]["CZ"] = []

    file = tmp_path / "d.toml"
    assert (
        "MISSING: j1_mhz" in nzcz("device", "import", platform(tmp_path, no_cz), "--out", file)[1]
    )
    with pytest.raises(nz.NetZeroError, match="j1_mhz: found 'MISSING'"):
        nz.load_device(file)

    table = np.column_stack(runs.chevron(np.random.default_rng(0), 12e6, 0, 10))
    np.savetxt(tmp_path / "c.csv", table, delimiter=",", header="duration (s),amplitude,population")
    options = ("--update", file, "--pair", "a", "b", "--amplitude-unit", "full-scale")
    assert nzcz("fit-chevron", tmp_path / "c.csv", *options)[0] == 0
    (pair,) = nz.load_device(file).pairs
    assert pair.j2 == pytest.approx(12e6, rel=0.01)
    assert pair.crossings[0] * pair.fluxed.volts_per_flux_quantum == pytest.approx(0.21, rel=1e-3)
    assert "#" not in next(row for row in file.read_text().splitlines() if row.startswith("j1_mhz"))


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda p, c: p["configs"].update({"coupler_0/flux": {}}), "tunable couplers (coupler_0"),
        (lambda p, c: p.update(characterization={}), "qibolab 0.1"),
        (lambda p, c: [p["configs"].pop(f"{q}/flux") for q in "ab"], "no flux line for a, b"),
        (with_cz((48, 1, sampled([0.4, np.nan]))), "the CZ of b-a: its samples"),
        (with_cz((48, 1, {"kind": "custom"})), "the CZ of b-a: it is no array"),
        (lambda p, c: p.clear(), "no platform"),
        (lambda p, c: c.update(flux_crosstalk_matrix="AAAA"), "flux_crosstalk_matrix"),
    ],
)
def test_what_cannot_be_imported_is_refused_for_its_reason(tmp_path, nzcz, edit, message):
    status, _, said = nzcz(
        "device", "import", platform(tmp_path, edit), "--out", tmp_path / "d.toml"
    )
    assert (status, message in said, (tmp_path / "d.toml").exists()) == (1, True, False)


def test_a_fit_updates_a_file_and_keeps_its_comments(tmp_path, nzcz):
    file = tmp_path / "chip.toml"
    file.write_text(STARMON3)
    command = ("fit-line", DATA / "lab/synthetic_glitch.csv", "--update", file, "--qubit", "qL")
    status, change, _ = nzcz(*command)
    assert (status, "-exponentials = [{ amplitude = -0.03" in change) == (0, True)
    high_pass, stage = nz.load_device(file).qubits[2].line.stages
    assert (high_pass.tau, stage.amplitude) == pytest.approx((45e-6, -0.09), rel=0.02)
    assert file.read_text().count("#") == STARMON3.count("#")
    nzcz(*command, "--add")
    assert len(nz.load_device(file).qubits[2].line.stages) == 3


def test_an_update_that_would_spoil_the_file_leaves_it(tmp_path, nzcz):
    file = tmp_path / "chip.toml"
    file.write_text(STARMON3)
    table = np.column_stack(runs.arc(np.random.default_rng(0), 3, 0, 0.2))
    np.savetxt(tmp_path / "a.csv", table, delimiter=",", header="voltage (V),frequency (Hz)")
    command = ("fit-arc", tmp_path / "a.csv", "--anharmonicity-mhz", -250, "--update", file)
    status, _, said = nzcz(*command, "--qubit", "qH")
    assert (status, "left as it is" in said, file.read_text()) == (1, True, STARMON3)
    assert nzcz(*command, "--qubit", "qM")[0] == 0
    assert nz.load_device(file).qubits[1].sweet_spot == pytest.approx(6e9, abs=1e6)


@pytest.mark.slow
def test_a_real_platform_and_chevron_reach_an_exported_gate(measured, tmp_path, nzcz):
    native, file, gates = measured / "native", tmp_path / "chip.toml", tmp_path / "gates.toml"
    pair = ("--pair", "B1", "B3")
    for command in [
        (
            "device",
            "import",
            native / "qibolab_qw21q-b_2025-12",
            "--out",
            file,
            "--qubit",
            "B1",
            "--qubit",
            "B3",
        ),
        ("fit-chevron", native / "qibocal_chevron_2025-10/prob", *pair, "--update", file),
        ("calibrate", "--device", file, *pair, "--out", gates),
        ("export", "bell", "--device", file, "--calibration", gates, "--out", tmp_path / "bell"),
    ]:
        assert nzcz(*command)[0] == 0
    assert nz.load_calibration(gates, nz.load_device(file)).cz[0].error < 1e-3
