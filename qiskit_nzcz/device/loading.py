"""From a device file or a preset's name to a :class:`Device`."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from qiskit_nzcz._common.documents import parse_document
from qiskit_nzcz._common.errors import NetZeroError, NetZeroWarning, located, suggestion
from qiskit_nzcz._common.files import PathLike, find_file, read_text
from qiskit_nzcz.device import schema
from qiskit_nzcz.device.coupler import Coupler, least_zz_frequency, wrong_signs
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
    device = parse_device(read_text(path, limit_mb=4), source=str(source), choose=choose)
    for k, coupler in enumerate(device.couplers):
        first, second = (device.qubits[q] for q in coupler.qubits)
        if doubt := wrong_signs(first, second, coupler):
            warnings.warn(f"{source}: couplers[{k}].{doubt}", NetZeroWarning, stacklevel=3)
    return device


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
                qubits[qubit.name] = _qubit(qubit, keys.awg.sample_rate_ghz * 1e9)
        transmons = tuple(qubits.values())
        couplings = _couplings(keys.couplings, list(qubits))

        automatic = [
            k
            for k, (entry, coupling) in enumerate(zip(keys.couplings, couplings, strict=True))
            if entry.interaction_ghz == "auto"
            if not entry.unusable and not any(transmons[q].unusable for q in coupling.qubits)
        ]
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
    times = keys.timing.model_dump(exclude={"guessed"})
    device = Device(
        couplers=_couplers(keys, qubits),
        name=keys.name,
        qubits=qubits,
        couplings=tuple(couplings),
        sample_rate=keys.awg.sample_rate_ghz * 1e9,
        output_range=float(keys.awg.range_v),
        bandwidth=keys.awg.bandwidth_mhz * 1e6,
        intermediate_frequency=keys.awg.drive_if_mhz * 1e6,
        crosstalk=tuple(map(tuple, keys.crosstalk.matrix)) if keys.crosstalk else None,
        timing=Timing(**{key.removesuffix("_ns"): ns / 1e9 for key, ns in times.items()}),
        guessed=keys.guesses(),
    )
    if keys.frequencies == "bare":
        return device
    # Where a coupler's ZZ is least depends on the bare frequencies, and those a little on that.
    for _ in range(2 * any(coupler.frequency_ghz is None for coupler in keys.couplers)):
        device = replace(device, couplers=_couplers(keys, with_shifts_removed(device).qubits))
    return with_shifts_removed(device)


def _qubit(keys: schema.QubitKeys, sample_rate: float) -> Transmon:
    return replace(
        _transmon(keys, keys.frequency_ghz, sample_rate),
        rabi_rate=keys.rabi_rate_mhz * 1e6,
        tunable=keys.tunable,
        readout_errors=(keys.readout_error_0, keys.readout_error_1),
        drive_output=keys.drive_output,
        avoid=tuple(tuple(edge * 1e9 for edge in band) for band in keys.avoid_ghz),  # type: ignore[misc]
    )


def _couplers(keys: schema.DeviceKeys, qubits: tuple[Transmon, ...]) -> tuple[Coupler, ...]:
    couplers = []
    for k, entry in enumerate(keys.couplers):
        with located(f"couplers[{k}]."):
            with located("qubits: "):
                a, b = _ends(entry.qubits, [qubit.name for qubit in qubits])
            idle = entry.frequency_ghz or (entry.idles_at == "top" and entry.sweet_spot_ghz)
            if not idle:
                raise NetZeroError(
                    "frequency_ghz: give this key or, for the coupler to idle where ZZ is least, "
                    "its sweet_spot_ghz with no idles_at."
                )
            coupler = Coupler(
                qubits=(a, b),
                transmon=_transmon(entry, idle, keys.awg.sample_rate_ghz * 1e9),
                g=(entry.g_mhz[0] * 1e6, entry.g_mhz[1] * 1e6),
                direct=entry.direct_mhz * 1e6,
                g_at=entry.g_at_ghz and entry.g_at_ghz * 1e9,
            )
            if entry.frequency_ghz is None:
                best = least_zz_frequency(qubits[a], qubits[b], coupler)
                coupler = replace(coupler, transmon=replace(coupler.transmon, frequency=best))
        couplers.append(coupler)
    return tuple(couplers)


def _transmon(
    keys: schema.QubitKeys | schema.CouplerKeys, frequency_ghz: float, sample_rate: float
) -> Transmon:
    believed = keys.line_estimate
    with located("line: "):
        line = _line(keys.line or schema.LineKeys(), sample_rate, invert=believed is None)
    with located("line_estimate: "):
        estimate = None if believed is None else _line(believed, sample_rate, invert=True)
    return Transmon(
        name=keys.name,
        frequency=frequency_ghz * 1e9,
        sweet_spot=(keys.sweet_spot_ghz or frequency_ghz) * 1e9,
        anharmonicity=keys.anharmonicity_mhz * 1e6,
        t1=keys.t1_us / 1e6,
        t2_echo=keys.t2_echo_us / 1e6,
        flux_noise_1f=keys.flux_noise_1f_uphi0 / 1e6,
        flux_noise_static=keys.flux_noise_static_uphi0 / 1e6,
        volts_per_flux_quantum=float(keys.volts_per_flux_quantum),
        asymmetry=float(keys.asymmetry),
        idle_side=keys.idle_side,
        flux_output=keys.flux_output,
        line=line,
        line_estimate=estimate,
        idle_bias=float(keys.idle_bias_v),
        idles_at=keys.idles_at,
        guessed=keys.guesses(),
        unusable=keys.unusable,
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
    line = Line(tuple(stages), rise_time=keys.rise_time_ns / 1e9, delay=keys.delay_ns / 1e9)
    forward_sections(line, sample_rate)
    if invert:
        inverse_sections(line, sample_rate)
    return line


def _ends(qubits: list[str | int], names: list[str]) -> tuple[int, int]:
    """Return the indices of the two qubits that a coupling or a coupler names."""
    for qubit in qubits:
        if qubit not in (range(len(names)) if isinstance(qubit, int) else names):
            raise NetZeroError(f"there is no qubit {qubit!r}. {suggestion(qubit, names)}")
    a, b = (qubit if isinstance(qubit, int) else names.index(qubit) for qubit in qubits)
    if a == b:
        raise NetZeroError(f"{names[a]} is coupled to itself. Name two different qubits.")
    return a, b


def _couplings(entries: list[schema.CouplingKeys], names: list[str]) -> list[Coupling]:
    couplings: dict[frozenset[int], Coupling] = {}
    for k, keys in enumerate(entries):
        with located(f"couplings[{k}].qubits: "):
            a, b = _ends(keys.qubits, names)
            if frozenset((a, b)) in couplings:
                raise NetZeroError(f"{names[a]}-{names[b]} is listed twice. Remove one entry.")
        stated = keys.interaction_ghz
        couplings[frozenset((a, b))] = Coupling(
            qubits=(a, b),
            j1=keys.j1_mhz * 1e6,
            bus=keys.bus_ghz and keys.bus_ghz * 1e9,
            virtual_z=keys.virtual_z,
            interaction=None if stated is None or isinstance(stated, str) else stated * 1e9,
            guessed=keys.guesses(),
            unusable=keys.unusable,
        )
    return list(couplings.values())
