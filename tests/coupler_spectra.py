"""A coupler's spectroscopy from four levels a mode and all terms, with none of our code."""

from functools import reduce

import numpy as np

LOWER = np.diag(np.sqrt([1.0, 2, 3]), 1)
MODES = [reduce(np.kron, [LOWER if k == m else np.eye(4) for k in range(3)]) for m in range(3)]
SUNG = {
    "qubits": (4.16, 4.0),
    "g": (0.0725, 0.0715),
    "direct": 0.005,
    "g_at": 4.16,
    "top": 6.7,
    "asymmetry": 0.3,
    "anharmonicity": -0.09,
    "centre": 0.2,
    "period": 1.7,
}


def spectrum(volts, *, qubits, g, direct, g_at, top, asymmetry, anharmonicity, centre, period):
    """Return both qubits' frequencies in hertz, shaped (2, bias), from arguments in GHz."""
    found = []
    for angle in np.pi * (volts - centre) / period:
        root = (np.cos(angle) ** 2 + (asymmetry * np.sin(angle)) ** 2) ** 0.25
        f = [*qubits, (top - anharmonicity) * root + anharmonicity]
        h = sum(
            f[m] * a.T @ a + eta / 2 * a.T @ a.T @ a @ a
            for m, (a, eta) in enumerate(zip(MODES, (-0.22, -0.21, anharmonicity), strict=True))
        )
        for m, n, size in ((0, 2, g[0]), (1, 2, g[1]), (0, 1, direct)):
            x, y = MODES[m] + MODES[m].T, MODES[n] + MODES[n].T
            h = h + size * np.sqrt(f[m] * f[n]) / g_at * x @ y
        energies, states = np.linalg.eigh(h)
        ground, *excited = energies[np.argmax(states[[0, 16, 4]] ** 2, axis=1)]
        found.append(np.array(excited) - ground)
    return np.transpose(found) * 1e9


def random_run(seed):
    """Return a chip, and the columns of its noisy peaks, in a window and with a few strays."""
    rng = np.random.default_rng(seed)
    upper = rng.uniform(4.2, 5.5)
    chip = {
        "qubits": tuple(rng.permutation([upper, upper - rng.uniform(0.08, 0.9)])),
        "g": tuple(rng.uniform(0.04, 0.1, 2) * rng.choice([-1, 1], 2)),
        "direct": rng.uniform(-0.008, 0.008),
        "g_at": upper,
        "top": upper + rng.uniform(0.6, 2.8),
        "asymmetry": rng.uniform(0.05, 0.4),
        "anharmonicity": rng.uniform(-0.3, -0.1),
        "centre": rng.uniform(-0.4, 0.4),
        "period": rng.uniform(0.9, 2.4),
    }
    volts = np.linspace(-1, 1, rng.integers(45, 90))
    hertz = rng.normal(spectrum(volts, **chip), 10 ** rng.uniform(4.5, 5.5))
    hertz += (rng.random(hertz.shape) < 0.04) * rng.normal(0, 1e7, hertz.shape)
    hertz[np.abs(hertz - 1e9 * np.array(chip["qubits"])[:, None]) > rng.uniform(3e7, 8e7)] = np.nan
    return chip, [volts, *hertz]


def deviations(fit, chip):
    """Return how many standard errors each fitted value lies from the chip's."""
    turns = round((fit.sweet_spot_voltage.value - chip["centre"]) / chip["period"])
    own = np.array(chip["qubits"]) / chip["g_at"]
    pairs = [
        (fit.sweet_spot, chip["top"] * 1e9),
        (fit.sweet_spot_voltage, chip["centre"] + turns * chip["period"]),
        (fit.volts_per_flux_quantum, chip["period"]),
        (fit.asymmetry, chip["asymmetry"]),
        *zip(fit.couplings, np.abs(chip["g"]) * own * 1e9, strict=False),
        *zip(fit.qubit_frequencies, np.array(chip["qubits"]) * 1e9, strict=False),
    ]
    return np.array([(e.value - true) / e.uncertainty if e else np.nan for e, true in pairs])
