"""The public fit of a coupler: its result, and what it says about that."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz._common.records import Floats
from qiskit_nzcz.analysis.coupler.data import read_peaks
from qiskit_nzcz.analysis.coupler.known import known_values
from qiskit_nzcz.analysis.coupler.model import P, Peaks, coupler_frequency, levels
from qiskit_nzcz.analysis.coupler.search import NOTABLE_GHZ, Solution, search
from qiskit_nzcz.analysis.data import Data, listed
from qiskit_nzcz.analysis.residuals import excess
from qiskit_nzcz.analysis.result import Estimate, Fit, with_warnings
from qiskit_nzcz.device.device import Device, Qubit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PEAKS = 2000
_CURVE_POINTS = 301
_LOOSE_TOP = 0.02
_LOOSE_COUPLING = 0.05
_MOST_STRAYS = 0.2
_STRAYS_IN_A_ROW = 4
_MEASURE_MORE = "Measure both qubits through their crossings, over a whole period."


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CouplerFit(Fit):
    """The fit of a tunable coupler. Each fitted value comes with its standard error.

    Attributes:
        qubits: The names of those measured: the device's, if one was given.
        qubit_frequencies: Of each, in hertz, without this coupler's push.
        couplings: The size of each one's g, in hertz, with the coupler at that qubit's frequency.
        sweet_spot: The coupler's highest bare frequency, in hertz.
        sweet_spot_voltage: The bias nearest to 0 at which it lies.
        volts_per_flux_quantum: The arc's period.
        asymmetry: None if the data do not determine it.
        voltages: Of the peaks that were fitted.
        frequencies: Of those peaks, in hertz.
        places: Of each peak's qubit in ``qubits``.
        fitted: The model's frequencies.
        curves: Rows of biases, the coupler's bare frequency there, and each qubit's level.
        unit: Of the bias. If it is ``"A"``, then every voltage here is a current.
        notes: What was assumed or left out.
        doubts: Why the fit may be wrong. Each is also given as a warning.
    """

    kind = "coupler_fit"

    qubits: tuple[str, ...]
    qubit_frequencies: tuple[Estimate, ...]
    couplings: tuple[Estimate, ...]
    sweet_spot: Estimate
    sweet_spot_voltage: Estimate
    volts_per_flux_quantum: Estimate
    asymmetry: Estimate | None
    voltages: Floats
    frequencies: Floats
    places: Floats
    fitted: Floats
    curves: Floats
    unit: str = "V"

    def draw(self) -> "Figure":
        """Return the result's figure."""
        from qiskit_nzcz.plotting.fits import draw_coupler

        peaks = np.array([self.voltages, self.frequencies, self.fitted])
        by_qubit = [(name, peaks[:, self.places == k]) for k, name in enumerate(self.qubits)]
        return draw_coupler(self.source, self.sweet_spot, self.unit, by_qubit, self.curves)


def fit_coupler(
    data: Data, *, device: Device | None = None, pair: Sequence[Qubit] | None = None
) -> CouplerFit:
    """Fit a coupler's arc and couplings to one or both qubits' frequency against its bias.

    Args:
        data: The path of a table, or of a dataset of Tergite or quantify. Or the columns (volts,
            hertz) of one qubit's peaks, (volts, hertz, hertz) of both, with NaN where there is
            none, or (volts, hertz, signal) of a map.
        device: Supplies what the data cannot: the coupler's anharmonicity, the direct
            coupling, perhaps the asymmetry, and a qubit that was not measured.
        pair: The coupler's qubits in ``device``.

    Returns:
        The arc, and the sizes of the couplings. The data do not show their signs.

    Raises:
        NetZeroError: If the data cannot be read, or show no coupler.

    Warns:
        NetZeroWarning: If the model does not describe the data, or they leave it open.
    """
    scan = read_peaks(data)
    biases, hertz, places = scan.columns
    if len(biases) > _MOST_PEAKS:
        raise NetZeroError(
            f"{scan.source} has {len(biases):,} peaks, past the limit of {_MOST_PEAKS:,}. If it is "
            "a map, name its third column 'signal'."
        )
    idle = [float(np.median(hertz[places == k])) for k in range(len(scan.names))]
    names, given, assumed = known_values(scan, idle, device, pair)
    middle, width = (biases.max() + biases.min()) / 2, np.ptp(biases)
    peaks = Peaks((biases - middle) / width, hertz / 1e9, places.astype(int), np.ones(len(hertz)))
    solution = search(peaks, given)
    x, errors, kept = solution.values, solution.errors, solution.kept
    misses = peaks.misses(x)
    for k, name in enumerate(names):
        own = kept & (places == k)
        if np.std(misses[own]) > 0.3 * np.std(peaks.ghz[own]) or not errors[P.PERIOD] < x[P.PERIOD]:
            raise NetZeroError(
                f"{scan.source}: the peaks of {name} do not settle a coupler's arc. Measure over "
                "a period or so of its bias, and through its crossings with the qubits."
            )

    def in_hertz(place: int) -> Estimate:
        return Estimate(float(x[place] * 1e9), float(errors[place] * 1e9))

    turns = np.round((middle / width + x[P.CENTRE]) / x[P.PERIOD])
    centre = middle + width * (x[P.CENTRE] - turns * x[P.PERIOD])
    centre_error = width * (errors[P.CENTRE] + abs(turns) * errors[P.PERIOD])
    # This step of the root holds near 0 too, where its slope is infinite.
    asymmetry, above = np.sqrt(x[P.ASYMMETRY_SQUARED] + np.array([0, errors[P.ASYMMETRY_SQUARED]]))
    notes = [*scan.notes, *assumed, _held(solution, device is not None)]
    if not kept.all():
        notes.append(f"Stray peaks were set aside: those at {listed(biases[~kept])} {scan.unit}.")
    if scan.unit == "A":
        notes.append("The bias is a current, so the period is in amperes, not in the AWG's volts.")
    result = CouplerFit(
        source=scan.source,
        qubits=names,
        qubit_frequencies=tuple(in_hertz(P.F_A + k) for k in range(len(names))),
        couplings=tuple(in_hertz(P.G_A + k) for k in range(len(names))),
        sweet_spot=in_hertz(P.TOP),
        sweet_spot_voltage=Estimate(float(centre), float(centre_error)),
        volts_per_flux_quantum=Estimate(
            float(width * x[P.PERIOD]), float(width * errors[P.PERIOD])
        ),
        asymmetry=Estimate(float(asymmetry), float(above - asymmetry))
        if P.ASYMMETRY_SQUARED in solution.fitted
        else None,
        voltages=biases[kept],
        frequencies=hertz[kept],
        places=places[kept],
        fitted=(hertz + misses * 1e9)[kept],
        curves=_curves(x, len(names), middle, width),
        unit=scan.unit,
        notes=tuple(notes),
        doubts=scan.doubts + _doubts(solution, misses[kept], len(names)),
    )
    return with_warnings(result)


