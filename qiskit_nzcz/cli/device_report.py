"""What ``nzcz device check`` shows."""

import warnings
from collections import defaultdict
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.calibration.device_checks import doubts, least_zz, range_used
from qiskit_nzcz.calibration.interaction import Scan, scan_interactions
from qiskit_nzcz.calibration.usable import unusable_parts, usable_pairs
from qiskit_nzcz.cli.tables import print_table
from qiskit_nzcz.device.coupler import LOWEST_FREQUENCY
from qiskit_nzcz.device.device import Device, working_point
from qiskit_nzcz.device.loading import read_device
from qiskit_nzcz.device.pair import Pair, coupler_trio
from qiskit_nzcz.device.working_point import parking_frequencies, reach
from qiskit_nzcz.simulation.model import idle_zz

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from qiskit_nzcz.plotting.frequencies import CouplerCurves


def print_device(source: str) -> Device:
    """Print a device's tables and warnings, and return it."""
    scans: dict[str, Scan] = {}

    def choose(device: Device, pair: Pair) -> float:
        scans[pair.name] = scan_interactions(device, pair, progress=True)
        return scans[pair.name].best.frequency

    with warnings.catch_warnings():  # wrong signs are among the doubts below
        warnings.filterwarnings("ignore", r".*couplers\[\d+\]\.direct_mhz: ")
        chip = read_device(source, choose)
    _print_values(chip)
    _print_working_points(chip)
    if chip.couplers:
        _print_couplers(chip)
    if scans:
        _print_choices(scans)
    _print_guesses(chip)
    print_table(
        "Unusable",
        ["name", "because"],
        unusable_parts(chip),
        "No circuit uses these, or any pair of such a qubit. They still act on their neighbours.",
    )
    print("\n".join(f"Warning: {doubt}" for doubt in doubts(chip)) or "Nothing looks doubtful.")
    return chip


def _print_values(chip: Device) -> None:
    print_table(
        f"Qubits of {chip.name!r}",
        ["name", "index", "frequency", "T1", "T2 echo"],
        [
            [
                qubit.name,
                str(index),
                f"{qubit.frequency / 1e9:.4f} GHz",
                f"{qubit.t1 * 1e6:.3g} us",
                f"{qubit.t2_echo * 1e6:.3g} us",
            ]
            for index, qubit in enumerate(chip.qubits)
        ],
    )
    print_table(
        f"Pairs of {chip.name!r}",
        [
            "pair",
            "crossings (flux quanta)",
            "speed limit",
            "suggested pulse",
            "idle ZZ",
            "range left",
        ],
        [
            [
                pair.name,
                "{:+.3f} {:+.3f}".format(*pair.crossings),
                f"{pair.speed_limit * 1e9:.1f} ns",
                f"{pair.suggested_duration * 1e9:.0f} ns",
                _small_frequency(idle_zz(chip, pair)),
                f"{1 - range_used(chip, pair):.0%}",
            ]
            for pair in usable_pairs(chip)
        ],
        f"No CZ is faster than its speed limit. The file's pulse takes "
        f"{chip.timing.cz_strong * 1e9:g} ns.",
    )


def _print_guesses(chip: Device) -> None:
    tables = [(mode.name, mode.guessed) for mode in chip.modes]
    tables += [(chip.pair(c.qubits).name, c.guessed) for c in chip.couplings]
    owners = defaultdict(list)
    for name, keys in [*tables, ("the device", chip.guessed)]:
        for key in keys:
            owners[key].append(name)
    print_table(
        "Guessed",
        ["key", "of"],
        [[key, ", ".join(names)] for key, names in owners.items()],
        "Nobody has measured these. To do so, run 'nzcz bring-up'.",
    )


def _small_frequency(hertz: float) -> str:
    return f"{hertz / 1e6:.2f} MHz" if abs(hertz) >= 1e5 else f"{hertz / 1e3:z.1f} kHz"


def _print_working_points(chip: Device) -> None:
    rows = []
    for pair in usable_pairs(chip):
        point = working_point(chip, pair)
        moves = sorted(point.moves, key=point.row)
        rows.append(
            [
                pair.name,
                ", ".join(f"{m.mode.name} to {m.frequency / 1e9:.3f} GHz" for m in moves),
                point.lead.mode.name,
                ", ".join(hit.mode.name for hit in point.parked.values()),
            ]
        )
    print_table(
        "Working points",
        ["pair", "moves", "shaped", "parked"],
        rows,
        "The crossings above are the shaped one's. --plot draws the frequency plan.",
    )


