"""Chips with every fault that a bring-up must stand, and files that only guess at them."""

from dataclasses import replace

import numpy as np
from qiskit import QuantumCircuit

import qiskit_nzcz as nz
from qiskit_nzcz.device.device import with_modes
from qiskit_nzcz.device.dressing import drive_frequencies, with_shifts_removed
from qiskit_nzcz.device.flux_path import FluxPath
from qiskit_nzcz.device.writing import as_stored
from qiskit_nzcz.runners.tuned_gates import gate_lines
from qiskit_nzcz.simulation.gates.blocks import gate_unitary
from qiskit_nzcz.simulation.model import build_model
from qiskit_nzcz.tuneup.gate import search_gate
from qiskit_nzcz.tuneup.own_parking import with_own_parking

DRIFT = 30e-6  # flux quanta in 1000 programs
GUESSED = ("anharmonicity_mhz", "volts_per_flux_quantum", "sweet_spot_ghz", "line", "t1_us")


class Faults:
    """Draws each fault evenly, up to its limit."""

    def __init__(self, seed):
        self.random = np.random.default_rng(seed)

    def off(self, limit):
        return float(self.random.uniform(-limit, limit))

    def between(self, low, high):
        return float(np.exp(self.random.uniform(np.log(low), np.log(high))))

    def line(self, mode):
        """Return a line with its bias tee, two more exponentials, a reflection, rise and delay."""
        stages = [stage for stage in mode.line.stages if isinstance(stage, nz.HighPass)]
        for low, high in ((4e-9, 30e-9), (30e-9, 400e-9)):
            stages.append(nz.Exponential(amplitude=self.off(0.1), tau=self.between(low, high)))
        stages.append(nz.Echo(amplitude=self.off(0.02), delay=self.between(3e-9, 25e-9)))
        rise = max(abs(self.off(1.2e-9)), 0.02e-9)
        return nz.Line(tuple(stages), rise_time=rise, delay=self.off(10e-9))

    def true_qubit(self, qubit):
        """Return a qubit that idles where it did, but up to 50 MHz from its sweet spot."""
        errors = (abs(self.off(0.15)), abs(self.off(0.15)))
        qubit = replace(qubit, line=self.line(qubit), line_estimate=None, readout_errors=errors)
        away = self.off(50e6)
        side = {"idle_side": 1 if away > 0 else -1}
        if qubit.idles_at == "top":
            return replace(qubit, sweet_spot=qubit.frequency + abs(away), **side)
        eta = qubit.anharmonicity
        asymmetry = ((qubit.frequency - abs(away) - eta) / (qubit.sweet_spot - eta)) ** 2
        return replace(qubit, idles_at="top", asymmetry=asymmetry, **side)

    def guessed(self, mode, **values):
        t1 = mode.t1 * self.between(0.5, 2)
        return replace(
            mode,
            anharmonicity=min(mode.anharmonicity + self.off(130e6), -60e6),
            volts_per_flux_quantum=mode.volts_per_flux_quantum * self.between(0.5, 2),
            t1=t1,
            t2_echo=t1,
            line=nz.Line(),
            line_estimate=None,
            guessed=GUESSED,
            **values,
        )

    def guessed_qubit(self, qubit, measured):
        frequency = measured + self.off(1e6)
        top = qubit.sweet_spot + self.off(100e6) if qubit.idles_at == "bottom" else frequency
        rabi_rate = qubit.rabi_rate * (1 + self.off(0.3))
        arc = {"frequency": frequency, "sweet_spot": top, "asymmetry": 0.0}
        return self.guessed(qubit, rabi_rate=rabi_rate, readout_errors=(0, 0), **arc)

    def guessed_coupler(self, coupler):
        mode = coupler.transmon
        arc = {x: getattr(mode, x) * (1 + self.off(0.05)) for x in ("frequency", "sweet_spot")}
        g = tuple(own * (1 + self.off(0.2)) for own in coupler.g)
        direct = coupler.direct * (1 + self.off(0.2))
        return replace(coupler, transmon=self.guessed(mode, **arc), g=g, direct=direct)