def _curves(x: Array, count: int, middle: float, width: float) -> Array:
    biases = np.linspace(-0.5, 0.5, _CURVE_POINTS)
    energies, shares = levels(x, biases)
    qubits = np.take_along_axis(energies, shares[:, :count].argmax(axis=2), axis=1)
    return np.vstack([middle + width * biases, coupler_frequency(x, biases) * 1e9, qubits.T * 1e9])


def _held(solution: Solution, from_device: bool) -> str:
    """Return a sentence on the values that the data do not determine."""
    x = solution.values
    values = {
        P.ANHARMONICITY: f"the coupler's anharmonicity ({x[P.ANHARMONICITY] * 1e3:.4g} MHz)",
        P.ASYMMETRY_SQUARED: f"its asymmetry ({x[P.ASYMMETRY_SQUARED] ** 0.5:.3g})",
        P.DIRECT: f"the direct coupling ({abs(x[P.DIRECT]) * 1e3:.3g} MHz)",
    }
    held = ", ".join(text for place, text in values.items() if place not in solution.fitted)
    origin = "taken from the device" if from_device else "assumed"
    return (
        f"Not determined by the data, and so {origin}: {held}. The errors allow for other usual "
        "values. The sign of each g does not show."
    )


def _doubts(solution: Solution, misses: Array, count: int) -> tuple[str, ...]:
    x, errors = solution.values, solution.errors
    doubts = []
    couplings = [P.G_A, P.G_B][:count]
    loose = np.max(errors[couplings] / x[couplings])
    if errors[P.TOP] > _LOOSE_TOP * x[P.TOP]:
        doubts.append(
            f"The data determine the top of the arc only to {errors[P.TOP] * 1e3:.0f} MHz, or "
            f"worse. It trades against g, the asymmetry and the anharmonicity. {_MEASURE_MORE}"
        )
    elif loose > _LOOSE_COUPLING:
        doubts.append(
            f"The data determine g only to {loose:.1%}. Between close qubits it trades against the "
            "direct coupling, which no spectrum shows. Give a device that has its direct_mhz."
        )
    if solution.rival is not None:
        doubts.append(
            f"An arc with its top at {solution.rival[P.TOP]:.3f} GHz meets the peaks as well. "
            + _MEASURE_MORE
        )
    if x[P.G_B] == 0:
        doubts.append(
            "The other qubit pushes the coupler and this qubit too, which the fit and its errors "
            "leave out. Measure both, or give the device and the pair."
        )
    in_a_row = np.convolve(~solution.kept, np.ones(_STRAYS_IN_A_ROW)).max() == _STRAYS_IN_A_ROW
    if in_a_row or np.mean(~solution.kept) > _MOST_STRAYS:
        doubts.append(
            f"{np.mean(~solution.kept):.0%} of the peaks lie off the model"
            f"{', several in a row' if in_a_row else ''}. Do they belong to another transition, "
            "or does the coupler's flux reach a qubit?"
        )
    if solution.drifts or excess(misses) > NOTABLE_GHZ:
        doubts.append(
            f"The model misses the peaks by {np.std(misses) * 1e3:.2g} MHz, which is not noise "
            "alone. Look at the residuals (--plot): does the coupler's flux reach a qubit?"
        )
    return tuple(doubts)
