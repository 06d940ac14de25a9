"""Seeded random pairs with a tunable coupler, of each kind that a device file can describe."""

import numpy as np

from qiskit_nzcz.device.loading import parse_device
from qiskit_nzcz.device.writing import toml_table

RATES = (1.0, 2.0, 2.4)
KINDS = ("far apart", "straddling", "floating", "fixed qubits")


def _mode(random, table, keys, tunable=True):
    text = toml_table(f"[[{table}]]", keys | {"t1_us": 60.0, "t2_echo_us": 40.0})
    if not tunable:
        return text + "tunable = false\n"
    text += "flux_noise_1f_uphi0 = 3\nflux_noise_static_uphi0 = 20\n"
    text += f"idle_side = {random.choice([-1, 1])}\n"
    line = {
        "high_pass_tau_us": random.uniform(10, 50),
        "exponentials": [
            {"amplitude": random.uniform(-0.1, 0.05), "tau_ns": random.uniform(8, 30)}
        ],
        "rise_time_ns": random.uniform(0.3, 1.0),
    }
    return text + toml_table(f"[{table}.line]", line)


def coupler_pair_text(seed):
    """Return the file of two qubits and their coupler. Twelve seeds give each kind at each rate.

    The direct coupling is such that the coupler switches it off 0.7 to 1.5 GHz from the nearer
    qubit, and it idles where ZZ is least. A floating one idles below its qubits.
    """
    random = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    anharmonicities = random.uniform(-280, -190, 2)
    low = random.uniform(4.0, 5.2)
    straddling = -anharmonicities.max() / 1e3 * random.uniform(0.3, 0.75)
    far_apart = -anharmonicities[0] / 1e3 + random.uniform(0.1, 0.6)
    is_far = kind == "far apart" or (kind == "floating" and random.random() < 0.5)
    high = low + (far_apart if is_far else straddling)

    below = kind == "floating"
    distance = random.uniform(0.7, 1.5)
    off = low - distance if below else high + distance
    top = high + random.uniform(0.3, 1.5) if below else off + random.choice([0.05, 0.5, 1.5])
    g = random.uniform(60, 100) * random.uniform(0.93, 1.07, 2) * [1, -1 if below else 1]
    qubits = np.array([high, low])
    direct = g.prod() / 2e3 * (1 / (off - qubits) + 1 / (off + qubits)).sum()
    direct *= off / low  # from their frequencies to g_at_ghz

    text = toml_table("", {"format": 1, "name": f"{kind} {seed}"})
    text += toml_table("[awg]", {"sample_rate_ghz": RATES[seed % 3]})
    text += toml_table("[timing]", {"cz_strong_ns": 56, "cz_correction_ns": 0})
    tunable = kind != "fixed qubits"
    for name, frequency, anharmonicity in zip("AB", qubits, anharmonicities, strict=True):
        keys = {"name": name, "frequency_ghz": frequency, "anharmonicity_mhz": anharmonicity}
        if tunable:
            keys["sweet_spot_ghz"] = frequency + random.choice([0, random.uniform(0, 0.04)])
            keys["asymmetry"] = random.uniform(0, 0.3)
        text += _mode(random, "qubits", keys, tunable)
    coupler = {
        "name": "C",
        "qubits": ["A", "B"],
        "g_mhz": g.tolist(),
        "direct_mhz": direct,
        "g_at_ghz": low,
        "sweet_spot_ghz": top,
        "anharmonicity_mhz": random.uniform(-300, -90),
        "asymmetry": random.uniform(0, 0.2),
    }
    return text + _mode(random, "couplers", coupler)


def coupler_pair(seed):
    return parse_device(coupler_pair_text(seed), source=f"seed {seed}")
