"""Speed and memory against the peers and the first release, as ratios in one run, in Markdown.

pip install ".[dynamics,qec]" dynamiqs qutip && python benchmarks/run.py [SECTION ...]

It runs in a clone, from whose history it takes the first release.
"""

import io
import json
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from functools import cache
from importlib.metadata import version
from pathlib import Path

HERE = Path(__file__).parent.resolve()
SCRATCH = tempfile.TemporaryDirectory()
FIRST_RELEASE = "34fb275"
ACCURACY = 1e-6
PEER_BATCH = 4
PEERS = {
    "NumPy, `eigh` with split noise": ("numpy_solver", []),
    "The paper's method (SciPy `expm`)": ("paper", []),
    "qiskit-dynamics, `jax_expm`": ("dynamics_solver", ["jax_expm"]),
    "qiskit-dynamics, Dopri8": ("dynamics_solver", ["Dopri8", 4e-7]),
    "dynamiqs, Dopri8": ("dynamiqs_solver", ["Dopri8", 1e-6, False]),
    "QuTiP, Adams": ("qutip_solver", ["adams", 1e-9]),
}


@cache
def first_release():
    """Return the environment in which ``qiskit_nzcz`` is the first release's."""
    command = ["git", "-C", HERE.parent, "archive", FIRST_RELEASE, "qiskit_nzcz"]
    archive = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(SCRATCH.name, filter="data")
    return {"PYTHONPATH": SCRATCH.name}


def measure(case, *arguments, threads=1, old=False):
    environment = os.environ | {"OPENBLAS_NUM_THREADS": str(threads)}
    environment |= first_release() if old else {}
    command = [sys.executable, "-W", "ignore", HERE / "cases.py", case, json.dumps(arguments)]
    done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True, text=True)
    return json.loads(done.stdout.splitlines()[-1])


def at_its_best(*arguments):
    """Run a peer with one BLAS thread and with two, which can slow small matrices down."""
    return min((measure(*arguments, threads=n) for n in (1, 2)), key=lambda found: found["warm"])


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def span(seconds):
    return f"{seconds:.3g} s" if seconds >= 1 else f"{seconds * 1e3:.3g} ms"


def distance(a, b):
    return max(abs(x - y) for x, y in zip(a["figures"], b["figures"], strict=True))


def gates():
    reference = measure("gate", "dense", 1, 0)
    header("Simulator", "First call", "One pulse", "Per pulse in a batch", "Peak memory", "Error")

    def line(name, one, batch, count):
        error, each = distance(one, reference), batch["warm"] / count
        cells = span(one["first"]), span(one["warm"]), span(each), f"{batch['peak_mb']:.0f} MB"
        row(name, *cells, f"{error:.0e}" + ("" if error <= ACCURACY else " (too large)"))

    line("qiskit_nzcz", measure("gate", "jax", 1, 2000), measure("gate", "jax", 1000, 11), 1000)
    for name, peer in PEERS.items():
        is_quick = peer[0] == "numpy_solver"
        count = 100 if is_quick else PEER_BATCH
        one = at_its_best("peer", *peer, 1, 200 if is_quick else 3)
        line(name, one, at_its_best("peer", *peer, count, 3 if is_quick else 1), count)
    large = measure("gate", "jax", 100_000, 0)
    print(f"\n100,000 pulses: {span(large['first'])}, {large['peak_mb']:.0f} MB.")


def circuits():
    header('`"full"` noise', "Warm", "First release", "Ratio", "First call", "Ratio", "Peak memory")
    cases = {
        f"{words} qubits, {depth:,} CZs": ("circuit", "jax", qubits, depth, "full", 5)
        for words, qubits, depths in (("Two", 2, (20, 150, 1000)), ("Three", 3, (12, 20)))
        for depth in depths
    }
    cases["The seven-qubit parity round"] = ("parity_round",)
    cases["24 interleaved benchmarking circuits"] = ("benchmarking_job",)
    cases["`simulate_gate`, a batch of 1000"] = ("gate", "jax", 1000, 11)
    for name, case in cases.items():
        now, then = measure(*case), measure(*case, old=True)
        warm, first = (f"{then[call] / now[call]:.3g}" for call in ("warm", "first"))
        cells = span(now["warm"]), span(then["warm"]), warm, span(now["first"]), first
        row(name, *cells, f"{now['peak_mb']:.0f} MB")


def dynamics():
    header("20 CZs", "Here", "qiskit-dynamics", "Ratio", "Difference", "Peak memory")
    for qubits, noise in ((2, "full"), (3, "markovian")):
        ours = measure("circuit", "jax", qubits, 20, noise, 5)
        theirs = at_its_best("circuit", "dynamics", qubits, 20, noise, 0)
        row(
            f'{qubits} qubits, `"{noise}"`',
            span(ours["warm"]),
            span(theirs["warm"]),
            f"{theirs['warm'] / ours['warm']:.0f}",
            f"{distance(ours, theirs):.0e}",
            f"{ours['peak_mb']:.0f} MB against {theirs['peak_mb']:.0f} MB",
        )


def depth():
    header("Task", "CZs", "Times", "Growth per tenfold depth", "Peak memory")
    for task, sizes, repeats in (
        ("compile", [1000, 10_000, 100_000], 1),
        ("simulate", [10, 100, 1000], 5),
    ):
        found = measure("depths", task, sizes, repeats)
        times = found["times"]
        row(
            task.capitalize(),
            " / ".join(f"{n:,}" for n in sizes),
            " / ".join(map(span, times)),
            ", ".join(f"{times[k + 1] / times[k]:.1f}" for k in range(len(times) - 1)),
            f"{found['peak_mb']:.0f} MB",
        )


def memory():
    measure("memory")  # tunes the gates
    found = measure("memory")
    header("In a new process, with the gates tuned", "Time", "Peak memory")
    cells = span(found["first"]), f"{found['peak_mb']:.0f} MB"
    row("`surface17`, 10 rounds of 100,000 shots", *cells)


def startup():
    def wall(arguments, cache, release):
        environment = os.environ | release | {"NZCZ_CACHE_DIR": cache}
        environment.pop("JAX_COMPILATION_CACHE_DIR", None)
        command, start = [sys.executable, "-m", "qiskit_nzcz", *arguments], time.perf_counter()
        subprocess.run(command, env=environment, cwd=cache, capture_output=True, check=True)
        return time.perf_counter() - start

    commands = {
        "`nzcz run bell`, no caches": ["run", "bell"],
        "The same, caches warm": ["run", "bell"],
        "`nzcz --help`": ["--help"],
    }
    times = []  # by repeat, release and command
    for release in [{}, first_release()] * 3:
        with tempfile.TemporaryDirectory() as cache:
            times.append([wall(command, cache, release) for command in commands.values()])
    header("Command", "Now", "First release", "Ratio")
    for k, name in enumerate(commands):
        now, then = (statistics.median(each[k] for each in times[old::2]) for old in (0, 1))
        row(name, span(now), span(then), f"{then / now:.2f}")


if __name__ == "__main__":
    parts = (gates, circuits, dynamics, depth, memory, startup)
    sections = {part.__name__: part for part in parts}
    if unknown := set(sys.argv[1:]) - set(sections):
        sys.exit(f"Unknown section {unknown.pop()!r}. Choose from: {', '.join(sections)}.")
    packages = ("jax", "qiskit", "qiskit-dynamics", "dynamiqs", "qutip", "scipy")
    print(f"{os.cpu_count()} cores; " + ", ".join(f"{name} {version(name)}" for name in packages))
    for name in sys.argv[1:] or sections:
        sections[name]()
