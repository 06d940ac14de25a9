import base64
import json
import re

import numpy as np
import pytest

import qiskit_nzcz as nz
from qiskit_nzcz.paper.claims import low_leakage_shares

pytestmark = pytest.mark.slow
ex = nz.experiments


def test_reproduce_writes_a_page_whose_results_bear_out_the_paper(nzcz, tmp_path):
    assert nzcz("reproduce", "--out", tmp_path, "--sequences", 10)[0] == 0
    page = (tmp_path / "index.html").read_text()
    images = re.findall(r'src="([^"]*)"', page)
    assert len(images) == len(list(tmp_path.glob("*.json"))) == 14
    assert all(
        base64.b64decode(i.removeprefix("data:image/png;base64,"))[1:4] == b"PNG" for i in images
    )
    assert all(verdict in page for verdict in ("Agrees", "Differs", "Input unpublished"))

    scan = ex.Landscape.load(tmp_path / "landscape_28ns.json")
    span, area = low_leakage_shares(scan)
    assert span > 0.9
    assert area > 0.2
    measured = ex.Landscape.load(tmp_path / "landscape_28ns_measured.json")
    assert measured.leakage == pytest.approx(scan.leakage[::4, ::3], abs=3e-3)

    fringe = ex.Fringe.load(tmp_path / "fringe.json")
    assert fringe.period == pytest.approx(1 / (6.87e9 - 331e6 - 5.79e9), rel=0.01)
    assert fringe.model == pytest.approx(fringe.leakage, abs=1e-3)

    chevron = ex.Chevron.load(tmp_path / "chevron.json")
    swap = np.sin(2 * np.pi * 2**0.5 * 14.3e6 * chevron.durations) ** 2
    assert chevron.population[:, 30] == pytest.approx(swap, abs=0.06)

    lengths = ex.DurationScan.load(tmp_path / "durations.json")
    for errors in lengths.errors.values():
        assert errors[lengths.durations < 24.7e-9].min() > 0.015
        assert errors[lengths.durations > 27e-9].max() < 0.015

    offsets = ex.OffsetScan.load(tmp_path / "offsets.json")
    slopes = {name: np.degrees(slope) / 1e3 for name, slope in offsets.slopes.items()}
    assert slopes["unipolar"] == pytest.approx(34, abs=2)
    assert slopes["net_zero_off_sweet_spot"] == pytest.approx(16, abs=2)
    assert abs(slopes["net_zero_at_sweet_spot"]) < 0.1
    echoed = offsets.conditional_phases["net_zero_at_sweet_spot"]
    assert echoed == pytest.approx(echoed[::-1], abs=0.05 * np.ptp(echoed) + 2e-3)

    history = ex.HistoryDependence.load(tmp_path / "history.json")
    sizes = {name: np.abs(phases) for name, phases in history.phases.items()}
    assert (sizes["net_zero"] < sizes["unipolar"] / 10).all()
    assert (sizes["unipolar"] < sizes["unipolar_raw"]).all()
    assert (np.diff(history.corrections["unipolar"]) > 0).all()

    noise = ex.FluxNoise.load(tmp_path / "flux_noise.json")
    assert noise.flux_noise_static.value == pytest.approx(55e-6, rel=0.03)
    assert noise.flux_noise_1f.value == pytest.approx(10e-6, rel=0.03)


def test_quasi_static_noise_costs_the_unipolar_gate_far_more(nzcz):
    budget = json.loads(nzcz("budget", "--pair", "qH", "qM", "--json")[1])
    cost = {shape: b["D"]["infidelity"] - b["C"]["infidelity"] for shape, b in budget.items()}
    assert cost["unipolar"] > 3 * cost["net_zero"] > 0
    assert list(budget["net_zero"]) == list("ABCDE")
    assert "relaxation" in nzcz("budget", "--pair", "1", "2")[1]


def test_experiments_work_on_a_pair_at_its_sweet_spot(device):
    scan = ex.offset_scan(device, ("qL", "qM"), offsets=[0])
    assert (
        abs(scan.slopes["net_zero_at_sweet_spot"])
        < abs(scan.slopes["net_zero_off_sweet_spot"]) / 50
    )


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (ex.landscape, {"theta_f": [90, 100]}, "radians"),
        (ex.landscape, {"strong_duration": 28}, "seconds"),
        (ex.chevron, {"durations": [np.nan]}, "NaN"),
        (ex.history_dependence, {"separations": [1e-9]}, "separations must lie"),
        (ex.randomized_benchmarking, {"lengths": [1, 2]}, "5 to 1000"),
    ],
)
def test_bad_scans_are_refused(device, function, options, message):
    with pytest.raises(nz.NetZeroError, match=message):
        function(device, (0, 1), **options)
