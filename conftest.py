"""Settings for the tests and doctests: a private cache, shared by the workers of one run."""

import os
import shutil
import signal
import tempfile
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    if "PYTEST_XDIST_WORKER" not in os.environ:
        folder = tempfile.mkdtemp(prefix="nzcz-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
        os.environ["NZCZ_CACHE_DIR"] = folder
        os.environ["JAX_COMPILATION_CACHE_DIR"] = os.path.join(folder, "jax")
        os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.3"
        os.environ["OPENBLAS_NUM_THREADS"] = "1"


def pytest_collection_modifyitems(items):
    """Start with the slow tests, so that no worker is left alone with one at the end."""
    items.sort(key=lambda item: not item.get_closest_marker("slow"))


def pytest_runtest_setup(item):
    if item.get_closest_marker("dynamics") and not find_spec("qiskit_dynamics"):
        pytest.skip("needs the extra [dynamics]")


@pytest.fixture(scope="session", autouse=True)
def ctrl_c():
    """A shell starts a background job with Ctrl-C ignored, and the runners' tests press it."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture(scope="session")
def device():
    import qiskit_nzcz as nz

    return nz.load_device("starmon3")


@pytest.fixture(scope="session")
def ideal(device):
    return device.with_ideal_lines()


@pytest.fixture(scope="session")
def lone_pair(device):
    """qH and qM with no third qubit beside them."""
    return replace(device, qubits=device.qubits[:2], couplings=device.couplings[:1])


@pytest.fixture(scope="session")
def measured():
    """Other labs' public data, which the repository does not carry."""
    folder = Path(os.environ.get("NZCZ_MEASURED", ""))
    if not (folder / "conditional_oscillation_2018.csv").exists():
        pytest.skip("NZCZ_MEASURED does not name a folder of measured data")
    return folder


@pytest.fixture
def nzcz(capsys):
    """Run the command in this process; return its status, output and messages."""
    from qiskit_nzcz.cli import main

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def dask_client():
    """A Dask cluster of one worker process, on this machine alone."""
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client
