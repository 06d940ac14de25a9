"""A memory from its stabilizer circuit, and from trajectories of its pulses. Prints Markdown.

python benchmarks/memory_both_ways.py [--device surface17] [--rounds 3 6] [--trajectories 4000]

It needs the extra [qec], and takes some minutes.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

import qiskit_nzcz as nz
from qiskit_nzcz.qec.decay import Decay

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from memory_by_trajectories import BothWays

SHOTS = 200_000  # of the stabilizer circuit


def percent(value, bar):
    return f"{100 * value:.2f} ± {100 * bar:.2f}"


def print_row(name, each_way):
    means = (percent(shots.mean(), shots.std() / np.sqrt(len(shots))) for shots in each_way)
    print(f"| {name} | {' | '.join(means)} |", flush=True)


def print_length(both, rounds, ways):
    device, checks = both.program.device, both.code.checks
    print_row(f"Failed after {rounds} rounds", [way.failed for way in ways])
    for kind in "XZ":
        own = [check.kind == kind for check in checks]
        print_row(f"Detections of {kind} checks", [way.fired[:, own].mean(axis=1) for way in ways])
    for k, check in enumerate(checks):
        print_row(f"... of {device.qubits[check.ancilla].name}", [way.fired[:, k] for way in ways])
    print_row("Leaked at the end, all qubits together", [way.leaked for way in ways])


def per_round(lengths, runs):
    shots = np.array([len(run.failed) for run in runs])
    failures = np.array([run.failed.sum() for run in runs])
    return percent(*Decay(np.array(lengths), shots, failures).per_round())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="surface17")
    parser.add_argument("--rounds", type=int, nargs="+", default=[3, 6])
    parser.add_argument("--trajectories", type=int, default=4000, help="of each length")
    parser.add_argument("--basis", default="Z")
    parser.add_argument("--noise", default="full")
    options = parser.parse_args()
    device = nz.load_device(options.device)
    lengths = sorted(set(options.rounds))

    print("| In % | Stabilizer circuit | Trajectories |\n|---|---|---|")
    runs = []
    for rounds in lengths:
        both = BothWays(device, rounds, options.basis, options.noise)
        ways = (
            both.by_stabilizers(SHOTS, seed=rounds),
            both.by_trajectories(options.trajectories, seed=rounds),
        )
        print_length(both, rounds, ways)
        runs.append(ways)
    if len(lengths) > 1:
        errors = (per_round(lengths, way) for way in zip(*runs, strict=True))
        print(f"| Logical error per round | {' | '.join(errors)} |")


if __name__ == "__main__":
    main()
