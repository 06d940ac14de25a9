"""The commands that turn a lab's measurements into entries of a device file."""

import math
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import qiskit_nzcz as nz
from qiskit_nzcz._common.errors import check_choice
from qiskit_nzcz._common.files import write_file
from qiskit_nzcz._common.progress import say
from qiskit_nzcz.cli import options
from qiskit_nzcz.cli.inputs import check_plot, choose_pair, choose_qubit, open_device
from qiskit_nzcz.cli.tables import print_json, print_table, print_written

if TYPE_CHECKING:
    from qiskit_nzcz.analysis.result import Fit
    from qiskit_nzcz.analysis.updating import DeviceFile

DataFile = Annotated[
    Path,
    Argument(help="A table with a header, or a run of qibocal or quantify.", show_default=False),
]
TimeUnit = Annotated[str | None, Option(help="Such as ns, if the header does not state it.")]
QubitName = Annotated[str | None, Option("--qubit", help="The qubit that was measured.")]
Plot = Annotated[Path | None, Option(help="A PNG file for the data, the fit and the residuals.")]
Update = Annotated[Path | None, Option(help="A device file to write the values into.")]
Row = tuple[str, Any, float]
"""A name, a value with its uncertainty, and the unit's size."""


class _Output:
    """Where a fit goes. Whatever is wrong with that is refused before the fit."""

    def __init__(
        self, file: Path, plot: Path | None, overwrite: bool, json: bool, update: Path | None = None
    ) -> None:
        check_plot(plot, overwrite)
        say(f"Fitting {file} ...", show=True)
        from qiskit_nzcz.analysis.data import is_qibocal
        from qiskit_nzcz.analysis.updating import DeviceFile

        self.names_qubits = is_qibocal(file)
        self.device_file = DeviceFile(update) if update else None
        self._plot = plot
        self._overwrite = overwrite
        self._json = json

    def show(self, fit: "Fit", rows: list[Row], block: str = "") -> None:
        """Print a fit, with the lines for a device file."""
        if self._plot:
            from qiskit_nzcz.plotting.style import png

            print_written([write_file(self._plot, png(fit.draw()), overwrite=self._overwrite)])
        if self._json:
            print_json(fit.to_dict() | {"device_block": block})
        else:
            cells = [[name, f"{v / unit:.6g}", f"{e / unit:.2g}"] for name, (v, e), unit in rows]
            print_table(f"Fit of {fit.source}", ["quantity", "value", "uncertainty"], cells)
            if block and not self.device_file:
                print(f"# For the device file:\n{block}")
        _print_notes(fit.notes)

    def update(self, fit: "Fit", edit: Callable[["DeviceFile"], list[str] | None]) -> None:
        """Edit the device file, if there is one, and show the change."""
        if self.device_file is None:
            return
        if fit.doubts and not self._overwrite:
            raise nz.NetZeroError(
                f"The fit is in doubt, so {self.device_file.path} was left as it is. To write it "
                "all the same, add --overwrite."
            )
        _print_notes(edit(self.device_file) or ())
        change = self.device_file.save() or "The file holds these values already."
        print(change, file=sys.stderr if self._json else sys.stdout)


def _print_notes(notes: Any) -> None:
    for note in notes:
        print(f"Note: {note}", file=sys.stderr)


def _check_target(update: Path | None, target: object, option: str) -> None:
    if update and target is None:
        raise nz.NetZeroError(f"--update must know where the values belong. Give {option}.")


