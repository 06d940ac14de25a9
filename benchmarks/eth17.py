"""Our prediction for ETH's Surface-17, and how it moves with each assumption. Prints Markdown.

python benchmarks/eth17.py

It needs the extra [qec], and takes about seven minutes on one core.
"""

import warnings
from dataclasses import replace
from unittest.mock import patch

import numpy as np
from qiskit import QuantumCircuit

import qiskit_nzcz as nz
from qiskit_nzcz.calibration.drag import drag_error
from qiskit_nzcz.calibration.pair_setup import gate_length
from qiskit_nzcz.device.dressing import drive_frequencies
from qiskit_nzcz.playback.other_chip import as_compiled, on_chip
from qiskit_nzcz.qec.decay import Decay, lengths_to_fit
from qiskit_nzcz.qec.decoding import scaled, tally
from qiskit_nzcz.qec.memory_program import MemoryProgram
from qiskit_nzcz.qec.noisy_circuit import ProgramNoise
from qiskit_nzcz.qec.rounds import overlapped
from qiskit_nzcz.qec.steps import Effect, Error
from qiskit_nzcz.qec.surface_code import find_code, memory_circuit
from qiskit_nzcz.simulation.model import idle_zz
from qiskit_nzcz.transpiler.zz.leftovers import ledger_of_leftovers

SHOTS = 50_000
LENGTHS = lengths_to_fit(10)
MEASURED_CZ_ERROR = 0.0125  # the median of Krinner et al., Nature 605, 669 (2022)
FEW_PAIRS = (("Z2", "D7"), ("X2", "D5"), ("X3", "D9"))
"""The lowest, a middle and the highest interaction frequency."""


def cz_errors(device, pair):
    """Return the error and the leakage of a tuned CZ and its buffers, with all noise."""
    circuit = QuantumCircuit(len(device.qubits))
    circuit.cz(*device.pair(pair).indices)
    (gate,) = nz.report_gates(nz.compile_circuit(circuit, device, progress=False), progress=False)
    return np.array([1 - gate.fidelity, gate.leakage])


class WithDetunedDrives(ProgramNoise):
    """Adds the phase that each qubit gathers against a drive at the file's frequency."""

    def _phase_errors(self, schedule):
        yield from super()._phase_errors(schedule)
        chip, file = self._device, as_compiled(self._program).device
        per_sample = (drive_frequencies(chip) - drive_frequencies(file)) / chip.sample_rate
        ground_state = dict.fromkeys(range(len(chip.qubits)), 1)
        ledger = ledger_of_leftovers(chip, schedule, schedule.readout_start, ground_state)
        for span in ledger.spans(1):
            chance = np.sin(np.pi * per_sample[span.term[0]] * ledger.net_time(span)) ** 2
            middle = (span.start + span.end) / 2
            yield span.end - 0.1, Error(Effect.PHASE, span.term, [chance], "waiting", middle)


class Memory:
    """A device's overlapped memory, whose errors can be scaled by their source.

    It may be played on another ``chip``.
    """

    def __init__(self, device, basis="Z", calibration=None, chip=None):
        code = overlapped(find_code(device), device)
        circuit = memory_circuit(code, max(LENGTHS), basis)
        program = nz.compile_circuit(
            circuit, device, calibration=calibration, cancel_zz=True, progress=False
        )
        played, noise = program, ProgramNoise
        if chip:  # a stabilizer circuit cannot hold the phase ramps of detuned drives
            played = replace(on_chip(program, chip), schedule=program.schedule)
            noise = WithDetunedDrives
        with patch("qiskit_nzcz.qec.memory_program.ProgramNoise", noise):
            compiled = MemoryProgram(played, code, basis, noise="full", progress=False)
        self.calibration = program.calibration
        self.cycle = compiled.round_samples / device.sample_rate
        self.circuits = [compiled.circuit(rounds) for rounds in LENGTHS]

    def errors(self, **factors):
        """Return the logical error per cycle as text: in all shots, and with no leakage seen."""
        counts = []
        for seed, circuit in enumerate(self.circuits):
            for source, factor in factors.items():
                circuit = scaled(circuit, source, factor)
            options = {"label": "", "executor": None, "progress": False}
            counts.append(tally(circuit, SHOTS, seed, range(0), **options))
        shots = np.transpose([count.shots for count in counts])
        failures = np.transpose([count.failures for count in counts])
        decays = (Decay(np.array(LENGTHS), *each) for each in zip(shots, failures, strict=True))
        return ["{:.2%} ± {:.2%}".format(*decay.per_round()) for decay in decays]


def with_qubits(device, initials="DXZ", **values):
    qubits = [replace(q, **values) if q.name[0] in initials else q for q in device.qubits]
    return replace(device, qubits=qubits)


def with_timing(device, **values):
    return replace(device, timing=replace(device.timing, **values))


def with_j1(device, j1):
    return replace(device, couplings=[replace(each, j1=j1) for each in device.couplings])


def with_flux_noise(device, factor):
    qubit = device.qubits[0]
    return with_qubits(
        device,
        flux_noise_1f=factor * qubit.flux_noise_1f,
        flux_noise_static=factor * qubit.flux_noise_static,
    )


