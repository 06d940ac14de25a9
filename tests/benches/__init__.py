"""Mock labs, for the one conformance test of all runners (tests/runners/test_conformance.py).

A *bench* takes programs through a runner, and through the vendor's own driver and compiler as far
as those run offline. It then reads back what would leave the instruments, with none of our code.
Its module calls ``pytest.importorskip`` for what it needs.
"""

from collections import Counter
from dataclasses import dataclass, field, replace
from importlib import import_module

import qiskit_nzcz as nz
from qiskit_nzcz.device.device import with_modes

COUPLER_BIASES = (0.31, -0.24)

BENCHES = {
    "qblox": "benches.qblox:QbloxBench",
    "laboneq": "benches.laboneq:LabOneQBench",
    "qibolab-dummy": "benches.qibolab_dummy:DummyBench",
    "qibolab-qblox": "benches.qibolab_qblox:QbloxDriverBench",
    "qibolab-qm": "benches.qibolab_qm:QmDriverBench",
}


def bench_class(name):
    module, _, attribute = BENCHES[name].partition(":")
    return getattr(import_module(module), attribute)


def with_couplers(device):
    """Return tunable3 in the place of a bench's chip, with its names, biases, rate and timing."""
    chip = nz.load_device("tunable3")
    modes = [
        replace(ours, name=theirs.name, idle_bias=theirs.idle_bias)
        for ours, theirs in zip(chip.qubits, device.qubits, strict=True)
    ]
    for coupler, bias in zip(chip.couplers, COUPLER_BIASES, strict=True):
        modes.append(replace(coupler.transmon, idle_bias=bias))
    timing = replace(device.timing, cz_strong=56e-9, cz_correction=0.0)
    return with_modes(chip, modes, sample_rate=device.sample_rate, timing=timing)


def with_delays(device, samples):
    """Return a device whose flux lines arrive some ``samples`` after the drives."""
    modes = []
    for mode, late in zip(device.modes, samples, strict=True):
        lines = {"line": mode.line, "line_estimate": mode.line_estimate}
        delay = late / device.sample_rate
        changed = {key: replace(line, delay=delay) for key, line in lines.items() if line}
        modes.append(replace(mode, **changed))
    return with_modes(device, modes)


@dataclass
class Played:
    """One shot, as it would leave the instruments. Each dict goes by the mode's index.

    All of it is on one clock, in the device's samples, which may start before the program does.
    Known latencies (real-time filters, time of flight) are taken out. Arrays may stop early or be
    missing where only zeros would follow.

    Attributes:
        flux: Volts on top of the bias, after the instrument's real-time filters.
        drive: The envelope s of Re[s exp(2 pi i f t)], in units of full scale, with its phases.
        readouts: The samples at which the qubit's readouts start, those of resets too.
        biases: The steady volts on each flux output while the shot plays.
        frequencies: Each drive's f, in hertz.
        late: By how many samples the runner has warned that a tested readout may be late.
    """

    flux: dict = field(default_factory=dict)
    drive: dict = field(default_factory=dict)
    readouts: dict = field(default_factory=dict)
    biases: dict = field(default_factory=dict)
    frequencies: dict = field(default_factory=dict)
    late: int = 0


class Bench:
    """A lab with three qubits, set up as a lab would leave it: with filters of its own, and so on.

    It is made in a temporary working directory, used for many programs, and then closed.
    With ``couplers=True`` its chip is that of :func:`with_couplers`, with two more flux lines.

    Attributes:
        device: The chip of starmon3, with real lines, at a rate and timing that suit the bench.
            Some of its qubits have an ``idle_bias``, and the lab's set-up has the same.
        feedback: Whether the runner plays resets and branches. If not, it must refuse them.
        shows_branches: Whether the samples inside branches can be read back. If not, they are
            left out of the comparison, while all times after them still count.
        tolerance: What the instrument's own rounding may add, in volts and in full scales.
        calls: How many "resets", "uploads", "commands" and "starts" the instruments have had.
    """

    device = None
    feedback = False
    shows_branches = True
    tolerance = 3e-4

    def __init__(self):
        self.calls = Counter()
        self.steps = 0
        self.fault = None

    def step(self, kind):
        """Count a call to the instruments, before it acts. A bench calls this from its mocks.

        With ``fault = (n, error)``, the step of that number raises the error, once.
        """
        self.calls[kind] += 1
        self.steps += 1
        if self.fault and self.fault[0] == self.steps:
            raise self.fault[1]

    def run(self, programs, shots, bits):
        """Call one long-lived runner once, with qubit q reading ``bits[q]`` in every readout.

        Return its counts, and a ``Played`` for each program: of its last shot, if the tools show
        more than one. The runner's errors and warnings pass through.
        """
        raise NotImplementedError

    def set_up(self):
        """Return all of the lab's settings that a run could change, as values that compare."""
        raise NotImplementedError

    def close(self):
        """Release the vendor's objects."""