def _print_couplers(chip: Device) -> None:
    rows = []
    for pair in (pair for pair in usable_pairs(chip) if pair.coupler):
        point = pair.working_point
        best = least_zz(pair)
        rows.append(
            [
                point.lead.mode.name,
                f"{point.lead.mode.frequency / 1e9:.3f}",
                _small_frequency(idle_zz(chip, pair)),
                *([f"{best[0] / 1e9:.3f}", _small_frequency(best[1])] if best else ["none", ""]),
                f"{point.lead.frequency / 1e9:.3f}",
                f"{'resonant' if point.held else 'adiabatic'}, {pair.j2 / 1e6:.0f} MHz",
            ]
        )
    print_table(
        "Couplers",
        ["name", "idle", "ZZ there", "best", "ZZ there", "CZ at", "gate"],
        rows,
        "Frequencies are bare, in GHz. ZZ is least at the best idle point. A resonant gate shows "
        "its J2, and an adiabatic one its ZZ. A tuned gate goes as deep as its length needs.",
    )


def _print_choices(scans: dict[str, Scan]) -> None:
    rows = []
    for name, scan in scans.items():
        best = scan.best
        worst = max(trial.error for trial in scan.trials)
        rows.append(
            [
                name,
                f"{best.frequency / 1e9:.3f} GHz",
                *(f"{part:.3%}" for part in (best.noise, best.neighbours, best.parking, worst)),
                f"{len(scan.trials)} / {scan.past_range} / {scan.colliding}",
            ]
        )
    print_table(
        'Interaction frequencies chosen by "auto"',
        ["pair", "best", "noise", "neighbours", "parking", "worst total", "tried"],
        rows,
        "The best has the least sum of these simulated errors, outside the bands to avoid. Tried: "
        "usable / past the AWG's range / hitting a qubit that cannot be parked.",
    )


def draw_frequencies(chip: Device) -> "Figure":
    """Return the figure of a chip's frequency plan, and of each coupler against its flux."""
    from qiskit_nzcz.plotting.frequencies import Column, draw_plan

    interactions: list[list[tuple[str, float]]] = [[] for _ in chip.modes]
    parking: list[set[tuple[float, float]]] = [set() for _ in chip.modes]
    pairs = usable_pairs(chip)
    for pair in pairs:
        point = working_point(chip, pair)
        partners = (pair.static.name, pair.fluxed.name, pair.name)
        for index, partner, frequency in zip(
            point.modes, partners, point.frequencies, strict=False
        ):
            interactions[index].append((partner, frequency))
        for index in point.parked:
            with suppress(NetZeroError):  # it is among the warnings
                free = parking_frequencies(index, [point])
                parking[index].add((min(free), max(free)))
    columns = [
        Column(mode.name, mode.frequency, reach(mode), own, sorted(windows), mode.avoid)
        for mode, own, windows in zip(chip.modes, interactions, parking, strict=True)
    ]
    return draw_plan(chip.name, columns, [coupler_curves(p) for p in pairs if p.coupler])


def coupler_curves(pair: Pair) -> "CouplerCurves":
    """Return ZZ and J1 on the coupler's side of its arc, from well off to its working point."""
    from qiskit_nzcz.plotting.frequencies import CouplerCurves

    assert pair.coupler is not None
    lead = pair.working_point.lead
    mode = lead.mode
    best = least_zz(pair)
    marks = [mode.frequency, lead.frequency, best[0] if best else mode.frequency]
    off = mode.frequency + (mode.frequency - lead.frequency) / 2
    ends = np.array([min(*marks, off), max(*marks, off)])
    ends = ends.clip(max(mode.lowest_frequency, LOWEST_FREQUENCY), mode.sweet_spot)
    first, last = lead.flux(ends, lead.sides[0])
    flux = np.linspace(first, last, 401)
    trio = coupler_trio(pair)
    frequencies = trio.with_coupler_at(mode.arc.frequency(flux))
    # ZZ has no meaning where no dressed state is a qubit's own, or none is mostly 11.
    side = np.sign(mode.frequency - pair.fluxed.frequency)
    distance = (side * (frequencies[:, 2:] - frequencies[:, :2])).min(axis=1)
    is_apart = distance > max(map(abs, pair.coupler.g))
    _, states = np.linalg.eigh(trio.blocks(frequencies)[1])
    has_11 = (states[:, 0] ** 2).max(axis=1) > 0.6
    return CouplerCurves(
        name=f"{mode.name}, of {pair.name}",
        flux=flux,
        zz=np.where(is_apart & has_11, trio.zz(frequencies), np.nan),
        exchange=np.where(is_apart, trio.exchange(frequencies), np.nan),
        working_point=lead.heights[0],
        least_zz=float(lead.flux(np.array(best[0]), lead.sides[0])) if best else None,
    )
