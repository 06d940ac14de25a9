"""Which experiments a round runs.

The first two rounds are fixed *probes*: square pulses to each crossing, from very short to long.
From ++ they show how fast each qubit's phase runs, and from 11 how far and how fast it swaps. If
the static qubit moves, two more go to the crossing with its own level 2. A pair whose modes have
been studied one by one needs fewer probes, but its coupling and its crossing may be far off.

Later rounds play *trains* of the tuned gate, which amplify its phases. Its leakage adds up only at
certain gaps, and shows only as its square. So some trains end on a pulse that swaps 11 halfway into
02. The two amplitudes interfere, which gives the leakage to first order, with its phase.

Among many such trains, a round takes one by one those that most reduce the doubt in the gate's
error (L-optimal design, as in Atkinson and Donev, Optimum Experimental Designs).
"""

import math
from collections.abc import Sequence as Rows

import numpy as np

from qiskit_nzcz._common.arrays import Array, wrap
from qiskit_nzcz._common.errors import NetZeroError, located
from qiskit_nzcz.device.dressing import drive_frequencies
from qiskit_nzcz.device.pair import Pair
from qiskit_nzcz.tuneup.coupler_probes import CouplerProbes
from qiskit_nzcz.tuneup.experiments import PHASES, Bench, Experiment, Sequence, Setting
from qiskit_nzcz.tuneup.fitting import PREDICTABLE, Fit, Played, spread
from qiskit_nzcz.tuneup.gate import gate_slopes, unitaries
from qiskit_nzcz.tuneup.in_circuit import circuit_sequences
from qiskit_nzcz.tuneup.moves import other_crossing
from qiskit_nzcz.tuneup.probes import probe, strong_probe

READOUT_CHECKS = [Experiment(Sequence(), state) for state in ("00", "01", "10", "11")]
_ALL: tuple[Setting, ...] = (*PHASES, "11")
_RAMSEY = 300e-9
_LONG_RAMSEY = 1.2e-6
_LEAST_DETUNING = 7e6
"""Between the probes that look for a crossing."""
_MOST_WAIT = 12e-9
_CLOSE_PHASE = 0.25
_USEFUL = 0.03


def survey(bench: Bench) -> list[Experiment]:
    """Return the first round, which finds a chip that may be far from its file."""
    half = _full_swap(bench)
    shares, scales = [0.07, 0.2, 0.5], [0.98, 1, 1.02]
    if _pair(bench).coupler:
        return crossing(bench) + _playable(bench, _one_by_one(bench), PHASES)
    if _pair(bench).working_point.moves_lower:
        # Two qubits that move far gather phase fast, so the lengths begin at one sample.
        shares = np.geomspace(1 / (half * bench.device.sample_rate), 1, 5)[:-1].tolist()
        scales = [0.98, 1.02]
    sequences = [probe(bench, side, half * share) for side in (1, -1) for share in shares]
    sequences += [probe(bench, side, half, scale) for side in (1, -1) for scale in scales]
    return READOUT_CHECKS + _ramsey(bench) + _playable(bench, sequences, _ALL)


def _one_by_one(bench: Bench) -> list[Sequence]:
    """Return probes of each mode of a pair with a coupler, on its own."""
    coupler, *qubits = _pair(bench).working_point.moves
    sequences = [strong_probe(bench, [coupler], 1, 30e-9, scale) for scale in (0.6, 0.9)]
    for move in qubits:
        sequences += [strong_probe(bench, [move], 1, time) for time in (4e-9, 20e-9)]
        sequences.append(strong_probe(bench, [move], -1, 12e-9))
    return sequences


def closer_look(bench: Bench) -> list[Experiment]:
    """Return the second round: long probes, now at the true crossings."""
    if _pair(bench).coupler:
        return chevron(bench)
    half = _full_swap(bench)
    sequences = [probe(bench, side, half * share) for side in (1, -1) for share in (0.6, 1.5)]
    return _playable(bench, [*sequences, _bipolar(bench), *_at_other_crossing(bench)], _ALL)


def crossing(bench: Bench) -> list[Experiment]:
    """Return the first round of a pair whose modes are known, but whose coupling is a guess."""
    half = _full_swap(bench)
    moves = _pair(bench).working_point.moves
    on_it = [strong_probe(bench, moves, 1, half * share) for share in (0.25, 0.5, 1, 2)]
    beside = [_detuned(bench, steps, half) for steps in (-2.5, -1, 1, 2.5)]
    return [
        *READOUT_CHECKS,
        *_ramsey(bench),
        *_playable(bench, on_it + beside, ("11",)),
        *_playable(bench, on_it[::2], PHASES[:2]),
        *_playable(bench, on_it[1:2], PHASES[2:]),
        *_in_range(bench, CouplerProbes(bench).short() if _pair(bench).coupler else []),
    ]