def other_assumptions(device):
    line = device.qubits[0].line
    stages = (nz.HighPass(tau=40e-6), nz.Exponential(amplitude=-0.045, tau=12e-9))
    return {
        "Data qubits' top 5.65 GHz": with_qubits(device, "D", sweet_spot=5.65e9),
        "Data qubits' top 6.5 GHz": with_qubits(device, "D", sweet_spot=6.5e9),
        "Ancillas' asymmetry 0": with_qubits(device, "XZ", asymmetry=0.0),
        "No flux noise": with_flux_noise(device, 0),
        "Flux noise times 3": with_flux_noise(device, 3),
        "Ideal lines": device.with_ideal_lines(),
        "Lines' -4 % is really -4.5 %": with_qubits(
            device, line=replace(line, stages=stages), line_estimate=line
        ),
        "J1 5.0 MHz": with_j1(device, 5.0e6),
        "J1 6.0 MHz": with_j1(device, 6.0e6),
        "Pulse of 72 ns": with_timing(device, cz_strong=72e-9),
        "Pulse of 90 ns": with_timing(device, cz_strong=90e-9),
    }


def cycle_of(device):
    """Return the seconds of an overlapped cycle, in which nothing is parked."""
    timing = device.timing
    czs = 4 * (timing.cz_strong + 2 * timing.cz_buffer)
    return 2 * (timing.single_qubit + max(czs, timing.readout))


def spread(values, unit, digits=2):
    least, median, most = np.quantile(values, [0, 0.5, 1])
    return f"median {median:.{digits}f} {unit}, from {least:.{digits}f} to {most:.{digits}f}"


def print_gates(device):
    """Print the figures of all gates, and return the CZs' median error."""
    gates = nz.calibrate(device, progress=False)
    worst = max(gates.cz, key=lambda cz: cz.error)
    pulse = max(cz.flux.shape[1] for cz in gates.cz)
    whole = max(gate_length(device, device.pair(cz.qubits), cz.flux.shape[1]) for cz in gates.cz)
    print(
        f"{len(gates.cz)} CZs: the worst noiseless error is {worst.error:.1e} "
        f"({'-'.join(worst.qubits)}; target 1e-4). The longest takes "
        f"{pulse / device.sample_rate * 1e9:.1f} ns (target 75), and "
        f"{whole / device.sample_rate * 1e9:.1f} ns with its buffers.\n"
    )
    errors = np.array([cz_errors(device, pair.indices)[0] for pair in device.pairs])
    one_qubit = [drag_error(device, p, "markovian") for p in gates.drag if p.gate == "x"]
    zz = [abs(idle_zz(device, pair)) / 1e3 for pair in device.pairs]
    print(f"- CZ error: {spread(100 * errors, '%')}")
    print(f"- One-qubit error: {spread(100 * np.array(one_qubit), '%')}")
    print(f"- Idle ZZ: {spread(zz, 'kHz', 1)}", flush=True)
    return np.median(errors)


def print_row(name, cz, cycle, errors):
    print(f"| {name} | {cz:.2%} | {cycle * 1e9:.0f} ns | {' | '.join(errors)} |", flush=True)


def print_estimates(device, memory, median):
    """Tune a few gates anew for each assumption, and scale the preset's circuit as they change."""
    error, leakage = sum(cz_errors(device, pair) for pair in FEW_PAIRS)
    for name, other in other_assumptions(device).items():
        new_error, new_leakage = sum(cz_errors(other, pair) for pair in FEW_PAIRS)
        logical = memory.errors(
            cz=(new_error - new_leakage) / (error - leakage),
            leakage=new_leakage / leakage,
            waiting=cycle_of(other) / cycle_of(device),
        )
        print_row(name, median * new_error / error, cycle_of(other), logical)


def main():
    device = nz.load_device("eth17")
    median = print_gates(device)
    print("\n| Change | CZ error | Cycle | Logical error | With no leakage seen |")
    print("|---" * 5 + "|")
    memory = Memory(device)
    print_row("None", median, memory.cycle, memory.errors())

    print_estimates(device, memory, median)
    print_row("Readout's errors doubled", median, memory.cycle, memory.errors(readout=2))
    as_measured = MEASURED_CZ_ERROR / median
    print_row("CZs as measured", MEASURED_CZ_ERROR, memory.cycle, memory.errors(cz=as_measured))

    # Whole runs. The last one checks its estimate above.
    in_x = Memory(device, "X")
    print_row("Basis X", median, in_x.cycle, in_x.errors())
    slower = Memory(with_timing(device, readout=510e-9))
    print_row("Readout of 510 ns", median, slower.cycle, slower.errors())
    errors = slower.errors(cz=as_measured)
    print_row("That, and CZs as measured", MEASURED_CZ_ERROR, slower.cycle, errors)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nz.NetZeroWarning)  # that the gates are the preset's
        noisier = Memory(with_flux_noise(device, 3), calibration=memory.calibration)
    print(f"\nA whole run with flux noise times 3: {' and '.join(noisier.errors())}.")


if __name__ == "__main__":
    main()
