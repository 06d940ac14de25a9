"""What ``cancel_zz`` and ``fractional`` win back, in state fidelity. Prints Markdown.

python benchmarks/zz.py
"""

import sys
import warnings
from pathlib import Path

import numpy as np

import qiskit_nzcz as nz

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from zz_circuits import NAMED, five_qubits, qaoa, qft, three_qubits


def fidelity(circuit, device, noise, **options):
    program = nz.compile_circuit(circuit, device, progress=False, **options)
    return nz.simulate(program, noise=noise, progress=False).state_fidelity


def options_side_by_side(device):
    print("| Circuit | Options | Flux gates | Echo pulses | Duration | No noise | Full noise |")
    print("|---" * 7 + "|")
    for circuit in (qft, qaoa):
        for names in ([], ["fractional"], ["cancel_zz"], ["fractional", "cancel_zz"]):
            options = dict.fromkeys(names, True)
            program = nz.compile_circuit(circuit(), device, progress=False, **options)
            counts = [program.schedule.count(name) for name in ("nz_cz", "x")]
            found = [fidelity(circuit(), device, noise, **options) for noise in ("none", "full")]
            cells = [circuit.__name__.upper(), ", ".join(f"`{name}`" for name in names) or "none"]
            cells += [*counts, f"{program.duration * 1e9:.0f} ns", *(f"{f:.3f}" for f in found)]
            print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def many_circuits(device):
    circuits = [*(make() for make in NAMED), *map(three_qubits, range(50))]
    for noise in ("none", "full"):
        plain, cancelled = (
            np.array([fidelity(circuit, device, noise, cancel_zz=on) for circuit in circuits])
            for on in (False, True)
        )
        print(
            f"\n{len(circuits)} circuits, noise {noise}: mean {plain.mean():.3f}, least "
            f"{plain.min():.3f}. With cancel_zz: mean {cancelled.mean():.3f}, least "
            f"{cancelled.min():.3f}, least gain {(cancelled - plain).min():+.4f}.",
            flush=True,
        )


def wide_circuits(device):
    print()
    for seed in range(4):
        program = nz.compile_circuit(five_qubits(device, seed), device, progress=False)
        plain = nz.simulate(program, noise="none", progress=False)
        cancelled = fidelity(five_qubits(device, seed), device, "none", cancel_zz=True)
        lost = plain.zz_corrected_fidelity - plain.state_fidelity
        print(
            f"surface7, seed {seed}: {plain.state_fidelity:.3f}, and {cancelled:.3f} with "
            f"cancel_zz, which loses {(1 - cancelled) / lost:.0%} of what ZZ took.",
            flush=True,
        )


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "A probability may be off")  # a worst case for trajectories
    options_side_by_side(nz.load_device("starmon3"))
    many_circuits(nz.load_device("starmon3"))
    wide_circuits(nz.load_device("surface7"))
