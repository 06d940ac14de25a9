"""Speed and memory against the peers, as ratios in one run. Prints Markdown.

pip install ".[dynamics]" dynamiqs qutip && python benchmarks/run.py [SECTION ...]
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from importlib.metadata import version
from pathlib import Path

HERE = Path(__file__).parent
ACCURACY = 1e-6
PEER_BATCH = 4
PEERS = {
    "The paper's method (SciPy `expm`)": ("paper", []),
    "qiskit-dynamics, `jax_expm`": ("dynamics_solver", ["jax_expm"]),
    "qiskit-dynamics, Dopri8": ("dynamics_solver", ["Dopri8", 4e-7]),
    "dynamiqs, Dopri8": ("dynamiqs_solver", ["Dopri8", 1e-6, False]),
    "QuTiP, Adams": ("qutip_solver", ["adams", 1e-9]),
}


def measure(case, *arguments):
    # BLAS threads only slow matrices this small down, so one thread is the peers' best setting.
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-W", "ignore", HERE / "cases.py", case, json.dumps(arguments)]
    done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True, text=True)
    return json.loads(done.stdout.splitlines()[-1])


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
        return one["warm"], each

    ours = line(
        "qiskit_nzcz", measure("gate", "jax", 1, 2000), measure("gate", "jax", 1000, 11), 1000
    )
    theirs = [
        line(name, measure("peer", *peer, 1, 5), measure("peer", *peer, PEER_BATCH, 2), PEER_BATCH)
        for name, peer in PEERS.items()
    ]
    single, batch = min(one for one, _ in theirs), min(min(times) for times in theirs)
    print(f"\nAgainst the fastest peer: {single / ours[0]:.0f} times for one pulse,", end=" ")
    print(f"{batch / ours[1]:.0f} times per pulse in a batch of 1000.")
    large = measure("gate", "jax", 100_000, 0)
    print(f"100,000 pulses: {span(large['first'])}, {large['peak_mb']:.0f} MB.")


def circuits():
    header(
        "20 CZs",
        "First call",
        "Warm",
        "qiskit-dynamics, warm",
        "Ratio",
        "Difference",
        "Peak memory",
    )
    for qubits, noise in ((2, "full"), (3, "markovian"), (3, "full")):
        ours = measure("circuit", "jax", qubits, 20, noise, None, 5)
        peer, memory = ["not run"] * 3, f"{ours['peak_mb']:.0f} MB"
        if (qubits, noise) != (3, "full"):  # whose many nodes would keep qiskit-dynamics very long
            theirs = measure("circuit", "dynamics", qubits, 20, noise, None, int(qubits == 2))
            ratio = f"{theirs['warm'] / ours['warm']:.0f}"
            peer = [span(theirs["warm"]), ratio, f"{distance(ours, theirs):.0e}"]
            memory += f" against {theirs['peak_mb']:.0f} MB"
        row(f'{qubits} qubits, `"{noise}"`', span(ours["first"]), span(ours["warm"]), *peer, memory)


def chips():
    found = measure("parity_round")
    header("Seven qubits, 4000 trajectories", "First call", "Warm", "Peak memory")
    row(
        "A parity round of surface7",
        span(found["first"]),
        span(found["warm"]),
        f"{found['peak_mb']:.0f} MB",
    )


def depth():
    header("Task", "CZs", "Times", "Growth per tenfold depth")
    for name, task, sizes, nodes, repeats in (
        ("Compile", "compile", [1000, 10_000, 100_000], None, 3),
        ("Simulate, up to 3 nodes per qubit", "simulate", [10, 100, 1000], 3, 3),
        ("Simulate, default nodes", "simulate", [10, 100, 1000], None, 1),
    ):
        times = measure("depths", task, sizes, nodes, repeats)["times"]
        growth = [f"{times[k + 1] / times[k]:.1f}" for k in range(len(times) - 1)]
        row(
            name,
            " / ".join(f"{n:,}" for n in sizes),
            " / ".join(map(span, times)),
            ", ".join(growth),
        )


def startup():
    def wall(command, cache):
        start, environment = time.perf_counter(), os.environ | {"NZCZ_CACHE_DIR": cache}
        subprocess.run(command, env=environment, capture_output=True, check=True)
        return time.perf_counter() - start

    nzcz, times = Path(sys.executable).with_name("nzcz"), []
    run = [nzcz, "run", HERE.parent / "tutorials" / "circuits" / "bell.qasm"]
    commands = {
        '`python -c "import qiskit, jax"`': [sys.executable, "-c", "import qiskit, jax"],
        "`nzcz run` on the Bell circuit, no caches": run,
        "The same, caches warm": run,
        "`nzcz --help`": [nzcz, "--help"],
    }
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            times.append([wall(command, cache) for command in commands.values()])
    medians = [statistics.median(column) for column in zip(*times, strict=True)]
    header("Command", "Time", "Ratio to the imports")
    for name, seconds in zip(commands, medians, strict=True):
        row(name, span(seconds), f"{seconds / medians[0]:.2g}")


if __name__ == "__main__":
    sections = {section.__name__: section for section in (gates, circuits, chips, depth, startup)}
    if unknown := set(sys.argv[1:]) - set(sections):
        sys.exit(f"Unknown section {unknown.pop()!r}. Choose from: {', '.join(sections)}.")
    packages = ("jax", "qiskit", "qiskit-dynamics", "dynamiqs", "qutip", "scipy")
    print(f"{os.cpu_count()} cores; " + ", ".join(f"{name} {version(name)}" for name in packages))
    for name in sys.argv[1:] or sections:
        sections[name]()
