"""Tune-ups on seeded virtual chips, beside a plain baseline. Prints Markdown.

python benchmarks/tune_up.py [CHIPS] [eth17]

With eth17, each chip is another pair of that preset, cut out with its direct neighbours.
"""

import multiprocessing
import os
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np

import qiskit_nzcz as nz
from qiskit_nzcz.device.flux_path import FluxPath
from qiskit_nzcz.pulses.envelopes import on_modes
from qiskit_nzcz.pulses.shapes import SHAPES
from qiskit_nzcz.simulation.gates.solver import gate_action, gate_amplitudes
from qiskit_nzcz.simulation.model import build_model

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from true_chips import cut_out, true_chip, true_error

PAIR, SHOTS = (0, 1), 1000
SECOND_KNOB = {"net_zero": ("lambda_2", 0.3), "sudden": ("tunable", 0.5)}


class GridScans:
    """A lab's usual scans. They are spared decoherence, a third qubit and one-qubit errors."""

    def __init__(self, chip, seed):
        self.chip, self.random, self.programs = chip, np.random.default_rng(seed), 0
        self.model = build_model(chip, PAIR, "none")
        self.false_one, self.false_zero = chip.qubits[1].readout_errors

    def on_chip(self, device, flux):
        path = FluxPath(device, PAIR, chip=self.chip)
        return path.through(np.pad(flux, ((0, 0), (0, 0), (0, 5)))), path.step

    def read(self, chances, shots=SHOTS):
        contrast = 1 - self.false_one - self.false_zero
        ones = self.random.binomial(shots, self.false_one + contrast * chances.clip(0, 1))
        return (ones / shots - self.false_one) / contrast

    def leakage(self, device, flux):
        self.programs += len(flux)
        strays = gate_amplitudes(self.model, *self.on_chip(device, flux))[1]
        return 1 - self.read(1 - abs(strays[:, 1]) ** 2)

    def phases(self, device, flux, qubit):
        """Return a qubit's phase with the other in 0 and in 1: two programs, from ++."""
        self.programs += 2 * len(flux)
        diagonal = gate_amplitudes(self.model, *self.on_chip(device, flux))[0]
        both = diagonal[:, [2 - qubit, 3]] * diagonal[:, [0, 1 + qubit]].conj()
        x, y = (self.read((1 + part) / 2, SHOTS // 2) - 0.5 for part in (both.real, both.imag))
        return np.arctan2(y, x).T

    def chevron(self, device):
        """Return the device with the volts and the coupling that a chevron gives."""
        pair = device.pair(PAIR)
        samples = np.unique(np.linspace(2e-9, 40e-9, 15) * device.sample_rate // 1).astype(int)
        heights = pair.crossings[0] * np.linspace(0.94, 1.06, 21)
        lengths, heights = (grid.ravel() for grid in np.meshgrid(samples, heights))
        squares = heights[:, None] * (np.arange(samples[-1]) < lengths[:, None])
        leaked = self.leakage(device, on_modes(pair, squares))
        fit = nz.experiments.fit_chevron([lengths / device.sample_rate, heights, leaked])
        volts = pair.fluxed.volts_per_flux_quantum * fit.crossing.value / pair.crossings[0]
        qubits = (replace(pair.fluxed, volts_per_flux_quantum=volts), *device.qubits[1:])
        couplings = (replace(device.couplings[0], j1=fit.j2.value / 2**0.5), *device.couplings[1:])
        return replace(device, qubits=qubits, couplings=couplings)

    def tune(self, device, shape):
        """Return the true error after a chevron, two grids, and virtual Z for the phases."""
        device = self.chevron(device)
        pair = device.pair(PAIR)
        strong = max(device.timing.cz_strong, pair.suggested_duration)
        gate = nz.calibrate_cz(
            device, PAIR, shape=shape, strong_duration=strong, virtual_z=True, progress=False
        )
        name, reach = SECOND_KNOB[shape]
        best, widths = np.array([1, gate.parameters[name]]), np.array([0.02, reach])
        for steps in (13, 9):
            grid = best + widths * (np.indices((steps, steps)).reshape(2, -1).T / (steps // 2) - 1)
            pulses = SHAPES[shape].pulse(pair, gate.parameters | {name: grid[:, 1]})
            flux = on_modes(pair, grid[:, :1] * pulses)
            alone, beside = self.phases(device, flux, 0)
            miss = (beside - alone) % (2 * np.pi) - np.pi
            chosen = np.argmin(miss**2 / 20 + self.leakage(device, flux) / 4)
            best, widths = grid[chosen], widths / 5
        flux = flux[[chosen]]
        found = [self.phases(device, flux, qubit)[:, 0] for qubit in (0, 1)]
        angles = [-np.angle(np.exp(1j * alone) - np.exp(1j * beside)) for alone, beside in found]
        action = gate_action(self.model, *self.on_chip(device, flux)).rotated(angles)
        return 1 - action.fidelity()[0]


def tuned_on(chip, device, shape, seed):
    """Return the figures of one tune-up."""
    warnings.simplefilter("ignore")
    virtual, waited = nz.VirtualChip(chip, seed=seed, progress=False), []

    def runner(programs, shots):
        start = time.perf_counter()
        counts = virtual(programs, shots)
        waited.append(time.perf_counter() - start)
        return counts

    start = time.perf_counter()
    tuned = nz.tune_up(device, PAIR, runner, shape=shape, shots=SHOTS, progress=False)
    seconds = time.perf_counter() - start - sum(waited)
    error, leakage = true_error(chip, PAIR, tuned.device, tuned.calibration)
    found = {
        "error": error,
        "covered": abs(error - tuned.error.value) <= 2 * tuned.error.uncertainty,
        "leakage covered": abs(leakage - tuned.leakage.value) <= 2 * tuned.leakage.uncertainty,
        "programs": tuned.programs,
        "rounds": len(tuned.rounds),
        "seconds": seconds,
    }
    print(device.name, shape, seed, tuned, found, file=sys.stderr, flush=True)
    return found


def one_chip(name, shape, seed):
    device = nz.load_device(name)
    chip = true_chip(device, PAIR, seed)
    found = tuned_on(chip, device, shape, seed)
    scans = GridScans(chip, seed)
    try:
        baseline = scans.tune(device, shape)
    except nz.NetZeroError:
        baseline = np.nan
    return found | {"baseline": baseline, "baseline programs": scans.programs}


def one_pair_of_eth17(seed):
    whole = nz.load_device("eth17")
    device = cut_out(whole, whole.pairs[seed % len(whole.pairs)].indices)
    try:
        return tuned_on(true_chip(device, PAIR, seed), device, "net_zero", seed)
    except nz.NetZeroError as error:  # it counts as the worst gate
        print(device.name, seed, error, file=sys.stderr, flush=True)
        nothing = dict.fromkeys(("covered", "leakage covered", "programs", "rounds", "seconds"), 0)
        return nothing | {"error": np.inf}


def print_row(title, rows):
    of = {key: np.array([row[key] for row in rows]) for key in rows[0]}
    cells = [
        title,
        f"{np.median(of['error']):.1e}",
        f"{of['error'].max():.1e}",
        f"{of['covered'].sum()}, {of['leakage covered'].sum()} of {len(rows)}",
        of["programs"].max(),
        of["rounds"].max(),
        f"up to {of['seconds'].max():.0f} s",
    ]
    if "baseline" in of:
        lost = np.isnan(of["baseline"]).sum()
        cells += [
            f"{np.nanmedian(of['baseline']):.1e}",
            f"{np.nanmax(of['baseline']):.1e}" + (f" ({lost} failed)" if lost else ""),
            of["baseline programs"].max(),
        ]
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def main(chips, eth17):
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    print(
        "| Device, shape | Median error | Worst | Error, leakage within two sigma | Most programs "
        "| Most rounds | Own computing | Baseline's median | Its worst | Its programs |"
    )
    print("|---" * 10 + "|")
    if eth17:
        print_row("`eth17`, `net_zero`", list(map(one_pair_of_eth17, range(chips))))
        return
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for name in ("starmon3", "starmon3_qblox"):
            for shape in SECOND_KNOB:
                rows = list(pool.map(one_chip, [name] * chips, [shape] * chips, range(chips)))
                print_row(f"`{name}`, `{shape}`", rows)


if __name__ == "__main__":
    main(next((int(word) for word in sys.argv[1:] if word.isdigit()), 20), "eth17" in sys.argv)
