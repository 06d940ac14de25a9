"""The options of the Qiskit backends. Each is honoured or refused."""

import math
from collections.abc import Callable, Collection, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from qiskit_nzcz._common.errors import NetZeroError, check_choice, check_count, check_seed
from qiskit_nzcz.calibration.gate_set import GateSet
from qiskit_nzcz.export.storing import MAX_SHOTS
from qiskit_nzcz.playback.settings import METHODS, TRAJECTORIES
from qiskit_nzcz.simulation.model import NOISE_LEVELS
from qiskit_nzcz.transpiler.options import Scheduling
from qiskit_nzcz.transpiler.passes import predistort
from qiskit_nzcz.transpiler.program import Program

RUN_OPTIONS: dict[str, Any] = {
    "shots": 1024,
    "memory": False,
    "seed_simulator": None,
    "noise": "full",
    "predistortion": True,
    "parking": True,
    "decoupling": False,
    "cancel_zz": False,
    "fractional": False,
    "method": "auto",
    "nodes": None,
    "trajectories": TRAJECTORIES,
    "executor": None,
}
COMPILE_OPTIONS = ("predistortion", *Scheduling._fields)
SIMULATOR_OPTIONS = ("noise", "method", "nodes", "trajectories")
_UNSET_BY_NONE = ("shots", "memory", "seed_simulator")
"""Qiskit's primitives and experiments pass None for these, to mean the backend's own value."""


class _Standard(NamedTuple):
    """An option of other Qiskit backends: which values ask for what happens here anyway."""

    accepts: Callable[[Any], bool]
    advice: str


def _is_time(value: object) -> bool:
    return isinstance(value, Real) and math.isfinite(value) and float(value) >= 0


STANDARD_OPTIONS = {
    "meas_level": _Standard(
        lambda level: level == 2, "The readout signal is not simulated. Use 2, for counts."
    ),
    "meas_return": _Standard(
        lambda kind: kind in ("single", "avg"), "Use 'single' or 'avg'; counts are the same."
    ),
    "init_qubits": _Standard(
        lambda reset: reset is True, "Every shot starts from the ground state. Use True."
    ),
    "rep_delay": _Standard(_is_time, "Give a time in seconds, from 0."),
    "use_measure_esp": _Standard(
        lambda promoted: promoted is False, "No readout promotes 1 to 2 first. Use False."
    ),
    "noise_model": _Standard(
        lambda model: False, "The noise comes from the device. Choose its level with noise=."
    ),
    "parameter_binds": _Standard(
        lambda binds: not binds, "Bind the values first, with circuit.assign_parameters()."
    ),
    "job_name": _Standard(lambda name: isinstance(name, str), "Give a string."),
    "job_tags": _Standard(lambda tags: isinstance(tags, list | tuple), "Give a list of strings."),
}