def fit_line(
    file: DataFile,
    detuning_mhz: Annotated[float | None, Option(help="The rough detuning in the pulse.")] = None,
    device: Annotated[str | None, Option(help="With --qubit: whose flux arc to use.")] = None,
    qubit: QubitName = None,
    time_unit: TimeUnit = None,
    update: Update = None,
    add: Annotated[
        bool, Option("--add", help="The file's predistortion was on: add to its stages.")
    ] = False,
    plot: Plot = None,
    overwrite: options.Overwrite = False,
    json: options.Json = False,
) -> None:
    """Fit a flux line to a Cryoscope or a step.

    A table has the columns (duration, p1_MX, p1_MY), or (time, amplitude).
    """
    _check_target(update, qubit, "--qubit")
    if add and not update:
        raise nz.NetZeroError("--add changes what --update writes. Give that too.")
    chip = open_device(device) if device else None
    output = _Output(file, plot, overwrite, json, update)
    if output.device_file and output.device_file.goes_up(str(qubit)):
        chip = chip or open_device(str(update))  # without its arc, the signs would be wrong
    only_for_update = update and not chip and not output.names_qubits
    fit = nz.experiments.fit_line(
        file,
        detuning=None if detuning_mhz is None else detuning_mhz * 1e6,
        device=chip,
        qubit=choose_qubit(chip, qubit) if chip and qubit else None if only_for_update else qubit,
        time_unit=time_unit,
    )
    rows: list[Row] = []
    for k, stage in enumerate(fit.exponentials, start=1):
        rows.append((f"amplitude {k}", (stage.amplitude, stage.amplitude_uncertainty), 1))
        rows.append((f"tau {k} (ns)", (stage.tau, stage.tau_uncertainty), 1e-9))
    rows += [("high-pass tau (us)", fit.high_pass_tau, 1e-6)] if fit.high_pass_tau else []
    output.show(fit, rows, fit.device_block())
    if fit.detuning and not chip:
        taken = "The qubit is taken to go down from the top of its arc."
        _print_notes([f"{taken} If it idles elsewhere, give --device and --qubit."])
    if update and fit.filtered and not add:
        raise nz.NetZeroError(
            f"The run's filters were active, so this is not the whole line, and {update} was left "
            "as it is. If its line holds those filters, as after an import, give --add."
        )
    output.update(fit, lambda target: target.set_line(str(qubit), fit, add=add))


def fit_chevron(
    file: DataFile,
    pair: options.PairNames = None,
    through: Annotated[
        str | None,
        Option(help="With --pair: a device whose flux line the pulses went through uncorrected."),
    ] = None,
    time_unit: TimeUnit = None,
    update: Update = None,
    amplitude_unit: Annotated[
        str | None, Option(help="V or full-scale, so that --update can set the volts too.")
    ] = None,
    plot: Plot = None,
    overwrite: options.Overwrite = False,
    json: options.Json = False,
) -> None:
    """Fit the coupling and the crossing to a chevron.

    A table has the columns (duration, amplitude, population). The amplitudes are those of the
    qubit that gets the gate's shaped pulse.
    """
    _check_target(update, pair, "--pair")
    if amplitude_unit is not None:
        check_choice("--amplitude-unit", amplitude_unit, ("V", "full-scale"))
    if amplitude_unit and not update:
        raise nz.NetZeroError("--amplitude-unit is for --update. Give that too, or leave it out.")
    output = _Output(file, plot, overwrite, json, update)
    line: dict[str, Any] = {}
    if through:
        chip = open_device(through)
        # Unusable pairs count too: a chevron may be measured to mend one.
        if pair is None and len(chip.pairs) > 1:
            raise nz.NetZeroError("--through must know whose line to take. Give --pair.")
        is_alone = pair is None and len(chip.pairs) == 1
        coupled = chip.pairs[0] if is_alone else chip.pair(choose_pair(chip, pair))
        if coupled.working_point.held:
            raise nz.NetZeroError(
                f"--through takes one line, but the gate of {coupled.name} pulses both qubits. "
                "Correct both lines, measure again, and leave it out."
            )
        # qibocal scans the upper qubit, whichever the gate moves.
        scanned = coupled.fluxed if output.names_qubits else coupled.working_point.lead.mode
        line = {"line": scanned.line, "sample_rate": chip.sample_rate}
    selects = output.names_qubits or not (update or through)
    fit = nz.experiments.fit_chevron(
        file, time_unit=time_unit, pair=pair if selects else None, **line
    )
    rows: list[Row] = [("J2 (MHz)", fit.j2, 1e6), ("amplitude at the crossing", fit.crossing, 1)]
    output.show(fit, rows, f"j1_mhz = {fit.j2.value / 2**0.5 / 1e6:.5g}  # J2 / sqrt(2)")
    unit = (amplitude_unit or fit.unit).replace("-", " ")
    names = pair or ("", "")
    output.update(fit, lambda to: to.set_chevron(names, fit, unit, of_upper=output.names_qubits))


