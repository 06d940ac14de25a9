"""Every experiment of Rol et al. on their chip, and their claims beside our figures."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.progress import say
from qiskit_nzcz.analysis.result import Result
from qiskit_nzcz.calibration.calibrate import calibrate_cz
from qiskit_nzcz.calibration.loading import load_device
from qiskit_nzcz.calibration.pair_setup import simulate_tuned_gate
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.experiments.benchmarking import randomized_benchmarking
from qiskit_nzcz.experiments.budget import duration_scan, error_budget
from qiskit_nzcz.experiments.chevrons import chevron
from qiskit_nzcz.experiments.dephasing import flux_noise
from qiskit_nzcz.experiments.fringes import fringe
from qiskit_nzcz.experiments.history import history_dependence
from qiskit_nzcz.experiments.landscapes import Landscape, landscape
from qiskit_nzcz.experiments.offsets import offset_scan
from qiskit_nzcz.experiments.oscillation import conditional_oscillation
from qiskit_nzcz.simulation.metrics import GateResult

PAIR = ("qH", "qM")


class Claim(NamedTuple):
    """What the paper says, and what we simulate. ``agrees`` is None if an input is unpublished."""

    paper: str
    ours: str
    agrees: bool | None
    remark: str = ""


@dataclass(frozen=True)
class Section:
    """One experiment: its results by file name, and its claims."""

    title: str
    results: dict[str, Result]
    claims: list[Claim]


def _one_gate(device: Device) -> GateResult:
    return simulate_tuned_gate(device, calibrate_cz(device, PAIR), "full")


def _oscillation(device: Device) -> Section:
    found = conditional_oscillation(device, PAIR)
    fluxed = conditional_oscillation(device, PAIR, target="fluxed")
    direct = _one_gate(device).leakage
    estimate = found.leakage_estimate or 0
    phases = np.degrees([found.conditional_phase[0], found.target_phase[0], fluxed.target_phase[0]])
    phases = phases.round(1) + 0.0
    claims = [
        Claim(
            "A CZ has a conditional phase of 180° and no one-qubit phases.",
            "{:.1f}°, with {:.1f}° on qM and {:.1f}° on qH".format(*phases),
            bool(np.abs(phases - [180, 0, 0]).max() < 5),
            "The measurement sees idle ZZ during its own two microwave pulses too.",
        ),
        Claim(
            "Half the missing fraction overestimates the leakage, through relaxation.",
            f"m/2 = {estimate:.2%}, against a leakage of {direct:.2%}",
            estimate > direct,
        ),
    ]
    return Section("Conditional oscillation", {"oscillation": found}, claims)


def low_leakage_shares(scan: Landscape) -> tuple[float, float]:
    """Return how much of 90° to 130° leaks under 0.5 %: at its best lambda_2, and over all."""
    low = scan.leakage[:, np.abs(np.degrees(scan.theta_f) - 110) < 20.1] < 5e-3
    return float(low.any(axis=0).mean()), float(low.mean())


def _landscapes(device: Device) -> Section:
    scans = {ns: landscape(device, PAIR, strong_duration=ns / 1e9) for ns in (28, 40, 48)}
    half = landscape(device, PAIR, strong_duration=48e-9, half=True)
    thetas = scans[28].theta_f[::3]
    lambdas = scans[28].lambda_2[::4]
    measured = landscape(device, PAIR, theta_f=thetas, lambda_2=lambdas, measured=True)
    miss = np.abs(measured.leakage - scans[28].leakage[::4, ::3]).max()
    span, area = low_leakage_shares(scans[28])
    _, longer = low_leakage_shares(scans[40])
    cancelled = ((half.leakage > 0.02) & (scans[48].leakage < 3e-3)).sum()
    claims = [
        Claim(
            "At 28 ns there is a broad region of low leakage, at θf = 90 to 130°.",
            f"Leakage under 0.5 % spans {span:.0%} of that range, and fills {area:.0%} of the "
            f"scan there (at 40 ns, {longer:.0%})",
            span > 0.9 and area > 0.2,
        ),
        Claim(
            "The measured landscape matches the simulated one.",
            f"The simulated measurement's m/2 is within {miss:.3f} of the leakage",
            None,
            "The paper's measured landscapes are not published as data.",
        ),
        Claim(
            "The full pulse has a fringe of low leakage that its half lacks.",
            f"At {cancelled} points of the 48 ns scan the half leaks over 2 %, "
            "the whole under 0.3 %",
            bool(cancelled > 0),
        ),
    ]
    results: dict[str, Result] = {f"landscape_{ns}ns": scan for ns, scan in scans.items()}
    results |= {"landscape_48ns_half": half, "landscape_28ns_measured": measured}
    return Section("Landscapes", results | {"chevron": chevron(device, PAIR)}, claims)


def _interferometer(device: Device) -> Section:
    found = fringe(device, PAIR)
    miss = np.abs(found.model - found.leakage).max()
    claims = [
        Claim(
            "The fringe's period is one over the detuning of 02 from 11.",
            f"{found.period * 1e9:.3f} ns, against {found.expected_period * 1e9:.3f} ns",
            abs(found.period / found.expected_period - 1) < 0.01,
            "The paper rounds the detuning to 800 MHz, or 1.25 ns. Its table gives 749 MHz.",
        ),
        Claim(
            "The leakage is (α⁴ + (1 − α²)² + 2α²(1 − α²) cos φ)/4, "
            "and vanishes at odd multiples of π.",
            f"It is α²(1 − α²)(1 − cos φ)/2, to {miss:.0e}, and vanishes at even multiples",
            False if miss < 5e-3 else None,
            "The printed formula is a quarter of the survival. "
            "Ours follows from the paper's matrix.",
        ),
    ]
    return Section("The Mach-Zehnder interferometer", {"fringe": found}, claims)


def _history(device: Device) -> Section:
    found = history_dependence(device, PAIR)
    size = {name: np.abs(np.degrees(phases)) for name, phases in found.phases.items()}
    ratio = (size["net_zero"] / size["unipolar"]).max()
    last = {name: abs(volts[-1]) * 1e3 for name, volts in found.corrections.items()}
    claims = [
        Claim(
            "An earlier unipolar pulse adds about 80° without predistortion, "
            "and under 10° with it.",
            f"Up to {size['unipolar_raw'].max():.0f}° and {size['unipolar'].max():.1f}°",
            None,
            "The paper's line is not published; ours is illustrative.",
        ),
        Claim(
            "With predistortion, Net-Zero has no history dependence.",
            f"At most {ratio:.1%} of the unipolar pulse's phase, at every separation",
            bool(ratio < 0.1),
        ),
        Claim(
            "The correction that a train needs builds up for unipolar pulses only.",
            f"After 50 pulses, {last['unipolar']:.1f} mV against {last['net_zero']:.1f} mV",
            bool(last["unipolar"] > 5 * last["net_zero"]),
        ),
    ]
    return Section("History dependence", {"history": found}, claims)


def _offsets(device: Device) -> Section:
    found = offset_scan(device, PAIR)
    plain, at, off = np.abs(np.degrees(list(found.slopes.values()))) / 1e3
    claims = [
        Claim(
            "The conditional phase is first order in an offset for unipolar, second for Net-Zero.",
            f"{plain:.1f}° per mΦ₀, against {at:.2f}° with equal halves at the sweet spot",
            bool(at < 0.02 * plain),
        ),
        Claim(
            "That holds for qH as it idles, 40 MHz off its sweet spot.",
            f"{off:.1f}° per mΦ₀",
            bool(off < 0.02 * plain),
            "Off the sweet spot, equal halves have an area. We keep the area zero with unequal "
            "halves, and lose about half of the echo. The paper does not say which it kept.",
        ),
    ]
    return Section("The echo", {"offsets": found}, claims)


def _dephasing(device: Device) -> Section:
    found = flux_noise(device, "qH")
    sigma = found.flux_noise_static.value * 1e6
    root = found.flux_noise_1f.value * 1e6
    idle = 1e6 / found.ramsey_rates[0]
    claims = [
        Claim(
            "Ram-Z and Echo-Z fit σ = 55 µΦ₀, and √A is of the order of 10 µΦ₀.",
            f"The fit returns σ = {sigma:.1f} and √A = {root:.1f} µΦ₀",
            None,
            "Both are inputs of our model, so this checks the fit. The rates are not published.",
        ),
        Claim(
            "T2* of qH is 3.2 µs at idle.",
            f"Coherence falls to 1/e in {idle:.1f} µs",
            bool(abs(idle / 3.2 - 1) < 0.15),
            "With the paper's σ and flux arc, the idle point dephases faster than its table says.",
        ),
    ]
    return Section("Ram-Z and Echo-Z", {"flux_noise": found}, claims)


def _durations(device: Device) -> Section:
    found = duration_scan(device, PAIR)
    below = found.durations < found.speed_limit
    least = min(errors[below].min() for errors in found.errors.values())
    best = min(errors.min() for errors in found.errors.values())
    first = {
        shape: found.durations[errors < errors.min() + 1e-3].min() * 1e9
        for shape, errors in found.errors.items()
    }
    claims = [
        Claim(
            "No good gate is shorter than π/J2 = 25 ns.",
            f"Below {found.speed_limit * 1e9:.1f} ns the least error is {least:.2%}, "
            f"above it {best:.2%}",
            bool(least > best + 2e-3),
        ),
        Claim(
            "Good gates begin at 28 ns for Net-Zero and at 26 ns for unipolar.",
            f"Within 0.1 % of their best from {first['net_zero']:.1f} "
            f"and {first['unipolar']:.1f} ns",
            bool(abs(first["net_zero"] - 28) < 1.5 and abs(first["unipolar"] - 26) < 1.5),
        ),
    ]
    return Section("Pulse length", {"durations": found}, claims)


def _budget(device: Device) -> Section:
    found = error_budget(device, PAIR)
    ours, plain = (
        b["D"]["infidelity"] - b["C"]["infidelity"] for b in (found.net_zero, found.unipolar)
    )
    errors = [model["infidelity"] for model in found.net_zero.values()]
    leakages = [model["leakage"] for model in found.net_zero.values()]
    claims = [
        Claim(
            "Quasi-static flux noise costs the unipolar gate much more than Net-Zero.",
            f"{plain:.3%} against {ours:.3%}, or {plain / ours:.1f} times",
            plain > 3 * ours,
        ),
        Claim(
            "The fidelity is limited by high-frequency flux noise.",
            f"Dephasing adds {errors[2] - errors[1]:.2%} of the {errors[4]:.2%}",
            None,
            "The paper's dephasing rate against flux is only in a figure; ours is assumed.",
        ),
        Claim(
            "The leakage is dominated by short-timescale distortions.",
            f"Dephasing gives {leakages[2]:.3%}; with the lines it is {leakages[4]:.3%}",
            None,
            "Their residual step response is not published, and our illustrative one is slow.",
        ),
    ]
    return Section("Error budget", {"budget": found}, claims)


def _benchmarking(device: Device, sequences: int) -> Section:
    found = randomized_benchmarking(device, PAIR, sequences=sequences)
    direct = _one_gate(device)
    error, spread = found.error
    leakage, scatter = found.leakage
    claims = [
        Claim(
            "F = 99.10 ± 0.16 %",
            f"{1 - error:.2%} ± {spread:.2%} from {sequences} sequences; "
            f"{direct.fidelity:.2%} for one gate",
            abs(error - 0.009) < 0.0016 + min(spread, 0.0016),
            "This rests on our assumed dephasing; no parameter was adjusted to it. Benchmarking "
            "finds more error than one gate has, as the quasi-static offset is the same in all "
            "gates of a shot, and adds in amplitude between neighbouring CZs.",
        ),
        Claim(
            "L1 = 0.10 ± 0.07 %",
            f"{leakage:.3%} ± {scatter:.3%}; {direct.leakage:.3%} for one gate",
            abs(leakage - 0.001) < 0.0007 + min(scatter, 0.0007),
        ),
        Claim(
            "Benchmarking may find less leakage than one gate has, as leaks interfere.",
            f"The two differ by {abs(leakage - direct.leakage) / scatter:.1f} standard errors",
            None,
            "We let leaks interfere. Most of ours come from dephasing and cannot; those from the "
            "quasi-static offset add up here. The paper's came from distortions.",
        ),
    ]
    return Section("Randomized benchmarking", {"benchmarking": found}, claims)


def reproduce(sequences: int) -> Iterator[Section]:
    """Run every experiment on starmon3's qH and qM."""
    device = load_device("starmon3")
    steps = (
        _oscillation,
        _landscapes,
        _interferometer,
        _history,
        _offsets,
        _dephasing,
        _durations,
        _budget,
    )
    for number, step in enumerate((*steps, lambda chip: _benchmarking(chip, sequences)), start=1):
        say(f"Experiment {number} of {len(steps) + 1}", show=True)
        yield step(device)