def _without_unset(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return ``options`` without those whose None stands for the backend's own value."""
    unset_by_none = (*_UNSET_BY_NONE, *STANDARD_OPTIONS)
    return {
        name: value
        for name, value in options.items()
        if value is not None or name not in unset_by_none
    }


def without_standard(options: Mapping[str, Any], *, keep: Collection[str] = ()) -> dict[str, Any]:
    """Return the options that have an effect, after checking the standard ones that have none.

    The standard options in ``keep`` are passed on unchecked.
    """
    remaining = {}
    for name, value in _without_unset(options).items():
        if name in keep or name not in STANDARD_OPTIONS:
            remaining[name] = value
        elif not STANDARD_OPTIONS[name].accepts(value):
            raise NetZeroError(
                f"The option {name}={value!r} cannot be honoured. {STANDARD_OPTIONS[name].advice}"
            )
    return remaining


def stored_options(fields: Mapping[str, Any], *, keep: Collection[str] = ()) -> dict[str, Any]:
    """Return what ``set_options`` stores of ``fields``. There, None takes a seed away again."""
    stored = without_standard(fields, keep=keep)
    if "seed_simulator" in fields:
        stored["seed_simulator"] = fields["seed_simulator"]
    return stored


def checked_options(own: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """Return every run option: from ``options``, or else from a backend's ``own`` options."""
    options = without_standard(options)
    for name in options:
        if name in ("shape", "calibration", "runner"):
            raise NetZeroError(f"A backend keeps its {name}. Give it to the constructor.")
        check_choice("option", name, RUN_OPTIONS)
    settings = {name: options.get(name, getattr(own, name)) for name in RUN_OPTIONS}
    check_count("shots", settings["shots"], most=MAX_SHOTS)
    check_choice("noise", settings["noise"], NOISE_LEVELS)
    check_choice("method", settings["method"], METHODS)
    check_seed("seed_simulator", settings["seed_simulator"])
    for name in ("memory", *COMPILE_OPTIONS):
        if settings[name] not in (True, False):
            raise NetZeroError(f"{name} must be True or False, got {settings[name]!r}.")
    return settings


def check_runner_options(options: Mapping[str, Any]) -> None:
    """Refuse the options that cannot reach a runner, which gets only programs and shots."""
    for name in (*SIMULATOR_OPTIONS, "executor", "seed_simulator", "rep_delay"):
        default = RUN_OPTIONS.get(name)
        if options.get(name, default) != default:
            raise NetZeroError(
                f"The option {name}={options[name]!r} cannot reach a runner. Leave it out, and "
                "give the runner its own, as in VirtualChip(device, seed=1, noise='none')."
            )


def fitted_program(
    program: Program, gates: GateSet, settings: Mapping[str, Any], chosen: Collection[str]
) -> Program:
    """Return a compiled program as a backend's options ask for it, or refuse it.

    ``chosen`` names the options that the user has set. The others leave the program as it is.
    """
    if program.device != gates.device:
        raise NetZeroError("The program is for another device. Compile it for this backend's.")
    _check_same_gates(program, gates)
    asked = {
        name: settings[name]
        for name in COMPILE_OPTIONS
        if name in chosen or settings[name] != RUN_OPTIONS[name]
    }
    compiled = Scheduling(
        program.parking_enabled, program.decoupling, program.cancel_zz, program.fractional
    )
    for name, value in compiled._asdict().items():
        if asked.get(name, value) != value:
            raise NetZeroError(
                f"The option {name}={asked[name]} cannot change a program that was compiled with "
                f"{name}={value}. Run the circuit, or compile it again with {name}={asked[name]}."
            )
    predistortion = asked.get("predistortion", program.predistortion)
    if predistortion == program.predistortion:
        return program
    return predistort(program, enabled=predistortion)


def _check_same_gates(program: Program, gates: GateSet) -> None:
    """Refuse a program whose pulses are not those of the backend's ``calibration`` or ``shape``."""
    device = gates.device
    differing = []
    for cz in program.calibration.cz:
        given = gates.given_cz.get(device.pair(cz.qubits).indices)
        if given is None:
            same = gates.shape in ("net_zero", cz.shape)  # the default shape asks for nothing
        else:
            same = np.array_equal(given.flux, cz.flux)
            same = same and (given.gains, given.virtual_z) == (cz.gains, cz.virtual_z)
        if not same:
            differing.append(f"CZ of {'-'.join(cz.qubits)}")
    for pulse in program.calibration.drag:
        drive = gates.given_drag.get((pulse.gate, device.index(pulse.qubit)), pulse).drive
        if len(drive) != pulse.samples or np.abs(drive - pulse.drive).max() > 1e-12:
            differing.append(f"{pulse.gate} on {pulse.qubit}")
    if differing:
        raise NetZeroError(
            f"The program's {differing[0]} is not the one that this backend's calibration or shape "
            "asks for. Run the circuit, or compile it again with the same calibration and shape."
        )