def fit_arc(
    file: DataFile,
    anharmonicity_mhz: Annotated[float, Option(help="The qubit's, which is negative.")],
    qubit: QubitName = None,
    update: Update = None,
    plot: Plot = None,
    overwrite: options.Overwrite = False,
    json: options.Json = False,
) -> None:
    """Fit the flux arc to spectroscopy.

    A table has the columns (voltage, frequency) of the peaks, or of a map with its signal too.
    """
    _check_target(update, qubit, "--qubit")
    output = _Output(file, plot, overwrite, json, update)
    selected = qubit if output.names_qubits or not update else None
    fit = nz.experiments.fit_arc(file, anharmonicity=anharmonicity_mhz * 1e6, qubit=selected)
    keys: list[Row] = [("sweet_spot_ghz", fit.sweet_spot, 1e9)]
    others: list[Row] = [(f"sweet spot's bias ({fit.unit})", fit.sweet_spot_voltage, 1)]
    if fit.unit == "V":
        keys.append(("volts_per_flux_quantum", fit.volts_per_flux_quantum, 1))
    else:
        others.append(("amperes per flux quantum", fit.volts_per_flux_quantum, 1))
    keys += [("asymmetry", fit.asymmetry, 1)] if fit.asymmetry else []
    block = "\n".join(f"{key} = {value / unit:.7g}" for key, (value, _), unit in keys)
    output.show(fit, keys + others, block)
    output.update(fit, lambda target: target.set_arc(str(qubit), fit, anharmonicity_mhz * 1e6))


def fit_coupler(
    file: Annotated[
        Path,
        Argument(
            help="A table with a header, or a run of Tergite or quantify.", show_default=False
        ),
    ],
    pair: options.PairNames = None,
    device: Annotated[
        str | None, Option(help="With --pair: supplies what the data cannot. So does --update.")
    ] = None,
    update: Update = None,
    plot: Plot = None,
    overwrite: options.Overwrite = False,
    json: options.Json = False,
) -> None:
    """Fit a coupler's arc and couplings to its qubits' spectroscopy.

    A table has the coupler's bias, and the frequency of one or both qubits: of the peaks, or of a
    map with its signal too.
    """
    _check_target(update, pair, "--pair")
    if device and update:
        raise nz.NetZeroError("--update fits with the values of its own file. Leave --device out.")
    if bool(pair) != bool(device or update):
        raise nz.NetZeroError("--pair and --device go together. Give both, or neither.")
    output = _Output(file, plot, overwrite, json, update)
    from qiskit_nzcz.analysis.coupler.keys import arc_keys, unsigned_keys

    chip: Any = open_device(device or str(update)) if pair else None
    qubits: Any = choose_pair(chip, pair) if pair else None
    fit = nz.experiments.fit_coupler(file, device=chip, pair=qubits)
    rows: list[Row] = [
        ("sweet spot (GHz)", fit.sweet_spot, 1e9),
        (f"sweet spot's bias ({fit.unit})", fit.sweet_spot_voltage, 1),
        (f"period ({fit.unit})", fit.volts_per_flux_quantum, 1),
    ]
    rows += [("asymmetry", fit.asymmetry, 1)] if fit.asymmetry else []
    for name, frequency, g in zip(fit.qubits, fit.qubit_frequencies, fit.couplings, strict=True):
        rows += [(f"{name}, bare (GHz)", frequency, 1e9), (f"{name}, g on resonance (MHz)", g, 1e6)]
    remarks = {"g_mhz": "  # the sizes, in the order above: add the signs"}
    keys = arc_keys(fit) | unsigned_keys(fit)
    output.show(fit, rows, "\n".join(f"{k} = {v}{remarks.get(k, '')}" for k, v in keys.items()))
    output.update(fit, lambda target: target.set_coupler(chip, qubits, fit))


def fit_oscillation(
    file: DataFile,
    qubit: Annotated[str | None, Option(help="The target, if the run holds several.")] = None,
    plot: Plot = None,
    overwrite: options.Overwrite = False,
    json: options.Json = False,
) -> None:
    """Fit a CZ's phases to a conditional oscillation.

    A table has the columns (phase, target_off, target_on), and may add control_off and control_on.
    """
    output = _Output(file, plot, overwrite, json)
    fit = nz.experiments.fit_conditional_oscillation(file, qubit=qubit)
    degree = math.pi / 180
    rows: list[Row] = [
        ("conditional phase (deg)", fit.conditional_phase, degree),
        ("target's phase (deg)", fit.target_phase, degree),
    ]
    output.show(fit, rows)
    if fit.leakage_estimate is not None and not json:
        print(
            "Half of the missing fraction, as an estimate of leakage: "
            f"{fit.leakage_estimate:.2%} +- {fit.leakage_uncertainty:.2%}"
        )
