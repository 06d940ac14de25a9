"""Seeded runs with the faults of real ones, from closed forms and plain matrix products."""

import warnings

import numpy as np

import qiskit_nzcz as nz

ex = nz.experiments
FAULTS = ("glitches", "fading", "aliasing", "poor readout", "late start")


def cryoscope(random, amplitude, tau, detuning, faults=(), rows=80, shots=2000):
    """Return the columns of a Cryoscope of one exponential, with tau in ns."""
    ns = np.arange(rows)
    wait = random.integers(3, 10) if "late start" in faults else 0
    step = np.pad(1 + amplitude * np.exp(-ns / tau), (wait, 0))[: rows - 1]
    phase = random.uniform(0, 6) + 2 * np.pi * detuning * 1e-9 * np.cumsum(np.append(0, step**2))
    if "glitches" in faults:
        phase[random.choice(np.arange(wait + 1, rows), 4, replace=False)] += random.choice(
            [-2, 2], 4
        )
    contrast = np.exp(-((ns / random.uniform(40, 80)) ** 2)) if "fading" in faults else 1
    ones = (1 + contrast * np.array([np.cos(phase), np.sin(phase)])) / 2
    false_one, false_zero = random.uniform(0, 0.25 if "poor readout" in faults else 0.04, 2)
    read = random.binomial(shots, false_one + (1 - false_one - false_zero) * ones) / shots
    return [ns * 1e-9, *read]


def chevron(random, j2, amplitude, tau, contrast=0.8, crossing=0.42, detuning=0.6e9):
    """Return the columns of a chevron through one uncorrected exponential, with tau in ns."""
    heights = crossing * (1 - 0.3 * amplitude + np.linspace(-0.06, 0.06, 41))
    state, rows = np.tile([1 + 0j, 0], (len(heights), 1))[..., None], []
    for ns in range(61):
        rows.append(abs(state[:, 1, 0]) ** 2)
        arriving = heights * (1 + amplitude * np.exp(-ns / tau))
        delta = detuning * ((arriving / crossing) ** 2 - 1)
        hamiltonian = np.multiply.outer(delta, np.diag([0, 1])) + j2 * np.eye(2)[::-1]
        energies, vectors = np.linalg.eigh(hamiltonian)
        state = vectors * np.exp(-2e-9j * np.pi * energies)[:, None] @ vectors.mT @ state
    read = random.binomial(1000, 0.1 + contrast * np.array(rows[::2])) / 1000
    grid = np.meshgrid(np.arange(0, 61, 2) * 1e-9, heights, indexing="ij")
    return [column.ravel() for column in (*grid, read)]


def arc(random, period, asymmetry, reach, strays=0):
    volts = 0.1 + np.linspace(-reach, reach, 31) * period
    angle = np.pi * (volts - 0.1) / period
    hertz = 6.25e9 * (np.cos(angle) ** 2 + (asymmetry * np.sin(angle)) ** 2) ** 0.25 - 0.25e9
    hertz[random.choice(31, strays, replace=False)] -= 125e6  # the two-photon line
    return [volts, random.normal(hertz, 5e5)]


def trial(seed):
    """Fit a run. Return 'refused', 'warned', or how many standard errors it is off at most."""
    random = np.random.default_rng(seed)
    amplitude, tau = random.choice([-1, 1]) * random.uniform(0.03, 0.1), random.uniform(8, 20)

    def line():
        faults = [fault for fault in FAULTS if random.random() < 0.35]
        detuning = random.uniform(0.15e9, 0.9e9) + 1e9 * ("aliasing" in faults) * 0.6
        # A lab knows its detuning roughly, and mostly says so when it is above the scan's rate.
        hint = (
            detuning * random.uniform(0.9, 1.1)
            if detuning > 1e9 and random.random() < 0.7
            else None
        )
        fit = ex.fit_line(cryoscope(random, amplitude, tau, detuning, faults), detuning=hint)
        if not fit.exponentials:
            return fit, [np.inf]
        e = fit.exponentials[0]
        return fit, [
            (e.amplitude - amplitude) / e.amplitude_uncertainty,
            (e.tau - tau * 1e-9) / e.tau_uncertainty,
        ]

    def swap():
        j2, skew = random.uniform(9e6, 25e6), amplitude * random.choice([0, 0.1, 1, 1])
        fit = ex.fit_chevron(chevron(random, j2, skew, tau, contrast=random.uniform(0.4, 0.85)))
        return fit, [
            (value - true) / error for (value, error), true in ((fit.j2, j2), (fit.crossing, 0.42))
        ]

    def peaks():
        period = random.uniform(1, 5)
        data = arc(
            random, period, random.uniform(0, 0.4), random.uniform(0.04, 0.35), random.integers(4)
        )
        fit = ex.fit_arc(data, anharmonicity=-250e6)
        pairs = ((fit.volts_per_flux_quantum, period), (fit.sweet_spot, 6e9))
        return fit, [(value - true) / error for (value, error), true in pairs]

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nz.NetZeroWarning)
        try:
            fit, distances = (line, line, line, swap, peaks)[seed % 5]()
        except nz.NetZeroError:
            return "refused"
    return "warned" if fit.doubts else float(np.abs(distances).max())
