"""Our model of a coupler beside scqubits, which has the full cosine potential. Prints Markdown.

python benchmarks/coupler_spectrum.py

Each transmon gets the EJ and EC that give its bare frequency and anharmonicity at idle, and each
capacitive coupling the size that gives its g there. Away from idle only EJ changes.
"""

import sys
from functools import reduce
from itertools import combinations
from pathlib import Path

import numpy as np
import scqubits
from scipy.optimize import brentq, fsolve, minimize_scalar

import qiskit_nzcz as nz
from qiskit_nzcz.device.coupler import STATES
from qiskit_nzcz.device.pair import coupler_sweep, coupler_trio

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from coupler_pairs import coupler_pair

LEVELS = 5
NUMBERS = np.indices([LEVELS] * 3).reshape(3, -1).T
"""The level of the upper qubit, the lower one and the coupler, in each bare state."""
ONE = np.eye(3, dtype=int)
TWO = [list(map(int, state)) for state in STATES]


def transmon(ej, ec):
    """Return a transmon's energies above its ground state, and its charge. Energies are in GHz."""
    qubit = scqubits.Transmon(EJ=ej, EC=ec, ng=0.25, ncut=40, truncated_dim=LEVELS)
    energies, vectors = qubit.eigensys(evals_count=LEVELS)
    charge = vectors.T @ qubit.n_operator() @ vectors
    return energies - energies[0], charge - charge[0, 0] * np.eye(LEVELS)


def fitted_ec(frequency, anharmonicity):
    def misses(ej_and_ec):
        _, first, second = transmon(*ej_and_ec)[0][:3]
        return first - frequency, second - 2 * first - anharmonicity

    start = (frequency - anharmonicity) ** 2 / (-8 * anharmonicity), -anharmonicity
    return fsolve(misses, start)[1]


def tuned(frequency, ec):
    """Return the transmon whose EJ gives it a 0-1 ``frequency``."""
    guess = (frequency + ec) ** 2 / (8 * ec)
    return transmon(brentq(lambda ej: transmon(ej, ec)[0][1] - frequency, guess / 2, guess * 2), ec)


def full_model(trio):
    """Return the function from three bare frequencies to the dressed levels, all in hertz."""
    ecs = list(map(fitted_ec, trio.idle / 1e9, trio.anharmonicities / 1e9))
    at_idle = [abs(tuned(f, ec)[1][0, 1]) for f, ec in zip(trio.idle / 1e9, ecs, strict=True)]
    per_charge = np.sqrt(trio.idle / 1e9) / at_idle

    def levels(frequencies):
        energies, charges = zip(*map(tuned, frequencies / 1e9, ecs), strict=True)
        hamiltonian = np.diag(sum(own[n] for own, n in zip(energies, NUMBERS.T, strict=True)))
        for scale, ends in zip(trio.scales[[2, 0, 1]], combinations(range(3), 2), strict=True):
            factors = [
                per_charge[k] * charges[k] if k in ends else np.eye(LEVELS) for k in range(3)
            ]
            hamiltonian += scale * reduce(np.kron, factors)
        values, vectors = np.linalg.eigh(hamiltonian)
        blocks = []
        for states in (ONE, TWO):
            rows = vectors[np.ravel_multi_index(np.transpose(states), [LEVELS] * 3)] ** 2
            own = np.sort(np.argsort(rows.sum(axis=0))[-len(states) :])
            blocks.append((1e9 * (values[own] - values[0]), rows[:, own]))
        return blocks

    return levels


def our_model(trio):
    """Return the same function. It gives each block's energies, and the bare states' shares."""
    return lambda f: [(e, v**2) for e, v in map(np.linalg.eigh, trio.blocks(f))]


def two_nearest(energies, shares):
    """Return the energies of the two dressed states that hold most of the first two bare ones."""
    return energies[np.argsort(shares[:2].sum(axis=0))[-2:]]


def zz(model, frequencies):
    one, (energies, shares) = model(frequencies)
    return energies[shares[0].argmax()] - two_nearest(*one).sum()


def crossing(model, frequencies):
    """Return J2, half the least gap of 11 and 02, and how far the upper qubit moves to find it."""

    def half_gap(mhz):
        return np.ptp(two_nearest(*model(frequencies + np.array([1e6 * mhz, 0, 0]))[1])) / 2

    least = minimize_scalar(half_gap, bounds=(-15, 15), options={"xatol": 1e-3})
    return least.fun, 1e6 * least.x


def main():
    print(
        "| Chip | Coupler at | Levels of one, of two excitations differ by (MHz) "
        "| Crossing differs by (MHz) | J2, ours and full (MHz) | ZZ, ours and full (kHz) |"
    )
    print("|---" * 6 + "|")
    for device in (nz.load_device("tunable3"), *map(coupler_pair, range(3))):
        trio, sweep = coupler_trio(device.pairs[0]), coupler_sweep(device.pairs[0])
        models = our_model(trio), full_model(trio)
        for place, point in (("idle", 0), ("working point", sweep.usual)):
            resonant = sweep.frequencies[point]
            ours, full = (model(resonant if point else trio.idle) for model in models)
            misses = [np.abs(a - b).max() for (a, _), (b, _) in zip(ours, full, strict=True)]
            j2, shifts = np.transpose([crossing(model, resonant) for model in models])
            zzs = [zz(model, trio.with_coupler_at(resonant[2])) for model in models]
            print(
                f"| {device.name} | {place} | {misses[0] / 1e6:.2f}, {misses[1] / 1e6:.2f} "
                f"| {np.ptp(shifts) / 1e6:.2f} | {j2[0] / 1e6:.2f}, {j2[1] / 1e6:.2f} "
                f"| {zzs[0] / 1e3:.1f}, {zzs[1] / 1e3:.1f} |"
            )
    print("\nJ2 is with the qubits on the crossing, and ZZ with the qubits at idle.")


if __name__ == "__main__":
    main()