def chevron(bench: Bench) -> list[Experiment]:
    """Return the round after that: longer probes at the true crossing, on both sides."""
    half = _full_swap(bench)
    moves = _pair(bench).working_point.moves
    slopes = [strong_probe(bench, moves, 1, 2.5 * half), _detuned(bench, 1, 1.7 * half)]
    phases = [strong_probe(bench, moves, 1, 2 * half), _bipolar(bench)]
    if _pair(bench).coupler:
        coupler = moves[0]
        slopes += [_detuned(bench, steps, 4.5 * half) for steps in (-1, 0)]
        phases += [strong_probe(bench, [coupler], side, 3 * half, 0.9) for side in (1, -1)]
        phases += [
            strong_probe(bench, [coupler], 1, 8 * half),
            strong_probe(bench, moves, -1, half),
        ]
    return [
        *_ramsey(bench, _LONG_RAMSEY)[:2],
        *_playable(bench, slopes + _at_other_crossing(bench), ("11",)),
        *_playable(bench, phases, PHASES),
        *_playable(bench, _at_other_crossing(bench)[1:], PHASES[2:]),
        *_in_range(bench, CouplerProbes(bench).long() if _pair(bench).coupler else []),
    ]


def _detuned(bench: Bench, steps: float, duration: float) -> Sequence:
    """Return a probe whose qubit misses the crossing by some ``steps``, or whose coupler does."""
    pair = _pair(bench)
    point = pair.working_point
    moved = point.held[0] if pair.coupler and point.held else point.lead
    detuning = steps * max(pair.j2, _LEAST_DETUNING)
    moves = [m._replace(frequency=m.frequency + detuning * (m is moved)) for m in point.moves]
    return strong_probe(bench, moves, 1, duration)


def _bipolar(bench: Bench) -> Sequence:
    half = _full_swap(bench)
    pair = _pair(bench)
    moves = pair.working_point.moves
    if pair.coupler:  # only its qubits change sides
        near = strong_probe(bench, moves, 1, half)
        rows = {"fluxed": near.fluxed, "static": near.static}
        flipped = {name: tuple((-x, n) for x, n in row) for name, row in rows.items()}
        doubled = {name: row + flipped[name] for name, row in rows.items()}
        return near._replace(**doubled, coupler=2 * near.coupler)  # type: ignore[arg-type]
    near, far = (
        strong_probe(bench, moves, side, half)
        if pair.working_point.moves_lower
        else probe(bench, side, half)
        for side in (1, -1)
    )
    return Sequence(fluxed=near.fluxed + far.fluxed, static=near.static + far.static)


def _at_other_crossing(bench: Bench) -> list[Sequence]:
    moves = other_crossing(bench.device, _pair(bench))
    return [strong_probe(bench, moves, 1, _full_swap(bench) * x) for x in (0.3, 1)] if moves else []


def trains(
    bench: Bench, fit: Fit, count: int, *, is_spaced: bool, with_probes: bool, is_check: bool
) -> list[Experiment]:
    """Return the ``count`` experiments that say most about the bench's gate.

    Tight trains also teach the fit what a line leaves after a gate. If its predistortion cannot
    follow, they only mislead. With ``is_spaced`` the gates are as far apart as in a circuit.

    ``with_probes`` offers short probes too, for when even one gate cannot be predicted. A check
    always has the gate as circuits use it.
    """
    gap = _resonant_gap(bench, fit, least=bench.rotation * is_spaced)
    half = _full_swap(bench)
    point = _pair(bench).working_point
    half_swap = strong_probe(bench, point.moves, 1, half / 2)
    plain = [Sequence(1), *(Sequence(n, gap * is_spaced) for n in (3, 8))]
    if not is_spaced:
        plain += [Sequence(2), Sequence(8, gap)]
    if with_probes:
        shares = (0.1, 0.3, 1) if point.moves_lower else (0.3, 1)
        plain += [probe(bench, side, half * share) for side in (1, -1) for share in shares]
    # Three phases of the leaked amplitude tell both of its parts from a fault of the half swap.
    waits = [_wait_for(bench, 2 * np.pi * third / 3) for third in range(3)]
    interfering = [half_swap._replace(gates=n, gap=gap, wait=x) for n in (1, 6) for x in waits]
    offered = _playable(bench, plain, PHASES) + _playable(bench, interfering, ("11",))
    if _pair(bench).coupler:
        swaps = CouplerProbes(bench)
        after = [swaps.half_swap._replace(gates=1, wait=wait) for wait in range(4)]
        offered += _playable(bench, after, (swaps.settings[0], "11"))
    required = _playable(bench, circuit_sequences(bench), PHASES) if is_check else []
    offered = list(dict.fromkeys(required + offered + _ramsey(bench)))

    chances, slopes, all_slopes = fit.chances(as_played(bench, offered))
    # The x and the y of one phase go together, since either alone leaves its sign open.
    groups = [[k, k + 1] for k, (_, setting) in enumerate(offered) if setting.endswith("x")]
    groups += [[k] for k, (_, setting) in enumerate(offered) if setting not in PHASES]
    wanted = gate_slopes(bench, fit)
    information = fit.whitened(chances, slopes)
    chosen = _most_telling(groups, all_slopes, information, wanted, fit, count, len(required))
    return [offered[k] for k in chosen]


