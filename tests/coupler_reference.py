"""Two qubits and their coupler in the laboratory frame, with nothing of the package.

It reads a device file's numbers and an export's files. Each mode has four levels or more, and the
counter-rotating terms are kept as they are. Gigahertz and nanoseconds throughout.
"""

import json
import tomllib
from functools import reduce
from itertools import combinations

import numpy as np
from scipy.optimize import brentq

STEP_NS = 0.025
"""The flux is held for at most this long. Half of it changes an error by 1e-5 at most."""


def frequency(mode, flux):
    """Return a mode's bare frequency at some flux from its idle point."""
    if not mode.get("tunable", True):
        return np.full(np.shape(flux), mode["frequency_ghz"])
    top = mode.get("sweet_spot_ghz", mode["frequency_ghz"])
    charging = -mode["anharmonicity_mhz"] / 1e3

    def arc(at):
        josephson = np.hypot(np.cos(np.pi * at), mode.get("asymmetry", 0) * np.sin(np.pi * at))
        return (top + charging) * np.sqrt(josephson) - charging

    below_top = arc(0) > mode["frequency_ghz"]
    idle = brentq(lambda at: arc(at) - mode["frequency_ghz"], 0, 0.5) if below_top else 0
    return arc(mode.get("idle_side", 1) * idle + flux)


def on_chip(mode, volts, rate, steps):
    """Return the mean flux in each of ``steps`` parts of a sample, for the AWG's ``volts``."""
    line = mode.get("line", {})
    assert line.keys() <= {"high_pass_tau_us", "exponentials", "rise_time_ns"}
    time = np.arange(len(volts)) / rate
    responses = [np.exp(-time / (1e3 * line.get("high_pass_tau_us", np.inf)))]
    for stage in line.get("exponentials", []):
        responses.append(1 + stage["amplitude"] * np.exp(-time / stage["tau_ns"]))
    flux = volts / mode.get("volts_per_flux_quantum", 1)
    for response in responses:  # a signal is a sum of steps
        flux = np.convolve(np.diff(flux, prepend=0), response)[: len(time)]
    flux = np.repeat(flux, steps)
    if not line.get("rise_time_ns"):
        return flux
    tau = line["rise_time_ns"] / np.log(9) * rate * steps
    level, means = 0.0, []
    for target in flux:
        after = target + (level - target) * np.exp(-1 / tau)
        means.append(target - tau * (after - level))
        level = after
    return np.array(means)


class Chip:
    """A device file's first two qubits and its first coupler, which idles at ``coupler_ghz``."""

    def __init__(self, text, coupler_ghz, levels=4):
        file = tomllib.loads(text)
        coupler = file["couplers"][0] | {"frequency_ghz": coupler_ghz}
        self.modes = [*file["qubits"][:2], coupler]
        self.rows = [0, 1, len(file["qubits"])]  # of an export
        assert coupler["qubits"] == [mode["name"] for mode in self.modes[:2]]
        couplings = np.array([coupler["direct_mhz"], *coupler["g_mhz"]]) / 1e3
        self.scales = couplings / coupler["g_at_ghz"]
        self.anharmonicities = np.array([mode["anharmonicity_mhz"] for mode in self.modes]) / 1e3
        self.numbers = np.indices([levels] * 3).reshape(3, -1)
        ladder = np.diag(np.sqrt(np.arange(1, levels)), 1)
        self.charges = [
            reduce(np.kron, [ladder + ladder.T if k == m else np.eye(levels) for k in range(3)])
            for m in range(3)
        ]
        energies, vectors = np.linalg.eigh(self.hamiltonians(np.zeros((3, 1)))[0])
        bare = [0, levels, levels**2, levels**2 + levels]  # 00, 01, 10 and 11, the coupler in 0
        dressed = np.abs(vectors[bare]).argmax(axis=1)
        self.energies = energies[dressed]
        self.states = vectors[:, dressed]

    @property
    def zz_hz(self):
        return 1e9 * self.energies @ [1, -1, -1, 1]

    def hamiltonians(self, flux):
        """Return H/h at each time, for ``flux`` of shape (3, time)."""
        f = np.array([frequency(mode, row) for mode, row in zip(self.modes, flux, strict=True)])
        n = self.numbers
        diagonal = f.T @ n + self.anharmonicities @ (n * (n - 1) / 2)
        total = diagonal[:, :, None] * np.eye(n.shape[1])
        for scale, (i, j) in zip(self.scales, combinations(range(3), 2), strict=True):
            g = scale * np.sqrt(f[i] * f[j])
            total += g[:, None, None] * (self.charges[i] @ self.charges[j])
        return total

    def gate(self, folder):
        """Return the 4 x 4 matrix of the one CZ in an export of the format npz.

        It is in the frames of the exported drives, and after the calibration's virtual Z.
        """
        manifest = json.loads((folder / "manifest.json").read_text())
        (cz,) = tomllib.loads((folder / "calibration.toml").read_text())["cz"]
        rate = manifest["sample_rate_hz"] / 1e9
        steps = int(np.ceil(1 / (rate * STEP_NS)))
        with np.load(folder / "waveforms.npz") as arrays:
            volts = [arrays[f"flux_awg_q{row}"] for row in self.rows]
        flux = [on_chip(m, v, rate, steps) for m, v in zip(self.modes, volts, strict=True)]

        states = self.states.astype(complex)
        for hamiltonian in self.hamiltonians(flux):
            energies, vectors = np.linalg.eigh(hamiltonian)
            turns = np.exp(-2j * np.pi * energies / (rate * steps))
            states = vectors @ (turns[:, None] * (vectors.T @ states))

        duration = manifest["samples"] / rate
        virtual_z = dict(zip(cz["qubits"], cz["virtual_z_rad"], strict=True))
        first, second = (
            2e-9 * np.pi * qubit["drive_frequency_hz"] * duration + virtual_z[qubit["name"]]
            for qubit in manifest["qubits"][:2]
        )
        frames = np.exp(1j * np.array([0, second, first, first + second]))
        return frames[:, None] * (self.states.T @ states)


def cz_error(gate):
    """Return one minus the average fidelity with CZ. What has leaked counts as lost."""
    overlap = np.diagonal(gate) @ [1, 1, 1, -1]
    return 1 - (np.vdot(gate, gate).real + abs(overlap) ** 2) / 20
