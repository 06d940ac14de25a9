import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import jax
import numpy as np
import pytest
from helpers import REFERENCE, layers

import qiskit_nzcz as nz

MISTUNED = np.array(REFERENCE[4]["flux"])
SWEEP = MISTUNED * np.linspace(0.98, 1.02, 600).reshape(20, 30, 1, 1)


@pytest.mark.slow
@pytest.mark.parametrize("noise", ["none", "full"])
def test_gradients_match_finite_differences(device, noise):
    flux = np.pad(MISTUNED, ((0, 0), (7, 0))) + 1e-3  # two kernel calls, and off the noise's kink
    found = nz.gate_gradient(device, (0, 1), flux, noise=noise)
    steps = 1e-7 * np.eye(flux.size).reshape(*flux.shape, *flux.shape)
    up, down = (nz.simulate_gate(device, (0, 1), flux + s, noise=noise) for s in (steps, -steps))
    assert found.error == pytest.approx(1 - up.fidelity.mean(), abs=1e-6)
    assert found.error_gradient == pytest.approx((down.fidelity - up.fidelity) / 2e-7, abs=1e-4)
    assert found.leakage_gradient == pytest.approx((up.leakage - down.leakage) / 2e-7, abs=1e-6)
    assert np.abs(found.leakage_gradient).max() > 0.1


def assert_same_as_local(device, executor):
    local = nz.simulate_gate(device, (0, 1), SWEEP)
    remote = nz.simulate_gate(device, (0, 1), SWEEP, executor=executor)
    for name in ("fidelity", "leakage", "conditional_phase"):
        assert getattr(remote, name) == pytest.approx(getattr(local, name), abs=1e-11)


def test_a_sweep_runs_on_threads(device):
    with ThreadPoolExecutor(2) as executor:
        assert_same_as_local(device, executor)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize(
    "start", sorted({"spawn", "fork"} & {*multiprocessing.get_all_start_methods()})
)
def test_a_sweep_runs_on_processes(device, start):
    with ProcessPoolExecutor(1, multiprocessing.get_context(start)) as executor:
        assert_same_as_local(device, executor)


@pytest.mark.slow
def test_a_sweep_runs_on_a_dask_cluster(device, dask_client):
    assert_same_as_local(device, dask_client.get_executor())
    assert_same_as_local(device, dask_client)


def test_new_lengths_and_depths_compile_nothing(device, caplog):
    def work(size):
        nz.simulate_gate(device, (0, 1), np.zeros((size, 2, 50 * size)))
        nz.simulate(nz.compile_circuit(layers(size), device))

    work(1)
    work(2)
    work(5)  # deep enough to store channels
    with jax.log_compiles():
        jax.jit(lambda x: x + 1)(0)
        assert "Compiling" in caplog.text
        caplog.clear()
        work(3)
        work(7)
    assert "Compiling" not in caplog.text