def as_played(
    bench: Bench, experiments: Rows[Experiment], has_excess: bool = True, offsets: Rows[int] = ()
) -> list[Played]:
    """Return experiments as the model takes them. Their programs may begin ``offsets`` earlier."""
    waveforms = {}
    for sequence in {sequence for sequence, _ in experiments}:
        waveform = bench.waveform(sequence)
        waveforms[sequence] = waveform if has_excess else waveform._replace(gate_ends=())
    each = zip(experiments, offsets or [0] * len(experiments), strict=True)
    return [Played(waveforms[sequence], setting, offset) for (sequence, setting), offset in each]


def check_range(bench: Bench, sequence: Sequence | None) -> None:
    """Refuse a sequence, or by default a probe of either crossing, that the AWG cannot play."""
    sides = (1,) if _pair(bench).coupler else (1, -1)  # a coupler's gate can do with one side
    probes = [probe(bench, side, _full_swap(bench)) for side in sides]
    for each in [sequence] if sequence else probes:
        with located(f"The tune-up of {_pair(bench).name} cannot go on. "):
            bench.check_range(each)


def _most_telling(
    groups: list[list[int]],
    slopes: Array,
    information: Array,
    wanted: Array,
    fit: Fit,
    count: int,
    required: int,
) -> list[int]:
    """Choose among ``groups`` of experiments, to narrow the numbers with the slopes ``wanted``.

    The first experiments are ``required``.
    """
    covariance = fit.covariance()

    def after(group: list[int]) -> Array:
        rows = information[group].reshape(-1, len(covariance))
        reach = rows @ covariance
        return covariance - reach.T @ np.linalg.solve(np.eye(len(rows)) + reach @ rows.T, reach)

    def gain(group: list[int]) -> float:
        return float(np.trace(wanted @ (covariance - after(group)) @ wanted.T)) / len(group)

    chosen = list(range(required))
    if chosen:
        covariance = after(chosen)
    while fitting := [group for group in groups if len(chosen) + len(group) <= count]:
        gains = np.array([gain(group) for group in fitting])
        doubts = np.array([spread(slopes[group], covariance).max() for group in fitting])
        # Of the useful groups, only those are safe whose phase cannot be a whole turn off.
        doubts[gains < _USEFUL * gains.max()] = np.inf
        best = fitting[np.argmax(gains * (doubts <= max(PREDICTABLE, doubts.min())))]
        covariance = after(best)
        chosen += best
    return sorted(chosen)


def _pair(bench: Bench) -> Pair:
    return bench.device.pair(bench.pair)


def _full_swap(bench: Bench) -> float:
    """Return the time in which 11 goes over into 02, at the working point."""
    return 1 / (4 * _pair(bench).j2)


def _ramsey(bench: Bench, duration: float = _RAMSEY) -> list[Experiment]:
    """Return a wait, which shows the idle frequencies and ZZ."""
    wait = Sequence(wait=round(duration * bench.device.sample_rate))
    return [Experiment(wait, setting) for setting in PHASES]


def _playable(
    bench: Bench, sequences: list[Sequence], settings: tuple[Setting, ...]
) -> list[Experiment]:
    """Return each sequence with each setting, but for those that would leave the AWG's range."""
    return _in_range(bench, [Experiment(x, setting) for x in sequences for setting in settings])


def _in_range(bench: Bench, experiments: list[Experiment]) -> list[Experiment]:
    def fits(experiment: Experiment) -> bool:
        try:
            bench.check_range(experiment.sequence)
        except NetZeroError:
            return False
        return True

    return list(filter(fits, experiments))


def _resonant_gap(bench: Bench, fit: Fit, least: int) -> int:
    """Return a gap of at ``least`` some samples, with which 02 gains whole turns in each gate."""
    waveform = bench.waveform(Sequence(1), rotations=False)
    unitary = unitaries(fit, fit.point[None], [waveform])[0, 0]
    rate = bench.device.sample_rate

    # The unitary is in the drives' frame, and virtual Z does not turn what really interferes.
    drives = waveform.drive_frequencies[0] - waveform.drive_frequencies[1]
    frame = 2 * np.pi * drives * waveform.volts.shape[1] / rate + waveform.frames @ [1, -1]
    per_gate = np.angle(unitary[4, 4] / unitary[3, 3]) - frame
    return _wait_for(bench, -per_gate, least)


def _wait_for(bench: Bench, phase: float, least: int = 0) -> int:
    """Return the shortest wait, in samples, in which 02 gains about a ``phase`` on 11.

    It may be long, if the two are nearly a whole number of turns apart in each sample.
    """
    rate = bench.device.sample_rate
    waits = least + np.arange(math.ceil(_MOST_WAIT * rate) + 1)
    upper, lower = drive_frequencies(bench.device)[list(bench.pair)]
    detuning = upper - lower + _pair(bench).fluxed.anharmonicity
    misses = np.abs(wrap(-2 * np.pi * detuning * waits / rate - phase))
    return int(waits[np.argmin(np.maximum(misses, _CLOSE_PHASE))])
