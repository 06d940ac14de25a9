"""Bring-ups of seeded virtual chips with every fault, from files that only guess. Prints Markdown.

python benchmarks/bring_up.py CHIP [--seeds N] [--first N] [--processes N] [--keep FOLDER]

Each seed gets a line on standard error. With --keep, the rounds and the results stay in a folder.
"""

import argparse
import math
import multiprocessing
import os
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit

import qiskit_nzcz as nz
from qiskit_nzcz.device.writing import device_text
from qiskit_nzcz.playback.other_chip import on_chip

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from unknown_chips import known_exactly, rehearsal, true_errors

CHIPS = {  # the pairs, and the seeds
    "starmon3": ([("qH", "qM")], 20),
    "tunable3": ([("Q1", "Q2")], 20),
    "surface7": (None, 5),
    "eth17": (None, 1),
}


class Row(NamedTuple):
    """A gate that was left out has an infinite error."""

    errors: list[float]
    covered: list[bool]
    programs: int
    seconds: float


class Timed:
    """A runner that notes the processor time of the simulated chip, which is not ours."""

    def __init__(self, runner):
        self.runner, self.seconds = runner, 0.0

    def __call__(self, programs, shots):
        start = time.process_time()
        counts = self.runner(programs, shots)
        self.seconds += time.process_time() - start
        return counts


def graph_state_fidelities(chip, result):
    """Return the fidelity on the chip after the bring-up, and with the chip known exactly."""
    circuit = QuantumCircuit(len(chip.qubits))
    circuit.h(range(len(chip.qubits)))
    for pair in chip.pairs:
        circuit.cz(*pair.indices)
    programs = [
        nz.compile_circuit(circuit, gates.device, calibration=gates, progress=False)
        for gates in (result.calibration, known_exactly(chip))
    ]
    reports = [nz.simulate(on_chip(x, chip), trajectories=12_000, progress=False) for x in programs]
    return [f"{x.state_fidelity:.4f} ± {x.state_fidelity_error:.4f}" for x in reports]


def logical_errors(chip, result):
    """Return the memory's error per round after the bring-up, and with the chip known exactly."""
    from eth17 import Memory

    tuned = Memory(result.device, calibration=result.calibration, chip=chip)
    return [memory.errors()[0] for memory in (tuned, Memory(chip, calibration=known_exactly(chip)))]


def one_chip(name, keep, seed):
    warnings.simplefilter("ignore", nz.NetZeroWarning)
    device = nz.load_device(name)
    pairs = CHIPS[name][0]
    wanted = len(pairs or device.pairs)
    file, runner = rehearsal(device, seed)
    timed = Timed(runner)
    folder = keep and Path(keep, f"{name}_{seed}")
    start = time.process_time()
    try:
        result = nz.bring_up(file, timed, pairs, folder=folder, progress=False)
    except nz.NetZeroError as error:
        print(f"seed {seed}: {error}", file=sys.stderr)
        return Row([math.inf] * wanted, [], 0, 0.0)
    seconds = time.process_time() - start - timed.seconds
    if folder:
        result.save(folder, overwrite=True)
        (folder / "true_chip.toml").write_text(device_text(runner._chip))

    chip = runner._chip  # as it has drifted
    # Of a gate from rest, and of one that follows another after a one-qubit pulse: the worse.
    errors = {names: max(both) for names, both in true_errors(chip, result).items()}
    claims = result.errors
    covered = [abs(errors[x] - claim.value) < 2 * claim.uncertainty for x, claim in claims.items()]
    lines = [f"seed {seed}: {result.programs} programs, {seconds:.0f} s"]
    lines += [f"{'-'.join(x)} {errors[x]:.1e}, stated {claim!r}" for x, claim in claims.items()]
    lines += [f"{part} is left out. {reason}" for part, reason in result.left_out.items()]
    print("\n  ".join(lines), file=sys.stderr, flush=True)
    if name == "surface7" and seed == 0 and not result.left_out:
        found = graph_state_fidelities(chip, result)
        print("seed {}: graph state {}, known exactly {}".format(seed, *found), flush=True)
    if name == "eth17" and not result.left_out:
        found = logical_errors(chip, result)
        print("seed {}: logical error {}, known exactly {}".format(seed, *found), flush=True)
    missing = [math.inf] * (wanted - len(errors))
    return Row([*errors.values(), *missing], covered, result.programs, seconds)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("chip", choices=CHIPS)
    parser.add_argument("--seeds", type=int)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--keep")
    given = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    seeds = range(given.first, given.first + (given.seeds or CHIPS[given.chip][1]))
    with ProcessPoolExecutor(given.processes, multiprocessing.get_context("spawn")) as pool:
        rows = list(pool.map(partial(one_chip, given.chip, given.keep), seeds))
    errors = np.concatenate([row.errors for row in rows])
    covered = np.concatenate([row.covered for row in rows])
    print("\n| Chip | Seeds | Most programs | Median error | Worst | Bars that cover | Our time |")
    print("|---" * 7 + "|")
    print(
        f"| `{given.chip}` | {len(rows)} | {max(row.programs for row in rows):,} "
        f"| {np.median(errors):.1e} | {errors.max():.1e} | {int(covered.sum())} of {len(covered)} "
        f"| {np.median([row.seconds for row in rows]):.0f} s |"
    )


if __name__ == "__main__":
    main()
