"""Seeded random pairs whose lower qubit moves, of each kind that a device file can describe."""

from dataclasses import replace
from functools import partial

import numpy as np

import qiskit_nzcz as nz

RATES = (1e9, 2e9, 2.4e9)
KINDS = ("both, from the bottom", "both, downwards", "fixed upper", "straddling")


def random_transmon(random, most_asymmetry, qubit, frequency, anharmonicity):
    """Return a qubit behind a random line, at its sweet spot or up to 60 MHz below."""
    stages = (
        nz.HighPass(tau=random.uniform(10e-6, 50e-6)),
        nz.Exponential(amplitude=random.uniform(-0.1, 0.05), tau=random.uniform(8e-9, 30e-9)),
    )
    return replace(
        qubit,
        frequency=frequency,
        sweet_spot=frequency + random.choice([0, random.uniform(0, 60e6)]),
        anharmonicity=anharmonicity,
        asymmetry=random.uniform(0, most_asymmetry),
        idle_side=int(random.choice([-1, 1])),
        line=nz.Line(stages),
        line_estimate=None,
    )


def moving_pair(seed):
    """Return a device of two qubits. Twelve seeds in a row give each kind at each rate."""
    random = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    template = nz.load_device("starmon3")
    upper_anharmonicity, lower_anharmonicity = random.uniform(-330e6, -160e6, 2)
    low = random.uniform(3.8e9, 4.6e9) if kind in KINDS[::2] else random.uniform(5e9, 6e9)
    distances = {
        "both, from the bottom": (0.8e9, 2e9),
        "both, downwards": (0.2e9, 0.9e9),
        "fixed upper": (0.2e9, 0.9e9),
        "straddling": (0.7 * upper_anharmonicity, 0.3 * upper_anharmonicity),
    }
    distance = random.uniform(*distances[kind])  # of 02 above 11, at idle
    high = low - upper_anharmonicity + distance

    transmon = partial(random_transmon, random, 0.3)
    upper = transmon(template.qubits[0], high, upper_anharmonicity)
    lower = transmon(template.qubits[1], low, lower_anharmonicity)
    interaction = None
    if kind in KINDS[::2]:
        top = low + distance + random.uniform(0.1e9, 0.8e9)
        lower = replace(lower, idles_at="bottom", sweet_spot=top, asymmetry=0.0)
    if kind == "both, from the bottom":
        interaction = low + distance * random.uniform(0.05, 0.95)
    elif kind == "both, downwards":
        interaction = low - random.uniform(50e6, 500e6)
    elif kind == "fixed upper":
        upper = replace(upper, tunable=False, sweet_spot=high, asymmetry=0.0, line=nz.Line())
    j1 = random.uniform(5e6, 10e6 if kind == "straddling" else 20e6)
    coupling = replace(template.couplings[0], j1=j1, bus=None, interaction=interaction)
    device = replace(
        template, qubits=(upper, lower), couplings=(coupling,), sample_rate=RATES[seed % 3]
    )
    strong = device.pairs[0].suggested_duration
    return replace(device, timing=replace(device.timing, cz_strong=strong))
