"""Every runner plays a coupler's flux on that coupler's own line."""

import contextlib
import warnings
from dataclasses import replace

import pytest
from benches import BENCHES, bench_class
from runners.test_conformance import check_run, compiled, is_refused, lab_circuit, parity_checks

import qiskit_nzcz as nz
from qiskit_nzcz.device.device import with_modes

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning"),
]


@pytest.fixture(
    scope="module",
    params=[pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in BENCHES],
)
def bench(request, tmp_path_factory):
    with contextlib.chdir(tmp_path_factory.mktemp("bench")), warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        lab = bench_class(request.param)(couplers=True)
        yield lab
        lab.close()


@pytest.fixture(scope="module")
def checks(bench):
    return compiled(parity_checks(bench.device), bench)


def with_last_coupler(program, **changes):
    """Return a program with the same pulses, on a device whose last coupler is another."""
    *others, last = program.device.modes
    return replace(program, device=with_modes(program.device, [*others, replace(last, **changes)]))


def test_couplers_are_played_sample_for_sample(bench, checks):
    mixed = compiled(lab_circuit(19, bench.device, feedback=False), bench)
    assert mixed.schedule.count("nz_cz")
    assert checks.waveforms().flux_awg[3:].any(axis=1).all()
    check_run(bench, [checks, mixed], [1, 0, 1])


def test_a_couplers_bias_must_be_the_files(bench, checks):
    assert is_refused(bench, with_last_coupler(checks, idle_bias=-0.23), [0, 0, 0])


def test_a_coupler_that_the_lab_does_not_know_is_refused(bench, checks):
    program = with_last_coupler(checks, name="other")
    runner = nz.QibolabRunner(bench.platform) if hasattr(bench, "platform") else bench.runner
    with pytest.raises(nz.NetZeroError, match=r"(qubits|couplers)=\{'(other|C12)'"):
        runner([program], 1)
