"""Speed and memory against the peers and a baseline, as ratios in one run, in Markdown.

pip install ".[aer,dynamics,qec]" dynamiqs qutip && python benchmarks/run.py [SECTION ...]

It runs in a clone, from whose history it takes the baseline's code.
"""

import io
import itertools
import json
import os
import re
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from functools import cache, partial
from importlib.metadata import distributions
from pathlib import Path

HERE = Path(__file__).parent.resolve()
SCRATCH = tempfile.TemporaryDirectory()
BASELINE = "b482aa5"
LIBRARIES = "jax, qiskit, scipy.signal, qiskit_qasm3_import, typer, rich.table"
"""What ``nzcz run ghz`` needs, with all that these import themselves."""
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
def baseline():
    """Return a folder that holds the baseline's ``qiskit_nzcz``."""
    command = ["git", "-C", HERE.parent, "archive", BASELINE, "qiskit_nzcz"]
    archive = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    folder = Path(SCRATCH.name, "baseline")
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return str(folder)


def python(*arguments, threads=1, old=False, caches="shared"):
    """Run a new process. Return its output, and its wall time and peak memory."""
    environment = os.environ | {
        "OPENBLAS_NUM_THREADS": str(threads),
        "PYTHONPATH": baseline() if old else str(HERE.parent),
        "NZCZ_CACHE_DIR": str(Path(SCRATCH.name, f"{caches}_{old}")),
    }
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    command, start = [sys.executable, "-W", "ignore", *arguments], time.perf_counter()
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as errors:
        child = subprocess.Popen(
            command, env=environment, cwd=SCRATCH.name, stdout=out, stderr=errors
        )
        _, child.returncode, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - start
        out.seek(0)
        errors.seek(0)
        if child.returncode:
            sys.exit(errors.read())
        peak = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
        return out.read(), {"wall": seconds, "peak_mb": peak}


@cache
def store_gates():
    python(HERE / "cases.py", "store_gates", "[]", old=True)


def measure(case, *arguments, **options):
    store_gates()
    output, process = python(HERE / "cases.py", case, json.dumps(arguments), **options)
    return json.loads(output.splitlines()[-1]) | process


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


def coupler():
    """One noisy gate of tunable3. qiskit-dynamics takes minutes, so it runs once."""
    reference = measure("peer", "numpy_solver", [8], 1, 0, True)
    found = {
        "qiskit_nzcz": measure("gate", "jax", 1, 300, True),
        "NumPy, `eigh` with split noise": at_its_best("peer", "numpy_solver", [], 1, 5, True),
        "qiskit-dynamics, Dopri8": measure(
            "peer", "dynamics_solver", ["Dopri8", 1e-7, False], 1, 0, True
        ),
    }
    header("Simulator", "One pulse", "Ratio", "Error")
    for name, own in found.items():
        ratio = own["warm"] / found["qiskit_nzcz"]["warm"]
        row(name, span(own["warm"]), f"{ratio:.0f}", f"{distance(own, reference):.0e}")


