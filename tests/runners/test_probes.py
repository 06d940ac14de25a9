"""A bring-up finds lines with more stages than an instrument has filters. Its probes must hold."""

import contextlib
from dataclasses import replace

import numpy as np
import pytest
from benches import bench_class
from helpers import with_qubit
from runners.test_conformance import check_run

import qiskit_nzcz as nz
from qiskit_nzcz.runners.probing import flux_probe, neighbour_pulse, probing_program

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning"),
]
LINE = nz.Line(
    (
        *(nz.Exponential(amplitude=0.02, tau=ns * 1e-9) for ns in (3, 6, 12, 24, 50, 110)),
        nz.Echo(amplitude=0.02, delay=7.3e-9),
    )
)


@pytest.fixture
def bench(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with contextlib.closing(bench_class(request.param)()) as lab:
        yield lab


def probes(device, line, **options):
    """Return two square pulses on qH, and one on its neighbour, with lengths off every grid."""
    device = with_qubit(device, 0, line=line, line_estimate=None)
    operations = [
        flux_probe([0], {0: np.full(21, 0.2)})._replace(start=43),
        neighbour_pulse(1, np.full(7, 0.1))._replace(start=50),
        flux_probe([0], {0: np.full(3, -0.2)})._replace(start=75),
    ]
    return probing_program(nz.Calibration(device=device), operations, [0], 131, "probes", **options)


@pytest.mark.parametrize("bench", ["qblox", "laboneq"], indirect=True)
def test_a_filter_that_the_instrument_lacks_keeps_its_tail(bench):
    check_run(bench, [probes(bench.device, LINE)], [1, 0, 0])


@pytest.mark.parametrize("bench", ["qibolab-qm", "laboneq"], indirect=True)
def test_a_line_without_a_model_is_measured_without_the_labs_filters(bench):
    program = probes(bench.device.with_ideal_lines(), nz.Line(), bare_lines=True)
    check_run(bench, [program], [1, 0, 0])


@pytest.mark.parametrize("bench", ["qibolab-dummy"], indirect=True)
def test_a_program_without_flux_plays_on_a_chip_with_biases_and_crosstalk(bench):
    device = replace(bench.device, crosstalk=[[1, 0.01, 0], [0.01, 1, 0], [0, 0, 1]])
    program = probing_program(nz.Calibration(device=device), [], [0], 0, "empty")
    check_run(bench, [program], [1, 0, 0])


@pytest.mark.parametrize("bench", ["qblox"], indirect=True)
def test_a_new_line_that_turns_the_readout_gives_a_warning(bench):
    device = bench.device.with_ideal_lines()
    bench.counts([probes(device, nz.Line())], 2, [1, 0, 0])
    with pytest.warns(nz.NetZeroWarning, match="by 260 ns instead of 0"):
        bench.counts([probes(device, LINE)], 2, [1, 0, 0])
    # The same blocks with other values leave the delay as it is.
    bench.counts([probes(device, replace(LINE, stages=LINE.stages[1:]))], 2, [1, 0, 0])
