"""The page of a bring-up, and the figure of a tune-up."""

import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from helpers import DATA, with_qubit

import qiskit_nzcz as nz
from qiskit_nzcz.analysis.result import Estimate
from qiskit_nzcz.plotting.style import png
from qiskit_nzcz.plotting.svg.chip_map import layout
from qiskit_nzcz.plotting.svg.fit_data import fit_data
from qiskit_nzcz.tuneup.chip.findings import Change, Findings, GateFigures
from qiskit_nzcz.tuneup.chip.page import page_text
from qiskit_nzcz.tuneup.chip.units import readable

STORED = DATA / "format_1" / "bring_up"


@pytest.fixture(scope="module")
def findings():
    return Findings.load(STORED / "bring_up.json")


def body(text):
    """Return a page's body, which must be well formed."""
    return ElementTree.fromstring(text[text.index("<body>") : text.index("</html>")])


def words(element):
    return " ".join(element.itertext())


def test_a_saved_result_has_a_page_that_needs_no_other_file(tmp_path):
    result = nz.BringUp.load(STORED)
    text = result.save(tmp_path)[-1].read_text(encoding="utf-8")
    assert not re.search(r"<script|<link|<img|href|src=|url\(|@import|https?:", text)
    page = body(text)
    assert all("open" not in folded.attrib for folded in page.iter("details"))
    assert len(list(page.iter("svg"))) == 1 + len(result.studies)
    titles = [summary.text for summary in page.iter("summary")]
    assert {x.title for x in result.studies} | {x.where for x in result.changes} <= set(titles)
    with pytest.raises(nz.NetZeroError, match="already exists"):
        result.save(tmp_path)


def test_the_map_shows_each_gate_and_what_is_left_out(device, findings):
    gate = GateFigures(("qH", "qM"), Estimate(2.34e-3, 1e-4), Estimate(5.6e-5, 1e-5), -391e3)
    changed = replace(
        findings,
        gates=(gate,),
        left_out={"qL": "It is deaf."},
        notes=("qL is left out. It is deaf.", "The pulse is longer."),
        least_zz_biases={"c": Estimate(-0.01234, 0.0021)},
        changes=(Change("qH", "frequency_ghz", 6.87, 6.870012),),
    )
    page = body(page_text(with_qubit(device, 2, unusable="It is deaf."), changed))
    drawn = [(g.get("class"), [x.text for x in g.iter("text")]) for g in page.iter("g")]
    assert drawn[:2] == [("edge fair", ["2.3e-3", "L 5.6e-5"]), ("edge out", ["left out"])]
    assert drawn[-1] == ("node out", ["qL", "left out"])
    assert [note.text for note in page.iter("li")] == ["The pulse is longer."]
    assert set(map(words, page.iter("tr"))) >= {
        "qL It is deaf.",
        "qH-qM 2.3e-3 ± 1.0e-4 5.6e-5 ± 1.0e-5 -391",
        "c -12.3 ± 2.1",
        "frequency_ghz 6.87 6.870012 +1.2e-05",
    }


def test_users_text_stays_text(device, findings):
    odd = '</title><b id="x">$\\frac&'
    chip = with_qubit(replace(device, name=odd), 2, name=odd, unusable=odd)
    study = findings.studies[0]
    study = study._replace(title=odd, stages=(odd,) * len(study.stages))
    changed = replace(
        findings,
        left_out={odd: odd},
        notes=(odd,),
        least_zz_biases={odd: Estimate(1, 1)},
        changes=(Change(odd, odd, 1, 2),),
        studies=(study._replace(parameters={odd: Estimate(1, 1), "gain_2": Estimate(1, 1)}),),
    )
    text = page_text(chip, changed)
    assert "<b id" not in text
    assert body(text).find("main/h1").text == f"Bring-up of {odd}"


def test_a_whole_chips_page_is_small(findings):
    largest = max(findings.studies, key=lambda study: study.measured.size)
    text = page_text(nz.load_device("eth17"), replace(findings, studies=(largest,) * 90))
    assert len(text.encode()) < 2e6
    assert len(body(text).findall(".//g")) == 17 + 24


@pytest.mark.parametrize("name", ["starmon3", "surface7", "eth17"])
def test_a_lattice_is_drawn_on_a_grid(name):
    device = nz.load_device(name)
    edges = [pair.indices for pair in device.pairs]
    points = layout(len(device.qubits), edges)
    assert len(np.unique(points.round(3), axis=0)) == len(points)
    for a, b in edges:
        assert sorted(abs(points[a] - points[b])) == pytest.approx([0, 1])


@pytest.mark.parametrize(
    ("count", "edges"),
    [
        (2, []),
        (5, [(0, 1), (2, 3)]),
        (3, [(0, 1), (1, 2), (0, 2)]),
        (6, [(0, k) for k in range(1, 6)]),
    ],
)
def test_the_qubits_of_any_other_chip_stay_apart(count, edges):
    points = layout(count, edges)
    distances = np.linalg.norm(points[:, None] - points, axis=-1)[np.triu_indices(count, 1)]
    assert 0.5 < distances.min() <= distances.max() < 5


def test_a_dot_stands_at_its_model_and_its_measurement():
    svg = ElementTree.fromstring(fit_data(["a"], np.array([[0.25, 0.75]]), np.array([[0.5, 0.5]])))
    frame = {key: float(value) for key, value in svg.find("rect").attrib.items()}
    x, y = map(int, re.match(r"M(\d+) (\d+)", svg.find("path").get("d")).groups())
    assert (x - frame["x"]) / frame["width"] == 0.5
    assert 1 - (y - frame["y"]) / frame["height"] == 0.75


@pytest.mark.parametrize(
    ("name", "estimate", "shown"),
    [
        ("frequency", (5.79e9, 4e3), ("frequency", "5.7900000 ± 0.0000040", "GHz")),
        ("static_rise_time", (5.49e-10, 2.7e-11), ("static rise time", "0.549 ± 0.027", "ns")),
        ("readout_error_1", (0.134, 0.004), ("readout error 1", "13.40 ± 0.40", "%")),
        ("readout_error_1_0", (0.134, 0.004), ("readout error 1 (qH)", "13.40 ± 0.40", "%")),
        ("excess_static_phase", (np.pi, np.pi / 18), ("excess static phase", "180 ± 10", "°")),
        ("new", (2.5, 0), ("new", "2.5 ± 0", "")),
    ],
)
def test_fitted_values_are_in_readable_units(name, estimate, shown):
    assert readable(name, Estimate(*estimate), ["qH", "qM"]) == shown


def test_a_tune_up_is_drawn_whatever_its_stages():
    result = nz.TuneUp.load(DATA / "format_1" / "tune_up")
    stages = ["crossing", "chevron", *["another"] * len(result.rounds)]
    rounds = [each._replace(stage=x) for each, x in zip(result.rounds, stages, strict=False)]
    figure = replace(result, rounds=rounds).draw()
    assert [text.get_text() for text in figure.axes[0].get_legend().texts] == stages[:3]
    assert png(replace(result, rounds=[x._replace(error=None) for x in rounds]).draw())
