"""How often the tune-up succeeds on seeded, random, plausible pairs.

python benchmarks/random_pairs.py [COUNT] [SHAPE] [plain|moving|couplers] [FIRST_SEED]

With "moving", the pairs are those of tests/moving_pairs.py, whose lower qubit moves. With
"couplers", they are those of tests/coupler_pairs.py, in the time that their files state.
"""

import os
import sys
import tempfile
import time
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import qiskit_nzcz as nz

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from coupler_pairs import coupler_pair
from moving_pairs import RATES, moving_pair, random_transmon


def random_device(seed):
    random, template = np.random.default_rng(seed), nz.load_device("starmon3")

    transmon = partial(random_transmon, random, 0.4)
    low, anharmonicities = random.uniform(4.5e9, 6e9), random.uniform(-330e6, -180e6, 2)
    high = low - anharmonicities[0] + random.uniform(200e6, 900e6)
    qubits = tuple(map(transmon, template.qubits, (high, low), anharmonicities))
    bus = high + random.uniform(1e9, 2.5e9) if random.random() < 0.5 else None
    coupling = replace(template.couplings[0], j1=random.uniform(6e6, 20e6), bus=bus)
    return replace(template, qubits=qubits, couplings=(coupling,), sample_rate=RATES[seed % 3])


def main(count=100, shape="net_zero", kind="plain", first=0):
    errors, seconds, durations, silent = [], [], [], 0
    for seed in range(int(first), int(first) + int(count)):
        device = {"plain": random_device, "moving": moving_pair, "couplers": coupler_pair}[kind](
            seed
        )
        length = None if device.couplers else device.pairs[0].suggested_duration
        start = time.perf_counter()
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            cz = nz.calibrate_cz(
                device, (0, 1), shape=shape, strong_duration=length, progress=False
            )
        seconds.append(time.perf_counter() - start)
        durations.append(cz.duration)
        errors.append(cz.error)
        if cz.error >= 1e-3:
            silent += not said
            print(f"seed {seed} at {device.sample_rate / 1e9:g} GS/s: {cz}", flush=True)
    good = sum(error < 1e-3 for error in errors)
    print(f"{good} of {len(errors)} under 1e-3 (median {np.median(errors):.1e});", end=" ")
    print(f"{silent} failed without saying so.")
    print(f"The median took {np.median(seconds):.1f} s.", end=" ")
    print(f"The longest gate has {max(durations) * 1e9:.1f} ns.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cache:
        os.environ["NZCZ_CACHE_DIR"] = cache
        main(*sys.argv[1:])