def circuits():
    header('`"full"` noise', "Warm", "Baseline", "Ratio", "First call", "Ratio", "Peak memory")
    cases = {
        f"{words} qubits, {depth:,} CZs": ("circuit", "jax", qubits, depth, "full", 3)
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
        row(name, *cells, peaks(now, then))


def peaks(now, then):
    return f"{now['peak_mb']:.0f} MB against {then['peak_mb']:.0f} MB"


def targets():
    header("Work", "Now", "Baseline", "Ratio", "Target", "Peak memory", "Difference")

    def line(name, target, key, now, then):
        cells = span(now[key]), span(then[key]), f"{then[key] / now[key]:.2f}", target
        row(name, *cells, peaks(now, then), f"{distance(now, then):.0e}")

    def both(*case, **options):
        return [measure(*case, old=old, **options) for old in (False, True)]

    mixed = "circuit", "jax", 3, 12, "full"
    for options in ([], ["fractional"], ["cancel_zz"], ["fractional", "cancel_zz"]):
        name = ", ".join(["Three qubits, 12 mixed layers", *(f"`{x}`" for x in options), "warm"])
        line(name, 5, "warm", *both(*mixed, 4, options))
    line("A process's first such circuit, disk caches warm", 3, "first", *both(*mixed, 0, [], 100))
    line("Calibrating `surface17`, no caches", 3, "first", *both("calibration", caches="empty"))
    line("`simulate_gate`, a batch of 1000", 2, "warm", *both("gate", "jax", 1000, 11))

    def ghz(old):
        output, process = python("-m", "qiskit_nzcz", "run", "ghz", old=old)
        return process | {"figures": list(map(float, re.findall(r"\d+\.\d+", output)))}

    runs = [(ghz(False), ghz(True), python("-c", f"import {LIBRARIES}")[1]) for _ in range(4)]
    now, then, bare = (  # the first runs fill the caches
        sorted(each[1:], key=lambda run: run["wall"])[1] for each in zip(*runs, strict=True)
    )
    line("`nzcz run ghz`, caches warm (printed figures)", "", "wall", now, then)
    print(
        f"\nThat is {now['wall'] / bare['wall']:.2f} times the {span(bare['wall'])} of "
        f"`import {LIBRARIES}`. The target is at most 1.5."
    )


def dynamics():
    header("20 CZs", "Here", "qiskit-dynamics", "Ratio", "Difference", "Peak memory")
    for qubits, noise in ((2, "full"), (3, "markovian")):
        ours = measure("circuit", "jax", qubits, 20, noise, 5)
        theirs = at_its_best("circuit", "dynamics", qubits, 20, noise, 0)
        ours["figures"] = ours["figures"][: len(theirs["figures"])]  # of the first circuit
        row(
            f'{qubits} qubits, `"{noise}"`',
            span(ours["warm"]),
            span(theirs["warm"]),
            f"{theirs['warm'] / ours['warm']:.0f}",
            f"{distance(ours, theirs):.0e}",
            peaks(ours, theirs),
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


def wide():
    """Whole chips by trajectories. It needs the extra [aer]."""
    header("Circuit", "Qubits", "CZs", "Shots", "Ours, a shot", "Aer", "Ratio")
    for circuit, shots in (
        (("random_layers", 12, 30), 1000),
        (("qaoa", 12, 2), 1000),
        (("qaoa", 14, 2), 500),
        (("qaoa", 17, 1), 200),
        (("random_layers", 17, 100), 200),
    ):
        found = measure("wide", circuit, shots, True)
        times = span(found["ours"]), span(found["aer"]), f"{found['aer'] / found['ours']:.1f}"
        row(*circuit[:2], found["czs"], shots, *times)

    header("Random layers: qubits", "CZs", "A shot", "Peak memory")
    for qubits, repeats, shots in ((12, 1, 1000), (12, 10, 1000), (16, 1, 300), (20, 1, 40)):
        found = measure("wide", ("random_layers", qubits, 30, repeats), shots, False)
        row(qubits, found["czs"], span(found["ours"]), f"{found['peak_mb']:.0f} MB")


def memory():
    measure("memory")  # tunes the gates
    found = measure("memory")
    header("In a new process, with the gates tuned", "Time", "Peak memory")
    cells = span(found["first"]), f"{found['peak_mb']:.0f} MB"
    row("`surface17`, 10 rounds of 100,000 shots", *cells)


def startup():
    commands = {
        "`nzcz run bell`, no caches": ["run", "bell"],
        "The same, caches warm": ["run", "bell"],
        "`nzcz --help`": ["--help"],
    }
    times = []  # by repeat, release and command
    for repeat, old in itertools.product(range(3), (False, True)):
        run = partial(python, "-m", "qiskit_nzcz", old=old, caches=f"startup_{repeat}")
        times.append([run(*command)[1]["wall"] for command in commands.values()])
    header("Command", "Now", "Baseline", "Ratio")
    for k, name in enumerate(commands):
        now, then = (statistics.median(each[k] for each in times[old::2]) for old in (0, 1))
        row(name, span(now), span(then), f"{then / now:.2f}")


if __name__ == "__main__":
    parts = (targets, gates, coupler, circuits, dynamics, depth, wide, memory, startup)
    sections = {part.__name__: part for part in parts}
    if unknown := set(sys.argv[1:]) - set(sections):
        sys.exit(f"Unknown section {unknown.pop()!r}. Choose from: {', '.join(sections)}.")
    packages = ("jax", "qiskit", "qiskit-dynamics", "dynamiqs", "qutip", "scipy")
    found = [f"{name} {x.version}" for name in packages for x in distributions(name=name)]
    print(f"{os.cpu_count()} cores; " + ", ".join(found))
    for name in sys.argv[1:] or sections:
        sections[name]()