def true_chip(device, faults):
    modes = [faults.true_qubit(qubit) for qubit in device.qubits]
    modes += [replace(c.transmon, line=faults.line(c.transmon)) for c in device.couplers]
    crosstalk = np.eye(len(modes))
    for pair in device.pairs:
        own = pair.working_point.modes
        for into, source in ((a, b) for a in own for b in own if a != b):
            crosstalk[into, source] = faults.off(0.01)
    return with_modes(device, modes, crosstalk=crosstalk.tolist())


def guessed_file(device, chip, faults):
    """Return what a lab would write of a chip. Guesses that make no valid file are drawn again."""
    while True:
        both = zip(device.qubits, drive_frequencies(chip), strict=True)
        couplings = [
            replace(c, j1=c.j1 * faults.between(0.5, 2), bus=None, guessed=("j1_mhz",))
            for c in device.couplings
        ]
        try:
            file = replace(
                device,
                qubits=[faults.guessed_qubit(qubit, float(f)) for qubit, f in both],
                couplings=couplings,
                couplers=[faults.guessed_coupler(coupler) for coupler in device.couplers],
            )
            return as_stored(with_shifts_removed(file))
        except nz.NetZeroError:
            continue


def rehearsal(device, seed):
    """Return a file of guesses at a device, and a virtual chip with all faults."""
    faults = Faults(seed)
    chip = true_chip(device, faults)
    runner = nz.VirtualChip(
        chip,
        seed=seed,
        thermal=[abs(faults.off(0.05)) for _ in chip.qubits],
        level_2_reads_0=[abs(faults.off(1)) for _ in chip.qubits],
        drift=DRIFT,
        progress=False,
    )
    return guessed_file(device, chip, faults), runner


def known_exactly(chip, pairs=None):
    """Return the gates that the bring-up's own search finds if it is given the true chip."""
    chosen = map(chip.pair, pairs) if pairs else chip.pairs
    gates = [search_gate(chip, pair.indices, "net_zero", False) for pair in chosen]
    gates = [replace(with_own_parking(chip, gate), tuned_for=None) for gate in gates]
    return nz.Calibration(device=chip, cz=tuple(gates))


def true_errors(chip, result):
    """Return each gate's noiseless error: from rest, and one one-qubit pulse after itself."""
    return {names: gate_errors(chip, result, chip.pair(names).indices) for names in result.errors}


def gate_errors(chip, result, pair):
    """The pair, its neighbours and their couplers all have levels. The neighbours begin in 0."""
    rate = chip.sample_rate
    circuit = QuantumCircuit(len(chip.qubits))
    circuit.cz(*pair)
    program = nz.compile_circuit(circuit, result.device, calibration=result.calibration)
    length = program.schedule.duration
    period = length + round(chip.timing.single_qubit * rate)
    margin = round(2e-9 * rate)  # for what is left of the lines' delays
    lines = gate_lines(chip, pair)
    target = sum(
        program._timeline.flux(lines, -x, 2 * period - x) for x in (margin, margin + period)
    )
    path = FluxPath(result.device, lines, chip=chip)
    flux = path.through(target)

    model = build_model(chip, lines, "none", excitations=2)
    states = np.flatnonzero((model.levels.max(axis=1) < 2) & ~model.levels[:, 2:].any(axis=1))
    frames = np.array([program._timeline.frames[q] for q in pair])
    detunings = drive_frequencies(result.device)[list(pair)] - drive_frequencies(chip)[list(pair)]
    turns = np.exp(1j * model.levels[states, :2] @ (frames + 2 * np.pi * detunings * length / rate))
    idle = gate_unitary(model, np.zeros((len(lines), 1)), margin / rate).conj().diagonal()[states]
    errors = []
    for start in (0, period):
        during = slice(*(path.oversampling * x for x in (start, start + length + 2 * margin)))
        block = gate_unitary(model, flux[:, during], path.step)[np.ix_(states, states)]
        overlap = (turns * idle**2 * block.diagonal()) @ [1, 1, 1, -1]
        errors.append(float(1 - (np.vdot(block, block).real + abs(overlap) ** 2) / 20))
    return errors
