"""Probes that put an excitation into a coupler on purpose, with sudden edges.

Smooth pulses show only how hard a coupler pushes on its qubits, which is g squared over a detuning.
What a gate leaves in the coupler depends on the two apart. A swap gives g, and two half swaps with
a pause between them are a Ramsey experiment on the coupler, which gives its frequency.
"""

from qiskit_nzcz.tuneup.experiments import Bench, Experiment, Sequence, Setting, Squares

LOBE_SHARE = 0.75
"""Of the flux at which a coupler is back at its idle frequency, beyond its sweet spot."""
_PAUSES_NS = (0.4, 0.8, 1.7, 2.9, 5, 8.3)


class CouplerProbes:
    """Those of a bench's pair. Their lengths count in full swaps with the nearer qubit.

    Attributes:
        settings: Those that excite the nearer qubit, and the other.
    """

    def __init__(self, bench: Bench) -> None:
        pair = bench.device.pair(bench.pair)
        assert pair.coupler is not None
        self._rate = bench.device.sample_rate
        self._move = pair.working_point.lead
        is_above = pair.coupler.transmon.frequency > pair.fluxed.frequency
        self._swap = 1 / (4 * abs(pair.coupler.g[0 if is_above else 1]))
        self.settings: tuple[Setting, Setting] = ("10", "01") if is_above else ("01", "10")

    def _square(self, height: float, duration: float) -> Squares:
        return ((height, max(round(duration * self._rate), 1)),)

    def _pulse(self, swaps: float, scale: float = 1.0) -> Squares:
        return self._square(scale * self._move.heights[0], swaps * self._swap)

    @property
    def half_swap(self) -> Sequence:
        """After a gate, it interferes with what that has left in the coupler."""
        return Sequence(coupler=self._pulse(0.5))

    def short(self) -> list[Experiment]:
        """Return the swaps that a rough model predicts to a fraction of a turn."""
        nearer, other = self.settings
        lengths = ((0.4, 1), (0.8, 1), (1.4, 1), (2.4, 1), (0.7, 0.9), (1.6, 0.9))
        return [
            *(Experiment(Sequence(coupler=self._pulse(*each)), nearer) for each in lengths),
            *(Experiment(Sequence(coupler=self._pulse(swaps)), other) for swaps in (0.8, 1.4)),
        ]

    def long(self) -> list[Experiment]:
        """Return longer swaps, and Ramsey experiments at idle and in a lobe."""
        nearer, other = self.settings
        swaps = [Sequence(coupler=self._pulse(count)) for count in (1.5, 3.5, 5.5, 8.5)]
        experiments = [Experiment(x, setting) for x in swaps for setting in (nearer, other, "11")]
        half = self._pulse(0.5)
        lobe = LOBE_SHARE * float(self._move.mirrored(0.0))
        for height, pauses in ((0.0, _PAUSES_NS), (lobe, _PAUSES_NS[1:])):
            between = dict.fromkeys(self._square(height, ns / 1e9) for ns in pauses)
            experiments += [Experiment(Sequence(coupler=half + x + half), nearer) for x in between]
        return experiments
