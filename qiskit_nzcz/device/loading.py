"""From a device file or a preset's name to a :class:`Device`."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from qiskit_nzcz._common.documents import parse_document
from qiskit_nzcz._common.errors import NetZeroError, located, suggestion
from qiskit_nzcz._common.files import PathLike, find_file, read_text
from qiskit_nzcz.device import schema
from qiskit_nzcz.device.device import Coupling, Device, Timing, make_pair
from qiskit_nzcz.device.dressing import with_shifts_removed
from qiskit_nzcz.device.pair import Pair, interactions_to_try
from qiskit_nzcz.device.transmon import Transmon
from qiskit_nzcz.lines.line import Line, forward_sections, inverse_sections
from qiskit_nzcz.lines.stages import Echo, Exponential, Fir, HighPass, Stage

_PRESETS = Path(__file__).parent / "presets"

Chooser = Callable[[Device, Pair], float]
"""Returns the best interaction frequency of a pair."""


def read_device(source: PathLike, choose: Chooser) -> Device:
    """Return a preset, or the device of a file."""
    path = find_file(source, _PRESETS, "a device file nor a preset")
    return parse_device(read_text(path, limit_mb=4), source=str(source), choose=choose)


def parse_device(text: str, *, source: str, choose: Chooser | None = None) -> Device:
    """Return the device that TOML ``text`` describes. Errors name ``source``.

    Without ``choose``, an interaction frequency "auto" is any that is possible. That checks a file.
    """
    keys = parse_document(
        text, schema.DeviceKeys, source=source, kind="device", version=schema.VERSION
    )
    with located(f"{source}: "):
        qubits: dict[str, Transmon] = {}
        for k, qubit in enumerate(keys.qubits):
            with located(f"qubits[{k}]."):
                if qubit.name in qubits:
                    raise NetZeroError(f"name: {qubit.name!r} is used twice. Rename one qubit.")
                qubits[qubit.name] = _transmon(qubit, keys.awg.sample_rate_ghz * 1e9)
        transmons = tuple(qubits.values())
        couplings = _couplings(keys.couplings, list(qubits))

        automatic = [k for k, entry in enumerate(keys.couplings) if entry.interaction_ghz == "auto"]
        for k in automatic:
            with located(f"couplings[{k}]."):
                possible = interactions_to_try(make_pair(transmons, couplings[k], Timing()))
            couplings[k] = replace(couplings[k], interaction=possible[len(possible) // 2])
        device = _device(keys, transmons, couplings)
        if choose is None or not automatic:
            return device
        for k in automatic:
            with located(f"couplings[{k}]."):
                best = choose(device, device.pair(couplings[k].qubits))
            couplings[k] = replace(couplings[k], interaction=best)
        return _device(keys, transmons, couplings)


def _device(
    keys: schema.DeviceKeys, qubits: tuple[Transmon, ...], couplings: list[Coupling]
) -> Device:
    device = Device(
        name=keys.name,
        qubits=qubits,
        couplings=tuple(couplings),
        sample_rate=keys.awg.sample_rate_ghz * 1e9,
        output_range=float(keys.awg.range_v),
        bandwidth=keys.awg.bandwidth_mhz * 1e6,
        intermediate_frequency=keys.awg.drive_if_mhz * 1e6,
        crosstalk=tuple(map(tuple, keys.crosstalk.matrix)) if keys.crosstalk else None,
        timing=Timing(**{key.removesuffix("_ns"): ns / 1e9 for key, ns in keys.timing}),
    )
    return with_shifts_removed(device) if keys.frequencies == "measured" else device


def _transmon(keys: schema.QubitKeys, sample_rate: float) -> Transmon:
    believed = keys.line_estimate
    with located("line: "):
        line = _line(keys.line or schema.LineKeys(), sample_rate, invert=believed is None)
    with located("line_estimate: "):
        estimate = None if believed is None else _line(believed, sample_rate, invert=True)
    return Transmon(
        name=keys.name,
        frequency=keys.frequency_ghz * 1e9,
        sweet_spot=(keys.sweet_spot_ghz or keys.frequency_ghz) * 1e9,
        anharmonicity=keys.anharmonicity_mhz * 1e6,
        t1=keys.t1_us / 1e6,
        t2_echo=keys.t2_echo_us / 1e6,
        flux_noise_1f=keys.flux_noise_1f_uphi0 / 1e6,
        flux_noise_static=keys.flux_noise_static_uphi0 / 1e6,
        volts_per_flux_quantum=float(keys.volts_per_flux_quantum),
        rabi_rate=keys.rabi_rate_mhz * 1e6,
        tunable=keys.tunable,
        asymmetry=float(keys.asymmetry),
        idle_side=keys.idle_side,
        readout_errors=(keys.readout_error_0, keys.readout_error_1),
        flux_output=keys.flux_output,
        drive_output=keys.drive_output,
        line=line,
        line_estimate=estimate,
        idle_bias=float(keys.idle_bias_v),
        idles_at=keys.idles_at,
        avoid=tuple(tuple(edge * 1e9 for edge in band) for band in keys.avoid_ghz),  # type: ignore[misc]
    )


def _line(keys: schema.LineKeys, sample_rate: float, *, invert: bool) -> Line:
    stages: list[Stage] = []
    if keys.high_pass_tau_us:
        stages.append(HighPass(tau=keys.high_pass_tau_us / 1e6))
    stages += [Exponential(amplitude=e.amplitude, tau=e.tau_ns / 1e9) for e in keys.exponentials]
    echo = keys.echo
    if echo:
        stages.append(Echo(amplitude=echo.amplitude, delay=echo.delay_ns / 1e9))
    fir = keys.fir
    if fir:
        rate = fir.sample_rate_ghz * 1e9
        stages.append(Fir(taps=tuple(fir.taps), sample_rate=rate, correction=fir.correction))
    line = Line(tuple(stages), rise_time=keys.rise_time_ns / 1e9)
    forward_sections(line, sample_rate)
    if invert:
        inverse_sections(line, sample_rate)
    return line


def _couplings(entries: list[schema.CouplingKeys], names: list[str]) -> list[Coupling]:
    indices: dict[str | int, int] = {key: k for k, name in enumerate(names) for key in (k, name)}
    couplings: dict[frozenset[int], Coupling] = {}
    for k, keys in enumerate(entries):
        with located(f"couplings[{k}].qubits: "):
            for qubit in keys.qubits:
                if qubit not in indices:
                    raise NetZeroError(f"there is no qubit {qubit!r}. {suggestion(qubit, names)}")
            a, b = (indices[qubit] for qubit in keys.qubits)
            if a == b:
                raise NetZeroError(f"{names[a]} is coupled to itself. Name two different qubits.")
            if frozenset((a, b)) in couplings:
                raise NetZeroError(f"{names[a]}-{names[b]} is listed twice. Remove one entry.")
        stated = keys.interaction_ghz
        couplings[frozenset((a, b))] = Coupling(
            qubits=(a, b),
            j1=keys.j1_mhz * 1e6,
            bus=keys.bus_ghz and keys.bus_ghz * 1e9,
            virtual_z=keys.virtual_z,
            interaction=None if stated is None or isinstance(stated, str) else stated * 1e9,
        )
    return list(couplings.values())
